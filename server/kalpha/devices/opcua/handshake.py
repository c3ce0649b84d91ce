"""The steps from an address to an active session (OPC UA Part 4, 5.5 to 5.7)."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyNone
from cryptography.exceptions import InvalidSignature

from kalpha.config.opcua import OpcUaConfig
from kalpha.devices.opcua import endpoints, login, security
from kalpha.devices.opcua.channel import Channel, Response
from kalpha.devices.opcua.endpoints import Endpoint
from kalpha.devices.opcua.failures import FAILURES, HandshakeFailed, Step, at_step
from kalpha.errors import KalphaError

_NONCE_LENGTH = 32


@dataclass
class Ticket:
    """What it takes to activate a session, also on a later channel."""

    token: ua.NodeId
    nonce: bytes
    timeout: float
    largest_request: int
    new_policy: Callable[[], SecurityPolicy]
    endpoint: Endpoint | None = None


class Handshake:
    """It owns the channel, and knows which step it is at."""

    def __init__(self, config: OpcUaConfig, data_dir: Path) -> None:
        self.channel: Channel | None = None
        self.ticket: Ticket | None = None
        self.offered: list[Endpoint] = []
        """As the server last listed them."""
        self._config, self._data_dir = config, data_dir
        self._step = Step.TCP
        self._identity: security.Identity | None = None
        self._unconfirmed = False  # the pinned certificate is used without having been presented

    @property
    def may_discover(self) -> bool:
        """Whether the last attempt got far enough for `discover` to be worth a try."""
        return self._step not in (Step.TCP, Step.HELLO, Step.DISCOVERY) and not self._unconfirmed

    async def discover(self) -> list[Endpoint]:
        """Ask for the endpoints on a channel without security."""
        try:
            await self._connect(SecurityPolicyNone)
            self._step = Step.DISCOVERY
            await self._channel.open()
            await self._get_endpoints()
        finally:
            if self.channel:
                self.channel.close()
        return self.offered

    async def create(self) -> None:
        """Open a channel, and a new session on it that is yet to be activated."""
        config, self.offered = self._config, []
        new_policy = SecurityPolicyNone if config.security == "None" else await self._secured()
        await self._open(new_policy)
        self._step = Step.SESSION
        policy, nonce = self._channel.policy, os.urandom(_NONCE_LENGTH)
        request = ua.CreateSessionRequest()
        request.Parameters = ua.CreateSessionParameters(
            ClientDescription=ua.ApplicationDescription(
                ApplicationUri=self._identity.uri if self._identity else "urn:kalpha",
                ProductUri="urn:kalpha",
                ApplicationName=ua.LocalizedText("kalpha"),
                ApplicationType=ua.ApplicationType.Client,
            ),
            EndpointUrl=config.endpoint,
            SessionName=f"kalpha {nonce[:4].hex()}",  # some servers refuse a name that is in use
            ClientNonce=nonce,
            ClientCertificate=policy.host_certificate or None,
            RequestedSessionTimeout=1000 * config.session_timeout,
        )
        created = (await self._request(request, ua.CreateSessionResponse)).Parameters
        self.ticket = ticket = Ticket(
            token=created.AuthenticationToken,
            nonce=created.ServerNonce or b"",
            timeout=created.RevisedSessionTimeout / 1000 or config.session_timeout,
            largest_request=created.MaxRequestMessageSize,
            new_policy=new_policy,
        )
        try:
            signature = created.ServerSignature.Signature or b""
            policy.asymmetric_cryptography.verify(policy.host_certificate + nonce, signature)
        except InvalidSignature:
            raise KalphaError("the server's signature does not fit its certificate.") from None
        self.offered = Endpoint.all_of(created.ServerEndpoints) or self.offered
        if not any(endpoint.fits(config) for endpoint in self.offered):
            await self._get_endpoints()
        endpoint = endpoints.configured(self.offered, config)
        # On a secured channel, a password is only ever encrypted for the verified certificate.
        chain = policy.peer_certificate or created.ServerCertificate or endpoint.chain
        ticket.endpoint = endpoint._replace(chain=chain)

    async def reopen(self) -> None:
        """Open a new channel for the session that there is."""
        assert self.ticket
        await self._open(self.ticket.new_policy)

    async def activate(self) -> None:
        ticket, channel = self.ticket, self._channel
        assert ticket and ticket.endpoint
        self._step, policy = Step.LOGIN, channel.policy
        request = ua.ActivateSessionRequest()
        request.RequestHeader.AuthenticationToken = ticket.token
        request.Parameters.LocaleIds = ["en"]
        request.Parameters.UserIdentityToken = login.token(
            self._config, ticket.endpoint, ticket.nonce
        )
        if self._identity:
            challenge = policy.peer_certificate + ticket.nonce
            request.Parameters.ClientSignature = ua.SignatureData(
                Algorithm=policy.AsymmetricSignatureURI,
                Signature=policy.asymmetric_cryptography.signature(challenge),
            )
        activated = await self._request(request, ua.ActivateSessionResponse)
        ticket.nonce = activated.Parameters.ServerNonce or b""
        if ticket.largest_request:
            channel.largest_request = min(channel.largest_request, ticket.largest_request)

    async def close(self) -> None:
        """End the session and its subscription on the server, if it can be reached."""
        ticket, self.ticket = self.ticket, None
        if self.channel is None:
            return
        try:
            if ticket and self._step in (Step.SESSION, Step.LOGIN):
                request = ua.CloseSessionRequest(DeleteSubscriptions=True)
                request.RequestHeader.AuthenticationToken = ticket.token
                with suppress(*FAILURES):
                    await self.channel.request(request, ua.CloseSessionResponse, timeout=1.0)
        finally:
            self.channel.close()

    def drop(self) -> None:
        if self.channel:
            self.channel.abort(ConnectionError("it was given up"))

    def failure(self, error: Exception) -> HandshakeFailed:
        """An error of the present step, in words."""
        ours = self._identity.path if self._identity else None
        failure = at_step(self._step, error, self._config, ours)
        if self._unconfirmed and self._step == Step.CHANNEL:
            also = f"Also see that {self._config.server_certificate} is its present certificate."
            return HandshakeFailed(failure.step, f"{failure} {also}", refused=failure.refused)
        return failure

    @property
    def _channel(self) -> Channel:
        assert self.channel
        return self.channel

    async def _secured(self) -> Callable[[], SecurityPolicy]:
        config, self._step, self._unconfirmed = self._config, Step.CERTIFICATE, False
        self._identity = ours = security.identity(config, self._data_dir)
        try:
            await self.discover()
        except FAILURES:
            # Some servers allow no open channel at all. Only the key's owner can use a pinned file.
            pinned = config.server_certificate
            if self._step != Step.DISCOVERY or not (pinned and pinned.exists()):
                raise
            self._step, self._unconfirmed = Step.CERTIFICATE, True
            theirs = security.certificates(pinned)[0]
        else:
            endpoint = endpoints.configured(self.offered, config)
            self._step = Step.CERTIFICATE
            theirs = endpoint.certificate()
            security.verify_server(config, theirs)
        policy = getattr(security_policies, f"SecurityPolicy{config.security}")
        mode = ua.MessageSecurityMode[config.security_mode]
        return partial(policy, theirs, ours.certificate, ours.key, mode)

    async def _connect(self, new_policy: Callable[[], SecurityPolicy]) -> None:
        self.drop()
        self.channel = channel = Channel(new_policy, self._config.connect_timeout)
        self._step = Step.TCP
        await channel.connect(self._config.endpoint)
        self._step = Step.HELLO
        await channel.hello(self._config.endpoint)

    async def _open(self, new_policy: Callable[[], SecurityPolicy]) -> None:
        await self._connect(new_policy)
        self._step = Step.CHANNEL
        await self._channel.open()

    async def _get_endpoints(self) -> None:
        request = ua.GetEndpointsRequest()
        request.Parameters.EndpointUrl = self._config.endpoint
        response = await self._request(request, ua.GetEndpointsResponse)
        self.offered = Endpoint.all_of(response.Endpoints)

    async def _request(self, request: Any, kind: type[Response]) -> Response:
        return await self._channel.request(request, kind, self._config.connect_timeout)

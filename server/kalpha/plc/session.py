"""An OPC UA session that can be taken up again after its socket is gone.

asyncua's own reconnection deletes a subscription that survived, with all that it queued.
So only its channel and its single requests are used here.
"""

import asyncio
import logging
import socket
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import struct_from_binary
from cryptography import x509

from kalpha.config.opcua import OpcUaConfig
from kalpha.errors import KalphaError, suggest
from kalpha.plc import security, values

Response = TypeVar("Response")

# All that can go wrong between us and a server.
FAILURES = (OSError, TimeoutError, ua.UaError, KalphaError)
NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)

_TIMEOUT = 3.0
_LOGIN = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_DISTRUST = ("BadSecurityChecksFailed", "BadCertificate")

# It logs every failed attempt, and the link says each thing once in its own words.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


class Session:
    def __init__(self, config: OpcUaConfig, data_dir: Path) -> None:
        self.config = config
        self._data_dir = data_dir
        self._client: Client | None = None
        self._identity: security.Identity | None = None
        self._renew_at = self._heard = 0.0
        self._opening = False

    async def __aenter__(self) -> Self:
        """For a command that connects once. Failures come as `KalphaError`s."""
        try:
            await self.connect()
        except FAILURES as error:
            await self.__aexit__(None, error, None)
        return self

    async def __aexit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        message = self.explain(error) if isinstance(error, FAILURES) else None
        await self.close()
        if message:
            raise KalphaError(f"{self.config.endpoint}: {message}") from None

    @property
    def client(self) -> Client:
        if self._client is None:
            raise ConnectionError("there is no session")
        return self._client

    async def connect(self) -> bool:
        """Take up the old session if the server still has it (True), or else open a new one."""
        try:
            return await self._connect()
        except FAILURES:
            raise
        except Exception as error:  # asyncua meets a refused handshake with a failed assert
            raise ua.UaError(f"what cannot be understood ({type(error).__name__})") from None

    async def _connect(self) -> bool:
        expired = (
            self._client and time.monotonic() - self._heard > self._client.session_timeout / 1000
        )
        if self._client and self._client.uaclient.has_session and not expired:
            await self._open_channel(self._client)
            try:
                self._client.uaclient.session.rebind_authentication_token()
                await self._activate()
                return True
            except ua.UaStatusCodeError:
                await self.close()
        self.drop()
        self._client = self._new_client()
        if self.config.security != "None":
            await self._secure(self._client)
        self._opening = True
        await self._open_channel(self._client)
        await self._client.create_session()
        self._opening, self._heard = False, time.monotonic()
        try:
            await self._activate()
        except (ua.UaStatusCodeError, KalphaError):
            await self.close()  # or each refused login would use up one of the server's sessions
            raise
        return False

    def drop(self) -> None:
        """Give up the socket, and keep the session for `connect`."""
        protocol = self._client.uaclient.protocol if self._client else None
        if protocol and protocol.transport:
            protocol.on_connection_lost = None
            protocol.transport.abort()

    async def close(self) -> None:
        """End the session and its subscription on the server, if it can be reached."""
        if self._client and self._client.uaclient.has_session:
            with suppress(*FAILURES):
                async with asyncio.timeout(1):
                    await self._client.uaclient.close_session(True)
                    await self._client.close_secure_channel()
        self.drop()
        self._client = None

    async def renew(self) -> None:
        """Call this every few seconds: it renews the channel's keys when they are due."""
        if time.monotonic() > self._renew_at:
            await self.client.open_secure_channel(renew=True)
            self.client.uaclient.revolve_security_token()
            self._plan_renewal(self.client)

    async def request(
        self, request: object, kind: type[Response], timeout: float = _TIMEOUT
    ) -> Response:
        """Any service, without the bookkeeping that asyncua adds. A timeout of 0 is none."""
        protocol = self.client.uaclient.protocol
        if protocol is None:
            raise ConnectionError("the connection is closed")
        response: Any = struct_from_binary(kind, await protocol.send_request(request, timeout))
        self._heard = time.monotonic()
        response.ResponseHeader.ServiceResult.check()
        return response  # type: ignore[no-any-return]

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        request = ua.ReadRequest()
        request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Both
        request.Parameters.NodesToRead = [ua.ReadValueId(n, attribute) for n in nodes]
        return list((await self.request(request, ua.ReadResponse)).Results)

    async def namespaces(self) -> list[str]:
        uris = values.content((await self.read([NAMESPACES]))[0])
        return uris if isinstance(uris, list) else []

    async def server_certificate(self) -> x509.Certificate:
        """What the server presents for the configured policy. It has not been verified."""
        client = self._new_client()
        try:
            endpoints = await client.connect_and_get_server_endpoints()
        finally:
            client.disconnect_socket()
        encrypted = {
            endpoint.SecurityPolicyUri.rpartition("#")[2].replace("_", ""): endpoint
            for endpoint in endpoints
            if endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
        }
        if self.config.security not in encrypted:
            raise KalphaError(
                f"the server does not offer {self.config.security} with SignAndEncrypt. It offers "
                f"{', '.join(encrypted) or 'no encryption'}; change opcua.security or the PLC."
            )
        try:
            presented = encrypted[self.config.security].ServerCertificate or b""
            # A chain is its certificates end to end, and each begins with its own length.
            return x509.load_der_x509_certificate(presented[: 4 + int.from_bytes(presented[2:4])])
        except ValueError:
            raise KalphaError("the server's certificate cannot be read.") from None

    def explain(self, error: BaseException) -> str:
        """The cause of a failure, and the way out."""
        if isinstance(error, KalphaError):
            return str(error)
        name = ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else ""
        if name in _LOGIN and self.config.username:
            return (
                f"the server refused user {self.config.username!r} ({name}). Check the user name, "
                "the password, and the user's rights on the PLC."
            )
        if name in _LOGIN:
            return f"the server refused anonymous access ({name}). Set opcua.username."
        if name == "BadTooManySessions":
            return (
                "the server has no session free. Close another client, or wait for one to expire."
            )
        if isinstance(error, ConnectionRefusedError):
            return "nothing listens there. Check that the PLC is on and its OPC UA server enabled."
        if isinstance(error, socket.gaierror):
            return "the host name is unknown. Check opcua.endpoint."
        if isinstance(error, TimeoutError):
            return "the server does not answer. Check the cable, the address and the firewall."
        if self._identity and (name.startswith(_DISTRUST) or (self._opening and not name)):
            return (
                f"the server refused our certificate ({name or 'it closed the connection'}). Add "
                f"{self._identity.path} to the PLC's trusted clients, and check the PLC's clock."
            )
        if self._opening and (
            name.startswith("BadSecurity") or "No matching endpoints" in str(error)
        ):
            return 'the server demands encryption. Set opcua.security, as in "Basic256Sha256".'
        if isinstance(error, OSError):
            return f"the connection broke ({error.strerror or error})."
        return f"the server answered {name or error}."

    def _new_client(self) -> Client:
        client = Client(self.config.endpoint, timeout=_TIMEOUT)
        client.name = client.description = "kalpha"
        client.application_uri = client.product_uri = "urn:kalpha"
        client.session_timeout = round(self.config.session_timeout * 1000)
        client.uaclient.pre_request_hook = None
        self._opening = False
        return client

    async def _secure(self, client: Client) -> None:
        self._identity = ours = security.identity(self.config, self._data_dir)
        theirs = await self.server_certificate()
        security.verify_server(self.config, theirs)
        policy = getattr(security_policies, f"SecurityPolicy{self.config.security}")
        mode = ua.MessageSecurityMode.SignAndEncrypt
        client.application_uri = ours.uri
        client.security_policy = policy(theirs, ours.certificate, ours.key, mode)
        client.uaclient.set_security(client.security_policy)

    async def _open_channel(self, client: Client) -> None:
        self.drop()
        await client.connect_sessionless()
        self._plan_renewal(client)

    def _plan_renewal(self, client: Client) -> None:
        self._renew_at = time.monotonic() + client.secure_channel_timeout / 1000 / 2

    async def _activate(self) -> None:
        try:
            await self.client.activate_session(self.config.username, security.password(self.config))
        except ValueError:
            raise KalphaError("the password is too long for the server's key to encrypt.") from None


async def together(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run jobs that make requests, until one fails.

    Each is a task. A request that is cancelled as its answer arrives raises a subclass of
    `CancelledError`, which Python 3.11 takes for a failure in the body of a `TaskGroup`.
    """
    async with asyncio.TaskGroup() as tasks:
        for job in jobs:
            tasks.create_task(job)


def resolve(text: str, namespaces: Sequence[str]) -> ua.NodeId:
    """A node id with its namespace's present index, which a program download can move."""
    try:
        node = ua.NodeId.from_string(text)
    except ua.UaError:
        raise KalphaError(f"{text!r} is not a node id.") from None
    uri = node.NamespaceUri if isinstance(node, ua.ExpandedNodeId) else None
    if uri is None:
        return node
    uri = uri.replace("%3B", ";")
    if uri not in namespaces:
        fix = suggest(uri, namespaces, f"It has {', '.join(namespaces)}.")
        raise KalphaError(f"the server has no namespace {uri!r}. {fix}")
    return ua.NodeId(node.Identifier, namespaces.index(uri), node.NodeIdType)

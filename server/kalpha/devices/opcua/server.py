"""What a PLC's server says of itself, and the settings that follow from it."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import get_args

from asyncua import ua

from kalpha.config.opcua import OpcUaConfig, Policy
from kalpha.devices.opcua import values
from kalpha.devices.opcua.certificate import Certificate
from kalpha.devices.opcua.endpoints import Endpoint
from kalpha.devices.opcua.failures import FAILURES
from kalpha.devices.opcua.session import Session, capability
from kalpha.errors import KalphaError

_LIMITS = {
    "MaxSessions": "sessions",
    "MaxSubscriptions": "subscriptions",
    "MaxMonitoredItems": "monitored items",
    "MaxMonitoredItemsQueueSize": "values in a queue",
    "MaxArrayLength": "elements in an array",
    "OperationLimits_MaxNodesPerRead": "nodes in a read",
    "OperationLimits_MaxNodesPerBrowse": "nodes in a browse",
    "OperationLimits_MaxMonitoredItemsPerCall": "monitored items in a request",
}
_PRODUCT = (
    ua.ObjectIds.Server_ServerStatus_BuildInfo_ProductName,
    ua.ObjectIds.Server_ServerStatus_BuildInfo_SoftwareVersion,
)


@dataclass
class Server:
    """As much as could be learned."""

    endpoints: list[Endpoint] = field(default_factory=list)
    product: str = ""
    limits: dict[str, int] = field(default_factory=dict)
    """The most of each thing, where it states a limit."""
    fastest_sampling: float | None = None
    clock_offset: float | None = None
    """How far its clock is ahead of ours, in seconds."""

    @property
    def certificate(self) -> Certificate | None:
        for endpoint in self.endpoints:
            with suppress(KalphaError):
                return endpoint.certificate()
        return None


async def examine(session: Session, *, active: bool) -> Server:
    """Without an active session, only the endpoints can be had."""
    server = Server(session.handshake.offered)
    with suppress(*FAILURES):  # the link has named the failure already
        if active:
            await _read_facts(session, server)
        elif not server.endpoints and session.handshake.may_discover:
            server.endpoints = await session.discover()
    return server


def settings_for(endpoints: list[Endpoint], config: OpcUaConfig) -> list[str]:
    """Lines for the `opcua` table, for the safest endpoint that kalpha can use.

    There are none if the configuration fits one that is as safe, or if none can be used.
    """
    usable = [e for e in endpoints if e.is_supported and {"anonymous", "password"} & set(e.logins)]
    if not usable:
        return []
    modes, policies = ("None", "Sign", "SignAndEncrypt"), get_args(Policy)
    best = max(
        usable, key=lambda e: (modes.index(e.mode), e.fits(config), policies.index(e.policy))
    )
    login = "password" if config.username else "anonymous"
    if best.fits(config) and login in best.logins:
        return []
    lines = [f'security = "{best.policy}"']
    if best.mode == "Sign":
        lines.append('security_mode = "Sign"  # others on the network can read the values')
    elif config.security_mode == "Sign":
        lines.append('security_mode = "SignAndEncrypt"')
    trusts = config.server_certificate or config.server_ca
    if best.mode == "None" and trusts:
        lines.append("# and no certificate: remove those keys")
    elif best.mode != "None" and not trusts:
        lines.append('server_certificate = "plc.der"  # `kalpha check --trust` saves it')
    if config.username and login not in best.logins:
        lines.append("# and no username or password: remove those keys")
    elif login not in best.logins:
        lines += ['username = "kalpha"  # a user of the PLC', 'password_env = "PLC_PASSWORD"']
    sends_password = "password" in best.logins and (config.username or login not in best.logins)
    if best.mode == "None" and sends_password:
        lines.append("allow_unencrypted_password = true")
    return lines


def settings_unseen(config: OpcUaConfig) -> list[str]:
    """As `settings_for`, for a server that shows nothing on an open channel."""
    pinned = 'server_certificate = "plc.der"  # export it with the PLC\'s tool'
    if config.security == "None":
        return ['security = "Basic256Sha256"  # or another that the PLC allows', pinned]
    return [f"{pinned}, and remove server_ca"] if config.server_ca else []


async def _read_facts(session: Session, server: Server) -> None:
    asked = time.time()
    (clock,) = await session.read([ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)])
    ours, moment = (asked + time.time()) / 2, values.content(clock)
    if isinstance(moment, datetime) and (theirs := values.seconds(moment)) is not None:
        server.clock_offset = theirs - ours
    product = map(values.content, await session.read([ua.NodeId(number) for number in _PRODUCT]))
    server.product = " ".join(part for part in product if isinstance(part, str))
    stated = await session.read([capability(name) for name in _LIMITS])
    limits = dict(zip(_LIMITS.values(), map(values.number, stated), strict=True))
    limits["bytes in a request"] = session.channel.largest_request
    limits["bytes in a request's chunk"] = session.channel.chunk_size
    server.limits = {thing: int(most) for thing, most in limits.items() if 0 < most < math.inf}
    fastest = values.number((await session.read([capability("MinSupportedSampleRate")]))[0])
    if fastest > 0:
        server.fastest_sampling = fastest / 1000

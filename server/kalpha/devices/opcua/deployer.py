"""Write a map to the PLC, so that it takes the whole of it or nothing, and say truly which.

1. Read the nodes, and with them the version to go back to.
2. Stage the coefficients and their checksum, and wait until they read back. The PLC evaluates
   neither, so up to here a failure changes nothing.
3. Offer the version. The PLC checks the sum, copies the coefficients within one cycle, and shows
   that version as active. From here on only reading tells the outcome, whatever a write answers.
4. If the PLC is seen not to take it, take the offer back. A PLC that is only stopped would
   otherwise take the map later, unasked.

Where reading fails, the outcome is unknown, and `watch` goes on with it as soon as it can.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, TypeVar

from asyncua import ua

from kalpha.config.operation import DeployConfig
from kalpha.devices.opcua import values
from kalpha.devices.opcua.arrays import ArrayAccess
from kalpha.devices.opcua.failures import FAILURES, explain, status_name
from kalpha.devices.opcua.gateways import Waker
from kalpha.devices.opcua.identities import Identities
from kalpha.devices.opcua.session import Session, resolve
from kalpha.devices.opcua.tags import check_node
from kalpha.errors import KalphaError, Unavailable, Unconfirmed
from kalpha.maps import coefficients

Found = TypeVar("Found")

_WIDE_INTEGERS = ("Int32", "UInt32", "Int64", "UInt64")
_WATCH_INTERVAL = 1.0
_READ_INTERVAL = 0.05
# How long a write may take to show, and the PLC to take a map, unless requests may take longer.
_PLC_PATIENCE = 3.0
# For a cycle that began before a write to end, and for the server to show its outputs.
_CYCLE_ENDS = 0.5
# Answers after which a write is not under way. After any other it may still be applied.
_REFUSALS = {
    "BadUserAccessDenied": "Allow this user to write it.",
    "BadNotWritable": "Make it writable over OPC UA.",
    "BadWriteNotSupported": "Make it writable over OPC UA.",
    "BadTypeMismatch": "Declare it as the exported function block does.",
    "BadOutOfRange": "Remove the limits that the PLC sets on it.",
}


class _Nodes(NamedTuple):
    """Named as in the configuration."""

    coefficients: ua.NodeId
    checksum: ua.NodeId
    version: ua.NodeId
    active_version: ua.NodeId


class _Versions(NamedTuple):
    offered: int
    active: int


class _Offer(NamedTuple):
    version: int
    before: int
    """What takes it back. It has been read from the PLC."""
    kind: ua.VariantType


class Deployer:
    def __init__(
        self, config: DeployConfig, session: Session, identities: Identities | None = None
    ) -> None:
        self.active: int | None = None
        """The version that the PLC has in force: 0 for none, and None while that is unknown."""
        self._texts = {f"deploy.{key}": getattr(config, key) for key in _Nodes._fields}
        self._session, self._identities = session, identities or Identities()
        self._array = ArrayAccess(session, reconnect=self._reconnection)
        self._waker, self._lock = Waker(session), asyncio.Lock()
        self._patience = max(_PLC_PATIENCE, session.config.request_timeout)
        self._unsettled: _Offer | None = None

    async def watch(self) -> None:
        """Until cancelled. The PLC may lose its map, or take one after we have lost the link."""
        while True:
            async with self._lock:
                try:
                    await self._look()
                except FAILURES:
                    self.active = None
            await asyncio.sleep(_WATCH_INTERVAL)

    async def deploy(self, version: int, block: Sequence[float]) -> None:
        """Version 0 withdraws the map, and needs no block.

        If it returns, the PLC has this version. After `Unconfirmed` it has, or will have, either
        this or the old one. After any other error it keeps the old one.
        """
        async with self._lock:
            try:
                nodes = await self._nodes()
                offer = await self._prepare(nodes, version, len(block))
                if version:
                    await self._stage(nodes, version, block)
            except KalphaError as error:
                raise KalphaError(f"Nothing was changed: {error}") from None
            except FAILURES as error:
                raise Unavailable(
                    f"The link to the PLC failed: {explain(error)} The PLC's map is as it was."
                ) from None
            await self._commit(nodes, offer)

    async def _look(self) -> None:
        nodes, offer = await self._nodes(), self._unsettled
        versions = _versions_in(await self._wake(nodes))
        if offer and (self.active is None or offer.version in versions):
            versions, was_seen = await self._settle(nodes, offer)
            if was_seen:  # until then its write may still arrive, however late
                self._unsettled = None
        self.active = versions.active

    async def _reconnection(self) -> None:
        """The link sees to it."""
        async with asyncio.timeout(self._session.config.connect_timeout):
            while not self._session.is_open:
                await asyncio.sleep(_READ_INTERVAL)

    async def _nodes(self) -> _Nodes:
        await self._identities.verify(self._session, self._texts)
        namespaces = await self._session.namespaces()
        return _Nodes(*(resolve(text, namespaces) for text in self._texts.values()))

    async def _wake(self, nodes: _Nodes) -> list[ua.DataValue]:
        """The two versions, never as the 0 that a gateway shows of a tag that sleeps."""
        staging = nodes.coefficients, nodes.checksum
        return await self._waker.read([nodes.version, nodes.active_version], also=staging)

    async def _prepare(self, nodes: _Nodes, version: int, length: int) -> _Offer:
        versions = await self._wake(nodes)
        found = [*await self._staged(nodes), *versions]
        for (key, text), data in zip(self._texts.items(), found, strict=True):
            _check_type(key, text, data)
        held = values.content(found[0])
        size = len(held) if isinstance(held, list) else 1
        if length and size != length:
            raise KalphaError(
                f"deploy.coefficients holds {size} numbers, and this map has {length}. Load the "
                "`st` export of a map with this grid into the PLC."
            )
        # With UseDeployed off no version is active, and the offered one keeps the block's copy.
        offered, active = _versions_in(versions)
        return _Offer(version, before=active or offered, kind=versions[0].Value.VariantType)

    async def _stage(self, nodes: _Nodes, version: int, block: Sequence[float]) -> None:
        checksum = coefficients.checksum(version, block)
        with _naming_refusals("deploy.coefficients"):
            await self._array.write(nodes.coefficients, block)
        with _naming_refusals("deploy.checksum"):
            await self._session.write(nodes.checksum, ua.Variant(checksum, ua.VariantType.Double))

        def is_whole(found: list[ua.DataValue]) -> bool:
            wanted = [list(block), checksum]
            return all(map(values.is_good, found)) and list(map(values.content, found)) == wanted

        found = await self._read_until(lambda: self._staged(nodes), is_whole)
        for key, data in zip(self._texts, found, strict=False):
            _require_good(key, data)
        if not is_whole(found):
            raise KalphaError(
                f"after {self._patience:g} s the coefficients still read back other than written. "
                "Check that nothing else writes to their nodes. If the PLC is that slow, raise "
                "opcua.request_timeout."
            )

    async def _commit(self, nodes: _Nodes, offer: _Offer) -> None:
        self.active, self._unsettled = None, offer
        refusal, cause = None, "the version does not read back. Check that nothing else writes it."
        try:
            with _naming_refusals("deploy.version"):
                await self._session.write(nodes.version, ua.Variant(offer.version, offer.kind))
        except KalphaError as error:
            refusal = str(error)
        except FAILURES as error:
            cause = explain(error)
        try:
            versions, was_seen = await self._settle(nodes, offer)
        except FAILURES as error:
            raise _unconfirmed(explain(error)) from None
        if not (was_seen or refusal):  # the write may still be under way
            raise _unconfirmed(cause)
        self.active, self._unsettled = versions.active, None
        if not was_seen:
            raise KalphaError(f"Nothing was changed: {refusal}")
        if versions != (offer.version, offer.version):
            raise KalphaError(
                f"Nothing was changed: the PLC did not take version {offer.version}. Check that "
                "its program runs, and calls the function block of this grid with UseDeployed set."
            )

    async def _settle(self, nodes: _Nodes, offer: _Offer) -> tuple[_Versions, bool]:
        """See the offer taken, or take it back. Also returns whether it was seen to arrive."""
        taken = _Versions(offered=offer.version, active=offer.version)
        versions = await self._read_until(lambda: self._versions(nodes), taken.__eq__)
        was_seen = offer.version in versions
        if versions.offered == offer.version != versions.active:
            await self._set_version(offer.before, offer.kind)
            await asyncio.sleep(_CYCLE_ENDS)
            versions = await self._versions(nodes)
        if versions.active == offer.version != versions.offered:  # taken at the last moment
            await self._set_version(offer.version, offer.kind)
            versions = await self._read_until(lambda: self._versions(nodes), taken.__eq__)
            if versions != taken:
                raise KalphaError("the PLC has taken the version, and dropped it again.")
        return versions, was_seen

    async def _set_version(self, version: int, kind: ua.VariantType) -> None:
        nodes = await self._nodes()  # a download may be why the PLC took nothing
        with suppress(*FAILURES):  # only reading tells
            await self._session.write(nodes.version, ua.Variant(version, kind))
        versions = await self._read_until(
            lambda: self._versions(nodes), lambda found: found.offered == version
        )
        if versions.offered != version:
            raise KalphaError(f"deploy.version could not be set to {version} again.")

    async def _staged(self, nodes: _Nodes) -> list[ua.DataValue]:
        block = await self._array.read(nodes.coefficients)
        return [block, *await self._session.read([nodes.checksum])]

    async def _versions(self, nodes: _Nodes) -> _Versions:
        return _versions_in(await self._session.read([nodes.version, nodes.active_version]))

    async def _read_until(
        self, read: Callable[[], Awaitable[Found]], is_done: Callable[[Found], bool]
    ) -> Found:
        """What was wanted, or else the result of a read that began when patience had run out."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + self._patience
        while clock() < deadline:
            with suppress(*FAILURES):
                if is_done(found := await read()):
                    return found
            await asyncio.sleep(_READ_INTERVAL)
        return await read()


def _unconfirmed(cause: str) -> Unconfirmed:
    return Unconfirmed(
        f"The outcome is unknown: {cause} The PLC has the old map or the whole new one, and the "
        "event log will show which."
    )


@contextmanager
def _naming_refusals(key: str) -> Iterator[None]:
    try:
        yield
    except ua.UaStatusCodeError as error:
        if (name := status_name(error)) not in _REFUSALS:
            raise
        advice = _REFUSALS[name]
        raise KalphaError(f"the PLC refused to have {key} written ({name}). {advice}") from None


def _require_good(key: str, data: ua.DataValue) -> None:
    if not values.is_good(data):
        raise KalphaError(f"{key} cannot be read ({data.StatusCode.name}).")


def _versions_in(contents: Sequence[ua.DataValue]) -> _Versions:
    numbers = []
    for key, data in zip(("deploy.version", "deploy.active_version"), contents, strict=True):
        _require_good(key, data)
        if not math.isfinite(number := values.number(data)) or abs(number) >= 2**63:
            raise KalphaError(f"{key} holds no version. It must be a UDINT.")
        numbers.append(round(number))
    return _Versions(*numbers)


def _check_type(key: str, text: str, data: ua.DataValue) -> None:
    check_node(key, text, data)
    _require_good(key, data)
    is_version = key.endswith("version")
    kind = data.Value.VariantType.name if data.Value else "empty"
    if kind not in (_WIDE_INTEGERS if is_version else ("Double",)):
        raise KalphaError(f"{key} is {kind}, and must be {'UDINT' if is_version else 'LREAL'}.")

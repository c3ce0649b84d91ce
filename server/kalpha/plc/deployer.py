"""Write a map to the PLC, so that it takes the whole of it or nothing.

The coefficients and their checksum go to nodes that the PLC does not evaluate. The version is
written last. On a new version the PLC checks the sum, copies the coefficients within one cycle,
and shows that version as active.
"""

import asyncio
import math
from collections.abc import Sequence
from typing import NamedTuple

from asyncua import ua

from kalpha.config.operation import DeployConfig
from kalpha.errors import KalphaError, Unavailable
from kalpha.maps import coefficients
from kalpha.plc import values
from kalpha.plc.failures import FAILURES, explain
from kalpha.plc.session import Session, resolve

_WIDE_INTEGERS = ("Int32", "UInt32", "Int64", "UInt64")
_WATCH_INTERVAL = 1.0
_PLC_PATIENCE = 3.0


class _Nodes(NamedTuple):
    """Named as in the configuration."""

    coefficients: ua.NodeId
    checksum: ua.NodeId
    version: ua.NodeId
    active_version: ua.NodeId


class Deployer:
    def __init__(self, config: DeployConfig, session: Session) -> None:
        self.active: int | None = None
        """The version that the PLC has in force: 0 for none, and None while that is unknown."""
        self._config, self._session, self._lock = config, session, asyncio.Lock()

    async def watch(self) -> None:
        """Until cancelled. The PLC may lose its map, or take one after we have lost the link."""
        while True:
            async with self._lock:
                try:
                    await self._read_active((await self._nodes()).active_version)
                except FAILURES:
                    self.active = None
            await asyncio.sleep(_WATCH_INTERVAL)

    async def deploy(self, version: int, block: Sequence[float]) -> None:
        """Version 0 withdraws the map, and needs no block."""
        async with self._lock:
            state = "The PLC's map is as it was."
            try:
                nodes = await self._nodes()
                kind = _version_type(await self._session.read(nodes), len(block))
                if version:
                    await self._stage(nodes, version, block)
                state = "The PLC has the old map or the whole new one; the log will show which."
                self.active = None
                await self._write(nodes.version, ua.Variant(version, kind))
                if not await self._becomes(nodes.active_version, version):
                    # Or a PLC that is only stopped would take the map later, unasked.
                    await self._write(nodes.version, ua.Variant(self.active or 0, kind))
                    raise KalphaError(
                        f"the PLC did not take version {version}. Check that its program runs, and "
                        "calls the function block of this grid with UseDeployed set."
                    )
            except KalphaError as error:
                raise KalphaError(f"Nothing was changed: {error}") from None
            except FAILURES as error:
                cause = explain(error)
                raise Unavailable(f"The link to the PLC failed: {cause} {state}") from None

    async def _nodes(self) -> _Nodes:
        namespaces = await self._session.namespaces()
        return _Nodes(*(resolve(getattr(self._config, key), namespaces) for key in _Nodes._fields))

    async def _stage(self, nodes: _Nodes, version: int, block: Sequence[float]) -> None:
        staging = nodes.coefficients, nodes.checksum
        wanted = list(block), coefficients.checksum(version, block)
        for node, value in zip(staging, wanted, strict=True):
            await self._write(node, ua.Variant(value, ua.VariantType.Double))
        if tuple(map(values.content, await self._session.read(staging))) != wanted:
            raise KalphaError(
                "the coefficients read back differ from those written. Check that nothing else "
                "writes to their nodes."
            )

    async def _write(self, node: ua.NodeId, value: ua.Variant) -> None:
        request = ua.WriteRequest()
        # An S7 refuses a value that comes with a status or a timestamp.
        data = ua.DataValue(value, StatusCode=None)
        request.Parameters.NodesToWrite = [ua.WriteValue(node, ua.AttributeIds.Value, Value=data)]
        results = (await self._session.request(request, ua.WriteResponse)).Results
        if not results:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadUnknownResponse)
        result = results[0]
        if not result.is_good():
            raise KalphaError(
                f"the PLC refused to have {node.to_string()} written ({result.name}). Allow this "
                "user to write it."
            )

    async def _becomes(self, node: ua.NodeId, version: int) -> bool:
        for _ in range(round(_PLC_PATIENCE / 0.05)):
            if await self._read_active(node) == version:
                return True
            await asyncio.sleep(0.05)
        return False

    async def _read_active(self, node: ua.NodeId) -> int | None:
        number = values.number((await self._session.read([node]))[0])
        self.active = round(number) if math.isfinite(number) and abs(number) < 2**63 else None
        return self.active


def _version_type(found: list[ua.DataValue], length: int) -> ua.VariantType:
    """That of the version's node, once all four nodes are seen to be what they must be."""
    by_key = dict(zip(_Nodes._fields, found, strict=True))
    for key, data in by_key.items():
        if values.is_missing(data):
            raise KalphaError(f"the PLC has no node for deploy.{key}. `kalpha browse` lists them.")
        is_version = key.endswith("version")
        kind = data.Value.VariantType.name if data.Value else "unreadable"
        if kind not in (_WIDE_INTEGERS if is_version else ("Double",)):
            raise KalphaError(
                f"deploy.{key} is {kind}, and must be {'UDINT' if is_version else 'LREAL'}."
            )
    held = values.content(by_key["coefficients"])
    size = len(held) if isinstance(held, list) else 1
    if length and size != length:
        raise KalphaError(
            f"deploy.coefficients holds {size} numbers, and this map has {length}. Load the `st` "
            "export of a map with this grid into the PLC."
        )
    return by_key["version"].Value.VariantType

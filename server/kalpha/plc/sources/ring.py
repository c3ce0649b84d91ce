"""Frames by reading a PLC's ring buffer."""

import asyncio
import time

from asyncua import ua

from kalpha.config.opcua import RingConfig
from kalpha.errors import KalphaError
from kalpha.plc import values
from kalpha.plc.ring import RingReader
from kalpha.plc.session import Session, resolve, together
from kalpha.plc.sources.base import Deliver, Source, watch_namespaces
from kalpha.plc.tags import check_node
from kalpha.plc.timeline import Loss, Timeline


class RingSource(Source):
    """It is kept from one session to the next: what the ring still holds then is not lost."""

    mode = "ring"

    def __init__(self, ring: RingConfig, session: Session, timeline: Timeline) -> None:
        self.interval = ring.read_interval
        self._reader = RingReader(ring.signals, timeline)
        self._ring, self._session, self._timeline = ring, session, timeline

    async def stream(self, deliver: Deliver) -> None:
        self._timeline.blame(Loss.LINK)
        namespaces = await self._session.namespaces()
        node = resolve(self._ring.node, namespaces)
        await together(
            self._read(node, deliver), watch_namespaces(self._session, namespaces, [node])
        )

    def warnings(self) -> list[str]:
        span = self._reader.slots * self._timeline.cycle
        if span >= 3 * self._ring.read_interval:
            return []
        return [
            f"The ring holds only {span * 1000:g} ms. Give it more slots, or shorten "
            "opcua.ring.read_interval."
        ]

    async def _read(self, node: ua.NodeId, deliver: Deliver) -> None:
        ring = self._ring
        while True:
            began = time.monotonic()
            (data,) = await self._session.read([node])
            check_node("opcua.ring.node", ring.node, data)
            if not values.is_good(data):
                raise KalphaError(f"the ring cannot be read: {data.StatusCode.name}.")
            block = values.content(data)
            is_double = data.Value and data.Value.VariantType == ua.VariantType.Double
            if not (is_double and isinstance(block, list)) or (
                block and isinstance(block[0], list)
            ):
                raise KalphaError(f"{ring.node} is not a one-dimensional array of LREAL (Double).")
            deliver(self._reader.read(block, time.monotonic()))
            await asyncio.sleep(began + ring.read_interval - time.monotonic())

"""Frames by reading a PLC's ring buffer."""

import asyncio
import time

from asyncua import ua

from kalpha.config.opcua import RingConfig
from kalpha.devices.opcua import values
from kalpha.devices.opcua.arrays import ArrayAccess
from kalpha.devices.opcua.gateways import WAKING, Waker, may_sleep
from kalpha.devices.opcua.ring import RingReader
from kalpha.devices.opcua.session import Session, resolve, together
from kalpha.devices.opcua.sources.base import Deliver, Source, watch_namespaces
from kalpha.devices.opcua.tags import check_node
from kalpha.devices.timeline import Loss, Timeline
from kalpha.errors import KalphaError


class RingSource(Source):
    """It is kept from one session to the next: what the ring still holds then is not lost."""

    mode = "ring"

    def __init__(self, ring: RingConfig, session: Session, timeline: Timeline) -> None:
        self.interval = ring.read_interval
        self._reader = RingReader(ring.signals, timeline)
        self._ring, self._session, self._timeline = ring, session, timeline
        self._array = ArrayAccess(session, reconnect=session.connect)
        self._waker = Waker(session, sampling=ring.read_interval / 2)

    async def stream(self, deliver: Deliver) -> None:
        self._timeline.blame(Loss.LINK)
        namespaces = await self._session.namespaces()
        node = resolve(self._ring.node, namespaces)
        await self._read(node, deliver)  # alone, since finding a size that fits may reconnect
        await together(
            self._read_often(node, deliver),
            watch_namespaces(self._session, namespaces, [node]),
            self._waker.keep_awake(),
        )

    def warnings(self) -> list[str]:
        span = self._reader.slots * self._timeline.cycle
        if span >= 3 * self._ring.read_interval:
            return []
        return [
            f"The ring holds only {span * 1000:g} ms. Give it more slots, or shorten "
            "opcua.ring.read_interval."
        ]

    async def _read_often(self, node: ua.NodeId, deliver: Deliver) -> None:
        while True:
            began = time.monotonic()
            await self._read(node, deliver)
            await asyncio.sleep(began + self._ring.read_interval - time.monotonic())

    async def _read(self, node: ua.NodeId, deliver: Deliver) -> None:
        ring, data = self._ring, await self._array.read(node)
        if may_sleep(data) and await self._waker.subscribe([node]):
            deadline = time.monotonic() + WAKING
            while not _is_array(data) and may_sleep(data) and time.monotonic() < deadline:
                await asyncio.sleep(min(ring.read_interval, WAKING))
                data = await self._array.read(node)
        check_node("opcua.ring.node", ring.node, data)
        if not values.is_good(data):
            raise KalphaError(f"the ring cannot be read: {data.StatusCode.name}.")
        if not _is_array(data):
            raise KalphaError(f"{ring.node} is not a one-dimensional array of LREAL (Double).")
        deliver(self._reader.read(data.Value.Value, time.monotonic()))


def _is_array(data: ua.DataValue) -> bool:
    block = values.content(data)
    if not (values.is_good(data) and block and isinstance(block, list)):
        return False
    return data.Value.VariantType == ua.VariantType.Double and not isinstance(block[0], list)

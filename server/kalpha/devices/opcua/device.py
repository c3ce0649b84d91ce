"""A rig's OPC UA server as one of its devices."""

import time

from kalpha.devices.device import Delivery, Device, Setup
from kalpha.devices.lag import Lag
from kalpha.devices.opcua.identities import Identities
from kalpha.devices.opcua.link import Link
from kalpha.devices.status import Connection, LinkState
from kalpha.frames import Frame


class OpcUaDevice(Device):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        identities = Identities.of_rig(setup.data_dir, setup.rig_name)
        self.link = Link(setup.rig, setup.data_dir, setup.timeline, self._on_frame, identities)
        self._by_stamp, self._by_count = Lag(), Lag()

    async def run(self) -> None:
        await self.link.run()

    def report(self) -> tuple[LinkState, Connection]:
        return self.link.report()

    def standing(self) -> dict[str, float] | None:
        values = self.link.source.current() if self.link.is_at_rest else {}
        return values if values.keys() >= self.setup.rig.measured.keys() else None

    def _on_frame(self, frame: Frame) -> None:
        if frame.restart:
            self._by_stamp, self._by_count = Lag(), Lag()
        now = time.monotonic()
        # A queued frame is late by both. A clock set back, or a slow counter, shows in only one.
        age = min(self._by_stamp.of(frame.stamp or now, now), self._by_count.of(frame.time, now))
        self.setup.on_delivery(Delivery([frame], age=age))

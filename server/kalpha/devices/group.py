"""All of a rig's devices, run as one."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from pydantic import JsonValue

from kalpha.config.devices import OPCUA
from kalpha.config.schema import RigConfig
from kalpha.devices.device import Delivery, Device, Setup
from kalpha.devices.merge import Member, Merge
from kalpha.devices.opcua.device import OpcUaDevice
from kalpha.devices.opcua.link import Link
from kalpha.devices.status import Connection, DeviceStatus, LinkState
from kalpha.devices.timeline import Timeline
from kalpha.evaporator.conditions import needed_signals
from kalpha.frames import Frame

# How often a device that delivers only changes is asked whether its values still hold.
_STANDING_INTERVAL = 0.25
# A later time, in seconds, is a date.
_DATED = 1e9
_WORST_FIRST = ("disconnected", "stale", "connecting", "connected")


def device_of(setup: Setup) -> Device:
    if setup.name == OPCUA:
        return OpcUaDevice(setup)
    device: Device = resolve_name(setup.rig.devices[setup.name].READER)(setup)
    return device


class Arrival(NamedTuple):
    """The rig's frames out of one delivery."""

    frames: Sequence[Frame]
    bookmarks: Mapping[str, JsonValue] = {}
    """Those that have moved with them, by device."""
    age: float = 0.0
    """As in `Delivery`."""

    def time_of_day(self, now: float) -> float:
        """When the last frame was measured, in seconds since 1970, as far as that is known."""
        if math.isfinite(self.age):
            return now - self.age
        written = self.frames[-1].time  # a logger's dates are by the clock on the wall
        return written - time.localtime(now).tm_gmtoff if _DATED < written < 2 * now else now


class Group:
    def __init__(
        self,
        name: str,
        rig: RigConfig,
        data_dir: Path,
        *,
        timelines: Mapping[str, Timeline],
        bookmarks: Mapping[str, JsonValue],
        on_frames: Callable[[Arrival], None],
    ) -> None:
        self._rig, self._on_frames = rig, on_frames
        self.devices: dict[str, Device] = {}
        members, needed = {}, needed_signals(rig)
        for device in rig.device_names:
            own = rig.as_seen_by(device)
            timeline, bookmark = timelines[device], bookmarks.get(device)
            take = partial(self._take, device)
            self.devices[device] = device_of(
                Setup(device, name, own, data_dir, timeline, bookmark, take)
            )
            is_needed = not needed.isdisjoint(own.measured)
            members[device] = Member(list(own.measured), rig.max_age_of(device), is_needed)
        self._merge = Merge(members)

    @property
    def link(self) -> Link | None:
        """To the OPC UA server, if there is one."""
        device = self.devices.get(OPCUA)
        return device.link if isinstance(device, OpcUaDevice) else None

    async def run(self) -> None:
        """Until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            for device in self.devices.values():
                tasks.create_task(device.run())
            if len(self.devices) > 1:
                tasks.create_task(self._hold_standing_values())

    def report(self) -> list[DeviceStatus]:
        statuses = []
        for name, device in self.devices.items():
            (state, connection), member = device.report(), self._merge.members[name]
            if state == "connected" and member.is_too_old:
                state = "stale"
                connection.detail = (
                    f"it has no values from within {member.max_age:g} s before the frames of "
                    f"{self._merge.leader}. If one of the two is always late, raise its max_age."
                )
            statuses.append(
                DeviceStatus(
                    name=name,
                    kind=OPCUA if name == OPCUA else self._rig.devices[name].kind,
                    state=state,
                    signals=list(member.signals),
                    needed=member.needed,
                    sets_frames=name == self._merge.leader,
                    max_age=member.max_age,
                    connection=connection,
                )
            )
        return statuses

    def _take(self, device: str, delivery: Delivery) -> None:
        frames = self._merge.add(device, delivery.frames, time.monotonic(), delivery.age)
        moved = {} if delivery.bookmark is None else {device: delivery.bookmark}
        if frames or moved:
            self._on_frames(Arrival(frames, moved, delivery.age))

    async def _hold_standing_values(self) -> None:
        while True:
            for name, device in self.devices.items():
                if values := device.standing():
                    self._merge.members[name].hold(time.monotonic(), values)
            await asyncio.sleep(_STANDING_INTERVAL)


def as_one(devices: Sequence[DeviceStatus]) -> tuple[LinkState, Connection]:
    """The rig's link: that of the needed device that is worst off, or else the leader's."""
    worst = min(
        (device for device in devices if device.needed),
        key=lambda device: (_WORST_FIRST.index(device.state), not device.sets_frames),
    )
    if [device.name for device in devices] == [OPCUA]:
        return worst.state, worst.connection
    whole = {
        "endpoint": worst.title,
        "warnings": [f"{d.name}: {text}" for d in devices for text in d.connection.warnings],
        "changed_nodes": "".join(device.connection.changed_nodes for device in devices),
    }
    return worst.state, worst.connection.model_copy(update=whole)

"""What makes frames. A kind of device is a subclass with a `run`; see `config/kinds.py`."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import JsonValue

from kalpha.config.schema import RigConfig
from kalpha.devices.status import Connection, LinkState, describe
from kalpha.devices.timeline import Timeline
from kalpha.frames import Frame

MOST_FRAMES = 1000
"""In one delivery, which the estimator takes without a break."""
# Frames a second at which a backlog is passed on. The estimator and the recording keep up.
_CATCHING_UP = 10_000
_RATE_WINDOW = 5.0


class Delivery(NamedTuple):
    frames: Sequence[Frame]
    """With the device's own signals, at times of its own."""
    bookmark: JsonValue = None
    """Where the device goes on after these frames. It is stored with the map that has them."""
    age: float = 0.0
    """Seconds since the last of them was measured, or infinity for a backlog of unknown age.
    It keeps old rows from being joined with another device's present values."""


class Setup(NamedTuple):
    name: str
    rig_name: str
    rig: RigConfig
    """With only this device's signals, and `time` unless that is another device's."""
    data_dir: Path
    timeline: Timeline
    """For a device whose values bring no time along. It also counts lost frames."""
    bookmark: JsonValue
    """Of the last delivery that the map has, or None."""
    on_delivery: Callable[[Delivery], None]


class Table(NamedTuple):
    """What `kalpha check` prints."""

    title: str
    rows: Sequence[Sequence[str]]


class Device(ABC):
    SILENCE = "no new values"
    """What it is called when none come, although nothing has failed."""
    WAITS_FOR_THE_SERVICE = False
    """Whether its frames come through the service, so that `kalpha check` can hear none."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.failure: str | None = None
        """Why it cannot be read, and the way out. A delivery clears it."""
        self.warnings: list[str] = []
        """Their words hold still, since each new one is logged."""
        self.reconnects = 0
        self._began = time.monotonic()
        self._arrivals: deque[tuple[float, int]] = deque()

    @abstractmethod
    async def run(self) -> None:
        """Deliver frames until cancelled. It outlasts every failure, and never blocks the loop."""

    async def details(self) -> list[Table]:
        """For `kalpha check`, which asks after it has listened and has cancelled `run`."""
        return []

    def standing(self) -> Mapping[str, float] | None:
        """Values that are known to hold just now, from a device that delivers only changes."""
        return None

    async def deliver(self, delivery: Delivery) -> None:
        """Of up to `MOST_FRAMES`. With none, it only moves the bookmark."""
        self.failure, now = None, time.monotonic()
        if delivery.frames:
            self._arrivals.append((now, len(delivery.frames)))
            while len(self._arrivals) > 2 and now - self._arrivals[0][0] > _RATE_WINDOW:
                self._arrivals.popleft()
        self.setup.on_delivery(delivery)
        await asyncio.sleep(len(delivery.frames) / _CATCHING_UP)

    def report(self) -> tuple[LinkState, Connection]:
        name, rig, now = self.setup.name, self.setup.rig, time.monotonic()
        connection = describe(rig, name)
        connection.warnings, connection.reconnects = list(self.warnings), self.reconnects
        connection.counter_resets = self.setup.timeline.resets
        last = self._arrivals[-1][0] if self._arrivals else self._began
        connection.age = now - last if self._arrivals else None
        if self.failure:
            connection.detail = self.failure
            return "disconnected", connection
        if now - last > (max_age := rig.max_age_of(name)):
            connection.detail = (
                f"{self.SILENCE} for over {max_age:g} s. If that is usual, raise its max_age."
            )
            return "stale", connection
        if not self._arrivals:
            connection.detail = "waiting for the first frame."
            return "connecting", connection
        if span := last - self._arrivals[0][0]:
            connection.rate = sum(count for _, count in list(self._arrivals)[1:]) / span
        return "connected", connection

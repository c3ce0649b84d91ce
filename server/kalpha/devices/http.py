"""Frames that a script posts. The service hands each request on to the rig's worker."""

import asyncio
import hashlib
import math
import time
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from pydantic import BaseModel, Field

from kalpha.config.devices import HttpConfig
from kalpha.config.schema import RigConfig
from kalpha.devices.device import Delivery, Device, Setup, Table
from kalpha.devices.lag import Lag
from kalpha.devices.status import Connection, LinkState
from kalpha.errors import KalphaError, suggest
from kalpha.frames import Frame

# So many requests are remembered, for telling one that is sent again.
_REMEMBERED = 100
_LEAST_STEP = 1e-5


class Batch(NamedTuple):
    rows: Sequence[Mapping[str, float]]
    times: Sequence[float] | None
    restart: bool = False
    """The sender's clock has begun anew."""
    key: str | None = None
    """The sender's own name for the request."""


class Receipt(BaseModel):
    accepted: int
    repeated: int = Field(description="Passed over, since they had been received before.")


class _Bookmark(BaseModel):
    time: float | None = None
    """Of the last frame."""
    lag: Lag = Field(default_factory=Lag)
    requests: list[str] = []


def device_for(rig: RigConfig, batch: Batch) -> str:
    """The one whose signals the batch has. Raises unless all of it is sound."""
    posting = [name for name in rig.device_names if isinstance(rig.devices.get(name), HttpConfig)]
    if not posting:
        raise KalphaError('This rig takes no posted frames. Give it a device with kind = "http".')
    signals = {name: rig.as_seen_by(name).measured.keys() for name in posting}
    device = max(posting, key=lambda name: len(signals[name] & batch.rows[0].keys()))
    expected = signals[device]
    for index, row in enumerate(batch.rows):
        if unknown := sorted(row.keys() - expected):
            fix = suggest(unknown[0], expected, f"It has {', '.join(expected)}.")
            raise _refusal(index, f"the device {device!r} has no signal {unknown[0]!r}. {fix}")
        if absent := sorted(expected - row.keys()):
            raise _refusal(index, f"lacks {', '.join(absent)}. Send null for an unknown value.")
    for index, (earlier, later) in enumerate(pairwise(batch.times or ()), 1):
        if later <= earlier:
            raise _refusal(index, f"its time {later!r} is not after {earlier!r}. Sort the frames.")
    return device


def _refusal(index: int, cause: str) -> KalphaError:
    return KalphaError(f"No frame was taken. frames[{index}]: {cause}")


class HttpDevice(Device):
    SILENCE = "nothing has been posted"
    WAITS_FOR_THE_SERVICE = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        is_ours = isinstance(setup.bookmark, dict) and "requests" in setup.bookmark
        self._last = _Bookmark.model_validate(setup.bookmark) if is_ours else _Bookmark()
        self._gets_old_times = False

    async def run(self) -> None:
        await asyncio.Event().wait()

    async def details(self) -> list[Table]:
        signals = ", ".join(f'"{name}": …' for name in self.setup.rig.measured)
        rows = [
            ("POST", f"/api/v1/rigs/{self.setup.rig_name}/frames"),
            ("Body", f'{{"frames": [{{"time": …, "signals": {{{signals}}}}}]}}'),
            ("Token", "kalpha token create NAME --role sender"),
        ]
        return [Table("How to send its frames", rows)]

    def report(self) -> tuple[LinkState, Connection]:
        state, connection = super().report()
        if state == "stale" and self._gets_old_times:
            connection.detail = (
                f"the posted frames' times are not after {self._last.time!r}, so they count as "
                'repeated. If the sender\'s clock has begun anew, send "restart": true once.'
            )
        return state, connection

    async def post(self, batch: Batch) -> Receipt:
        last, now, request = self._last, time.time(), _fingerprint(batch)
        if request in last.requests:
            return Receipt(accepted=0, repeated=len(batch.rows))
        times = batch.times or self._times_by_arrival(len(batch.rows), now)
        after = -math.inf if batch.restart or last.time is None else last.time
        frames = [Frame(*pair) for pair in zip(times, batch.rows, strict=True) if pair[0] > after]
        self._gets_old_times = not frames
        if frames:
            frames[0] = frames[0]._replace(restart=batch.restart)
            if batch.restart or not batch.times:
                last.lag = Lag()
            last.time, age = frames[-1].time, last.lag.of(frames[-1].time, now)
            if request:
                last.requests = [*last.requests[1 - _REMEMBERED :], request]
            await self.deliver(Delivery(frames, last.model_dump(mode="json"), age))
        return Receipt(accepted=len(frames), repeated=len(batch.rows) - len(frames))

    def _times_by_arrival(self, count: int, now: float) -> list[float]:
        """A cycle apart, and the last one now, unless that would overlap the frames before."""
        cycle, last = self.setup.rig.cycle, self._last
        first = now - (count - 1) * cycle
        if last.time is not None:
            waited = first - last.lag.last_arrival
            first = last.time + max(waited, cycle if count > 1 else _LEAST_STEP)
        return [first + index * cycle for index in range(count)]


def _fingerprint(batch: Batch) -> str | None:
    """What tells that a request is sent again, where its times do not.

    Without times or a key, the values do, if they vary: a rig at rest gives the same ones again.
    """
    varies = len({repr(row) for row in batch.rows}) > 1
    if not (batch.key or (batch.restart if batch.times else varies)):
        return None
    return hashlib.sha256(repr(batch).encode()).hexdigest()[:16]

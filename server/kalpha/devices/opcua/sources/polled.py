"""Frames by reading the tags again and again, one request at a time."""

import asyncio
import math
import time
from collections import deque
from statistics import median_high

from kalpha.config.schema import RigConfig
from kalpha.devices.opcua.assembly import same
from kalpha.devices.opcua.gateways import Waker
from kalpha.devices.opcua.rows import Rows
from kalpha.devices.opcua.session import Session, together
from kalpha.devices.opcua.sources.base import RING_ADVICE, Deliver, Source, watch_namespaces
from kalpha.devices.opcua.tags import Tags
from kalpha.devices.timeline import Loss, Timeline

# The time between reads is the median of this many, so that a hiccup raises no warning.
_REMEMBERED = 101
# Windows' steady clock stands still for 16 ms at a time, and rig time must not.
_LEAST_STEP = 1e-5


class PolledSource(Source):
    mode = "poll"

    def __init__(
        self, rig: RigConfig, session: Session, timeline: Timeline, *, cause: str, mixed: int
    ) -> None:
        """`cause` says why there is no subscription, unless the user chose so."""
        self.mixed = mixed
        self._rig, self._session, self._timeline, self._cause = rig, session, timeline, cause
        self._counted = session.config.counter is not None
        # One read a cycle misses a cycle whenever it is late. Only a counter can sort out two.
        usual = rig.cycle / 2 if self._counted else rig.cycle
        self._wanted = session.config.poll_interval or usual
        self.interval = self._wanted
        self._rows: Rows | None = None
        self._waker = Waker(session, sampling=self._wanted)

    async def stream(self, deliver: Deliver) -> None:
        self._timeline.interrupt(Loss.LINK)
        tags = await Tags.find(self._session, self._rig, self._waker.read)
        self._rows = Rows(list(self._rig.measured), self._timeline, counted=self._counted)
        await together(
            self._poll(tags, self._rows, deliver),
            watch_namespaces(self._session, tags.namespaces, tags.nodes),
            self._waker.keep_awake(),
        )

    def warnings(self) -> list[str]:
        warnings = []
        if self._cause:
            warnings.append(f'{self._cause}, so the link polls. opcua.mode = "poll" skips the try.')
        if self.interval > 1.5 * self._rig.cycle:
            warnings.append(
                f"Polling is slower than the cycle of {self._rig.cycle * 1000:g} ms: the filter "
                f"runs at the longer step. {RING_ADVICE}"
            )
        return warnings

    def current(self) -> dict[str, float]:
        latest = self._rows.latest.values() if self._rows else ()
        return dict(zip(self._rig.measured, latest, strict=False))

    async def _poll(self, tags: Tags, rows: Rows, deliver: Deliver) -> None:
        due = stamp = time.monotonic()
        intervals: deque[float] = deque(maxlen=_REMEMBERED)
        while True:
            asked = time.monotonic()
            stamp = max(asked, stamp + _LEAST_STEP)
            row, straddles = await self._read(tags)
            if all(number == 0 or math.isnan(number) for number in row):
                await self._waker.subscribe(tags.nodes)  # another client may have kept them awake
            self.confirmed = arrival = time.monotonic()
            if rows.is_new(row):
                if self._counted:
                    self._timeline.blame(Loss.SLOW_SAMPLING)
                if straddles:
                    self.mixed += 1
            frame = rows.take(row, stamp, arrival, max(self.interval, self._rig.cycle))
            deliver([frame] if frame else [])
            due = max(due + self._wanted, arrival)
            await asyncio.sleep(due - time.monotonic())
            intervals.append(time.monotonic() - asked)
            self.interval = max(median_high(intervals), self._wanted)

    async def _read(self, tags: Tags) -> tuple[list[float], bool]:
        """Each item's number, and whether a cycle ended while the server read them."""
        if not self._counted or len(tags.tags) == 1:
            return tags.row(await self._session.read(tags.nodes)), False
        counter = tags.tags[-1]  # so it is read first as well as last
        first, *contents = await self._session.read([counter.node, *tags.nodes])
        row = tags.row(contents)
        return row, not same(counter.numbers(first)[len(row) - 1], row[-1])

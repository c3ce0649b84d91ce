"""Frames out of values that arrive together, and so need no assembly. No I/O or clock is here."""

import math
from collections.abc import Sequence

from kalpha.devices.opcua.assembly import same
from kalpha.devices.opcua.stamping import Notification
from kalpha.devices.timeline import Loss, Timeline
from kalpha.frames import Frame


class Rows:
    """A row has each signal's value, in the order of `names`, and then the counter's if any."""

    def __init__(self, names: Sequence[str], timeline: Timeline, *, counted: bool) -> None:
        self.latest: dict[int, float] = {}
        self._names, self._timeline, self._counted = names, timeline, counted
        self._count = math.nan

    def is_new(self, row: Sequence[float]) -> bool:
        """The first row never is: it may be hours old."""
        if not self.latest:
            return False
        if self._counted:
            return math.isfinite(row[-1]) and row[-1] != self._count
        return not all(map(same, row, self.latest.values()))

    def take(
        self, row: Sequence[float], stamp: float, arrival: float, period: float
    ) -> Frame | None:
        is_new = self.is_new(row)
        self.latest.update(enumerate(row))
        if math.isfinite(row[-1]):
            self._count = row[-1]
        if not is_new:
            return None
        count = round(row[-1]) if self._counted else None
        time, restart = self._timeline.advance(count, stamp, arrival, period)
        return Frame(time, dict(zip(self._names, row, strict=False)), restart, stamp)


class OneNode:
    """In place of an `Assembler`, where one node holds the counter and every signal.

    Each of its notifications is a whole cycle, whatever the timestamps are worth.
    """

    mixed = 0
    is_blind = False

    def __init__(
        self, names: Sequence[str], timeline: Timeline, *, sampling: float, queue_size: float
    ) -> None:
        self.watermark = -math.inf
        self._rows = Rows(names, timeline, counted=True)
        self.latest = self._rows.latest
        self._timeline, self._width, self._queue_size = timeline, len(names) + 1, queue_size
        self._period = max(timeline.cycle, sampling)
        self._frames: list[Frame] = []

    def add(self, notifications: Sequence[Notification], arrival: float) -> None:
        # Some servers drop from a full queue without a word, and all do from a queue of one.
        if len(notifications) >= self._queue_size * self._width:
            self._timeline.blame(Loss.OVERFLOW)
        for start in range(0, len(notifications), self._width):
            cycle = notifications[start : start + self._width]
            if cycle[0].overflow:
                self._timeline.blame(Loss.OVERFLOW)
            self.watermark = cycle[0].server_time or cycle[0].source_time or arrival
            row = [notification.value for notification in cycle]
            if frame := self._rows.take(row, self.watermark, arrival, self._period):
                self._frames.append(frame)

    def release(self, publish_time: float | None = None) -> list[Frame]:
        return self.flush()

    def flush(self) -> list[Frame]:
        frames, self._frames = self._frames, []
        return frames

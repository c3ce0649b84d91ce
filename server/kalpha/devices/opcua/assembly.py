"""Frames out of the notifications of separate tags. There is no I/O and no clock here.

A server reports only changes, item by item, in batches that ignore the PLC's cycles. So a frame
is made around an anchor: a change of the counter or, without one, of any tag. It holds each
tag's latest value up to a little after the anchor, and is released once the server has
published past that moment.
"""

import math
from bisect import insort
from collections import Counter, deque
from collections.abc import Sequence
from itertools import pairwise
from operator import attrgetter
from statistics import median

from kalpha.devices.opcua.stamping import Notification, Sample, Stamper
from kalpha.devices.timeline import Loss, Timeline
from kalpha.frames import Frame

# A cycle's tags may be stamped this share of the time between frames after its anchor.
_WINDOW = 0.4
_MAX_WINDOW = 0.5
# Later than this, in seconds, a notification is taken for a jump of the clock.
_MAX_LATENESS = 1.0
# Until a server has shown how late its notifications come, frames wait this long.
_FIRST_PATIENCE = 0.2
_FIRST_FRAMES = 20
# For this many frames after a late notification, frames wait as long as it was late.
_PATIENCE_FRAMES = 3000

_BY_TIME = attrgetter("time")


def same(a: float, b: float) -> bool:
    return a == b or (math.isnan(a) and math.isnan(b))


class Assembler:
    """For one subscription. Items are numbered as in `names`; the counter comes after them."""

    def __init__(
        self,
        names: Sequence[str],
        timeline: Timeline,
        *,
        counted: bool,
        sampling: float = 0.0,
        queue_size: float = math.inf,
    ) -> None:
        self.mixed = 0
        """Frames that were used, and may hold a value from a neighbouring cycle."""
        self.latest: dict[int, float] = {}
        """Each item's newest value, whether or not its frame is released."""
        self.watermark = -math.inf
        """The time, on the frames' axis, up to which the server has published."""
        self._names, self._timeline, self._queue_size = names, timeline, queue_size
        self._counter = len(names) if counted else None
        self._sampling, self._period = sampling, max(timeline.cycle, sampling)
        self._stamper = Stamper(self._period)
        self._held = [math.nan] * (len(names) + 1 if counted else len(names))
        self._pending: list[deque[Sample]] = [deque() for _ in self._held]
        self._published = [-math.inf] * len(self._held)  # each item's last time, at a release
        self._ticks: deque[float] = deque(maxlen=9)
        self._frames = self._mixed_until = 0
        self._lateness, self._lateness_until, self._begun = 0.0, 0, -math.inf
        self._anchor = self._horizon = self._newest = self._newest_on_server = -math.inf

    @property
    def is_blind(self) -> bool:
        return self._stamper.is_blind

    def add(self, notifications: Sequence[Notification], arrival: float) -> None:
        """Take in one message. `arrival` is by any steady local clock."""
        changes = []
        for notification in notifications:
            if notification.item in self.latest:
                changes.append(notification)
            else:  # an item's first value may be hours old, and belongs to no cycle
                self._held[notification.item] = notification.value
            self.latest[notification.item] = notification.value
        used_source = self._stamper.uses_source
        samples = self._stamper.stamp(changes, arrival)
        if used_source and not self._stamper.uses_source and self._newest > -math.inf:
            self.mixed += 1  # the start of this cycle may have come with the last one's timestamp
        if jumped := [sample.time for sample in samples if self._jumped_back(sample)]:
            if self._horizon - min(jumped) < _MAX_LATENESS:  # its first values may have been used
                self._count_mixed_since(min(jumped))
            self._drop_pending()
            return
        # Some servers drop from a full queue without a word, and all do from a queue of one.
        counts = Counter(sample.item for sample in samples)
        full = {item for item, count in counts.items() if count >= self._queue_size}
        for sample in samples:
            if sample.item in full:
                full.remove(sample.item)
                sample = sample._replace(unknown_since=min(sample.unknown_since, self.watermark))
            self._note_lateness(sample)
            insort(self._pending[sample.item], sample, key=_BY_TIME)
            self._newest = max(self._newest, sample.time)
        for change in changes:
            self._newest_on_server = max(self._newest_on_server, change.server_time or -math.inf)

    def release(self, publish_time: float | None = None) -> list[Frame]:
        """The frames that are complete, given that all up to this publish has been added."""
        self.watermark, self._begun = self._newest, self._newest + self._window
        if publish_time is not None and self._newest_on_server > -math.inf:
            self.watermark += min(max(publish_time - self._newest_on_server, 0.0), _MAX_LATENESS)
        patience = 1.25 * self._lateness if self._frames < self._lateness_until else 0.0
        if self._frames < _FIRST_FRAMES:
            patience = max(patience, _FIRST_PATIENCE)
        # A server that was held up publishes late, yet is no further with a cycle's late tags.
        return self._frames_until(self._newest - patience if patience else self.watermark)

    def flush(self) -> list[Frame]:
        """All frames: the server has said that it has nothing more."""
        return self._frames_until(math.inf)

    @property
    def _spacing(self) -> float:
        """The time from one frame to the next, on the timestamps' axis."""
        return max(median(self._ticks), self._sampling) if self._ticks else self._period

    @property
    def _window(self) -> float:
        return min(_WINDOW * self._spacing, _MAX_WINDOW)

    def _frames_until(self, complete: float) -> list[Frame]:
        if self._counter is not None and self._runs_back():
            self._drop_pending()
        for item, queue in enumerate(self._pending):
            if queue:
                self._published[item] = queue[-1].time
        frames: list[Frame] = []
        while anchor := self._next_anchor(complete):
            end = anchor.time + self._window
            if end >= complete:
                return frames
            if frame := self._take(anchor, end):
                frames.append(frame)
        if self._counter is not None:  # the counter stands still, and nothing may pile up
            for item in range(len(self._names)):
                self._hold(item, complete)
        return frames

    def _next_anchor(self, complete: float) -> Sample | None:
        """The earliest change of an item that starts frames. A value sent again is no change."""
        items = range(len(self._names)) if self._counter is None else (self._counter,)
        anchors = []
        for item in items:
            queue = self._pending[item]
            while queue and queue[0].time < complete and self._is_no_change(queue[0]):
                queue.popleft()
            if queue:
                anchors.append(queue[0])
        return min(anchors, key=_BY_TIME, default=None)

    def _is_no_change(self, sample: Sample) -> bool:
        if sample.item == self._counter:
            return not math.isfinite(sample.value) or sample.value == self._held[sample.item]
        return same(sample.value, self._held[sample.item]) and sample.unknown_since == math.inf

    def _take(self, anchor: Sample, end: float) -> Frame | None:
        timeline, count, usable = self._timeline, None, len(self.latest) == len(self._held)
        if self._counter is not None:
            queue = self._pending[self._counter]
            counts = anchor.value - self._held[self._counter]
            if counts > 0 and -math.inf < self._anchor < anchor.time:
                self._ticks.append((anchor.time - self._anchor) / counts)
            queue.popleft()
            self._held[self._counter], count = anchor.value, round(anchor.value)
            following = next((s for s in queue if not self._is_no_change(s)), None)
            if following and following.time <= end:
                end = (anchor.time + following.time) / 2
                if following.time == anchor.time:  # the clock is too coarse to tell them apart
                    timeline.blame(Loss.UNALIGNED)
                    return None
        if anchor.unknown_since < math.inf:
            timeline.blame(Loss.OVERFLOW)
        self._anchor, self._horizon, newest = anchor.time, end, anchor.time
        for item in range(len(self._names)):
            taken, queue = self._hold(item, end), self._pending[item]
            newest = max(newest, taken)
            fresh = taken >= anchor.time - (end - anchor.time)  # within the window, mirrored
            if queue and not fresh and queue[0].unknown_since < anchor.time:
                timeline.blame(Loss.OVERFLOW if queue[0].aligned else Loss.UNALIGNED)
                usable = False
        if not usable:
            return None
        self._frames += 1
        if newest - anchor.time > 0.75 * timeline.cycle:
            self._count_mixed_since(end)
        time, restart = timeline.advance(count, anchor.time, anchor.arrival, self._period)
        return Frame(time, dict(zip(self._names, self._held, strict=False)), restart, anchor.time)

    def _hold(self, item: int, until: float) -> float:
        """Move an item's value on to this time. Returns the time of its last new sample."""
        queue, taken = self._pending[item], -math.inf
        while queue and queue[0].time <= until:
            sample = queue.popleft()
            taken, self._held[item] = sample.time, sample.value
        return taken

    def _note_lateness(self, sample: Sample) -> None:
        if same(sample.value, self._held[sample.item]) and not self._pending[sample.item]:
            return
        # A whole cycle may come late without harm. What counts is the rest of one that has begun.
        if (behind := min(self.watermark, self._begun) - sample.time) > 0:
            known = self._lateness if self._frames < self._lateness_until else 0.0
            lateness = min(behind, _MAX_LATENESS)
            if lateness > known / 2:
                self._lateness = max(known, lateness)
                self._lateness_until = self._frames + _PATIENCE_FRAMES
        if sample.item != self._counter:
            self._count_mixed_since(sample.time)

    def _count_mixed_since(self, time: float) -> None:
        """Count, once, each released frame that reaches to this time or beyond."""
        if time <= self._horizon:
            frames = 1 + int((self._horizon - time) / self._spacing)
            self.mixed += min(frames, self._frames - self._mixed_until)
            self._mixed_until = self._frames

    def _jumped_back(self, sample: Sample) -> bool:
        earliest = max(self._published[sample.item], self._horizon - _MAX_LATENESS)
        if sample.time >= earliest:
            return False
        queue = self._pending[sample.item]
        return not same(sample.value, queue[-1].value if queue else self._held[sample.item])

    def _runs_back(self) -> bool:
        """Whether the clock stepped back among the pending cycles, so that two runs interleave."""
        counts = [sample.value for sample in self._pending[-1]]
        return any(0 < a - b <= len(counts) + 1 / self._period for a, b in pairwise(counts))

    def _drop_pending(self) -> None:
        """What is pending cannot be put in order. Go on from the newest values."""
        for item, value in self.latest.items():
            self._held[item], self._published[item] = value, -math.inf
            self._pending[item].clear()
        self._timeline.interrupt(Loss.CLOCK_JUMP)
        self._anchor = self._horizon = self._newest = self._newest_on_server = -math.inf
        self.watermark = -math.inf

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
from operator import attrgetter
from statistics import median

from kalpha.frames import Frame
from kalpha.rig.stamping import Notification, Sample, Stamper
from kalpha.rig.timeline import Loss, Timeline

# A cycle's tags may be stamped this share of the time between frames after its anchor.
_WINDOW = 0.4
_MAX_WINDOW = 0.5
# Later than this, in seconds, a notification is taken for a jump of the clock.
_MAX_LATENESS = 1.0
# Until a server has shown how late its notifications come, frames wait this long.
_FIRST_PATIENCE = 0.2
_FIRST_FRAMES = 20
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
        """Frames that were used with a value from a neighbouring cycle."""
        self.latest: dict[int, float] = {}
        """Each item's newest value, whether or not its frame is released."""
        self._names, self._timeline, self._queue_size = names, timeline, queue_size
        self._counter = len(names) if counted else None
        self._period = max(timeline.cycle, sampling)
        self._stamper = Stamper(self._period)
        self._held = [math.nan] * (len(names) + counted)
        self._pending: list[deque[Sample]] = [deque() for _ in self._held]
        self._spacings: deque[float] = deque(maxlen=9)
        self._frames = self._mixed_until = 0
        self._lateness, self._lateness_until = 0.0, 0
        self._anchor = self._horizon = self._watermark = self._newest = -math.inf
        self._newest_on_server: float | None = None
        self._held_since = [-math.inf] * len(self._held)

    def add(self, notifications: Sequence[Notification], arrival: float) -> None:
        """Take in one message. `arrival` is by any steady local clock."""
        changes = []
        for notification in notifications:
            if notification.item in self.latest:
                changes.append(notification)
            else:  # an item's first value may be hours old, and belongs to no cycle
                self._held[notification.item] = notification.value
            self.latest[notification.item] = notification.value
        samples = self._stamper.stamp(changes, arrival)
        if any(self._jumped_back(sample) for sample in samples):
            self._drop_pending()
            return
        # Some servers drop from a full queue without a word, and all do from a queue of one.
        counts = Counter(sample.item for sample in samples)
        full = {item for item, count in counts.items() if count >= self._queue_size}
        for sample in samples:
            if sample.item in full:
                full.remove(sample.item)
                sample = sample._replace(unknown_since=min(sample.unknown_since, self._watermark))
            self._note_lateness(sample)
            insort(self._pending[sample.item], sample, key=_BY_TIME)
        if samples:
            self._newest = max(self._newest, *(sample.time for sample in samples))
            times = [change.server_time for change in changes if change.server_time is not None]
            self._newest_on_server = max(times, default=None)

    def release(self, publish_time: float | None = None) -> list[Frame]:
        """The frames that are complete, given that all up to this publish has been added."""
        self._watermark = self._newest
        if publish_time is not None and self._newest_on_server is not None:
            self._watermark += min(max(publish_time - self._newest_on_server, 0.0), _MAX_LATENESS)
        patience = 1.25 * self._lateness if self._frames < self._lateness_until else 0.0
        if self._frames < _FIRST_FRAMES:
            patience = max(patience, _FIRST_PATIENCE)
        return self._frames_until(self._watermark - patience)

    def flush(self) -> list[Frame]:
        """All frames: the server has said that it has nothing more."""
        return self._frames_until(math.inf)

    def _frames_until(self, complete: float) -> list[Frame]:
        frames: list[Frame] = []
        while anchor := self._next_anchor(complete):
            spacing = median(self._spacings) if self._spacings else self._period
            end = anchor.time + min(_WINDOW * spacing, _MAX_WINDOW)
            if end >= complete:
                return frames
            if frame := self._take(anchor, end):
                frames.append(frame)
            if self._counter is not None and self._runs_back():
                self._drop_pending()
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
            self._held[self._counter], count = queue.popleft().value, round(anchor.value)
            following = next((s for s in queue if not self._is_no_change(s)), None)
            if following and following.time <= end:
                end = (anchor.time + following.time) / 2
                if following.time == anchor.time:  # the clock is too coarse to tell them apart
                    timeline.blame(Loss.UNALIGNED)
                    return None
            if -math.inf < self._anchor < anchor.time:
                self._spacings.append(anchor.time - self._anchor)
        if anchor.unknown_since < math.inf:
            timeline.blame(Loss.OVERFLOW)
        self._anchor, self._horizon, newest = anchor.time, end, anchor.time
        for item in range(len(self._names)):
            taken, queue = self._hold(item, end), self._pending[item]
            newest = max(newest, taken)
            fresh = taken >= 2 * anchor.time - end
            if queue and not fresh and queue[0].unknown_since < anchor.time:
                timeline.blame(Loss.OVERFLOW if queue[0].aligned else Loss.UNALIGNED)
                usable = False
        if not usable:
            return None
        self._frames += 1
        if newest - anchor.time > 0.75 * timeline.cycle:
            self._count_mixed(1)
        time, restart = timeline.advance(count, anchor.time, anchor.arrival, self._period)
        return Frame(time, dict(zip(self._names, self._held, strict=False)), restart, anchor.time)

    def _hold(self, item: int, until: float) -> float:
        """Move an item's value on to this time. Returns the time of its last new sample."""
        queue, taken = self._pending[item], -math.inf
        while queue and queue[0].time <= until:
            sample = queue.popleft()
            self._held[item], self._held_since[item] = sample.value, sample.time
            taken = sample.time
        return taken

    def _note_lateness(self, sample: Sample) -> None:
        if same(sample.value, self._held[sample.item]) and not self._pending[sample.item]:
            return
        if sample.time < self._watermark:
            lateness = min(self._watermark - sample.time, _MAX_LATENESS)
            if lateness > self._lateness / 2 or self._frames >= self._lateness_until:
                known = self._lateness if self._frames < self._lateness_until else 0.0
                self._lateness = max(known, lateness)
                self._lateness_until = self._frames + _PATIENCE_FRAMES
        if sample.time <= self._horizon and sample.item != self._counter:
            spacing = median(self._spacings) if self._spacings else self._period
            self._count_mixed(1 + int((self._horizon - sample.time) / spacing))

    def _count_mixed(self, last_frames: int) -> None:
        self.mixed += min(last_frames, self._frames - self._mixed_until)
        self._mixed_until = self._frames

    def _jumped_back(self, sample: Sample) -> bool:
        if same(sample.value, self._held[sample.item]):
            return False
        since = self._anchor if sample.item == self._counter else self._held_since[sample.item]
        return sample.time < max(since, self._horizon - _MAX_LATENESS)

    def _runs_back(self) -> bool:
        """Whether the clock stepped back among the pending cycles, so that two runs interleave."""
        queue = self._pending[-1]
        if len(queue) < 2:
            return False
        return 0 < queue[0].value - queue[1].value < 1000 and queue[0].value > self._held[-1] + 1

    def _drop_pending(self) -> None:
        """What is pending cannot be put in order. Go on from the newest values."""
        for item, value in self.latest.items():
            self._held[item] = value
            self._pending[item].clear()
        self._timeline.interrupt(Loss.CLOCK_JUMP)
        self._anchor = self._horizon = self._watermark = self._newest = -math.inf
        self._held_since = [-math.inf] * len(self._held)

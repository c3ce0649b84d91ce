"""Put notifications on one time axis, whichever timestamps they come with."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

# Source timestamps that stand this far apart, against the server's, are from different clocks.
_SAME_CLOCK = 1.0
# A later time, in seconds, is a timestamp: our steady clock counts from the last boot.
_CALENDAR_TIME = 1e9
# Timestamps are of no use if so many of an item's last changes had that of the change before.
# A server that catches up after a hiccup gives a few such ties too.
_TIES, _CHANGES = 6, 24


class Notification(NamedTuple):
    item: int
    value: float
    """NaN for a bad value."""
    source_time: float | None
    server_time: float | None
    overflow: bool = False
    """The server dropped values of this item just before this one."""


class Sample(NamedTuple):
    time: float
    item: int
    value: float
    arrival: float
    unknown_since: float = math.inf
    """From then until `time`, the item may have had values that were not delivered."""
    aligned: bool = True


class Stamper:
    """Source timestamps keep a cycle's tags together; the server's tell which clock they are by.

    Each source clock is shifted onto the server's. A PLC clock that is hours off or jumps, or a
    tag with a clock of its own, then needs no further care. Source timestamps that stand still,
    or are rounded to more than a cycle, give way to the server's.
    """

    def __init__(self, period: float) -> None:
        self.is_blind = False
        """Whether even the best timestamps are too coarse to tell the cycles apart."""
        self.uses_source = True
        self._period = period
        self._lead = 0.0  # of our axis over the server's clock, kept when the source is given up
        self._last: dict[int, Notification] = {}
        self._ties: defaultdict[int, deque[bool]] = defaultdict(lambda: deque(maxlen=_CHANGES))
        self._offsets: deque[float] = deque(maxlen=8)
        self._latest = -math.inf

    def stamp(self, notifications: Sequence[Notification], arrival: float) -> list[Sample]:
        """The samples of one publish, in which each item's notifications are in order."""
        samples, untimed = [], []
        for notification in notifications:
            self._judge_clocks(notification)
        for notification in notifications:
            time = self._time(notification.source_time, notification.server_time)
            if time is None:
                untimed.append(notification)
            else:
                since = -math.inf if notification.overflow else math.inf
                samples.append(Sample(time, notification.item, notification.value, arrival, since))
                self._lead = time - (notification.server_time or time - self._lead)
        if samples:
            self._latest = max(sample.time for sample in samples)
        return samples + self._by_order(untimed, samples, arrival) if untimed else samples

    def _judge_clocks(self, new: Notification) -> None:
        """By whether they have moved on since the item had another value."""
        old, self._last[new.item] = self._last.get(new.item), new
        if old is None or not abs(new.value - old.value) > 0:  # a bad value may keep its time
            return
        source_stood = new.source_time is not None and new.source_time == old.source_time
        if new.server_time is None or old.server_time is None:
            is_tie = source_stood
        else:
            waited = new.server_time - old.server_time
            if source_stood and waited > self._period / 2:
                self.uses_source = False
            is_tie = source_stood if self.uses_source and new.source_time else waited == 0
        self._ties[new.item].append(is_tie)
        if is_tie and sum(self._ties[new.item]) >= _TIES:
            self.is_blind = True

    def _time(self, source: float | None, server: float | None) -> float | None:
        if server is not None and not self.uses_source:
            return server + self._lead
        if source is None or server is None:
            return server if source is None else source
        for offset in self._offsets:
            if abs(source - server - offset) < _SAME_CLOCK + self._period:
                return source - offset
        self._offsets.appendleft(source - server)
        return server

    def _by_order(
        self, untimed: Sequence[Notification], timed: Sequence[Sample], arrival: float
    ) -> list[Sample]:
        """With no timestamp at all, the items that changed in every cycle line up by position.

        Of any other item only the last value has a known cycle: it holds in the last one.
        """
        counts = Counter(notification.item for notification in untimed)
        if timed:
            busiest = Counter(sample.item for sample in timed).most_common(1)[0][0]
            times = [sample.time for sample in timed if sample.item == busiest]
        elif self._offsets or self._latest > _CALENDAR_TIME:  # other items have timestamps
            times = [self._latest]
        else:
            cycles = max(counts.values())
            first = max(arrival - (cycles - 1) * self._period, self._latest + self._period / 2)
            times = [first + cycle * self._period for cycle in range(cycles)]
            self._latest = times[-1]
        samples, left = [], counts.copy()
        for notification in untimed:
            item, value = notification.item, notification.value
            left[item] -= 1
            if counts[item] == len(times):
                since = -math.inf if notification.overflow else math.inf
                samples.append(Sample(times[-1 - left[item]], item, value, arrival, since))
            elif not left[item]:
                since = times[0] - self._period / 4
                samples.append(Sample(times[-1], item, value, arrival, since, aligned=False))
        return samples

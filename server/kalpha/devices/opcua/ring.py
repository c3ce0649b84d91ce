"""Frames out of successive reads of a PLC's ring buffer. There is no I/O and no clock here."""

import math
from collections.abc import Sequence

import numpy as np

from kalpha.devices.opcua.ringslot import COUNTER_MODULUS, check_value
from kalpha.devices.timeline import Loss, Timeline
from kalpha.errors import KalphaError
from kalpha.frames import Frame

# The PLC may round the check differently, for one with fused multiply-adds.
_ROUNDING = 1e-13
_MIN_SLOTS = 4
# A copy catches a slot or two half written. This many say that the layout is wrong.
_MOST_TORN = 12


class RingReader:
    """It is kept across reconnections: what the ring still holds then is not lost."""

    def __init__(self, fields: Sequence[str], timeline: Timeline) -> None:
        self.slots = 0
        self._fields, self._timeline = fields, timeline
        self._seen = np.empty((0, 0), dtype=np.uint64)
        self._waiting: dict[int, list[float]] = {}

    def read(self, block: Sequence[float], arrival: float) -> list[Frame]:
        """The frames that are new in this copy of the whole array, oldest first."""
        width = len(self._fields) + 2
        if len(block) % width or len(block) < _MIN_SLOTS * width:
            raise KalphaError(
                f"the ring has {len(block)} numbers, which do not make {_MIN_SLOTS} or more slots "
                f"of {width}: a counter, {width - 2} signals and a check. Compare "
                "opcua.ring.signals with the PLC's program."
            )
        slots = np.array(block, dtype=np.float64).reshape(-1, width)
        first_read = self._seen.shape != slots.shape
        if first_read:
            self._seen = np.zeros(slots.shape, dtype=np.uint64)
            self.slots = len(slots)
        overdue, torn = set(self._waiting), 0
        for index in np.flatnonzero((slots.view(np.uint64) != self._seen).any(axis=1)):
            slot = slots[index].tolist()
            if not _is_whole(slot):
                torn += 1
                continue
            self._seen[index] = slots[index].view(np.uint64)
            if any(slot):  # all zeros is memory that the PLC has not written yet
                counter, *signals, _check = slot
                self._waiting[int(counter)] = signals
        if torn >= min(self.slots, _MOST_TORN):
            raise KalphaError(
                "the ring's slots fail their check. Compare opcua.ring.signals with the PLC's "
                "program, and see that the check is worked out in LREAL."
            )
        if first_read:
            self._keep_only_what_follows()
        return self._in_order(overdue, arrival, torn=torn > 0)

    def _keep_only_what_follows(self) -> None:
        """A ring can hold cycles from before a PLC restart. Only a known counter tells which."""
        last, following = self._timeline.counter, {}
        while last is not None and (last := (last + 1) % COUNTER_MODULUS) in self._waiting:
            following[last] = self._waiting[last]
        self._waiting = following

    def _in_order(self, overdue: set[int], arrival: float, *, torn: bool) -> list[Frame]:
        timeline, frames = self._timeline, []
        if not self._waiting:
            return []
        last = timeline.counter
        start = min(self._waiting) if last is None else last
        ordered = sorted(self._waiting, key=lambda counter: (counter - start) % COUNTER_MODULUS)
        for position, counter in enumerate(ordered):
            if timeline.counter is not None and (counter - timeline.counter) % COUNTER_MODULUS != 1:
                if counter not in overdue:
                    break  # the slot before may have been copied just before it was written
                if (timeline.counter - counter) % COUNTER_MODULUS < min(self.slots, counter):
                    del self._waiting[counter]  # its place in the order has been given up
                    continue
                timeline.blame(Loss.TORN if torn else Loss.OVERFLOW)
            stamp = arrival - (len(ordered) - 1 - position) * timeline.cycle
            time, restart = timeline.advance(counter, stamp, stamp, timeline.cycle)
            values = dict(zip(self._fields, self._waiting.pop(counter), strict=True))
            frames.append(Frame(time, values, restart, stamp))
        return frames


def _is_whole(slot: list[float]) -> bool:
    counter, *values, check = slot
    if not (0 <= counter < COUNTER_MODULUS and counter.is_integer()):
        return False
    expected = check_value(int(counter), values)
    if not math.isfinite(expected):  # a bad value, for which the frame is rejected later
        return not math.isfinite(check)
    return abs(check - expected) <= _ROUNDING * check_value(int(counter), [abs(v) for v in values])

"""Rig time, and the count of lost frames, from a cycle counter or else from timestamps."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum

# Where counters wrap. PLC programs also wrap a signed one to zero by hand.
_MODULI = (2**15, 2**16, 2**31, 2**32)
# How far counter and clock may disagree, in seconds, before the counter counts as reset.
_SLACK = 0.5
# A step of the timestamps this much longer than the wait for it is a jump of the clock.
_JUMP = 2.0
# Steps after which the counter's measured pace is trusted over the configured cycle.
_SETTLED = 200
# Rig time by timestamps starts below this, in seconds, where sums of microseconds are still exact.
_CLOCK_SPAN = 1e6


class Loss(StrEnum):
    LINK = "link"
    OVERFLOW = "overflow"
    SLOW_SAMPLING = "slow_sampling"
    SKIPPED = "skipped"
    CLOCK_JUMP = "clock_jump"
    UNALIGNED = "unaligned"
    TORN = "torn"
    WORKER_RESTART = "worker_restart"


@dataclass
class Timeline:
    """It outlives subscriptions, sessions and workers, so that no gap between them is missed."""

    cycle: float
    lost: Counter[Loss] = field(default_factory=Counter)
    resets: int = 0
    counter: int | None = None
    _tick: float = 0.0
    """The measured time for one count, averaged over the last of `_ticks` steps."""
    _ticks: int = 0
    _cycles: int = 0
    _time: float = 0.0
    _last: tuple[float, float] | None = None
    _cause: Loss | None = None
    _interrupted: bool = False

    @property
    def pace(self) -> float | None:
        """The counter's measured time for a count, over the configured cycle."""
        return self._tick / self.cycle if self._ticks >= _SETTLED else None

    def blame(self, cause: Loss) -> None:
        """Name the cause of the frames that turn out to be missing before the next one."""
        self._cause = self._cause or cause

    def interrupt(self, cause: Loss) -> None:
        """As `blame`, and the timestamps on either side cannot be compared."""
        self.blame(cause)
        self._interrupted = True

    def advance(
        self, counter: int | None, stamp: float, arrival: float, period: float
    ) -> tuple[float, bool]:
        """The next frame's rig time, and whether it starts a new segment.

        `period` is the time between frames that the server has granted.
        """
        restart = False
        if self._last:
            last_stamp, last_arrival = self._last
            stamped, waited = stamp - last_stamp, arrival - last_arrival
            if counter is None or self.counter is None:
                restart = self._by_clock(stamped, waited, period)
            else:
                elapsed = waited if self._interrupted else stamped
                restart = self._by_counter(self.counter, counter, elapsed, period)
        elif counter is not None:  # from the counter itself, so that it outlasts our restart
            self._cycles, self._time = counter, counter * self.cycle
        else:
            self._time = stamp % _CLOCK_SPAN
        self.counter, self._last = counter, (stamp, arrival)
        self._cause, self._interrupted = None, False
        return self._time, restart

    def _by_counter(self, old: int, new: int, elapsed: float, period: float) -> bool:
        tick = max(self.cycle * (self.pace or 1.0), 1e-6)
        expected, slack = elapsed / tick, max(_SLACK / tick, 2 * period / self.cycle + 1)
        cycles = _cycles_between(old, new, expected, slack, self._interrupted)
        if cycles is None:
            self.resets += 1
        elif cycles > 1:
            slow = period > 1.5 * self.cycle
            self.lost[self._cause or (Loss.SLOW_SAMPLING if slow else Loss.SKIPPED)] += cycles - 1
        if cycles and not self._interrupted and abs(elapsed / cycles) < 10 * self.cycle + 1:
            self._ticks += 1
            self._tick += (elapsed / cycles - self._tick) / min(self._ticks, _SETTLED)
        self._cycles += cycles or max(round(expected), 1)
        self._time = self._cycles * self.cycle
        return cycles is None or (self._interrupted and expected > 1.1 * cycles + slack)

    def _by_clock(self, stamped: float, waited: float, period: float) -> bool:
        jumped = stamped <= 0 or stamped > max(waited + _JUMP, 3 * period)
        restart = self._interrupted or jumped
        step = max(waited, period) if restart else round(stamped, 6)
        # Without a counter, a cycle in which nothing changed looks like a lost one. So count
        # only where something is known to have gone wrong.
        if self._cause and (missing := round(step / period) - 1) > 0:
            self.lost[self._cause] += missing
        self._time += step
        return restart


def _cycles_between(old: int, new: int, expected: float, slack: float, outage: bool) -> int | None:
    """How many cycles took the counter from `old` to `new`; None if it was reset."""
    change = new - old
    wraps = [modulus for modulus in _MODULI if max(abs(old), abs(new)) <= modulus]
    candidates = [change, *(change % modulus for modulus in wraps)]
    if outage:  # long enough, a short counter goes round more than once
        candidates += [change + m * round((expected - change) / m) for m in reversed(wraps)]
    for cycles in candidates:
        if cycles > 0 and abs(cycles - expected) <= 0.02 * expected + slack:
            return cycles
    if 0 < change <= 2 * expected + 20 * slack:
        return change
    return next((cycles for cycles in candidates if 0 < cycles <= slack), None)

"""The time of day, for a record whose order must hold when the machine's clock is set back."""

import time
from typing import Self

# The pace, against real time, while the machine's clock is behind. NTP slews at a like rate.
_SLOW_PACE = 0.9
# A recording that ends further in the future than this, in µs, was made by a clock that was wrong.
_MOST_AHEAD = 86400 * 10**6


class Clock:
    """It follows the machine's clock, but never stands still or goes back.

    After a step backwards it runs slow until that clock has caught up: ten times the step later.
    """

    def __init__(self, not_before: int = 0) -> None:
        self.last = not_before
        """The latest moment that it gave."""
        self._tick = time.monotonic_ns()

    @classmethod
    def after(cls, recorded: int) -> Self:
        """For going on with a recording that ends at this moment."""
        return cls(recorded if recorded < time.time_ns() // 1000 + _MOST_AHEAD else 0)

    @property
    def lead(self) -> float:
        """How many seconds it is ahead of the machine's clock."""
        return (self.now() - time.time_ns() // 1000) / 1e6

    def now(self) -> int:
        """In µs since 1970. Never the same twice, so a moment says which frames came before it."""
        tick = time.monotonic_ns()
        least_step = max(int(_SLOW_PACE * (tick - self._tick) / 1000), 1)
        self.last, self._tick = max(time.time_ns() // 1000, self.last + least_step), tick
        return self.last

    def seconds(self) -> float:
        return self.now() / 1e6

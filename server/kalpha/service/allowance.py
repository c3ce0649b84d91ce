"""How much may be posted to a rig: a token bucket. There is no I/O and no clock here."""

import math

REQUESTS_A_SECOND = 50
FRAMES_A_SECOND = 10_000
# So many seconds' worth may come at once.
_BURST = 2.0


class Allowance:
    def __init__(self) -> None:
        self._used_until = -math.inf

    def take(self, frames: int, now: float) -> bool:
        """Whether a request with so many frames is allowed. One that is not uses nothing up."""
        cost = max(1 / REQUESTS_A_SECOND, frames / FRAMES_A_SECOND)
        until = max(self._used_until, now) + cost
        if allowed := until <= now + _BURST:
            self._used_until = until
        return allowed

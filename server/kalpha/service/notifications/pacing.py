"""Which changes are worth a message, and when. There is no I/O and no clock here.

The first few changes of a topic are told at once. One that keeps changing is summed up at ever
longer intervals, and its state is told once it has held still.
"""

from typing import Literal, NamedTuple

Tone = Literal["info", "success", "warning", "failure"]

AT_ONCE = 4
# In seconds. The wait doubles with each summary, and a calm topic starts afresh.
FIRST_WAIT, LONGEST_WAIT, SETTLED, CALM = 900.0, 4 * 3600.0, 600.0, 3600.0


class News(NamedTuple):
    title: str
    text: str
    tone: Tone


class Topic:
    """One alarm of one rig, or its verdict."""

    def __init__(self, state: str) -> None:
        self._state = state
        self._changes = self._messages = 0
        self._changed_at = self._told_at = -float("inf")

    def update(self, state: str, now: float) -> str | None:
        """None unless the state is to be told now. Otherwise what to add, which may be empty."""
        if not self._changes and now - self._changed_at > CALM:
            self._messages = 0
        if state != self._state:
            self._state, self._changed_at = state, now
            self._changes += 1
        if not (self._changes and self._is_due(now)):
            return None
        changes, self._changes = self._changes, 0
        self._messages, self._told_at = self._messages + 1, now
        if changes > 1:
            return f"It has changed {changes} times since the last message."
        if self._messages == AT_ONCE:
            return "It keeps changing, so further changes will be summed up."
        return ""

    def _is_due(self, now: float) -> bool:
        if self._messages < AT_ONCE or now - self._changed_at >= SETTLED:
            return True
        doublings = min(self._messages - AT_ONCE, 10)
        return bool(now - self._told_at >= min(FIRST_WAIT * 2**doublings, LONGEST_WAIT))

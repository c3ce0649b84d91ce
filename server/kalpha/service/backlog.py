"""A rig's events that wait for the database."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from kalpha.store.events import ROUTINE, SERVICE, Kind, NewEvent

log = logging.getLogger(__name__)

_MOST_WAITING = 1000


class Backlog:
    """Once it is full, routine events are only counted. What a person did is never dropped."""

    def __init__(self) -> None:
        self._waiting: list[NewEvent] = []
        self._dropped = 0
        self._last_dropped: NewEvent | None = None
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._waiting or self._dropped)

    def add(self, event: NewEvent) -> None:
        with self._lock:
            if len(self._waiting) < _MOST_WAITING or event.kind not in ROUTINE:
                self._waiting.append(event)
                return
            if not self._dropped:
                log.warning("%s: too many events wait. Further alarms are only here", event.rig)
            self._dropped, self._last_dropped = self._dropped + 1, event

    @contextmanager
    def taken(self) -> Iterator[list[NewEvent]]:
        """The events to store. They are off the backlog only if the block ends without an error."""
        with self._lock:
            waiting, dropped, last = self._waiting.copy(), self._dropped, self._last_dropped
        yield [*waiting, _notice(dropped, last)] if dropped and last else waiting
        with self._lock:
            del self._waiting[: len(waiting)]
            self._dropped -= dropped


def _notice(count: int, last: NewEvent) -> NewEvent:
    detail = (
        f"{count:,} events up to this time were not stored, since too many waited for the "
        f"database. The service's own log has them. The last was: {last.detail}"
    )
    return NewEvent(time=last.time, rig=last.rig, kind=Kind.DROPPED, actor=SERVICE, detail=detail)

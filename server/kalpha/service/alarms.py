"""Alarms that neither flicker nor go unseen. There is no I/O and no clock here."""

from datetime import UTC, datetime
from enum import StrEnum

from pydantic import BaseModel

from kalpha.errors import NotFound


class AlarmKind(StrEnum):
    DRIFT = "drift"
    LINK = "link"
    LOST_FRAMES = "lost_frames"
    OUTSIDE_GRID = "outside_grid"
    DISK = "disk"
    DATABASE = "database"


# How many seconds a condition must hold to raise its alarm, and be gone to end it.
_DELAYS = {
    AlarmKind.DRIFT: (0.0, 10.0),
    AlarmKind.LINK: (3.0, 3.0),
    AlarmKind.LOST_FRAMES: (0.0, 60.0),
    AlarmKind.OUTSIDE_GRID: (5.0, 10.0),
    AlarmKind.DISK: (0.0, 10.0),
    AlarmKind.DATABASE: (0.0, 3.0),
}


class Alarm(BaseModel):
    kind: AlarmKind
    detail: str
    since: datetime
    acknowledged_by: str | None = None


class Alarms:
    def __init__(self) -> None:
        self.active: dict[AlarmKind, Alarm] = {}
        self._differs_since: dict[AlarmKind, float] = {}

    def update(self, kind: AlarmKind, detail: str | None, now: float) -> Alarm | None:
        """`detail` is None while all is well. Returns the alarm if it began or ended just now."""
        alarm = self.active.get(kind)
        if alarm and detail:
            alarm.detail = detail
        if bool(detail) == bool(alarm):
            self._differs_since.pop(kind, None)
            return None
        if now - self._differs_since.setdefault(kind, now) < _DELAYS[kind][bool(alarm)]:
            return None
        del self._differs_since[kind]
        if not detail:
            return self.active.pop(kind)
        self.active[kind] = Alarm(kind=kind, detail=detail, since=datetime.fromtimestamp(now, UTC))
        return self.active[kind]

    def get(self, kind: AlarmKind) -> Alarm:
        if kind not in self.active:
            raise NotFound(f"No {kind} alarm is active.")
        return self.active[kind]

"""Alarms that neither flicker nor go unseen. There is no I/O and no clock here."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import NamedTuple

from pydantic import BaseModel

from kalpha.errors import NotFound


class AlarmKind(StrEnum):
    DRIFT = "drift"
    DEFROST = "poor_defrost"
    LINK = "link"
    CHANGED_NODES = "changed_nodes"
    LOST_FRAMES = "lost_frames"
    OUTSIDE_GRID = "outside_grid"
    DISK = "disk"
    DATABASE = "database"
    STOPPED = "stopped"
    RECORDING_SIZE = "recording_size"


class _Delay(NamedTuple):
    to_raise: float
    """How many seconds its condition must hold."""
    to_end: float
    """How many seconds the condition must be gone."""


_DELAYS = {
    AlarmKind.DRIFT: _Delay(to_raise=0, to_end=10),
    AlarmKind.DEFROST: _Delay(to_raise=0, to_end=10),
    AlarmKind.LINK: _Delay(to_raise=3, to_end=3),
    AlarmKind.CHANGED_NODES: _Delay(to_raise=0, to_end=3),
    AlarmKind.LOST_FRAMES: _Delay(to_raise=0, to_end=60),
    AlarmKind.OUTSIDE_GRID: _Delay(to_raise=5, to_end=10),
    AlarmKind.DISK: _Delay(to_raise=0, to_end=10),
    AlarmKind.DATABASE: _Delay(to_raise=0, to_end=3),
    AlarmKind.STOPPED: _Delay(to_raise=0, to_end=10),
    AlarmKind.RECORDING_SIZE: _Delay(to_raise=0, to_end=10),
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
        delay = _DELAYS[kind].to_end if alarm else _DELAYS[kind].to_raise
        if now - self._differs_since.setdefault(kind, now) < delay:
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

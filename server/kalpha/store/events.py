"""The event log: who did what, and the alarms."""

from datetime import UTC, datetime
from enum import StrEnum

from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from kalpha.store import queries
from kalpha.store.queries import Page, Record
from kalpha.store.tables import EventRow

# The actor of what the service does by itself.
SERVICE = "kalpha"


class Kind(StrEnum):
    START = "start"
    STOP = "stop"
    LEARNING = "learning"
    SNAPSHOT = "snapshot"
    EDIT = "edit"
    IMPORT = "import"
    RESTORE = "restore"
    RESET = "reset"
    DEPLOY = "deploy"
    ROLLBACK = "rollback"
    WITHDRAW = "withdraw"
    DEPLOY_FAILED = "deploy_failed"
    PLC_CHANGED = "plc_changed"
    REFERENCE = "reference"
    ALARM = "alarm"
    ALARM_ENDED = "alarm_ended"
    ACKNOWLEDGE = "acknowledge"
    TOKEN = "token"


class NewEvent(Record):
    time: datetime = Field(default_factory=lambda: datetime.now(UTC))
    rig: str | None
    kind: Kind
    actor: str
    frame: int | None = Field(default=None, description="Counted from the service's start.")
    snapshot: int | None = None
    detail: str


class Event(NewEvent):
    id: int


class Filter(Record):
    rig: str | None = None
    kind: list[Kind] = Field(default_factory=list)
    search: str = ""
    start: datetime | None = None
    end: datetime | None = None
    before_id: int | None = None


def add(session: Session, event: NewEvent) -> None:
    # Messages can quote a PLC, and PostgreSQL cannot store every character.
    session.add(EventRow(**event.model_dump() | {"detail": event.detail.replace("\0", "?")}))


def page(session: Session, wanted: Filter, offset: int, limit: int) -> Page[Event]:
    """Newest first."""
    query = select(EventRow).where(queries.matching(wanted.search, EventRow.detail, EventRow.actor))
    if wanted.rig is not None:
        query = query.filter_by(rig=wanted.rig)
    if wanted.kind:
        query = query.where(EventRow.kind.in_(wanted.kind))
    if wanted.start:
        query = query.where(EventRow.time >= wanted.start)
    if wanted.end:
        query = query.where(EventRow.time <= wanted.end)
    if wanted.before_id:
        query = query.where(EventRow.id < wanted.before_id)
    return queries.page(session, Event, query.order_by(EventRow.id.desc()), offset, limit)

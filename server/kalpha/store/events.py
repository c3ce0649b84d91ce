"""The event log: who did what, and the alarms."""

from datetime import UTC, datetime
from enum import StrEnum

from pydantic import Field
from sqlalchemy import and_, delete, func, select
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
    SETTINGS = "settings"
    RELEARN = "relearn"
    DEPLOY = "deploy"
    ROLLBACK = "rollback"
    WITHDRAW = "withdraw"
    DEPLOY_FAILED = "deploy_failed"
    DEPLOY_UNCONFIRMED = "deploy_unconfirmed"
    DEPLOY_WARNING = "deploy_warning"
    PLC_CHANGED = "plc_changed"
    REFERENCE = "reference"
    ALARM = "alarm"
    ALARM_ENDED = "alarm_ended"
    ACKNOWLEDGE = "acknowledge"
    ACCEPT_NODES = "accept_nodes"
    NOTE = "note"
    TOKEN = "token"
    DROPPED = "dropped"


# The kinds that a flapping link or a restarting service can make without end. Each rig keeps its
# newest of these. All others are kept for good.
ROUTINE = frozenset({Kind.START, Kind.STOP, Kind.ALARM, Kind.ALARM_ENDED, Kind.DROPPED})
MAX_ROUTINE = 100_000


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


def prune(session: Session, rig: str) -> None:
    """Past the limit, delete a tenth of it at once, so that the notice of that is rare."""
    routine = and_(EventRow.rig == rig, EventRow.kind.in_(ROUTINE))
    count = session.scalar(select(func.count()).where(routine)) or 0
    if count <= MAX_ROUTINE:
        return
    excess = count - MAX_ROUTINE * 9 // 10
    oldest_first = select(EventRow).where(routine).order_by(EventRow.id)
    last = session.scalars(oldest_first.offset(excess - 1).limit(1)).one()
    detail = (
        f"Deleted the oldest {excess:,} alarms, starts and stops, up to {last.time:%F %T} UTC. "
        f"A rig keeps at most {MAX_ROUTINE:,} of those."
    )
    session.execute(delete(EventRow).where(routine, EventRow.id <= last.id))
    add(session, NewEvent(rig=rig, kind=Kind.DROPPED, actor=SERVICE, detail=detail))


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

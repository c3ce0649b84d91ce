"""Which map was in a rig's PLC, and when."""

import time
from datetime import UTC, datetime, timedelta
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field
from sqlalchemy import Select, delete, func, select
from sqlalchemy.orm import Session

from kalpha.errors import KalphaError
from kalpha.store import events, queries
from kalpha.store.events import Kind, NewEvent
from kalpha.store.queries import Page, Record
from kalpha.store.tables import DeploymentRow

# Versions count seconds from here: no other database has used them, and they fit a DINT.
_FIRST_SECOND = 1_700_000_000
_PLC = "PLC"


class Deployment(Record):
    """It holds from `since` until the next one."""

    id: int
    rig: str
    version: int = Field(description="As the PLC shows it. 0 means that it has no map.")
    snapshot: int | None = Field(
        description="Null for no map, or one that is not in this database."
    )
    action: Kind
    actor: str
    since: datetime
    warnings: Annotated[list[str], BeforeValidator(lambda stored: stored or [])] = Field(
        description="That the map was not verified, or was another rig's."
    )


class Intent(NamedTuple):
    version: int
    snapshot: int | None
    actor: str


def page(
    session: Session, rig: str, at: datetime | None, offset: int, limit: int
) -> Page[Deployment]:
    """Newest first. With `at`, the first is the one in force at that time."""
    query = _in_force(rig) if at is None else _in_force(rig).where(DeploymentRow.since <= at)
    return queries.page(session, Deployment, query, offset, limit)


def current(session: Session, rig: str) -> Deployment | None:
    row = _current(session, rig)
    return Deployment.model_validate(row) if row else None


def rollback_target(session: Session, rig: str) -> DeploymentRow | None:
    """The deployment before the one in force; None if the PLC had no map then."""
    now = _current(session, rig)
    if now is None or not (now.previous or now.version):
        raise KalphaError(f"Rig {rig!r} has no deployment to roll back.")
    target = session.get(DeploymentRow, now.previous) if now.previous else None
    if target and target.version and not target.snapshot:
        raise KalphaError("The map before this one is not in this database. Deploy or withdraw.")
    return target


def intend(
    session: Session, rig: str, action: Kind, snapshot: int | None, actor: str, warnings: list[str]
) -> int:
    """Note what is about to be written to the PLC. Returns its version."""
    ours = select(func.max(DeploymentRow.version)).where(DeploymentRow.snapshot.is_not(None))
    version = max((session.scalar(ours) or 0) + 1, int(time.time()) - _FIRST_SECOND)
    if action == Kind.ROLLBACK:  # so that the next rollback goes further back
        target = rollback_target(session, rig)
        previous = target.previous if target else None
    else:
        now = _current(session, rig)
        previous = now.id if now else None
    row = DeploymentRow(
        rig=rig,
        version=version if snapshot else 0,
        snapshot=snapshot,
        action=action,
        actor=actor,
        previous=previous,
        warnings=warnings,
    )
    session.add(row)
    return row.version


def abandon(session: Session, rig: str) -> None:
    """Forget a withdrawal that the PLC did not take, or a later loss of its map would pass for it.

    An intended map needs no such care: its version is its own, however late the PLC shows it.
    """
    session.execute(delete(DeploymentRow).filter_by(rig=rig, version=0, since=None))


def conclude(session: Session, rig: str, intent: Intent, frame: int) -> None:
    """Log the outcome of a deployment that was unconfirmed, unless `observe` has seen it taken."""
    now = _current(session, rig)
    if intent.version == (now.version if now else 0):
        return
    abandon(session, rig)
    event = NewEvent(
        rig=rig,
        kind=Kind.DEPLOY_FAILED,
        actor=intent.actor,
        frame=frame,
        snapshot=intent.snapshot,
        detail=f"The outcome is now known: it was not taken. {_describe(now)}",
    )
    events.add(session, event)


def observe(session: Session, rig: str, version: int, frame: int) -> Deployment | None:
    """Bring the log in step with the version that the PLC shows. Returns what is in force."""
    now = _current(session, rig)
    if version == (now.version if now else 0):
        return current(session, rig)
    newest = select(DeploymentRow).filter_by(rig=rig).order_by(DeploymentRow.id.desc()).limit(1)
    row = session.scalar(newest.filter_by(version=version) if version else newest)
    known = row if row and row.version == version else None
    if known and not known.since:  # it is what `intend` announced
        row = known
    else:  # the PLC changed by itself, perhaps back to a map of ours
        row = DeploymentRow(
            rig=rig,
            version=version,
            snapshot=known.snapshot if known else None,
            action=Kind.PLC_CHANGED,
            actor=_PLC,
            previous=now.id if now else None,
        )
        session.add(row)
    row.since = datetime.now(UTC)
    if now and now.since and row.since <= now.since:  # the clock was set back
        row.since = now.since + timedelta(microseconds=1)
    event = NewEvent(
        time=row.since,
        rig=rig,
        kind=Kind(row.action),
        actor=row.actor,
        frame=frame,
        snapshot=row.snapshot,
        detail=_describe(row),
    )
    events.add(session, event)
    session.flush()
    return Deployment.model_validate(row)


def _describe(row: DeploymentRow | None) -> str:
    if not (row and row.version):
        return "The PLC has no map."
    held = f"snapshot {row.snapshot}" if row.snapshot else "a map that is not in this database"
    return f"The PLC has {held}, as version {row.version}."


def _in_force(rig: str) -> Select[DeploymentRow]:
    query = select(DeploymentRow).filter_by(rig=rig).where(DeploymentRow.since.is_not(None))
    return query.order_by(DeploymentRow.since.desc(), DeploymentRow.id.desc())


def _current(session: Session, rig: str) -> DeploymentRow | None:
    return session.scalar(_in_force(rig).limit(1))

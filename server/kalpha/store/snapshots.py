"""Snapshots: maps that were frozen at one frame. Only their labels can change."""

from collections.abc import Sequence
from datetime import UTC, datetime

from pydantic import Field, field_validator
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from kalpha.errors import NotFound
from kalpha.maps import modelfile
from kalpha.maps.modelfile import ModelFile, Origin
from kalpha.maps.verdict import NO_EVIDENCE_KEPT, Verdict
from kalpha.store import events, queries
from kalpha.store.database import Database
from kalpha.store.events import Kind, NewEvent
from kalpha.store.queries import Page, Record
from kalpha.store.tables import SnapshotRow

MAX_NAME, MAX_NOTE = 200, 10_000
_MAX_ID = 2**31 - 1


class Snapshot(Record):
    id: int
    rig: str
    name: str
    note: str
    created_at: datetime
    actor: str
    frame: int | None = Field(
        description="The frame of the service's run after which it was taken."
    )
    learned_seconds: float = Field(description="Rig time that the map has learned from.")
    continued_from: int | None = Field(description="The restored snapshot that it went on from.")
    archived: bool
    verdict: Verdict
    learned_on: str | None = Field(description="The rig that it came from, if that is not `rig`.")

    @field_validator("verdict", mode="before")
    @classmethod
    def _from_its_column(cls, value: object) -> object:
        if value is None:
            return NO_EVIDENCE_KEPT
        return Verdict.model_validate_json(value) if isinstance(value, str) else value


def add(
    database: Database,
    model: ModelFile,
    actor: str,
    name: str,
    note: str,
    *,
    kind: Kind = Kind.SNAPSHOT,
    time: datetime | None = None,
    frame: int | None = None,
    continued_from: int | None = None,
    rig: str | None = None,
) -> Snapshot:
    """It is listed under `rig`, or else under the one that it was learned on."""
    time = time or datetime.now(UTC)
    row = SnapshotRow(
        rig=rig or model.rig,
        learned_on=None if rig in (None, model.rig) else model.rig,
        verdict=model.verdict.model_dump_json(),
        name=name or f"{model.rig} {time.astimezone():%d %b %H:%M:%S}",
        note=note,
        created_at=time,
        actor=actor,
        frame=frame,
        learned_seconds=sum(model.data.seconds),
        continued_from=continued_from,
        archived=False,
        model=model.model_dump_json(),
    )
    with database.transaction() as session:
        session.add(row)
        session.flush()
        detail = f"{'Imported' if kind == Kind.IMPORT else 'Took'} {label(row)}."
        event = NewEvent(
            time=time,
            rig=row.rig,
            kind=kind,
            actor=actor,
            frame=frame,
            snapshot=row.id,
            detail=detail,
        )
        events.add(session, event)
    return Snapshot.model_validate(row)


def take_in(
    database: Database, model: ModelFile, actor: str, name: str = "", *, rig: str | None = None
) -> Snapshot:
    """Store a model file. It keeps its labels, and remembers which snapshot and rig it was. Its
    verdict is not taken on trust."""
    origin = model.snapshot or model.imported_from
    name = name or (origin.name if origin else "")
    name = name[:MAX_NAME].replace("\0", "")
    note = origin.note[:MAX_NOTE].replace("\0", "") if origin else ""
    stored = model.judged_anew().model_copy(update={"snapshot": None, "imported_from": origin})
    return add(database, stored, actor, name, note, kind=Kind.IMPORT, rig=rig)


def label(snapshot: Snapshot | SnapshotRow) -> str:
    return f"snapshot {snapshot.id}, “{snapshot.name}”"


def edit(database: Database, number: int, actor: str, changes: dict[str, object]) -> Snapshot:
    """`changes` may have a name, a note and archived."""
    with database.transaction() as session:
        row = _row(session, number)
        changes = {key: value for key, value in changes.items() if getattr(row, key) != value}
        if changes:
            said = " and ".join(f"{key} to {value!r:.200}" for key, value in changes.items())
            detail = f"In {label(row)}, set {said}."
            event = NewEvent(
                rig=row.rig, kind=Kind.EDIT, actor=actor, snapshot=number, detail=detail
            )
            events.add(session, event)
        for key, value in changes.items():
            setattr(row, key, value)
        return Snapshot.model_validate(row)


def page(
    database: Database, rig: str | None, search: str, archived: bool, offset: int, limit: int
) -> Page[Snapshot]:
    """Newest first."""
    searched = SnapshotRow.name, SnapshotRow.note, SnapshotRow.actor
    query = select(SnapshotRow).filter_by(archived=archived).order_by(SnapshotRow.id.desc())
    query = query.where(queries.matching(search, *searched))
    if rig is not None:
        query = query.filter_by(rig=rig)
    with database.transaction() as session:
        return queries.page(session, Snapshot, query, offset, limit)


def describe(database: Database, number: int) -> Snapshot:
    """Without reading its map."""
    with database.transaction() as session:
        return Snapshot.model_validate(_row(session, number))


def text_size(database: Database, numbers: Sequence[int]) -> int:
    """Of these snapshots' model files together, in characters."""
    with database.transaction() as session:
        ids = [_row(session, number).id for number in numbers]
        sizes = select(func.length(SnapshotRow.model)).where(SnapshotRow.id.in_(ids))
        return sum(session.scalars(sizes))


def get(database: Database, number: int) -> tuple[Snapshot, ModelFile]:
    with database.transaction() as session:
        row = _row(session, number)
        snapshot, text = Snapshot.model_validate(row), row.model
    origin = Origin.model_validate(snapshot, from_attributes=True)
    model = modelfile.parse(text, f"Snapshot {number}")
    return snapshot, model.model_copy(update={"snapshot": origin})


def _row(session: Session, number: int) -> SnapshotRow:
    row = session.get(SnapshotRow, number) if 0 < number <= _MAX_ID else None
    if row is None:
        raise NotFound(f"There is no snapshot {number}.")
    return row

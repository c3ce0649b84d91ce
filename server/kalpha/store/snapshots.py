"""Snapshots: maps that were frozen at one frame."""

from datetime import UTC, datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from kalpha import modelfile
from kalpha.errors import NotFound
from kalpha.modelfile import ModelFile, Origin
from kalpha.store.database import Database
from kalpha.store.tables import SnapshotRow

_MAX_ID = 2**31 - 1


class Snapshot(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int
    rig: str
    name: str
    note: str
    created_at: datetime
    frame: int | None = Field(
        description="The frame of the service's run after which it was taken."
    )
    learned_seconds: float = Field(description="Rig time that the map has learned from.")


def add(database: Database, model: ModelFile, name: str, note: str, frame: int | None) -> Snapshot:
    now = datetime.now(UTC)
    row = SnapshotRow(
        rig=model.rig,
        name=name or f"{model.rig} {now.astimezone():%d %b %H:%M:%S}",
        note=note,
        created_at=now,
        frame=frame,
        learned_seconds=sum(model.data.seconds),
        model=model.model_dump_json(),
    )
    with database.transaction() as session:
        session.add(row)
    return Snapshot.model_validate(row)


def page(
    database: Database, rig: str | None, offset: int, limit: int
) -> tuple[list[Snapshot], int]:
    """Some snapshots, newest first, and how many there are."""
    query = select(SnapshotRow) if rig is None else select(SnapshotRow).filter_by(rig=rig)
    with database.transaction() as session:
        total = session.scalar(select(func.count()).select_from(query.subquery())) or 0
        rows = session.scalars(query.order_by(SnapshotRow.id.desc()).offset(offset).limit(limit))
        return [Snapshot.model_validate(row) for row in rows], total


def get(database: Database, number: int) -> tuple[Snapshot, ModelFile]:
    with database.transaction() as session:
        row = _row(session, number)
        snapshot, text = Snapshot.model_validate(row), row.model
    origin = Origin.model_validate(snapshot, from_attributes=True)
    return snapshot, modelfile.parse(text, f"Snapshot {number}").model_copy(
        update={"snapshot": origin}
    )


def _row(session: Session, number: int) -> SnapshotRow:
    row = session.get(SnapshotRow, number) if 0 < number <= _MAX_ID else None
    if row is None:
        raise NotFound(f"There is no snapshot {number}.")
    return row

"""Each rig's latest map and learning switch: one row a rig, overwritten."""

from datetime import UTC, datetime

from kalpha import modelfile
from kalpha.modelfile import ModelFile
from kalpha.store.database import Database
from kalpha.store.tables import CheckpointRow


def save(database: Database, model: ModelFile, learning: bool) -> None:
    text, now = model.model_dump_json(), datetime.now(UTC)
    with database.transaction() as session:
        session.merge(CheckpointRow(rig=model.rig, saved_at=now, learning=learning, model=text))


def load(database: Database, rig: str) -> tuple[ModelFile, bool] | None:
    with database.transaction() as session:
        row = session.get(CheckpointRow, rig)
    if row is None:
        return None
    return modelfile.parse(row.model, f"{database.name}: the checkpoint of {rig}"), row.learning

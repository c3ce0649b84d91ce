"""A recording is a folder of segments, each a table with a row for every frame and command.

A finished segment is a Parquet file. The one being written is an Arrow stream in `_open`, which
can be read up to its last whole batch. A segment's first row holds the model that it starts from,
so each can be replayed without those before it.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from kalpha.config.messages import explain
from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.evaporator.records import ESTIMATES
from kalpha.maps import version1

FORMAT = "kalpha-recording"
VERSION = 3
OPEN = "_open"  # pandas and pyarrow pass over a name that begins with an underscore
# The first command of a segment that goes on from the one before. Any other starts from its model.
CONTINUE = "continue"
TIME = pa.timestamp("us", "UTC")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAME = "%Y%m%dT%H%M%S.%fZ"
_IS_NAME = re.compile(r"\d{8}T\d{6}\.\d{6}Z")


def moment_of(time: datetime) -> int:
    """Times are held as whole microseconds since 1970, so that they compare exactly."""
    return (time - _EPOCH) // timedelta(microseconds=1)


def time_of(moment: int) -> datetime:
    return _EPOCH + timedelta(microseconds=moment)


def folder_of(data_dir: Path, rig: str) -> Path:
    return data_dir / "recordings" / rig


def series_of(rig: RigConfig) -> list[str]:
    """The columns that make up the trends."""
    return ["learned", *ESTIMATES, *(f"input.{axis.signal}" for axis in rig.gp.inputs)]


def schema_of(name: str, rig: RigConfig) -> pa.Schema:
    kept = {"cycle", "ambient_pressure", "signals", "evaporator", "gp", "filter"}
    config = rig.model_dump(mode="json", include=kept, exclude_none=True)
    about = {"format": FORMAT, "version": VERSION, "rig": name, "config": config}
    columns = [
        ("time", TIME),
        ("frame", pa.int64()),
        ("rig_time", pa.float64()),
        ("restart", pa.bool_()),
        ("learning", pa.bool_()),
        *((f"signal.{signal}", pa.float64()) for signal in rig.measured),
        ("pause", pa.string()),
        *(
            (series, pa.bool_() if series == "learned" else pa.float32())
            for series in series_of(rig)
        ),
        ("command", pa.string()),
        ("model", pa.string()),
    ]
    return pa.schema(columns, metadata={"kalpha": json.dumps(about)})


class Segment(NamedTuple):
    finished: Path
    unfinished: Path

    @classmethod
    def at(cls, folder: Path, moment: int) -> "Segment":
        return _named(folder, f"{time_of(moment):{_NAME}}")

    @property
    def start(self) -> int:
        return moment_of(datetime.strptime(self.finished.stem, _NAME).replace(tzinfo=UTC))

    def read(self, columns: Sequence[str] | None = None) -> pa.Table | None:
        """Those of the columns that it has. None if it is empty, or has just been deleted."""
        for path in (self.finished, self.unfinished, self.finished):  # it may be finishing now
            with suppress(FileNotFoundError):
                return read_file(path, columns)
        return None


def in_folder(folder: Path, start: float = 0, end: float = float("inf")) -> list[Segment]:
    """The segments that may have rows between these moments, oldest first."""
    stems = {path.stem for path in (*folder.glob(f"{OPEN}/*.arrows"), *folder.glob("*.parquet"))}
    found = [_named(folder, stem) for stem in sorted(stems) if _IS_NAME.fullmatch(stem)]
    ends = [*(segment.start for segment in found[1:]), float("inf")]
    return [s for s, until in zip(found, ends, strict=False) if s.start <= end and until > start]


def read_file(path: Path, columns: Sequence[str] | None = None) -> pa.Table | None:
    with path.open("rb") as file:
        if path.suffix == ".arrows":
            batches = []
            with suppress(pa.ArrowException, OSError):  # it ends where its writer was killed
                batches.extend(pa.ipc.open_stream(file))
            if not batches:
                return None
            table = pa.Table.from_batches(batches)
            return table.select(
                [c for c in columns or table.column_names if c in table.column_names]
            )
        try:
            return pq.ParquetFile(file).read(columns, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise KalphaError(f"{path}: is damaged: {error}. Move it away.") from None


def rig_of(schema: pa.Schema, source: Path) -> tuple[str, RigConfig] | None:
    """The rig as it was configured, or None if this table is no recording."""
    try:
        about = json.loads((schema.metadata or {}).get(b"kalpha", b"{}"))
        if about.get("format") != FORMAT:
            return None
        if about["version"] > VERSION:
            raise KalphaError(
                f"{source}: has format version {about['version']}, and this kalpha reads up to "
                f"{VERSION}. Upgrade kalpha."
            )
        config = about["config"]
        if about["version"] == 1:
            config = version1.with_its_method(config)
        return str(about["rig"]), RigConfig.model_validate(config)
    except ValidationError as error:
        raise explain(source, error) from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise KalphaError(f"{source}: its description is damaged. Move it away.") from None


def _named(folder: Path, stem: str) -> Segment:
    return Segment(folder / f"{stem}.parquet", folder / OPEN / f"{stem}.arrows")

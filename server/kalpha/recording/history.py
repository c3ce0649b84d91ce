"""A range of a recording: thinned for a plot, or whole for a download."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from kalpha.config.units import Conversion
from kalpha.errors import KalphaError, NotFound
from kalpha.maps.learned import Array
from kalpha.recording import segments, trends
from kalpha.recording.segments import Segment


def thinned(
    folder: Path,
    names: Sequence[str],
    start: int,
    end: int,
    points: int,
    signals: Mapping[str, Conversion] | None = None,
) -> trends.Trend:
    """At most `points` buckets between two moments. `signals` are of `trends.signal_series`."""
    names = [*names, *(signals or ())]
    step, parts = (end - start + 1) / 1e6 / points, [trends.none(len(names))]
    for segment in segments.in_folder(folder, start, end):
        buckets = _by_statistics(segment, names, start, end, step)
        if buckets is None and (table := _frames(segment, ["time", *names], start, end)):
            missing = np.full(len(table), np.nan)
            columns = [
                table[name].cast(pa.float64()).to_numpy() if name in table.column_names else missing
                for name in names
            ]
            times = table["time"].cast(pa.int64()).to_numpy() / 1e6
            buckets = trends.single(times, np.column_stack(columns))
        if buckets is not None:
            parts.append(trends.merge(buckets, step, start / 1e6))
    merged = trends.merge(np.concatenate(parts), step, start / 1e6)
    return trends.trend(merged, names, step, signals or {})


def last_moment(folder: Path) -> int:
    """0 if nothing that can be read has been recorded."""
    for segment in reversed(segments.in_folder(folder)):
        with suppress(KalphaError, OSError):
            if table := segment.read(["time"]):
                return int(table["time"][-1].value)
    return 0


def download(
    folder: Path, start: int, end: int, form: Literal["csv", "parquet"]
) -> Iterator[bytes]:
    """Every frame between two moments. An empty range is refused before the first piece."""
    found = segments.in_folder(folder, start, end)
    if not any(_frames(segment, ["time", "learned"], start, end) for segment in found):
        raise NotFound("No frames were recorded in that time.")
    return _pieces(found, start, end, form)


def _pieces(found: list[Segment], start: int, end: int, form: str) -> Iterator[bytes]:
    # The configuration may have changed on the way, and with it the columns.
    fields = {field.name: field for segment in found for field in _fields(segment)}
    schema = pa.schema([f for name, f in fields.items() if name not in ("command", "model")])
    sink = _Tap()
    writer = pyarrow.csv.CSVWriter if form == "csv" else pq.ParquetWriter
    with writer(sink, schema) as writing:
        for segment in found:
            if table := _frames(segment, schema.names, start, end):
                whole = pa.concat_tables([schema.empty_table(), table], promote_options="default")
                writing.write_table(whole)
                yield sink.drain()
    yield sink.drain()


class _Tap(io.RawIOBase):
    """A file whose contents are taken away as they come."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._pieces.append(bytes(data))
        return len(data)

    def drain(self) -> bytes:
        data, self._pieces = b"".join(self._pieces), []
        return data


def _fields(segment: Segment) -> list[pa.Field]:
    with suppress(OSError, pa.ArrowException):
        return list(pq.read_schema(segment.finished))
    table = segment.read()
    return list(table.schema) if table else []


def _frames(segment: Segment, columns: Sequence[str], start: int, end: int) -> pa.Table | None:
    if not (table := segment.read(columns)):
        return None
    moments = table["time"].cast(pa.int64())
    inside = pc.and_(pc.greater_equal(moments, start), pc.less_equal(moments, end))
    return table.filter(pc.and_(inside, table["learned"].is_valid()))


def _by_statistics(
    segment: Segment, names: Sequence[str], start: int, end: int, step: float
) -> Array | None:
    """A bucket for each row group, without reading it. None unless that is fine enough."""
    try:
        metadata = pq.read_metadata(segment.finished)
    except (OSError, pa.ArrowException):
        return None
    places = {name: index for index, name in enumerate(metadata.schema.names)}
    buckets = [trends.none(len(names))]
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        times = group.column(places["time"]).statistics
        first, last = times.min_raw, times.max_raw
        if first < start or last > end or last - first > step * 1e6:
            return None
        least, greatest = np.array([_extremes(group, places.get(n)) for n in names], float).T
        if not np.isnan(least[0]):  # or else it holds only commands
            buckets.append(trends.of_extremes(last / 1e6, least, greatest, group.num_rows))
    return np.concatenate(buckets)


def _extremes(group: pq.RowGroupMetaData, column: int | None) -> tuple[float, float]:
    found = None if column is None else group.column(column).statistics
    return (found.min, found.max) if found and found.has_min_max else (np.nan, np.nan)

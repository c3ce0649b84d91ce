"""A Parquet table."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kalpha.logs.cells import check_count
from kalpha.logs.channels import (
    Channel,
    Request,
    give_times,
    may_be_clock,
    seconds_in,
    split_heading,
)
from kalpha.logs.dates import Moments, is_moment

_TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read(request: Request) -> list[Channel]:
    try:
        with pq.ParquetFile(request.path) as file:
            found = [_channel(request, file, field) for field in file.schema_arrow]
    except (pa.ArrowException, OSError) as error:
        raise request.error(f"is a damaged Parquet file: {error}") from None
    channels = [channel for channel in found if channel]
    give_times(request, [channel for channel in channels if len(channel.values)])
    return channels


def _channel(request: Request, file: pq.ParquetFile, field: pa.Field) -> Channel | None:
    (name, unit), kind, types = split_heading(field.name), field.type, pa.types
    ticking = types.is_timestamp(kind) or types.is_duration(kind)
    if types.is_string(kind) or types.is_large_string(kind):
        return _dates(request, file, field.name)
    numeric = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
    if not (ticking or any(test(kind) for test in numeric)):
        request.notes.append(f"The column {name!r} holds {kind}, and is no channel.")
        return None
    if not (
        ticking or request.wants(name, field.name) or may_be_clock(name) or seconds_in(name, unit)
    ):
        return Channel(name, unit, np.empty(0), heading=field.name)
    columns_read = len(request.wanted) if request.wanted else len(file.schema_arrow)
    check_count(request, file.metadata.num_rows * columns_read)
    values, filled = np.empty(file.metadata.num_rows), 0
    for batch in file.iter_batches(columns=[field.name], use_threads=False):
        column = batch[0].cast(pa.int64()) if ticking else batch[0]
        numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        values[filled : filled + len(batch)] = numbers
        filled += len(batch)
    if ticking:
        values /= _TICKS[kind.unit]
        unit = "s"
    return Channel(name, unit, values, heading=field.name, is_date=types.is_timestamp(kind))


def _dates(request: Request, file: pq.ParquetFile, name: str) -> Channel | None:
    moments, row = Moments(request, name), 1
    for batch in file.iter_batches(columns=[name], use_threads=False):
        cells = batch[0].fill_null("").to_pylist()
        if row == 1 and not is_moment(cells[0]):
            request.notes.append(f"The column {name!r} holds text, and is no channel.")
            return None
        moments.extend(cells, range(row, row + len(cells)))
        row += len(cells)
    return Channel(name, "s", moments.values(), is_date=True)

"""Tables in memory, such as DataFrames. They are told by their methods, so pandas is not needed."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kalpha.arrays import Array
from kalpha.config.estimator import InputConfig
from kalpha.errors import KalphaError
from kalpha.logs.cells import Collected
from kalpha.logs.channels import Request, position, split_heading
from kalpha.logs.points import check_unit, no_number


class _ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class _Columns(Protocol):
    def items(self) -> Iterable[tuple[Any, Any]]: ...


PathName = str | os.PathLike[str]
Table = _Columns | _ArrowStream | Sequence[Mapping[str, Any]]
"""A pandas or Polars DataFrame, an Arrow table, a dict of columns, or a list of rows as dicts."""

TITLE = "the table"
_KINDS = "a DataFrame, an Arrow table, a dict of columns, a list of rows as dicts, or a file's path"
_SPOOL = "kalpha-tables-"


def is_list_of_rows(given: object) -> bool:
    """As against a list of files or of whole tables."""
    first = given[0] if isinstance(given, list | tuple) and given else None
    return isinstance(first, Mapping) and all(map(_is_one_value, first.values()))


def as_arrow(table: object, request: Request, *, clock: str = "time") -> pa.Table:
    """With columns of numbers, times or text only. Those that `request` wants hold no text but
    dates. An index of times that has no name is called `clock`."""
    columns = _named_columns(table, request, clock)
    lengths = {name: len(cells) for name, cells in columns if not _is_one_value(cells)}
    rows = max(lengths.values(), default=1)
    if short := [name for name, length in lengths.items() if length < rows]:
        raise request.error(
            f"the column {short[0]!r} has {lengths[short[0]]:,} rows, and another has {rows:,}. "
            "Give each the same number, or one value for all rows."
        )
    arrays = []
    for name, cells in columns:
        array = _plain([cells] * rows if _is_one_value(cells) else cells)
        if pa.types.is_string(array.type) and request.wants(name, split_heading(name)[0]):
            array = _parsed(array, name, request)
        arrays.append(array)
    return pa.table(arrays, names=[name for name, _ in columns])


def points_of(table: object, request: Request, inputs: Sequence[InputConfig]) -> Array:
    """Of shape (rows, inputs), in the units of the map's axes."""
    arrow = as_arrow(table, request)
    called = [(split_heading(name)[0], name) for name in arrow.column_names]
    columns = []
    for axis in inputs:
        place = position(request, called, axis.signal)
        check_unit(request, split_heading(arrow.column_names[place])[1], axis)
        values = np.full(len(arrow), np.nan)
        if _is_number(arrow[place].type):
            values = arrow[place].cast(pa.float64(), safe=False).to_numpy()
        if not (is_known := np.isfinite(values)).all():
            raise no_number(request, int(is_known.argmin()) + 1, axis)
        columns.append(values)
    return np.column_stack(columns)


@contextmanager
def spooled(logs: Sequence[object], wanted: list[str], clock: str) -> Iterator[list[Path]]:
    """A path for each log. A table becomes a temporary Parquet file, and so is read, checked and
    joined to the others exactly as a file is. Its folder is taken out of errors."""
    with TemporaryDirectory(prefix=_SPOOL, ignore_cleanup_errors=True) as folder:
        paths = []
        for number, log in enumerate(logs, 1):
            if isinstance(log, str | os.PathLike):
                paths.append(Path(log))
                continue
            request = Request(Path(f"table {number}" if len(logs) > 1 else TITLE), wanted)
            table = as_arrow(log, request, clock=clock)
            if not len(table):
                raise request.error("has no rows of data.")
            for name in wanted:  # Parquet would not tell two of one name apart
                if table.column_names.count(name) > 1:
                    position(request, [(each,) for each in table.column_names], name)
            paths.append(folder / request.path)
            first_of_each = [*map(table.column_names.index, dict.fromkeys(table.column_names))]
            pq.write_table(table.select(first_of_each), paths[-1], compression="none")
        try:
            yield paths
        except KalphaError as error:
            raise type(error)(str(error).replace(folder + os.sep, "")) from None


def is_spooled(path: Path) -> bool:
    return path.parent.name.startswith(_SPOOL)


def _named_columns(table: Any, request: Request, clock: str) -> list[tuple[str, Any]]:
    if is_list_of_rows(table) and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        return [(str(name), [row.get(name) for row in table]) for name in names]
    if hasattr(table, "items"):
        columns = [(str(name), cells) for name, cells in table.items()]
        if hasattr(table, "columns"):
            columns = _index_columns(table.index, clock, taken=dict(columns)) + columns
    elif hasattr(table, "__arrow_c_stream__"):
        arrow = pa.table(table)
        columns = list(zip(arrow.column_names, arrow.columns, strict=True))
    else:
        raise request.error(
            f"is of the type {type(table).__name__}, and has no named columns. Give {_KINDS}."
        )
    if not columns:
        raise request.error(f"has no columns. Give {_KINDS}.")
    for name, cells in columns:
        if getattr(cells, "ndim", 1) > 1 or isinstance(cells, Mapping | set):
            raise request.error(f"the column {name!r} is no flat list. Give one value a row.")
    return columns


def _index_columns(index: Any, clock: str, taken: Iterable[str]) -> list[tuple[str, Any]]:
    """Those levels of a DataFrame's index that have a name or hold times."""
    columns = []
    for level, name in enumerate(index.names):
        cells = index.get_level_values(level)
        if hasattr(cells, "to_timestamp"):  # periods
            cells = cells.to_timestamp()
        if name is None and cells.dtype.kind in "Mm":
            name = clock
        if name is not None and str(name) not in taken:
            columns.append((str(name), cells))
    return columns


def _is_one_value(cells: object) -> bool:
    return isinstance(cells, str) or not hasattr(cells, "__len__") or getattr(cells, "ndim", 1) == 0


def _is_number(kind: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null
    return any(test(kind) for test in tests)


def _plain(cells: Any) -> pa.Array:
    """Numbers or times as they are, categories as their values, and all else as text."""
    with suppress(pa.ArrowException, OverflowError, TypeError):  # cells of several types
        is_arrow = isinstance(cells, pa.ChunkedArray | pa.Array)
        cells = cells if is_arrow else pa.array(cells, from_pandas=True)
        if pa.types.is_dictionary(cells.type):
            cells = cells.cast(cells.type.value_type)
        if pa.types.is_null(cells.type):
            return cells.cast(pa.float64())
        if _is_number(cells.type) or cells.type.id in _TIMES:
            return cells
        cells = cells.to_pylist()
    texts = ("" if cell is None else str(cell) for cell in cells)
    return pa.array(["" if text in ("<NA>", "NaT") else text for text in texts], pa.string())


_TIMES = pa.timestamp("s").id, pa.duration("s").id


def _parsed(texts: pa.Array, name: str, request: Request) -> pa.Array:
    """As the cells of a text file are: "3,5" is a number, "off" is 0, and "#N/A" is empty."""
    if not len(texts):
        return texts.cast(pa.float64())
    rows = ((line, [cell]) for line, cell in enumerate(texts.to_pylist(), 1))
    found = Collected(request, rows, {0: name}, separator="\t")
    return texts if found.moments else pa.array(found.values[0])

"""Parse a block of plain lines at once. Whatever is not plain is left to be read line by line."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from kalpha.maps.learned import Array


class Shape(NamedTuple):
    """What a table's first rows have shown."""

    width: int
    numbers: Collection[int]
    """The columns that hold only numbers and empty cells."""
    texts: Collection[int]
    """The other columns that are wanted."""
    decimal: str | None
    """None while there have been only whole numbers."""


class Block(NamedTuple):
    lines: range
    numbers: dict[int, Array]
    texts: dict[int, Sequence[str]]


def parse(text: str, first_line: int, separator: str, shape: Shape) -> Block | None:
    """None unless each line is a row of data that has every cell, and begins with a number."""
    if separator in (" ", shape.decimal) or not separator.isascii():
        return None
    if '"' in text and (text.count('"') % 2 or f'{separator} "' in text or ' "' in text[:2]):
        return None
    number = pa.float64() if shape.decimal else pa.int64()
    types = {str(index): pa.string() for index in (0, *shape.texts)}
    types |= {str(index): number for index in shape.numbers}
    data = text.encode()
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(
                use_threads=False,
                block_size=len(data) + 1,
                column_names=[str(index) for index in range(shape.width)],
            ),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                decimal_point=shape.decimal or ".",
            ),
        )
    except pa.ArrowInvalid:
        return None
    lines = range(first_line, first_line + len(table))
    # Only quotes can hide a line's end.
    if '"' in text and len(lines) != text.count("\n") + (not text.endswith("\n")):
        return None
    numbers = {index: _floats(table[str(index)]) for index in shape.numbers}
    texts = {index: table[str(index)].to_pylist() for index in {0, *shape.texts} - {*numbers}}
    if 0 in numbers:
        is_data = bool(np.isfinite(numbers[0]).all())
    else:
        is_data = all("0" <= cell[:1] <= "9" for cell in texts[0])
    return Block(lines, numbers, texts) if is_data else None


def _floats(column: pa.ChunkedArray) -> Array:
    """By way of DLPack if it can, since `to_numpy` imports pandas where that is installed."""
    if column.null_count:
        return np.asarray(column.to_numpy(), np.float64)
    return np.concatenate([*map(np.from_dlpack, column.chunks)], dtype=np.float64)

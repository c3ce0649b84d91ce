"""Columns of numbers out of a delimited text file."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kalpha.errors import KalphaError, suggest
from kalpha.files import read_text

_SEPARATORS = ",;\t|"
# The header is looked for in this many lines, to pass over titles.
_HEAD = 100
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_FLAGS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
# "1,234" and "1.234" are each a decimal in one locale and a thousand in another.
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """Each row's line in the file."""
    values: NDArray[np.float64]
    """The wanted columns, in the order asked for. An empty cell is NaN."""


def read_table(path: Path, wanted: Sequence[str]) -> Table:
    """Headings match whatever their case and spacing. A cell that is no number is an error."""
    text = read_text(path)
    separator, header_line, header = _find_header(path, text, wanted)
    columns = [_column(path, header, name) for name in wanted]
    rows, lines = [], []
    for line, row in _rows(path, text, separator):
        if line <= header_line or not any(row) or row == header or row[0].startswith("#"):
            continue
        if any(row[len(header) :]) or len(row) <= max(columns):
            raise KalphaError(
                f"{path}: line {line} has {len(row)} cells, and the header has {len(header)}. "
                "Mend or delete the line; a number with a decimal comma needs ';' between cells."
            )
        rows.append((row + [""] * len(header))[: len(header)])
        lines.append(line)
    values = np.empty((len(rows), len(columns)))
    cells = [[row[column] for row in rows] for column in columns]
    _check_decimal_mark(path, cells, separator)
    for index, column in enumerate(columns):
        for at, cell in enumerate(cells[index]):
            try:
                values[at, index] = _number(cell)
                rows[at][column] = cell.replace(",", ".")
            except ValueError:
                raise KalphaError(
                    f"{path}: line {lines[at]}, column {header[column]!r}: {cell[:40]!r} is not a "
                    "number. Write a plain number, or leave the cell empty."
                ) from None
    return Table(header, rows, lines, values)


def _rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise KalphaError(f"{path}: line {reader.line_num} is not CSV: {error}.") from None


def _fold(heading: str) -> str:
    return re.sub(r"[\s_#-]", "", unicodedata.normalize("NFKC", heading).casefold())


def _find_header(path: Path, text: str, wanted: Sequence[str]) -> tuple[str, int, list[str]]:
    """The separator and the line that show most of the wanted headings."""
    names = {_fold(name) for name in wanted}
    head = "".join(islice(io.StringIO(text), _HEAD))
    candidates = [
        (separator, line, row)
        for separator in _SEPARATORS
        for line, row in _rows(path, head, separator)
        if any(row)
    ]
    if not candidates:
        raise KalphaError(f"{path}: is empty. It needs a line of headings, then rows of numbers.")

    def merit(candidate: tuple[str, int, list[str]]) -> tuple[int, int, int, bool]:
        separator, line, row = candidate
        # With one column, a comma can only be a decimal mark.
        return len(names & set(map(_fold, row))), -line, len(row), separator != ","

    return max(candidates, key=merit)


def _column(path: Path, header: list[str], name: str) -> int:
    exact = [index for index, heading in enumerate(header) if heading == name]
    found = exact or [i for i, heading in enumerate(header) if _fold(heading) == _fold(name)]
    if len(found) > 1:
        raise KalphaError(f"{path}: has {len(found)} columns called {name!r}. Rename the others.")
    if not found:
        listing = f"Its columns are {', '.join(map(repr, header[:30]))}."
        raise KalphaError(f"{path}: has no column {name!r}. {suggest(name, header, listing)}")
    return found[0]


def _check_decimal_mark(path: Path, columns: list[list[str]], separator: str) -> None:
    """Refuse a file in which a comma or a point might group thousands."""
    commas = [cell for column in columns for cell in column if "," in cell]
    if not commas or not all(_NUMBER.fullmatch(cell) for cell in commas):
        return
    point = next((cell for column in columns for cell in column if "." in cell), None)
    if point is not None:
        cause = f"has both {commas[0]!r} and {point!r}"
    elif separator != ";" and all(_MAYBE_THOUSANDS.fullmatch(cell) for cell in commas):
        cause = f"has {commas[0]!r}, which may be a decimal or a thousand"
    else:
        return
    raise KalphaError(f"{path}: {cause}. Save it with decimal points and no thousands separator.")


def _number(cell: str) -> float:
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    word = cell.casefold()
    if word in _MISSING:
        return math.nan
    if word in _FLAGS:
        return _FLAGS[word]
    raise ValueError(cell)

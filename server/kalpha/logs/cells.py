"""Columns of numbers out of rows of text, a chunk at a time."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from kalpha.logs.bulk import Block, Shape
from kalpha.logs.channels import NoTable, Request
from kalpha.logs.dates import Moments, is_moment
from kalpha.logs.spilling import Column
from kalpha.maps.learned import Array

Row = tuple[int, Sequence[str]]
"""A line's number, and its cells."""

MAX_VALUES = 200_000_000
_CHUNK = 10_000
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "--", "---", "?", "bad", "error"}
_FLAGS = {
    "true": 1.0,
    "false": 0.0,
    "wahr": 1.0,
    "falsch": 0.0,
    "on": 1.0,
    "off": 0.0,
    "yes": 1.0,
    "no": 0.0,
    "ein": 1.0,
    "an": 1.0,
    "aus": 0.0,
    "ja": 1.0,
    "nein": 0.0,
}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
# A number with thousands, like 1.234,5. Its groups are the thousands mark and the decimal mark.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’\xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
# What follows a value, as in 3.10 ± 0.02.
_UNCERTAINTY = re.compile(r"(?<=\d)\s*(±|\+/-)\s*[\d.,]+([eE][-+]?\d+)?( ?%)?")
_OTHER = {".": ",", ",": "."}


def tidy(cell: str) -> str:
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if ("±" in cell or "+/-" in cell) and _NUMBER.match(cell):
        cell = _UNCERTAINTY.sub("", cell, count=1)
    return cell[0] + cell[1:].lstrip() if cell.startswith(("+ ", "- ")) else cell


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING or bool(
        re.fullmatch(r"#[A-Z/0]+[!?]?|[-+*]{3,}|BURNOUT", cell)
    )


def is_value(cell: str) -> bool:
    """A number, a flag, a date or a time."""
    return bool(
        _NUMBER.fullmatch(cell)
        or _GROUPED.fullmatch(cell)
        or cell.casefold() in _FLAGS
        or is_moment(cell)
    )


class Collected:
    """`values` has each of the columns that holds numbers or dates, and `lines` each row's line."""

    def __init__(
        self,
        request: Request,
        rows: Iterable[Row],
        names: Mapping[int, str],
        separator: str,
        bulk: Callable[[Shape], Block | None] | None = None,
    ) -> None:
        """`bulk` takes many of the rows to come at once, where it can. See `text.Rows`."""
        self._request, self._separator, self._names = request, separator, names
        self._mark: str | None = request.decimal or request.shown_decimal
        self._has_thousands = request.decimal is not None
        self._unreadable: Counter[str] = Counter()
        self._not_plain: set[str] = set()
        self.moments: dict[int, Moments] = {}
        self._columns: dict[int, Column] = {}
        lines, rows = array("I"), iter(rows)
        while chunk := list(islice(rows, _CHUNK)):
            at, cells = zip(*chunk, strict=True)
            columns = list(zip(*cells, strict=False))
            if not lines:  # the first chunk says what each column holds
                for index, name in names.items():
                    if (kind := self._kind(columns[index], name)) == "date":
                        self.moments[index] = Moments(request, name)
                    elif kind == "number":
                        self._columns[index] = Column()
            self._not_plain.clear()
            self._add(at, dict(enumerate(columns)), {})
            lines.extend(at)
            check_count(request, len(lines) * len(names))
            while bulk and (block := bulk(self._shape(len(columns)))):
                self._add(block.lines, block.texts, block.numbers)
                first, end = block.lines.start, block.lines.stop
                lines.frombytes(np.arange(first, end, dtype=np.uintc).tobytes())
                check_count(request, len(lines) * len(names))
        if not lines:
            raise request.error("has headings, but no rows of data.", NoTable)
        self.lines = np.frombuffer(lines, dtype=np.uintc)
        self.values = {index: column.values() for index, column in self._columns.items()}
        clock = next((m.values() for m in self.moments.values() if not m.has_date), None)
        self.values |= {index: moments.values(clock) for index, moments in self.moments.items()}
        request.notes += [
            f"{count:,} cells of {name!r} are not numbers."
            for name, count in self._unreadable.items()
        ]

    def _shape(self, width: int) -> Shape:
        plain = [index for index in self._columns if self._names[index] not in self._not_plain]
        others = {*self._columns, *self.moments} - {*plain}
        return Shape(width, numbers=plain, texts=others, decimal=self._mark)

    def _add(
        self, lines: Sequence[int], texts: Mapping[int, Sequence[str]], numbers: Mapping[int, Array]
    ) -> None:
        self._find_mark([texts[index] for index in self._columns if index not in numbers])
        for index, column in self._columns.items():
            if index in numbers:
                column.extend(numbers[index])
            else:
                column.extend(self._numbers(texts[index], lines, self._names[index]))
        for index, moments in self.moments.items():
            moments.extend(texts[index], lines)

    def _kind(self, cells: Sequence[str], name: str) -> str:
        filled = list(islice((cell for cell in map(tidy, cells) if not is_missing(cell)), 50))
        if 2 * sum(map(is_moment, filled)) > len(filled):
            return "date"
        if self._request.wanted is None and 2 * sum(map(is_value, filled)) < len(filled):
            self._request.notes.append(f"The column {name!r} holds text, and is no channel.")
            return "text"
        return "number"

    def _find_mark(self, columns: list[Sequence[str]]) -> None:
        """Find the decimal mark. 1,234 is a decimal in one locale and a thousand in another."""
        if self._mark:
            return
        doubtful = None
        marked = (tidy(cell) for column in columns for cell in column if "," in cell or "." in cell)
        for cell in marked:
            if grouped := _GROUPED.fullmatch(cell):
                thousands, decimal = grouped.groups()
                if not decimal and cell.count(thousands) == 1:
                    doubtful = doubtful or cell
                    continue
                self._mark = self._request.shown_decimal = decimal or _OTHER[thousands]
                return
            if _NUMBER.fullmatch(cell):
                self._mark = self._request.shown_decimal = "," if "," in cell else "."
                return
        if doubtful:
            self._mark = "," if self._separator == ";" else "."
            if self._separator != ",":
                self._request.guessed_decimal = self._mark
            if self._mark not in doubtful:
                raise self._request.error(
                    f"has {doubtful!r}, which may be a decimal or a thousand. Give the decimal "
                    "mark with --decimal."
                )

    def _numbers(self, cells: Sequence[str], lines: Sequence[int], name: str) -> Array:
        mark = self._mark or "."
        joined = "\n".join(cells)
        if _OTHER[mark] not in joined and "_" not in joined:
            with suppress(ValueError):
                plain = joined.replace(mark, ".").split("\n")
                if len(plain) == len(cells):
                    return np.array([float(cell) if cell else math.nan for cell in plain])
        self._not_plain.add(name)
        if not self._has_thousands:
            self._has_thousands = any(_shows_thousands(tidy(c), _OTHER[mark]) for c in cells)
        return np.array(
            [self._number(tidy(c), mark, line, name) for c, line in zip(cells, lines, strict=True)]
        )

    def _number(self, cell: str, mark: str, line: int, name: str) -> float:
        if _NUMBER.fullmatch(cell) and _OTHER[mark] not in cell:
            return float(cell.replace(mark, "."))
        grouped = _GROUPED.fullmatch(cell)
        if grouped:
            thousands, decimal = grouped.groups()
            is_sure = self._has_thousands or thousands not in ".,"
            if is_sure and thousands != mark and decimal in (None, mark):
                return float(cell.replace(thousands, "").replace(mark, "."))
        if is_missing(cell):
            return math.nan
        if cell.casefold() in _FLAGS:
            return _FLAGS[cell.casefold()]
        where = f"line {line}, column {name!r}: {cell[:40]!r}"
        if grouped or _NUMBER.fullmatch(cell):
            cause = (
                f"stands among numbers with the decimal mark {mark!r}. If it has a thousands "
                "separator, give the decimal mark with --decimal; or else mend it."
            )
        elif self._request.wanted is not None:
            cause = "is not a number. Write a plain number, or leave the cell empty."
        else:
            self._unreadable[name] += 1
            return math.nan
        self._request.refuse_line(line, f"{where} {cause}")
        return math.inf  # as a code for a fault is


def _shows_thousands(cell: str, mark: str) -> bool:
    """Whether `mark` can only be a thousands mark here, as the point is in 1.234,5."""
    match = _GROUPED.fullmatch(cell)
    return bool(match and match[1] == mark and (match[2] or cell.count(mark) > 1))


def check_count(request: Request, values: int) -> None:
    if values > MAX_VALUES:
        raise request.error(f"has more than the limit of {MAX_VALUES:,} values. Split it.")

"""Find the separator, the headings and the units in a table's first lines."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from kalpha.logs.cells import Row, is_missing, is_value, tidy
from kalpha.logs.channels import NoTable, Request, fold, split_heading
from kalpha.logs.headings import find_heading, matches
from kalpha.logs.suffixes import split_suffix
from kalpha.logs.text import Text, split

_SEPARATORS = ";\t,|"
_ALSO_NAMES = {"on", "off", "no", "ein", "aus", "an"}


class Layout(NamedTuple):
    headings: list[str]
    """Empty for a column that has none."""
    units: list[str]
    heading_line: int
    """0 where there is none."""
    first_line: int
    """Of the data."""
    values: int
    """How many of the first lines' cells it makes sense of."""
    suffixes: dict[int, str]
    """The unit of each column whose numbers carry one."""
    sample: list[list[str]]
    """The first rows of data."""
    doubts: list[str]
    descriptions: dict[str, str]
    """By name, from a list of the channels above the headings."""
    divisors: list[str]
    """The cells of a line that has one for each column, after its label."""
    separator: str = ""

    @property
    def called(self) -> list[tuple[str, str, str]]:
        """Each column's name without its unit, its whole heading, and its position."""
        places = (f"column {number}" for number in range(1, len(self.headings) + 1))
        return [
            (split_heading(heading)[0] or place, heading, place)
            for heading, place in zip(self.headings, places, strict=True)
        ]

    def merit(self, request: Request) -> tuple[int, bool, int, int]:
        """Against another reading of the same file."""
        has_both = bool(self.heading_line and self.values)
        return matches(request, self.headings), has_both, self.values, len(self.headings)


def of_text(text: Text) -> Layout:
    request = text.request
    declared = re.fullmatch(r'"?sep=(.)"?', text.head[0].rstrip("\n"))  # as Excel understands it
    given = request.separator or (declared and declared[1])
    found: list[Layout] = []
    for separator in given or _SEPARATORS + " ":
        if separator == " " and any(layout.values for layout in found):
            break
        rows = list(split(request, text.head, separator))
        if separator == " ":
            rows = _with_spaced_names(rows, text.head)
        if layout := of_rows(request, rows):
            found.append(layout._replace(separator=separator))
    if not found:
        if request.heading_row:
            raise request.error(
                f"has no headings in line {request.heading_row}. Check --heading-row."
            )
        raise request.error("has no rows of numbers.", NoTable)
    return max(found, key=lambda layout: layout.merit(request))


def of_rows(request: Request, head: Sequence[Row], *, is_sheet: bool = False) -> Layout | None:
    rows = [(line, cells) for line, raw in head if (cells := _trimmed(raw))]
    divisors = next((raw for _, raw in head if raw and names_divisors(raw[0])), [])
    rows = [
        (line, cells)
        for line, cells in rows
        if not names_divisors(cells[0]) or not any(map(is_value, cells))
    ]
    data: list[Row] = []
    words: list[Row] = []
    for line, cells in rows:
        (data if _is_data(cells) and line != request.heading_row else words).append((line, cells))
    data = _without_settings(data, words)
    width = max((len(cells) for _, cells in data[-20:]), default=0)
    if not (heading := find_heading(request, words, data, width)):
        return None
    body = [list(cells) for line, cells in data if line >= heading.first_line]
    headings = heading.names
    if is_sheet:  # its cells cannot slip sideways, so those beyond the headings are columns too
        headings = headings + [""] * (max(len(raw) for _, raw in head) - len(headings))
    suffixes: dict[int, str] = {}
    values = 0
    for cells in (cells for cells in body if len(cells) <= len(headings)):
        for index, (number, unit) in enumerate(map(split_suffix, cells)):
            if is_value(number):
                values += 1
                if unit:
                    suffixes.setdefault(index, unit)
            elif not heading.line and not is_missing(number):
                values -= 1  # with no headings to go by, such a cell speaks against the separator
    channels = {split_heading(name)[0] for name in headings[1:]} - {""}
    stated = [*heading.units, *[""] * len(headings)]
    return Layout(
        headings,
        units=[
            suffixes.get(index) or split_heading(name)[1] or stated[index]
            for index, name in enumerate(headings)
        ],
        heading_line=heading.line,
        first_line=heading.first_line,
        values=max(values, 0),
        suffixes=suffixes,
        sample=[[*cells, *[""] * len(headings)][: len(headings)] for cells in body],
        doubts=heading.doubts,
        divisors=[tidy(cell) for cell in divisors] if any(map(is_value, divisors)) else [],
        descriptions={
            cells[0]: cells[1]
            for line, cells in rows
            if line < heading.line and len(cells) > 1 and cells[0] in channels
        },
    )


def names_divisors(cell: str) -> bool:
    return fold(cell).rstrip(":") in ("divisor", "divisors", "teiler")


def _without_settings(data: list[Row], words: list[Row]) -> list[Row]:
    """Above its headings, a logger may list settings: each a name, and then numbers."""
    if not (data and is_value(data[-1][1][0])):
        return data
    begin = next(line for line, cells in data if is_value(cells[0]) or is_missing(cells[0]))
    above = max((line for line, _ in words if line < begin), default=0)
    return [row for row in data if row[0] > above]


def _trimmed(raw: Sequence[str]) -> list[str]:
    cells = [tidy(cell) for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: Sequence[str]) -> bool:
    filled = [split_suffix(cell)[0] for cell in cells if not is_missing(cell)]
    is_comment = cells[0].startswith("#") and not is_missing(cells[0])  # #N/A is none
    values = list(filter(is_value, filled))
    # Words for a switch's state are names too, as in "Zeit;Ein;Aus".
    are_names = bool(values) and all(value.casefold() in _ALSO_NAMES for value in values)
    return not is_comment and not are_names and len(values) >= len(filled) / 3


def _with_spaced_names(rows: list[Row], lines: list[str]) -> list[Row]:
    """Between blanks, a heading may hold one blank of its own, or have its unit after one."""
    width = next((len(cells) for _, cells in reversed(rows) if cells and _is_data(cells)), 0)
    mended: list[Row] = []
    for (number, cells), line in zip(rows, lines, strict=True):
        if cells and not _is_data(cells):
            bare = line.strip().lstrip("#% ")
            choices = re.split(r"\s{2,}|\t", bare), re.split(r"\s+(?![\s(\[])", bare), bare.split()
            cells = next((choice for choice in choices if len(choice) == width), [bare])
        mended.append((number, cells))
    return mended

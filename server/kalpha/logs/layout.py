"""Find the separator, the headings and the units in a table's first lines."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from kalpha.config import units
from kalpha.logs.cells import Row, is_missing, is_value, tidy
from kalpha.logs.channels import Request, fold, split_heading
from kalpha.logs.text import Text, split

_SEPARATORS = ";\t,|"


class Layout(NamedTuple):
    headings: list[str]
    units: list[str]
    heading_line: int
    first_line: int
    """Of the data."""
    values: int
    """How many of the first lines' cells it makes sense of."""
    separator: str = ""

    @property
    def called(self) -> list[tuple[str, str]]:
        """Each column's name without its unit, and its whole heading."""
        return [(split_heading(heading)[0], heading) for heading in self.headings]


def of_text(text: Text) -> Layout:
    request = text.request
    declared = re.fullmatch(r'"?sep=(.)"?', text.head[0].rstrip("\n"))  # as Excel understands it
    given = request.separator or (declared and declared[1])
    found: list[Layout] = []
    tried = 0
    for separator in given or _SEPARATORS + " ":
        if separator == " " and any(layout.values for layout in found):
            break
        rows, tried = list(split(request, text.head, separator)), tried + 1
        if separator == " ":
            rows = _with_spaced_names(rows, text.head)
        if layout := of_rows(request, rows):
            found.append(layout._replace(separator=separator))
    # With one separator, every line was numbers. With the others, every line was one word.
    if len(found) < tried and not any(
        each.values or matches(request, each.headings) for each in found
    ):
        raise request.error("has no line of headings above its numbers. Add one.")
    return max(
        found,
        key=lambda layout: (matches(request, layout.headings), layout.values, len(layout.headings)),
    )


def of_rows(request: Request, head: Sequence[Row]) -> Layout | None:
    rows = [(line, cells) for line, raw in head if (cells := _trimmed(raw))]
    data = [(line, cells) for line, cells in rows if _is_data(cells)]
    width = max((len(cells) for _, cells in data[-20:]), default=0)
    words = [(line, cells) for line, cells in rows if not _is_data(cells)]
    if not words:
        return None

    def merit(row: Row) -> tuple[int, int, bool]:
        """As a line of headings: the wanted names in it, then its cells, then having data below."""
        line, cells = row
        filled = min(_filled(cells), width) if width else _filled(cells)
        return matches(request, cells), filled, not data or line < data[-1][0]

    # The first that is as good as any, and then the last such before the data begin.
    best = max(words, key=merit)
    first = next((line for line, _ in data if line > best[0]), rows[-1][0] + 1)
    block = [row for row in words if best[0] <= row[0] < first]
    unit_row: list[str] = []
    if len(block) > 1 and _is_units(block[-1][1]):
        *block, (_, unit_row) = block
    line, cells = max(reversed(block), key=merit)
    headings = [re.sub(r"^[#%]\s*", "", cells[0]), *cells[1:]]
    unit_row = [*(cell.strip("[]()# ") for cell in unit_row), *[""] * len(headings)]
    found = [split_heading(h)[1] or unit for h, unit in zip(headings, unit_row, strict=False)]
    values = sum(
        sum(map(is_value, cells))
        for at, cells in data
        if at >= first and len(cells) <= len(headings)
    )
    return Layout(headings, units=found, heading_line=line, first_line=first, values=values)


def _trimmed(raw: Sequence[str]) -> list[str]:
    cells = [tidy(cell) for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    is_comment = cells[0].startswith("#") and not is_missing(cells[0])  # #N/A is none
    return not is_comment and sum(map(is_value, filled)) >= len(filled) / 3


def matches(request: Request, headings: Sequence[str]) -> int:
    """How many of the wanted names are among these headings."""
    names = {fold(name) for heading in headings for name in (heading, split_heading(heading)[0])}
    return len(names & set(map(fold, request.wanted or ())))


def _is_units(cells: Sequence[str]) -> bool:
    def is_unit(cell: str) -> bool:
        try:
            units.si_unit(cell.strip("[]()# "))
        except ValueError:
            return cell[0] in "[("
        return True

    return 2 * sum(is_unit(cell) for cell in cells if cell) > _filled(cells)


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

"""Which of the lines above a table's numbers names its columns, and which gives their units."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from kalpha.config import units
from kalpha.config.spellings import known_unit
from kalpha.logs.cells import Row
from kalpha.logs.channels import Request, fold, split_heading, without_remark

# What stands in a row of units for the time and the row's number. TS and RN are Campbell's.
_NO_UNIT = re.compile(r"TS|RN|-|(?i:.*(yy|hh:mm|jjjj).*)")
_MARKS = ("#", "%")


class Heading(NamedTuple):
    line: int
    """0 where there is none."""
    names: list[str]
    units: list[str]
    first_line: int
    """Of the data."""
    doubts: list[str]


def matches(request: Request, headings: Sequence[str]) -> int:
    """How many of the wanted names are among these headings."""
    names = {
        fold(name)
        for heading in headings
        for name in (heading, split_heading(heading)[0], without_remark(heading))
    }
    return len(names & set(map(fold, request.wanted or ())))


def find_heading(
    request: Request, words: Sequence[Row], data: Sequence[Row], width: int
) -> Heading | None:
    """Among a file's first rows of text and of numbers. `width` is that of the numbers."""
    if request.heading_row == 0 or not words:
        return None if request.heading_row else _by_position(data, width)
    unit_lines = {
        line
        for index, (line, cells) in enumerate(words)
        if _is_units(cells)
        and any(
            line - above <= 3 and 2 * len(names) > len(cells) and not _is_units(names)
            for above, names in words[max(index - 3, 0) : index]
        )
    }

    def merit(row: Row) -> tuple[int, bool, int, bool]:
        """The wanted names in it, being no units, its different cells, and having data below."""
        line, cells = row
        different = len(set(cells) - {""}) + (not cells[0])  # a time column may have no name
        different = min(different, width or different)
        has_data = not data or line < data[-1][0]
        return matches(request, cells), line not in unit_lines, different, has_data

    candidates = [row for row in words if request.heading_row in (None, row[0])]
    if not candidates:
        return None
    # The first that is as good as any, and then the last such before the data begin.
    best = max(candidates, key=merit)
    first = next((line for line, _ in data if line > best[0]), words[-1][0] + 1)
    is_title = 2 * len(best[1]) < width or not merit(best)[-1]
    if is_title and not request.heading_row and not matches(request, best[1]):
        return _by_position(data, width)
    before = max((line for line, _ in data if line < best[0]), default=0)
    block = [row for row in words if before < row[0] < first]
    below = [row for row in block if row[0] > best[0]]
    if below and _is_units(below[-1][1], strictly=False):
        unit_lines.add(below[-1][0])
    # pandas writes the names, then further levels of them, and then the time's name on its own.
    has_levels = len(block) > 2 and len(block[-1][1]) == 1 < width
    in_order = [row for row in candidates if row in block]
    line, cells = chosen = max(in_order if has_levels else reversed(in_order), key=merit)
    doubts = [
        f"Warning: line {other[0]} could hold the headings as well as line {line}. "
        f"--heading-row {other[0]} takes it instead."
        for other in candidates
        if other in block
        and abs(other[0] - line) <= 2
        and merit(other) == merit(chosen)
        and len(other[1]) == len(cells)
        and other[1] != cells
        and not other[1][0].startswith(_MARKS)
    ]
    names = _unmarked(cells, width)
    if len(names) < len(cells):
        doubts.append(f"The {cells[0]!r} in line {line} marks the headings, and is no column.")
    for other, words_there in block:
        if abs(other - line) == 1 and other not in unit_lines:
            names = _qualified(request, names, _unmarked(words_there, width), other < line)
    stated = next((row for at, row in block if at > line and at in unit_lines), [""])
    stated = [cell.strip("[]()# ") for cell in _unmarked(stated, width)]
    stated = ["" if _NO_UNIT.fullmatch(cell) else cell for cell in stated]
    names += [""] * (min(len(stated), width) - len(names))  # the last may have only a unit
    return Heading(line, names, stated, first, doubts)


def _by_position(data: Sequence[Row], width: int) -> Heading | None:
    if not data:
        return None
    first = next(line for line, cells in data if 2 * len(cells) > width)
    return Heading(0, [""] * width, [], first, [])


def _unmarked(cells: Sequence[str], width: int) -> list[str]:
    """A lone # is a column only where the rows have a cell for it."""
    if cells[0] in _MARKS:
        return list(cells[1:] if len(cells) > width > 0 else cells)
    return [re.sub(r"^[#%]\s*", "", cells[0]), *cells[1:]]


def _qualified(request: Request, names: list[str], other: list[str], is_above: bool) -> list[str]:
    """Names that repeat are told apart by the next line. A group's name spans the blanks after."""
    width = max(len(names), len(other))
    own, other = ([*row, *[""] * width][:width] for row in (names, other))
    upper, lower = (other, own) if is_above else (own, other)
    spanned = upper.copy()
    for index in range(1, width):
        spanned[index] = spanned[index] or spanned[index - 1]
    counts = Counter(keys := lower if is_above else spanned)
    joined = [
        f"{group} {member}".strip()
        if key
        and member
        and counts[key] > 1
        and not (own.count(name) == 1 and matches(request, [name]))
        else name
        for key, name, group, member in zip(keys, own, spanned, lower, strict=True)
    ]
    filled = [name for name in joined if name]
    return joined if joined != own and len(set(filled)) == len(filled) else names


def _is_units(cells: Sequence[str], strictly: bool = True) -> bool:
    """Unless `strictly`, rare units count too, where a usual one stands beside them."""
    filled, usual, rare = [cell for cell in cells if cell], 0, 0
    for cell in filled:
        bare = cell.strip("[]()# ")
        if cell[0] in "[(" or known_unit(bare) or _NO_UNIT.fullmatch(bare):
            usual += 1
        elif not strictly:
            with suppress(ValueError):
                units.si_unit(bare)
                rare += 1
    return usual > 0 and 2 * (usual + rare) >= len(filled)

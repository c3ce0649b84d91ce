"""A table with a row for each signal and a column for each test point, as reports print it."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from kalpha.config.spellings import known_unit, split_unit
from kalpha.logs.cells import Row, is_missing, is_value, tidy
from kalpha.logs.channels import Request, split_heading

_FEWEST_SIGNALS = 3


def is_transposed(request: Request, head: Sequence[Row]) -> bool:
    """Whether each row of numbers begins with a name of its own, and those have the units or
    stand under the points' numbers. Points that have a name have their units above them."""
    rows = _filled(head)
    numbers = [cells for cells in rows if any(map(is_value, cells[1:]))]
    names = [cells[0] for cells in numbers if cells[0]]
    if request.heading_row is not None or len(names) < max(_FEWEST_SIGNALS, len(numbers) - 1):
        return False
    if any(is_value(name) or is_missing(name) for name in names) or len({*names}) < len(names):
        return False
    with_unit = [row for row in numbers if _has_unit(row[0]) or known_unit(row[1].strip("[]()"))]
    counted = [str(number) for number in range(1, len(rows[0]))]
    is_numbered = [cell.removesuffix(".0") for cell in rows[0][1:]] == counted
    has_units_above = rows[0] not in numbers and any(map(_has_unit, rows[0][1:]))
    return (is_numbered or 2 * len(with_unit) > len(numbers)) and not has_units_above


def turned(request: Request, rows: Iterable[Row]) -> list[Row]:
    request.notes.append(
        "It has a column for each test point, so its columns were read as rows, and its first "
        "column as the headings. --heading-row reads it as it stands."
    )
    return list(enumerate(zip_longest(*_filled(rows), fillvalue=""), 1))


def _filled(rows: Iterable[Row]) -> list[list[str]]:
    """Without titles, which have only one cell."""
    tidied = ([tidy(cell) for cell in cells] for _, cells in rows)
    return [cells for cells in tidied if sum(map(bool, cells)) > 1]


def _has_unit(heading: str) -> bool:
    return bool(known_unit(split_heading(heading)[1]) or split_unit(heading)[1])

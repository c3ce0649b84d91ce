"""Numbers that carry their unit, like "4.10 bar", as dashboards export them."""

import re
from collections.abc import Iterable, Iterator, Mapping

from kalpha.config import units
from kalpha.config.spellings import known_unit
from kalpha.logs.cells import Row, tidy
from kalpha.logs.channels import Request

_SUFFIXED = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*([^\d\s.,:+-].{0,11})")


def split_suffix(cell: str) -> tuple[str, str]:
    """("4.10", "bar") for "4.10 bar". Any other cell is returned with no unit."""
    match = _SUFFIXED.fullmatch(cell)
    return (match[1], match[2]) if match and known_unit(match[2]) else (cell, "")


def without_suffixes(
    request: Request, rows: Iterable[Row], suffixes: Mapping[int, str]
) -> Iterator[Row]:
    """Each column in the one unit given for it: a dashboard writes 950 W, and then 1.2 kW."""
    for line, raw in rows:
        cells = list(raw)
        for index, unit in suffixes.items():
            number, own = split_suffix(tidy(cells[index]))
            try:
                cells[index] = number if own in ("", unit) else _converted(number, own, unit)
            except ValueError:
                request.refuse_line(
                    line, f"line {line}: {raw[index]!r} stands among numbers in {unit}. Mend it."
                )
                cells[index] = "inf"
        yield line, cells


def _converted(number: str, theirs: str, ours: str) -> str:
    theirs, ours = known_unit(theirs) or theirs, known_unit(ours) or ours
    into, out_of = (units.to_si(unit, units.si_unit(ours)) for unit in (theirs, ours))
    value = out_of.inverse()(into(float(number.replace(",", "."))))
    if "," in number or "." in number:
        return f"{value:.12e}".replace(".", "," if "," in number else ".")
    return f"{round(value * 1e9)}e-9"  # with no decimal mark, since the file's is not known here

"""A table of points at which to evaluate a map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalpha.config import units
from kalpha.config.estimator import InputConfig
from kalpha.config.spellings import known_unit
from kalpha.errors import KalphaError
from kalpha.logs import layout as layouts
from kalpha.logs.cells import Collected, tidy
from kalpha.logs.channels import Request, position
from kalpha.logs.formats.table import data_rows
from kalpha.logs.reading import as_text
from kalpha.logs.suffixes import without_suffixes
from kalpha.logs.text import Text
from kalpha.maps.learned import Array


class Points(NamedTuple):
    headings: list[str]
    rows: list[tuple[int, list[str]]]
    values: Array
    """A column for each input."""


def read_points(request: Request, inputs: Sequence[InputConfig]) -> Points:
    def read(text: Text) -> Points:
        layout = layouts.of_text(text)
        places = [position(request, layout.called, axis.signal) for axis in inputs]
        found = data_rows(request, layout, text.rows(layout.separator))
        found = without_suffixes(
            request, found, {i: u for i, u in layout.suffixes.items() if i in places}
        )
        rows = [(line, [tidy(cell) for cell in cells]) for line, cells in found]
        if not rows:
            return Points(layout.headings, [], np.empty((0, len(inputs))))
        collected = Collected(
            request, rows, {i: layout.headings[i] for i in places}, layout.separator
        )
        for place, axis in zip(places, inputs, strict=True):
            check_unit(request, layout.units[place], axis)
            for (line, cells), value in zip(rows, collected.values[place].tolist(), strict=True):
                if not np.isfinite(value) or place in collected.moments:
                    raise no_number(request, line, axis)
                if not _is_plain(cells[place], value):
                    cells[place] = repr(value)
        return Points(layout.headings, rows, np.column_stack([collected.values[i] for i in places]))

    return as_text(request, read)


def check_unit(request: Request, stated: str, axis: InputConfig) -> None:
    """Refuse a column whose heading has another unit than the map's axis, or another zero."""
    stated = known_unit(stated) or stated
    other_zero = units.split_gauge(stated)[1] != units.split_gauge(axis.unit)[1]
    if units.differ(stated, axis.unit) or (units.says_its_zero(stated) and other_zero):
        raise request.error(
            f"has {axis.signal} in {stated}, and the map takes {axis.unit}. Convert it."
        )


def no_number(request: Request, line: int, axis: InputConfig) -> KalphaError:
    return request.error(f"line {line} has no number for {axis.signal!r}. Fill it in.")


def _is_plain(cell: str, value: float) -> bool:
    try:
        return float(cell) == value
    except ValueError:
        return False

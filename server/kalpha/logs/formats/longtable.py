"""A row for each name and time, as historians and time-series databases export them."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kalpha.logs.cells import Collected, Row, is_missing, is_value, tidy
from kalpha.logs.channels import Channel, Request, fold, give_times, may_be_clock, split_heading
from kalpha.logs.dates import is_moment, past_midnight
from kalpha.logs.layout import Layout
from kalpha.logs.suffixes import split_suffix
from kalpha.maps.learned import Array

# All by folded heading.
_VALUE = re.compile(r"(var|tag|num|float|real)?val(ue)?|state|reading|(mess)?wert")
_NAME = re.compile(
    r"(field|tag|var|variable|sensor|signal|channel|kanal|entity|metric|parameter|item|node"
    r"|(data)?point|datenpunkt|messstelle|series|topic|key|name)(name|id|index|path)?|id"
)
_UNIT = re.compile(r"units?|einheit|uom|unitofmeasurement")
_QUALITY = re.compile(r"quality|qualität|status(code)?")
_BOOKKEEPING = re.compile(r"result|table|start|stop|comment|remark|marker|(data)?type|")


class Columns(NamedTuple):
    name: int
    value: int
    times: list[int]
    """One, or a date and a time of day."""
    others: list[int]
    """More text, which may tell two channels of one name apart."""
    unit: int | None
    quality: int | None


def columns_of(request: Request, layout: Layout) -> Columns | None:
    """None for a table with a column for each channel."""
    if not layout.sample:
        return None
    names = [fold(split_heading(heading)[0]) for heading in layout.headings]
    cells = list(zip(*layout.sample, strict=True))

    def called(pattern: re.Pattern[str]) -> list[int]:
        return [index for index, name in enumerate(names) if pattern.fullmatch(name)]

    aside = {*called(_UNIT), *called(_QUALITY), *called(_BOOKKEEPING)}
    rest = [index for index in range(len(names)) if index not in aside or not names[index]]
    rest = [index for index in rest if any(cells[index])]
    times = [i for i in rest if is_moment(cells[i][0])]
    times = times or [i for i in rest if may_be_clock(names[i]) and is_value(cells[i][0])][:1]
    rest = [index for index in rest if index not in times]
    texts = [i for i in rest if not any(is_value(split_suffix(cell)[0]) for cell in cells[i])]
    texts = [index for index in texts if not all(map(is_missing, cells[index]))]
    labels = sorted(
        set(called(_NAME)) & set(rest), key=lambda i: (names[i] != "field", i not in texts, i)
    )
    numbers = [index for index in rest if index not in texts and index not in labels]
    values = [index for index in called(_VALUE) if index in rest]
    # Beside a name and a value that are called so, there may be a row's number or a code.
    is_named = set(labels) & set(texts) and any(names[index] != "state" for index in values)
    extras = [index for index in numbers if index not in (values or numbers)[:1]]
    if not times or len(extras) > (2 if is_named else 0):
        return None
    if not (labels and values):  # with other headings, it shows by times that repeat
        repeats = len({tuple(row[i] for i in times) for row in layout.sample}) < len(cells[0])
        labels, values = labels or texts[:1], numbers
        if not (labels and values and repeats and len(set(cells[labels[0]])) > 1):
            return None
    if request.wanted and any(request.wants(*layout.called[i]) for i in (values[0], *extras)):
        return None
    return Columns(
        name=labels[0],
        value=values[0],
        times=times,
        others=[index for index in texts if index not in (labels[0], values[0])],
        unit=next(iter(called(_UNIT)), None),
        quality=next(iter(called(_QUALITY)), None),
    )


def read(request: Request, layout: Layout, columns: Columns, rows: Iterable[Row]) -> list[Channel]:
    codes: dict[tuple[str, ...], int] = {}
    stated: dict[int, str] = {}
    series, no_numbers = array("i"), 0

    def samples() -> Iterator[Row]:
        nonlocal no_numbers
        for line, cells in rows:
            key = tuple(tidy(cells[index]) for index in (columns.name, *columns.others))
            series.append(code := codes.setdefault(key, len(codes)))
            value, unit = split_suffix(tidy(cells[columns.value]))
            unit = unit if columns.unit is None else tidy(cells[columns.unit]) or unit
            if unit and stated.setdefault(code, unit) != unit:
                raise request.error(
                    f"line {line} has {key[0]!r} in {unit}, after {stated[code]}. Convert it."
                )
            quality = "" if columns.quality is None else fold(cells[columns.quality])
            if quality.startswith(("bad", "uncertain")) or not is_value(value) or is_moment(value):
                value, no_numbers = "", no_numbers + 1
            yield line, (value, *(cells[index] for index in columns.times))

    headings = [layout.headings[index] for index in (columns.value, *columns.times)]
    collected = Collected(request, samples(), dict(enumerate(headings)), layout.separator)
    times = _times(request, layout, columns, collected)
    request.notes.append(
        f"It is a long table, with a channel for each name in {layout.called[columns.name][0]!r}."
    )
    if no_numbers:
        request.notes.append(f"{no_numbers:,} of its values are bad, or no numbers.")
    code_of_row, channels = np.frombuffer(series, dtype=np.intc), []
    for code, heading in enumerate(_names(list(codes))):
        (name, unit), own = split_heading(heading), code_of_row == code
        unit = stated.get(code) or unit or layout.units[columns.value]
        channels.append(Channel(name, unit, collected.values[0][own], times[own], heading=heading))
        channels[-1].lines = collected.lines[own] if request.is_growing else None
    return channels


def _times(request: Request, layout: Layout, columns: Columns, collected: Collected) -> Array:
    moments, values = collected.moments, collected.values
    if whole := [i for i, column in moments.items() if column.has_date and column.has_clock]:
        return values[whole[0]]
    days = [values[i] for i, column in moments.items() if column.has_date]
    if clocks := [values[i] for i, column in moments.items() if column.has_clock]:
        return days[0] + clocks[0] if days else past_midnight(clocks[0])
    if days:
        return days[0]
    name = layout.called[columns.times[0]][0]
    (clock,) = give_times(request, [Channel(name, layout.units[columns.times[0]], values[1])])
    if clock.times is None:
        request.notes.append(f"The column {name!r} has no unit, and was taken as seconds.")
    return clock.values if clock.times is None else clock.times


def _names(keys: list[tuple[str, ...]]) -> list[str]:
    """A name that stands for several channels gets the words that differ between them."""
    counts, names = Counter(key[0] for key in keys), []
    for name, *others in keys:
        alike = [key[1:] for key in keys if key[0] == name] if counts[name] > 1 else []
        telling = [word for i, word in enumerate(others) if len({key[i] for key in alike}) > 1]
        names.append(" ".join(filter(None, [*telling, name])))
    return names

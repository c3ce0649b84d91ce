"""A row for each time and a column for each channel: CSV, TSV, or columns between blanks."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, zip_longest

import numpy as np

from kalpha.logs import layout as layouts
from kalpha.logs.cells import Collected, Row, is_missing, is_value, tidy
from kalpha.logs.channels import (
    Channel,
    NoTable,
    OtherHeadings,
    Request,
    find_dates,
    fold,
    give_times,
    may_be_clock,
    seconds_in,
)
from kalpha.logs.dates import is_moment, past_midnight
from kalpha.logs.formats import longtable
from kalpha.logs.layout import Layout, names_divisors
from kalpha.logs.means import rows_above_means
from kalpha.logs.suffixes import without_suffixes
from kalpha.logs.text import Rows, Text, split
from kalpha.logs.transposition import is_transposed, turned
from kalpha.maps.learned import Array

_SUMMARY = re.compile(
    r"(total|sum(me)?|mean|average|avg|median|mittel|durchschnitt|min(imum)?|max(imum)?"
    r"|std?\.?(dev)?|standarddeviation|standardabweichung)(values?|werte?)?\.?:?"
)
_NUMBER_STARTS = frozenset("0123456789")
_MILLISECONDS = {"ms", "msec", "millis", "millisecond", "milliseconds", "millitm"}
NO_HEADINGS = "there are no headings, so columns go by position (--heading-row names their line)"


def read(text: Text) -> list[Channel]:
    layout = layouts.of_text(text)
    name = {" ": "blanks", "\t": "tabs"}.get(layout.separator, repr(layout.separator))
    request, separator = text.request, layout.separator
    request.shown_separator = separator
    may_be_turned = separator != " " and not request.is_growing
    if may_be_turned and is_transposed(request, list(split(request, text.head, separator))):
        request.notes.append(f"Cells are separated by {name}.")
        return of_transposed(request, text.rows(separator), separator)
    headings = f"the headings are in line {layout.heading_line}"
    request.notes.append(
        f"Cells are separated by {name}, and {headings if layout.heading_line else NO_HEADINGS}."
    )
    return channels_of(request, layout, text.rows(separator))


def of_transposed(request: Request, rows: Iterable[Row], separator: str = "") -> list[Channel]:
    points = turned(request, rows)
    if not (layout := layouts.of_rows(request, points, is_sheet=True)):
        raise request.error("has no columns of numbers.", NoTable)
    return channels_of(request, layout._replace(separator=separator), points)


def channels_of(request: Request, layout: Layout, rows: Iterable[Row]) -> list[Channel]:
    request.notes += layout.doubts
    data = data_rows(request, layout, rows)
    if long := longtable.columns_of(request, layout):
        return longtable.read(request, layout, long, data)
    if layout.suffixes:
        read = {i: unit for i, unit in layout.suffixes.items() if request.wants(*layout.called[i])}
        data = without_suffixes(request, data, read)
    opening = next(data, None)
    names = {
        index: heading or name
        for index, (name, heading, _) in enumerate(layout.called)
        if _is_needed(request, layout, index, tidy(opening[1][index]) if opening else "")
    }
    bulk = rows.bulk if isinstance(rows, Rows) and not layout.suffixes else None
    collected = Collected(
        request, chain([opening] if opening else [], data), names, layout.separator, bulk
    )
    values, moments = collected.values, collected.moments
    days = [index for index, column in moments.items() if not column.has_clock]
    for index in (index for index, column in moments.items() if not column.has_date):
        if days:  # the date and the time of day are in two columns
            values[index] = values[days[0]] = values[index] + values[days[0]]
            days = []
        else:
            values[index] = past_midnight(values[index])
    for index in moments:  # some loggers give the milliseconds a column of their own
        if index + 1 in values and fold(layout.called[index + 1][0]) in _MILLISECONDS:
            extra = values[index + 1]
            if ((extra >= 0) & (extra < 1000)).all() and not (values[index] % 1).any():
                values[index] += extra / 1000
    values, divisors = _without_means(request, values), _divisors(request, layout)
    channels, unread = [], []
    for index, (name, heading, place) in enumerate(layout.called):
        if index in values:
            is_date = index in moments
            unit = "s" if is_date else layout.units[index]
            channel = Channel(name, unit, values[index], heading=heading, place=place)
            channel.is_date, channel.description = is_date, layout.descriptions.get(name, "")
            channel.divisor = divisors.get(index, 1.0)
            channel.lines = collected.lines if request.is_growing else None
            channels.append(channel)
        elif index not in names and (heading or not layout.heading_line):
            # So that a misspelt name can be told its neighbour.
            unread.append(Channel(name, "", np.empty(0), heading=heading))
    give_times(request, channels)
    if channels and channels[0].times is None and 0 in values and not layout.headings[0]:
        _unnamed_time(request, channels)
    return channels + unread


def _without_means(request: Request, values: dict[int, Array]) -> dict[int, Array]:
    if request.is_growing or (rows := rows_above_means(list(values.values()))) is None:
        return values
    request.notes.append(f"Passed over a row of means and all below it, after {rows:,} rows.")
    return {index: column[:rows] for index, column in values.items()}


def _divisors(request: Request, layout: Layout) -> dict[int, float]:
    """By column. A controller that logs whole numbers may state them above its headings."""
    if not layout.divisors:
        return {}
    cells = {index: cell for index, cell in enumerate(layout.divisors) if index and cell}
    are_numbers = all(re.fullmatch(r"\d*[1-9]\d*([.,]0*)?", cell) for cell in cells.values())
    if not (are_numbers and max(cells) < len(layout.headings) <= len(layout.divisors)):
        raise request.error(
            f"its line of divisors does not fit its {len(layout.headings)} columns. Give it a "
            "whole number or an empty cell for each, or delete it and give the signals a scale."
        )
    request.notes.append("Each column was divided by its number in the line of divisors.")
    return {index: float(cell.replace(",", ".")) for index, cell in cells.items()}


def _is_needed(request: Request, layout: Layout, index: int, opening: str) -> bool:
    """Whether a column is wanted, or may tell the time. `opening` is its first cell."""
    name, heading, place = layout.called[index]
    if not heading and not any(row[index] for row in layout.sample):
        return False
    if not request.timed:
        return request.wants(name, heading, place)
    may_count = may_be_clock(name) or fold(name) in _MILLISECONDS or not (index or heading)
    return bool(
        request.wants(name, heading, place)
        or seconds_in(name, layout.units[index])
        or is_moment(opening)
        or (may_count and all(is_value(row[index]) for row in layout.sample))
    )


def _unnamed_time(request: Request, channels: list[Channel]) -> None:
    """A first column that rises is the time, unless it only numbers the rows."""
    find_dates(request, channels[0])
    if channels[0].is_date:
        give_times(request, channels)
        return
    times = channels[0].values
    steps = np.diff(times)
    if len(steps) > 1 and (steps > 0).all() and np.median(steps) != 1:
        request.notes.append(
            "The first column has no heading and rises, so it was taken as the time in seconds. "
            "If it is not, give the signal `time` its column and unit."
        )
        for channel in channels:
            channel.times = times


def data_rows(request: Request, layout: Layout, rows: Iterable[Row]) -> Iterator[Row]:
    """Each with a cell for every heading. What is passed over is counted in the notes."""
    width, skipped, short = len(layout.headings), Counter[str](), 0
    for line, cells in rows:
        if line < layout.first_line:
            continue
        if len(cells) == width and cells[0][:1] in _NUMBER_STARTS:
            yield line, cells
        elif cause := _no_data(cells, layout):
            if cause == "lines of text":
                _refuse_other_headings(request, layout, line, cells)
            skipped[cause] += 1
        elif any(map(tidy, cells[width:])) or (len(cells) < width and layout.separator == " "):
            request.refuse_line(
                line,
                f"line {line} has {len(cells)} cells, and the header has {width}. Mend or delete "
                "the line; a number with a decimal comma needs ';' between cells. If the "
                "headings are in another line, give it with --heading-row.",
            )
        else:
            if len(cells) < width:
                short += 1
            yield line, [*cells, *[""] * width][:width]
    if short:
        request.notes.append(f"{short:,} rows end early. Their last cells count as empty.")
    request.notes += [f"Passed over {count:,} {cause}." for cause, count in skipped.items()]


def _refuse_other_headings(request: Request, layout: Layout, line: int, raw: Sequence[str]) -> None:
    """A logger that was set up anew may go on in the same file, with its columns elsewhere."""
    old, new = ([fold(cell) for cell in cells] for cells in (layout.headings, raw))
    is_heading = layout.heading_line and new[0] == old[0] and 2 * len({*new} & {*old}) > len(old)
    moved = (name for name, was in zip_longest(new, old) if name and name != was)
    if is_heading and (any(name in old for name in moved) or any(new[len(old) :])):
        error = OtherHeadings(
            f"{request.title}: line {line} has other headings than line {layout.heading_line}. "
            "Split the file there."
        )
        error.line = line
        raise error


def _no_data(raw: Sequence[str], layout: Layout) -> str | None:
    if raw and tidy(raw[0])[:1] in _NUMBER_STARTS:
        return None
    cells = [cell for cell in map(tidy, raw) if cell]
    if not cells:
        return "empty rows"
    if fold("".join(cells)) == fold("".join(layout.headings)):
        return "repeated headers"
    if cells[0].startswith(("#", "%", "//")) and not is_missing(cells[0]):
        return "comment lines"
    if names_divisors(cells[0]):
        if cells != [cell for cell in layout.divisors if cell]:
            return None  # it is no date or number, which will be said
        return "lines of divisors"
    if _SUMMARY.fullmatch(fold(cells[0])) and tidy(raw[0]):
        return "summary rows"
    if not any(map(is_value, cells)) and not all(map(is_missing, cells)):
        return "lines of text"
    return "lines of text" if _is_remark(tidy(raw[0]), cells, layout) else None


def _is_remark(first: str, cells: list[str], layout: Layout) -> bool:
    """Such as who printed it and when: a few cells, with words where the rows have their time."""
    is_timed = bool(layout.sample) and is_moment(layout.sample[0][0])
    is_few = 2 * len(cells) < len(layout.headings) or all(map(is_moment, cells[1:]))
    return is_timed and is_few and not is_missing(first) and not is_value(first)

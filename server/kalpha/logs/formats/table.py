"""A row for each time and a column for each channel: CSV, TSV, or columns between blanks."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from kalpha.logs import layout as layouts
from kalpha.logs.cells import Collected, Row, is_missing, is_value, tidy
from kalpha.logs.channels import Channel, Request, fold, give_times, seconds_in
from kalpha.logs.dates import is_moment, past_midnight
from kalpha.logs.layout import Layout
from kalpha.logs.text import Rows, Text

_SUMMARIES = {"total", "sum", "summe", "mean", "average", "mittelwert", "min", "max"}
_NUMBER_STARTS = frozenset("0123456789")


def read(text: Text) -> list[Channel]:
    layout = layouts.of_text(text)
    name = {" ": "blanks", "\t": "tabs"}.get(layout.separator, repr(layout.separator))
    text.request.notes.append(
        f"Cells are separated by {name}, and the headings are in line {layout.heading_line}."
    )
    return channels_of(text.request, layout, text.rows(layout.separator))


def channels_of(request: Request, layout: Layout, rows: Iterable[Row]) -> list[Channel]:
    data = data_rows(request, layout, rows)
    opening = next(data, None)
    names = {
        index: heading
        for index, (name, heading) in enumerate(layout.called)
        if heading
        and (
            request.wants(name, heading)
            or seconds_in(name, layout.units[index])
            or (opening and is_moment(tidy(opening[1][index])))
        )
    }
    bulk = rows.bulk if isinstance(rows, Rows) else None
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
    channels, unread = [], []
    for index, (name, heading) in enumerate(layout.called):
        if index in values:
            is_date = index in moments
            unit = "s" if is_date else layout.units[index]
            channels.append(Channel(name, unit, values[index], heading=heading, is_date=is_date))
        elif heading and index not in names:  # so that a misspelt name can be told its neighbour
            unread.append(Channel(name, "", np.empty(0), heading=heading))
    return give_times(channels) + unread


def data_rows(request: Request, layout: Layout, rows: Iterable[Row]) -> Iterator[Row]:
    """Each with a cell for every heading. What is passed over is counted in the notes."""
    width, skipped, short = len(layout.headings), Counter[str](), 0
    for line, cells in rows:
        if line < layout.first_line:
            continue
        if len(cells) == width and cells[0][:1] in _NUMBER_STARTS:
            yield line, cells
        elif cause := _no_data(cells, layout):
            skipped[cause] += 1
        elif any(map(tidy, cells[width:])) or (len(cells) < width and layout.separator == " "):
            raise request.error(
                f"line {line} has {len(cells)} cells, and the header has {width}. Mend or delete "
                "the line; a number with a decimal comma needs ';' between cells."
            )
        else:
            if len(cells) < width:
                short += 1
            yield line, [*cells, *[""] * width][:width]
    if short:
        request.notes.append(f"{short:,} rows end early. Their last cells count as empty.")
    request.notes += [f"Passed over {count:,} {cause}." for cause, count in skipped.items()]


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
    if fold(cells[0]).rstrip(":") in _SUMMARIES and tidy(raw[0]):
        return "summary rows"
    if not any(map(is_value, cells)) and not all(map(is_missing, cells)):
        return "lines of text"
    return None

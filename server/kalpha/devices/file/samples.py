"""Each signal's samples in a file's new lines, by the readers of a replay. No I/O is here.

They read an excerpt: the file's opening, its latest lines, and then the new ones.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpha.config.file import FileConfig
from kalpha.config.schema import RigConfig
from kalpha.devices.file.bookmark import Bookmark, Cursor
from kalpha.errors import KalphaError
from kalpha.logs import alignment
from kalpha.logs.channels import Channel, Request, position
from kalpha.logs.dates import DAY
from kalpha.logs.formats import labview
from kalpha.logs.reading import Log, read_text
from kalpha.logs.text import Excerpt
from kalpha.maps.learned import Array

OPENING_ROWS = 30
# A half-written cell in quotes would swallow the lines after it.
_OPEN_QUOTE = re.compile(r'(^|[,;\t|] *)"[^"]*$')


class Series(NamedTuple):
    lines: NDArray[np.int_]
    """Counted from 1 among the new lines, so those of old samples are 0 or less."""
    times: Array
    """By the file's own clock. NaN for a row that has no time."""
    values: Array
    """For rows of a table, with a column for each signal."""

    def only(self, kept: NDArray[np.bool_]) -> "Series":
        return Series(self.lines[kept], self.times[kept], self.values[kept])


@dataclass
class Samples:
    series: dict[str, Series]
    is_table: bool
    """Each row has a cell for every signal."""
    has_row_for_each: bool
    """A row has one signal, so the last time's rows may not all be there yet."""
    request: Request

    @property
    def lines(self) -> NDArray[np.int_]:
        """Of the rows that have a time, in order."""
        timed = [each.lines[np.isfinite(each.times)] for each in self.series.values()]
        return np.unique(np.concatenate(timed))

    def time_at(self, line: int) -> float:
        found = np.concatenate([each.times[each.lines == line] for each in self.series.values()])
        return float(np.nanmax(found))


def samples_in(
    lines: Sequence[str], bookmark: Bookmark, config: FileConfig, rig: RigConfig, modified: float
) -> Samples:
    """`modified` is when the file last was. The bookmark takes note of what the lines show."""
    cursor = bookmark.cursor
    assert cursor
    request, log = _read(lines, cursor, config, rig)
    if request.to_month_first and (order := _order_near(modified, log, request.to_month_first)):
        cursor.date_order = order
        request, log = _read(lines, cursor, config, rig)
    elif request.to_month_first:
        request.notes.append(
            "Warning: its date may have the day or the month first. Say which with --date-order."
        )
    cursor.date_order = cursor.date_order or request.shown_order
    cursor.separator = request.shown_separator
    is_table = any(channel.place for channel in log.channels)
    channels = _signals(request, log, rig, bookmark, is_table)
    old = len(cursor.opening) + len(cursor.latest)
    series = {}
    for name, channel in channels.items():
        if channel.lines is None:
            raise request.error(f"is a {log.format} export, which does not grow row by row.")
        times = _table_times(request, log, rig, channel) if is_table else channel.times
        assert times is not None, "only a table may have none"
        series[name] = Series(channel.lines.astype(np.int_) - old, times, channel.values)
    is_labview = log.format.startswith("LabVIEW")
    samples = Samples(series, is_table, not (is_table or is_labview), request)
    begins = (n for n, line in enumerate(lines, 1) if is_labview and labview.begins_segment(line))
    _count_on(samples, cursor, until=next(begins, math.inf))
    return samples


def _read(
    lines: Sequence[str], cursor: Cursor, config: FileConfig, rig: RigConfig
) -> tuple[Request, Log]:
    request = Request(
        Path(cursor.path),
        wanted=[name for pair in alignment.column_names(rig).values() for name in pair],
        separator=config.separator or (cursor.separator if cursor.latest else None),
        decimal=config.decimal,
        date_order=config.date_order or cursor.date_order,  # type: ignore[arg-type]
        heading_row=config.heading_row,
        is_growing=True,
        shown_decimal=cursor.decimal,
    )
    excerpt = [*cursor.opening, *cursor.latest, *lines]
    for index, line in enumerate(excerpt):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            request.refuse_line(index + 1, f"line {index + 1} has a quote that is not closed.")
            excerpt[index] = "\n"
    head = len(cursor.opening) if cursor.latest else len(excerpt)
    try:
        return request, read_text(Excerpt(request, excerpt, head))
    except UnicodeError:
        raise request.error("is not text in a known encoding. Name it with --encoding.") from None


def _order_near(modified: float, log: Log, to_month_first: float) -> str | None:
    """For a date like 01/02/2026: the order in which it is the day when the file was written."""
    days = (channel.values for channel in log.channels if channel.is_date)
    day_first = float(np.nanmax(next(days, np.zeros(1))))
    readings = {"dmy": day_first, "mdy": day_first + to_month_first}
    return next((order for order, date in readings.items() if abs(date - modified) < DAY), None)


def _signals(
    request: Request, log: Log, rig: RigConfig, bookmark: Bookmark, is_table: bool
) -> dict[str, Channel]:
    called, names = [channel.called for channel in log.channels], alignment.column_names(rig)
    found, absent = {}, []
    for name, signal in rig.measured.items():
        try:
            channel = log.channels[position(request, called, *names[name])]
        except KalphaError as error:
            if is_table:
                raise
            absent.append(error)  # its first row may be yet to come
            continue
        if channel.is_date:
            raise request.error(f"the column {channel.name!r} has no numbers.")
        values = bookmark.faults.marked(name, signal, channel.values) / channel.divisor
        (channel,) = bookmark.units.converted(request, [replace(channel, values=values)])
        found[name] = alignment.as_signal(request, name, signal, channel)
    if not found:
        raise absent[0]
    if bookmark.cursor and not bookmark.cursor.rows:
        request.notes += [f"Warning: so far {error}" for error in absent]
    return found


def _table_times(request: Request, log: Log, rig: RigConfig, channel: Channel) -> Array:
    """Whether they are usable is told from the opening, so that the answer stays the same."""
    times = channel.times
    if "time" in rig.signals:
        called = [each.called for each in log.channels]
        clock = log.channels[position(request, called, *alignment.column_names(rig)["time"])]
        times = alignment.configured_times(request, rig.signals["time"], clock)
        times = times if clock.is_date else times / clock.divisor
    if times is not None:
        first = times[np.isfinite(times)][:OPENING_ROWS]
        if len(first) > 2 and (np.diff(first) < 0).all():
            raise request.error("has its newest row first. Have the logger add rows at the end.")
        if alignment.is_usable(first):
            return times
        alignment.refuse_configured_time(request, rig, first)
    return alignment.by_cycle(request, rig, len(channel.values))


def _count_on(samples: Samples, cursor: Cursor, until: float) -> None:
    """Where time is counted, as rows or midnights are, the excerpt lacks some of the count. So the
    last old row keeps the time that it had. From the line `until`, the file states it afresh."""
    old = samples.lines[samples.lines <= 0]
    if cursor.last_time is not None and len(old):
        lacking = cursor.last_time - samples.time_at(old[-1])
        for name, each in samples.series.items():
            times = np.where(each.lines < until, each.times + lacking, each.times)
            samples.series[name] = each._replace(times=times)

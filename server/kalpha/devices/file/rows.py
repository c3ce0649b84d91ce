"""Frames out of a file's new lines, each row once. No I/O is here."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalpha.config.file import FileConfig
from kalpha.config.schema import RigConfig
from kalpha.devices.file.bookmark import Bookmark, Cursor, Signal
from kalpha.devices.file.samples import OPENING_ROWS, Samples, Series, samples_in
from kalpha.errors import KalphaError
from kalpha.frames import Frame
from kalpha.logs.alignment import NO_TIME
from kalpha.logs.channels import NoTable, OtherHeadings
from kalpha.logs.sampling import held, in_order, is_sparse
from kalpha.maps.wording import is_a_date

# Fewer rows do not show what a time column counts, nor whether it is too coarse to use.
_FEWEST_ROWS = 5
_LATEST_LINES = 30
# Of a signal's samples, so many show whether it has an even rate.
_RECENT_SAMPLES = 20
# Another signal gives the frames once it has so many times the samples of the one that does.
_CLEARLY_MORE = 1.5


class Doubt(KalphaError):
    """Why the rows wait for further ones."""


class Offer(NamedTuple):
    lines: Sequence[str]
    known: int
    """So many of them have been learned from already."""
    modified: float
    """When their file last was."""
    is_all: bool
    """There is no use in waiting for more."""
    before: Cursor | None
    """Of the last file, if these lines begin another."""


class Taken(NamedTuple):
    lines: int
    """The others are offered again, with those that follow them."""
    frames: list[Frame]
    bookmark: Bookmark
    """With all that the lines have shown, but at the old place in the file."""
    warnings: list[str]


class Rows:
    def __init__(self, config: FileConfig, rig: RigConfig) -> None:
        self._config, self._rig = config, rig

    def take(self, offer: Offer, bookmark: Bookmark) -> Taken | None:
        """None while they must wait for more."""
        moved, lines = bookmark.to_change(), offer.lines
        cursor = moved.cursor
        assert cursor
        try:
            samples = samples_in(lines, moved, self._config, self._rig, offer.modified)
        except OtherHeadings as headings:
            if (above := headings.line - len(cursor.opening) - len(cursor.latest) - 1) > 0:
                return self.take(offer._replace(lines=lines[:above], is_all=True), bookmark)
            cursor.opening, cursor.latest, cursor.to_rig_time = [], [], None
            return self.take(offer, moved)
        except NoTable:
            return None
        if len(samples.lines) < _FEWEST_ROWS and not (offer.is_all or cursor.opening):
            return None
        self._settle_decimal(samples, cursor, offer)
        last, frames = _last_line(samples, offer.is_all), []
        if not (taken := len(lines) if offer.is_all else last):
            if refusals := _refusals(samples, cursor, len(lines)):
                raise samples.request.error(refusals[0], Doubt)
            return None
        warnings = [*_refusals(samples, cursor, taken), *_warnings(samples)]
        if last:
            rows = self._table(samples, cursor, last)
            if cursor.first_time is None and len(rows.times):
                warnings += _begin(rows, cursor, offer.before)
            rows = _after_known_time(rows, cursor)
            frames = self._frames(rows.only(rows.lines > offer.known), moved)
            _remember_lines(samples, cursor, lines[:last])
        return Taken(taken, frames, moved, [f"{Path(cursor.path).name}: {w}" for w in warnings])

    def _settle_decimal(self, samples: Samples, cursor: Cursor, offer: Offer) -> None:
        """1,234 is a decimal or a thousand. If the whole opening leaves that open, it is read as
        a replay would, with a warning."""
        request, before = samples.request, offer.before
        shown, guessed = request.shown_decimal, request.guessed_decimal
        if shown and cursor.guessed_decimal not in (None, shown) and not self._config.decimal:
            raise request.error(
                f"its decimal mark is {shown!r}, but its first rows were read with "
                f'{cursor.guessed_decimal!r}. Set decimal = "{shown}", and reset the map.'
            )
        if guessed:
            doubt = f"numbers like 1{guessed}234 may be decimals or thousands"
            is_usual = guessed in (cursor.guessed_decimal, before and before.guessed_decimal)
            if len(samples.lines) < OPENING_ROWS and not (offer.is_all or is_usual):
                raise request.error(f"{doubt}. It waits for more rows, or for --decimal.", Doubt)
            request.notes.append(f"Warning: {doubt}, and are read as decimals. Set --decimal.")
        cursor.decimal, cursor.guessed_decimal = shown, guessed

    def _table(self, samples: Samples, cursor: Cursor, last: int) -> Series:
        """A row for each new sample of the fastest signal. Slower ones hold their value."""
        new = {
            name: each.only((each.lines > 0) & (each.lines <= last) & np.isfinite(each.times))
            for name, each in samples.series.items()
        }
        none = Series(np.empty(0, np.int_), np.empty(0), np.empty(0))
        (lines, times, _), columns = new.get(_fastest(samples, cursor), none), []
        cursor.rows += len(times)
        for name in self._rig.measured:
            signal, own = cursor.signals.setdefault(name, Signal()), new.get(name, none)
            is_empty = np.isnan(own.values) & samples.is_table
            signal.empty_rows += int(is_empty.sum())
            filled = own.only(~is_empty)
            known = [*signal.recent, *zip(*(c.tolist() for c in filled[1:]), strict=True)]
            signal.recent = known[-_RECENT_SAMPLES:]
            if np.array_equal(own.times, times) and not is_sparse(signal.empty_rows, cursor.rows):
                columns.append(own.values)
            else:
                columns.append(held(*in_order(*np.array(known).reshape(-1, 2).T), times))
        return Series(lines, times, np.column_stack(columns))

    def _frames(self, rows: Series, bookmark: Bookmark) -> list[Frame]:
        """As in a replay of several logs, each file starts the filter afresh, and a time without
        dates that begins anew is counted on."""
        cursor, frames = bookmark.cursor, []
        assert cursor
        for time, row in zip(rows.times.tolist(), rows.values.tolist(), strict=True):
            last, is_first = bookmark.rig_time, cursor.to_rig_time is None
            if cursor.to_rig_time is None:
                cursor.to_rig_time = 0.0
                if last is not None and time <= last and not is_a_date(time):
                    cursor.to_rig_time = last + self._rig.cycle - time
            bookmark.rig_time = time + cursor.to_rig_time
            restart = last is not None and (is_first or bookmark.rig_time < last)
            values = dict(zip(self._rig.measured, row, strict=True))
            frames.append(Frame(bookmark.rig_time, values, restart))
        return frames


def _begin(rows: Series, cursor: Cursor, before: Cursor | None) -> list[str]:
    """A file may be the last one written again, or begin before that ended. Returns warnings."""
    times, values = rows.times[:_FEWEST_ROWS], rows.values[:_FEWEST_ROWS]
    first = cursor.first_time = float(times[0])
    if is_a_date(first) or np.ptp(np.nan_to_num(values, posinf=0.0, neginf=0.0), axis=0).any():
        cursor.first_rows_crc = zlib.crc32(times.tobytes() + values.tobytes())
    if not before or before.first_time is None or before.last_time is None:
        return []
    end = max(before.last_time, before.known_time or before.last_time)
    if cursor.begins_like(before) and (is_a_date(first) or before.path == cursor.path):
        cursor.known_time = end
    elif is_a_date(first) and before.first_time < first <= end:
        cursor.known_time = end
        return ["it begins before the last file ended. Its rows up to then were passed over."]
    return []


def _after_known_time(rows: Series, cursor: Cursor) -> Series:
    if cursor.known_time is None:
        return rows
    is_new = np.logical_or.accumulate(rows.times > cursor.known_time)
    if is_new.any():
        cursor.known_time = None
    return rows.only(is_new)


def _last_line(samples: Samples, is_all: bool) -> int:
    """Of the new rows that can be taken now, or 0."""
    lines = samples.lines[samples.lines > 0]
    if len(lines) and samples.has_row_for_each and not is_all:
        newest = samples.time_at(lines[-1])
        done = np.concatenate(
            [each.lines[each.times != newest] for each in samples.series.values()]
        )
        lines = lines[np.isin(lines, done)]
    return int(lines[-1]) if len(lines) else 0


def _fastest(samples: Samples, cursor: Cursor) -> str:
    counts = {
        name: np.count_nonzero(each.lines > -_LATEST_LINES) for name, each in samples.series.items()
    }
    most = max(counts, key=counts.__getitem__)
    if cursor.fastest is None or counts[most] > _CLEARLY_MORE * counts.get(cursor.fastest, 0):
        cursor.fastest = most
    return cursor.fastest


def _remember_lines(samples: Samples, cursor: Cursor, lines: Sequence[str]) -> None:
    cursor.last_time = samples.time_at(len(lines))
    rows = samples.lines
    if not cursor.latest:
        room = max(rows[OPENING_ROWS - 1], 0) if len(rows) >= OPENING_ROWS else len(lines)
        cursor.opening, lines = [*cursor.opening, *lines[:room]], lines[room:]
    cursor.latest = [*cursor.latest, *lines][-_LATEST_LINES:]


def _refusals(samples: Samples, cursor: Cursor, count: int) -> list[str]:
    """Of the first `count` new lines, which are numbered as in the file."""
    old = len(cursor.opening) + len(cursor.latest)
    return [
        re.sub(r"^line \d+", f"line {cursor.line + line - old}", text) + " Such a row is not used."
        for line, text in samples.request.refused_lines
        if not line or 0 < line - old <= count
    ]


def _warnings(samples: Samples) -> list[str]:
    notes = (note for note in samples.request.notes if note.startswith(("Warning", NO_TIME)))
    return [note.removeprefix("Warning: ") for note in notes]

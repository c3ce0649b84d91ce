"""Dates and times of day, in the usual spellings."""

import math
import re
from array import array
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from kalpha.logs.channels import Request
from kalpha.maps.learned import Array

DAY = 86400.0
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_STEPS = 10_000  # rows that show the usual step

# Its groups are the arguments of `_seconds`.
_CLOCK = (
    r"(\d{1,3}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d{4}-\d\d?-\d\d?|\d{4}/\d\d?/\d\d?|\d{4}\.\d\d?\.\d\d?(?!\d)|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)"
    rf"|(?:[a-z]+,? )?(?:\d\d?\.?[- ]{_MONTH}[- ,]+\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"|\d\d?[-/]\d\d?(?= +\d\d?:)|\d\d?\.\d\d?\.(?= +\d\d?:)"
)
# Its groups are the date, the mark between that date's numbers, and then those of `_CLOCK`.
_MOMENT = re.compile(rf"(?:(?:L?DT#)?({_DATE})(?:[T ,_-]+|$))?(?:{_CLOCK})?", re.IGNORECASE)
_ZONE = re.compile(r":\d\d[.,\d]*\s*(Z|UTC|GMT|[-+]\d\d)")
_NO_YEAR = re.compile(r"(\d\d?)[-/.](\d\d?)\.?")


def is_moment(cell: str) -> bool:
    return bool(cell and _MOMENT.fullmatch(cell))


def clock_seconds(cell: str) -> float:
    """The time of day in a cell; NaN if it has none."""
    match = _MOMENT.fullmatch(cell)
    return _seconds(*match.groups()[2:]) if match and match[3] else math.nan


class Moments:
    """A column of them. Whether 01/02 is in January can be told only from the whole column."""

    def __init__(self, request: Request, name: str) -> None:
        self._request, self._name = request, name
        self._days: dict[str | None, int] = {None: 0}
        self._codes, self._seconds = array("i"), array("d")
        self.has_clock = False

    @property
    def has_date(self) -> bool:
        return len(self._days) > 1

    def extend(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        self._request.has_zone |= bool(_ZONE.search(cells[0]))
        if self._extend_alike(cells):
            return
        for cell, line in zip(cells, lines, strict=True):
            if not (match := _MOMENT.fullmatch(cell.strip())):
                self._request.refuse_line(
                    line,
                    f"line {line}, column {self._name!r}: {cell[:40]!r} is not a date or a time. "
                    "Write it like 2026-01-31 14:05:00.",
                )
            day, _, *clock = match.groups() if match else (None, None, None)
            self.has_clock |= bool(clock[0])
            self._codes.append(self._days.setdefault(day, len(self._days)))
            self._seconds.append(_seconds(*clock) if clock[0] else 0.0 if day else math.nan)

    def _extend_alike(self, cells: Sequence[str]) -> bool:
        """All at once, if they differ from the first only in the digits of its date and clock."""
        match, text = _MOMENT.fullmatch(cells[0]), "".join(cells)
        if not match or not match[5] or match[7] or len(match[6] or "") > 9:
            return False  # no seconds, am and pm, or more digits than a float holds
        if not text.isascii() or len({*map(len, cells)}) > 1:
            return False
        table = np.frombuffer(text.encode(), np.uint8).reshape(len(cells), -1)
        digits, free = table - ord("0"), np.zeros(table.shape[1], bool)
        day, hours, minutes, whole, fraction = (slice(*match.span(g)) for g in (1, 3, 4, 5, 6))
        for part in (day, hours, minutes, whole, fraction):
            free[part] = digits[0, part] < 10
        if not ((digits[:, free] < 10).all() and (table[:, ~free] == table[0, ~free]).all()):
            return False

        def number(part: slice) -> Array:
            return np.asarray(digits[:, part] @ 10.0 ** np.arange(part.stop - part.start)[::-1])

        zone = _seconds("0", "0", None, None, None, *match.groups()[7:])
        scale = 10 ** len(match[6] or "")
        seconds = 3600 * number(hours) + 60 * number(minutes) + zone
        seconds += (number(whole) * scale + number(fraction)) / scale
        self._seconds.frombytes(seconds.tobytes())
        changes = np.flatnonzero((table[1:, day] != table[:-1, day]).any(axis=1)) + 1
        for first, end in zip([0, *changes], [*changes, len(cells)], strict=True):
            code = self._days.setdefault(cells[first][day] or None, len(self._days))
            self._codes.extend(array("i", [code]) * int(end - first))
        self.has_clock = True
        return True

    def values(self, clock: Array | None = None) -> Array:
        """Seconds since 1970, or since the first midnight where there are no dates.

        `clock` has the times of day, if another column holds them.
        """
        seconds = np.frombuffer(self._seconds, dtype=np.float64)
        if not self.has_date:
            return seconds
        spelt, codes = [day for day in self._days if day], np.frombuffer(self._codes, np.intc)
        of_day = seconds if self.has_clock or clock is None else clock
        days = np.array([math.nan, *self._resolve(spelt, codes, of_day)])
        return seconds + DAY * days[codes]

    def _resolve(self, spelt: list[str], codes: NDArray[np.intc], of_day: Array) -> Sequence[float]:
        given, notes = self._request.date_order, self._request.notes
        if _NO_YEAR.fullmatch(spelt[0]):
            notes.append(f"The dates in {self._name!r} have no year.")
        readings = {order: _days(spelt, order) for order in ([given] if given else _FIRST)}
        valid = {
            order: [day for day in days if day is not None]
            for order, days in readings.items()
            if None not in days
        }
        customary = [given] if given else ["dmy"] if "." in spelt[0] else ["dmy", "mdy"]
        usual = [valid[order] for order in customary if order in valid]
        if len(customary) == 2 and len(usual) == 1:
            self._request.shown_first = "day" if "dmy" in valid else "month"
            self._request.shown_order = "dmy" if "dmy" in valid else "mdy"
        is_clear = usual and all(days == usual[0] for days in valid.values())
        if not is_clear and (order := _running_on(valid, codes, of_day)):
            if usual != [valid[order]]:
                notes.append(
                    f"The dates in {self._name!r} have the {_FIRST[order]} first, since only then "
                    "do the rows run on past midnight."
                )
            self._request.shown_order = order
            return valid[order]
        if not usual:
            days = readings[customary[0]]
            wrong = days.index(None)
            self._request.refuse_line(
                0,
                f"column {self._name!r}: {spelt[wrong]!r} is not a date like the others. Mend it, "
                "or say which way they are written with --date-order dmy, mdy or ymd.",
            )
            return [math.nan if day is None else day for day in days]
        if usual[0] != usual[-1]:
            ambiguity = f"column {self._name!r}: {spelt[0]!r} may have the day or the month first"
            if len(spelt) > 1:
                raise self._request.error(f"{ambiguity}. Say which with --date-order dmy or mdy.")
            notes.append(f"In {ambiguity}. The day was taken; with one date that changes no step.")
            self._request.to_month_first = DAY * (usual[-1][0] - usual[0][0])
        spans = {order: max(days) - min(days) for order, days in valid.items()}
        closest, span = min(spans, key=spans.__getitem__), max(usual[0]) - min(usual[0])
        if 10 * spans[closest] < span:
            notes.append(
                f"Warning: the dates in {self._name!r} lie {span:,} days apart, but only "
                f"{spans[closest]} if the {_FIRST[closest]} is first. If it is, give "
                f"--date-order {closest}."
            )
        return usual[0]


def _running_on(valid: dict[str, list[int]], codes: NDArray[np.intc], of_day: Array) -> str | None:
    """The order, if only one, in which the most changes of date are a step like any other."""
    changes = np.flatnonzero(codes[1:] != codes[:-1])
    steps = np.abs(np.diff(of_day[:_STEPS]))[np.diff(codes[:_STEPS]) == 0]
    if not (steps > 0).any():
        return None
    longest = min(3 * float(np.median(steps[steps > 0])), DAY)
    counts = {}
    for order, days in valid.items():
        starts = DAY * np.array([math.nan, *days])
        before, after = (starts[codes[rows]] + of_day[rows] for rows in (changes, changes + 1))
        counts[order] = np.count_nonzero(np.abs(after - before) <= longest)
    best = [order for order, count in counts.items() if 0 < count == max(counts.values())]
    return best[0] if best and all(valid[order] == valid[best[0]] for order in best) else None


def past_midnight(seconds: Array) -> Array:
    """Times of day, counted on from one day to the next."""
    known = np.isfinite(seconds)
    counted = seconds.copy()
    midnights = np.diff(seconds[known], prepend=seconds[known][:1]) < -DAY / 2
    counted[known] += DAY * np.cumsum(midnights)
    return counted


def shown(seconds: float) -> str:
    day, rest = divmod(seconds, DAY)
    return f"{date(1970, 1, 1) + timedelta(day)} {timedelta(seconds=round(rest))!s:0>8}"


def _seconds(*groups: str | None) -> float:
    """Since midnight in UTC. `half` is the a or p of am and pm."""
    hours, minutes, whole, fraction, half, sign, zone_hours, zone_minutes = groups
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    zone = 60 * int(zone_hours or 0) + int(zone_minutes or 0)
    if sign == "-":
        zone = -zone
    return 60.0 * (60 * hour + int(minutes or 0) - zone) + float(f"{whole or 0}.{fraction or 0}")


def _days(spelt: list[str], order: str) -> list[int | None]:
    """Dates without a year are put into 1970, or 1972 for a leap day, and run on past New Year."""
    short = [match for text in spelt if (match := _NO_YEAR.fullmatch(text))]
    if len(short) < len(spelt):
        return [None if _NO_YEAR.fullmatch(text) else _day(text, order) for text in spelt]
    if order == "ymd":
        return [None] * len(spelt)
    pairs = [(int(m[2]), int(m[1])) if order == "dmy" else (int(m[1]), int(m[2])) for m in short]
    years = [0]
    for (before, _), (month, _) in pairwise(pairs):
        years.append(years[-1] + int(before - month > 6))
    first = 1972 - years[pairs.index((2, 29))] if (2, 29) in pairs else 1970
    return [
        _day(f"{first + year}-{month}-{day}", order)
        for year, (month, day) in zip(years, pairs, strict=True)
    ]


@lru_cache(4096)
def _day(text: str, order: str) -> int | None:
    """Days since 1970, or None if it is no date in this order."""
    try:
        if re.search("[a-zA-Z]", text):
            found = parser.parse(text).date()
        else:
            first, second, third = parts = re.split(r"[-/.]", text)
            if len(first) != 4 and order != "ymd":
                parts = [third, second, first] if order == "dmy" else [third, first, second]
            year, month, day = map(int, parts)
            if len(parts[0]) != 4:
                year += 1900 if year > 69 else 2000
            found = date(year, month, day)
    except (ValueError, OverflowError):
        return None
    return (found - date(1970, 1, 1)).days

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

from kalpha.logs.channels import Request
from kalpha.maps.learned import Array

DAY = 86400.0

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
        if self._extend_alike(cells):
            return
        for cell, line in zip(cells, lines, strict=True):
            if not (match := _MOMENT.fullmatch(cell.strip())):
                raise self._request.error(
                    f"line {line}, column {self._name!r}: {cell[:40]!r} is not a date or a time. "
                    "Write it like 2026-01-31 14:05:00."
                )
            day, _, *clock = match.groups()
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

    def values(self) -> Array:
        """Seconds since 1970, or since the first midnight where there are no dates."""
        seconds = np.frombuffer(self._seconds, dtype=np.float64)
        if not self.has_date:
            return seconds
        spelt = [day for day in self._days if day]
        days = np.array([math.nan, *self._resolve(spelt)])
        return seconds + DAY * days[np.frombuffer(self._codes, dtype=np.intc)]

    def _resolve(self, spelt: list[str]) -> list[int]:
        given = self._request.date_order
        if _NO_YEAR.fullmatch(spelt[0]):
            self._request.notes.append(f"The dates in {self._name!r} have no year.")
        possible = ["dmy"] if "." in spelt[0] else ["dmy", "mdy"]  # none writes 12.31.2026
        orders = [given] if given else possible
        readings = [_days(spelt, order) for order in orders]
        valid = [[day for day in days if day is not None] for days in readings if None not in days]
        if not valid:
            wrong = spelt[readings[0].index(None)]
            raise self._request.error(
                f"column {self._name!r}: {wrong!r} is not a date like the others. Mend it, or say "
                "which way they are written with --date-order dmy or mdy."
            )
        if valid[0] != valid[-1]:
            ambiguity = f"column {self._name!r}: {spelt[0]!r} may have the day or the month first"
            if len(spelt) > 1:
                raise self._request.error(f"{ambiguity}. Say which with --date-order dmy or mdy.")
            self._request.notes.append(
                f"In {ambiguity}. The day was taken; with one date that changes no step."
            )
        return valid[0]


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
            if len(first) != 4:
                year = third if len(third) == 4 else f"{19 if int(third) > 69 else 20}{third}"
                parts = [year, second, first] if order == "dmy" else [year, first, second]
            found = date(*map(int, parts))
    except (ValueError, OverflowError):
        return None
    return (found - date(1970, 1, 1)).days

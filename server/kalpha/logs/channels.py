"""What a log holds, whatever its format."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from kalpha.config import units
from kalpha.config.spellings import known_unit
from kalpha.errors import KalphaError, suggest
from kalpha.maps.learned import Array

_WITH_UNIT = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
# Words in round brackets that are no unit. Pint would take "in" for the inch.
_REMARK = re.compile(r"(.*\S)\s*\((in|[^\W\d_][\w .-]+)\)")
_AFTER_MARK = re.compile(r"[/,] *((?:1/|[^\d\s/,.+-])[^,]{0,11})$")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_TIME = re.compile(r"(?:rig|elapsed|relative)?(?:time|t|zeit|timestamp|elapsed)(s|ms|min)?")
_CLOCK_NAME = re.compile(r"ts?|.*(time|zeit|epoch|unix|utc|date|datum).*")
# Counts from 1970 are believed for the years 2001 to 2096.
_EPOCH = 1e9, 4e9
# A spreadsheet counts days from 1899-12-30.
_SERIALS, _SERIAL_1970 = (36526, 73050), 25569
_USUAL_STEPS = (0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
_EPOCH_TICKS = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}


@dataclass
class Channel:
    name: str
    unit: str
    values: Array
    """NaN where a cell was empty or bad, and infinite where it held a code for a fault."""
    times: Array | None = None
    """In seconds, one for each value. None where the log does not say."""
    _: KW_ONLY
    heading: str = ""
    """As the file has it, with the unit."""
    is_date: bool = False
    """The values are dates, as seconds since 1970."""
    place: str = ""
    """In a table: "column 3"."""
    divisor: float = 1.0
    """That the file states, and that the values have been divided by."""
    description: str = ""
    """What a logger's list of its channels calls it."""
    lines: NDArray[np.uintc] | None = None
    """Of a growing file: each value's line."""

    @property
    def called(self) -> tuple[str, ...]:
        return self.name, self.heading, self.place


class NoTable(KalphaError):
    """A file or a sheet holds no rows of numbers. Among several, it is passed over."""


class OtherHeadings(KalphaError):
    """Within a table, a line of headings puts the columns in other places."""

    line: int


@dataclass
class Request:
    """A log to read, what the user has said of it, and what is found worth saying back."""

    path: Path
    """A file. For `campaign`, also a folder or a pattern."""
    wanted: Sequence[str] | None = None
    """Other channels may be passed over. None stands for all."""
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = None
    heading_row: int | None = None
    """The line of a table's headings, from 1. With 0 it has none."""
    _: KW_ONLY
    more: Sequence[Path] = ()
    """Further ones like `path`."""
    all_sheets: bool = False
    timed: bool = True
    """Whether the times matter. If not, a table's dates are not read, and cannot be in doubt."""
    is_growing: bool = False
    """The file is still being written, so nobody can mend it. See `refuse_line`."""
    progress: Callable[[float], None] = lambda share: None
    on_table: Callable[[str], None] = lambda title: None
    """Is told which of several is being read."""
    notes: list[str] = field(default_factory=list)
    has_zone: bool = False
    """Whether its dates were found to be in UTC, or to name their zone."""
    shown_first: str | None = None
    """Either "day" or "month", if dates like 13/02/2026 have shown which stands first."""
    to_month_first: float = 0.0
    """If its one date may have either first: by how many seconds the month first would move it."""
    shown_separator: str | None = None
    shown_order: str | None = None
    """A `date_order` that its dates have left no doubt of."""
    shown_decimal: str | None = None
    """The decimal mark, if a number has left no doubt of it, here or earlier in the file."""
    guessed_decimal: str | None = None
    """The mark that was taken for numbers like 1,234 where none has."""
    refused_lines: list[tuple[int, str]] = field(default_factory=list)
    """Each one's number, or 0 if that is not known, and what is wrong with it."""

    @property
    def title(self) -> str:
        sheet = f", sheet {self.sheet!r}" if self.all_sheets and self.sheet else ""
        return f"{self.path} and {len(self.more):,} more" if self.more else f"{self.path}{sheet}"

    @property
    def name(self) -> str:
        """Of one table among several."""
        has_sheet = self.all_sheets and self.sheet
        return f"{self.sheet!r} of {self.path.name}" if has_sheet else self.path.name

    def wants(self, *names: str) -> bool:
        if self.wanted is None:
            return True
        return bool({*map(fold, (*names, *map(without_remark, names)))} & {*map(fold, self.wanted)})

    def error(self, message: str, kind: type[KalphaError] = KalphaError) -> KalphaError:
        return kind(f"{self.title}: {message}")

    def refuse_line(self, line: int, message: str) -> None:
        """An error, unless the file is growing. Then the caller goes on without what is wrong."""
        if not self.is_growing:
            raise self.error(message) from None
        self.refused_lines.append((line, message))


@lru_cache(4096)
def fold(name: str) -> str:
    """Names match whatever their case and spacing."""
    return re.sub(r"[\s_#\ufeff-]", "", unicodedata.normalize("NFKC", name).casefold())


def without_remark(name: str) -> str:
    """Such as "T3" for "T3 (evaporator out)". A configuration may use it, where it is unique."""
    if not (match := _REMARK.fullmatch(name)) or known_unit(match[2]):
        return name
    with suppress(ValueError):
        if match[2] != "in" and units.si_unit(match[2]) is not None:
            return name
    return match[1]


def split_heading(heading: str) -> tuple[str, str]:
    """("T1", "°C") for "T1 [°C]", "T1 (°C)", "T1 / °C" and "T1, °C"."""
    match = _WITH_UNIT.fullmatch(heading)
    if not match:
        name, unit = _split_at_mark(heading)
        return name, unit or _unit_inside(heading)
    name, unit = match[1], (match[2] or match[3] or "").strip()
    inside = _split_at_mark(name)[1] or _unit_inside(name)
    if unit.isdigit() or without_remark(heading) != heading:
        return heading, inside
    # The last brackets may hold something else, as in "Temp, °C (S/N 4711)".
    return name, inside if inside and not known_unit(unit) else unit


def _split_at_mark(heading: str) -> tuple[str, str]:
    if not (mark := _AFTER_MARK.search(heading)):
        return heading, ""
    name, unit = heading[: mark.start()].strip(), mark[1].strip()
    words = re.split(r"[\s_]+", name)
    is_within_unit = known_unit(words[-1]) and (len(words) > 1 or " " not in heading)
    return (
        (name, unit) if name and not is_within_unit and _is_unit_of(name, unit) else (heading, "")
    )


def _unit_inside(heading: str) -> str:
    return next((text for text in _BRACKETED.findall(heading) if _is_unit_of(heading, text)), "")


def _is_unit_of(name: str, text: str) -> bool:
    """Most single letters may as well tell two parts apart, and "min" may be a least value."""
    unit = known_unit(text)
    if unit in ("ms", "s", "min", "h"):
        return may_be_clock(name)
    return bool(unit) and (len(text) > 1 or text in "KW%℃℉")


def seconds_in(name: str, unit: str) -> float | None:
    """The seconds in one unit of a column, if its heading shows it to be the time."""
    # "T" is a temperature more often than not, and "Ts" a surface's.
    match = _TIME.fullmatch(fold(name)) if name.lower() != "ts" and name[:2] != "T_" else None
    if not match:
        return None
    try:
        return units.to_si(unit or match[1] or ("s" if name == "rig_time" else ""), "s").factor
    except ValueError:
        return None


def may_be_clock(name: str) -> bool:
    return bool(_CLOCK_NAME.fullmatch(fold(name)))


def find_dates(request: Request, channel: Channel) -> None:
    """Make dates of a time column that has no unit, if its numbers show what they count."""
    known = channel.values[np.isfinite(channel.values)]
    if not len(known):
        return
    low, high = known.min(), known.max()
    fitting = [
        ticks for ticks in _EPOCH_TICKS if _EPOCH[0] < low / ticks <= high / ticks < _EPOCH[1]
    ]
    if fitting:
        seconds, counted = channel.values / fitting[0], f"{_EPOCH_TICKS[fitting[0]]} since 1970"
    elif _SERIALS[0] < low < high < _SERIALS[1] and _steps_in_days(known):
        seconds, counted = (
            ((channel.values - _SERIAL_1970) * 86400).round(3),
            "a spreadsheet's days",
        )
    else:
        return
    channel.values, channel.unit, channel.is_date = seconds, "s", True
    request.has_zone = bool(fitting)
    request.notes.append(f"The column {channel.name!r} was taken as {counted}.")


def _steps_in_days(times: Array) -> bool:
    """Seconds since midnight are as large as a spreadsheet's dates, but have other steps."""
    step = np.median(np.diff(np.unique(times))) * 86400
    return bool(np.isclose(step, _USUAL_STEPS, rtol=0.005).any())


def give_times(request: Request, channels: list[Channel]) -> list[Channel]:
    """Let the channels of one table share its time column. A count is finer than a date."""
    for channel in channels:
        is_known = channel.is_date or seconds_in(channel.name, channel.unit)
        if not is_known and may_be_clock(channel.name):
            find_dates(request, channel)
    counted = [c for c in channels if not c.is_date and seconds_in(c.name, c.unit)]
    dated = [c for c in channels if c.is_date]
    if counted:
        clock, factor = counted[0], seconds_in(counted[0].name, counted[0].unit) or 1.0
        times = clock.values if factor == 1 else clock.values * factor
    elif dated:
        times = dated[0].values
    else:
        return channels
    for channel in channels:
        channel.times = times
    return channels


def position(request: Request, headings: Sequence[tuple[str, ...]], *names: str) -> int:
    """Where the first of these names is, given all that each column is called."""
    for name in names:
        exact = [index for index, called in enumerate(headings) if name in called]
        found = exact or [i for i, called in enumerate(headings) if fold(name) in map(fold, called)]
        found = found or [
            i for i, called in enumerate(headings) if fold(name) == fold(without_remark(called[0]))
        ]
        if len(found) > 1:
            raise request.error(f"has {len(found)} columns called {name!r}. Rename the others.")
        if found:
            return found[0]
    known = [called[0] for called in headings]
    if all(re.fullmatch(r"column \d+", name) for name in known):
        raise request.error(
            f"has no line of headings, and so no column {names[0]!r}. Add one, or give each "
            f"signal's column by its position, from column = 1 to column = {len(known)}."
        )
    fix = suggest(names[0], known, f"It has {', '.join(map(repr, known[:30]))}.")
    raise request.error(f"has no column {names[0]!r}. {fix}")

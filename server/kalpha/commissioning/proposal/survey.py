"""All that a PLC or a log has to offer, with enough of its values to judge it by."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kalpha.commissioning.proposal import names
from kalpha.config.spellings import kind_of, known_unit, split_unit, unit_ending, unit_in_words
from kalpha.logs import campaign
from kalpha.logs.channels import Channel, Request, may_be_clock, without_remark
from kalpha.logs.sampling import usual_step
from kalpha.maps.inputs import Selection
from kalpha.maps.learned import Array

_ROWS = 2000
# The series has at most so many rows, in so many pieces, and its rows are so many seconds apart.
_SERIES_ROWS, _PIECES, _SERIES_STEP = 20_000, 10, 30.0
_LISTED = 12
# What stands for the unit of a switch or a controller's output.
_SCALE = re.compile(r"on/off|0 ?(?:[-~/]|\.\.+) ?10*", re.IGNORECASE)


@dataclass
class Tag:
    """A variable of a PLC, or a column of a log."""

    name: str
    """No other of the survey has it."""
    place: dict[str, str | int]
    """The keys that lead a signal to it."""
    values: Array
    """Of a log: at the survey's rows. Of a PLC: the latest."""
    stated_unit: str = ""
    description: str = ""
    rate: float = 0.0
    """Of a PLC's whole number that rose evenly: by how much in a second."""
    aliases: list[dict[str, str | int]] = field(default_factory=list)
    """Other keys that lead to it."""
    series: Array = field(default_factory=lambda: np.zeros(0))
    """Of a log: at the survey's `series_rows`."""
    is_integer: bool | None = None
    """Of a PLC's variable: by its type."""
    has_moved: bool = False
    """Whether its value was seen to change."""

    @property
    def places(self) -> list[dict[str, str | int]]:
        return [self.place, *self.aliases]

    @property
    def is_switch(self) -> bool:
        """A PLC's one value is too little to tell by, unless its name tells nothing either."""
        is_telling = len(self.values) > 1 or self.kind is None
        return is_telling and not self.unit and bool(np.isin(self.values, (0, 1)).all())

    @property
    def is_count(self) -> bool:
        """Such as the row's number."""
        steps = np.diff(self.values)
        return len(steps) > 10 and bool(((steps > 0) & (steps % 1 == 0)).all())

    @cached_property
    def is_whole(self) -> bool:
        """Then it may be in tenths or hundredths."""
        if self.is_integer is not None:
            return self.is_integer
        return bool((self.values[np.isfinite(self.values)] % 1 == 0).all())

    @property
    def size(self) -> float:
        """A value that it has while the rig runs, without its sign."""
        known = np.abs(self.values[np.isfinite(self.values)])
        return float(np.quantile(known, 0.9)) if len(known) else 0.0

    @cached_property
    def unit(self) -> str:
        """As a configuration spells it, whether it is stated, ends the name or is described."""
        stated = known_unit(self.stated_unit) or unit_ending(self.name)
        return stated or unit_in_words(self.description)[0]

    @cached_property
    def stated_scale(self) -> float | None:
        return unit_in_words(self.description)[1]

    @cached_property
    def label(self) -> str:
        """The words to judge it by."""
        # What a heading has in brackets may be no unit, as in "T3 (evaporator out)".
        remark = "" if known_unit(self.stated_unit) or "/" in self.stated_unit else self.stated_unit
        words = re.sub(r"[/.]", " ", f"{self.description} {remark}")
        return f"{split_unit(self.name)[0]} {words}".strip()

    @cached_property
    def kind(self) -> str | None:
        """None where nothing tells."""
        if self.unit == "%" and names.kind_in(self.label) == "speed":
            return "speed"
        if self.unit:
            return kind_of(self.unit) or "other"
        return names.kind_in(self.label) or (
            "other" if _SCALE.fullmatch(self.stated_unit) else None
        )


@dataclass
class Survey:
    title: str
    tags: dict[str, Tag]
    link: dict[str, str | bool] | None = None
    """For a PLC: its `opcua` table."""
    logger: dict[str, str | int] | None = None
    """For a log that can be followed as it grows: its table among the `devices`."""
    step: float | None = None
    """From one row of a log to the next, in seconds, where the log says."""
    times: Array | None = None
    """Of a log's rows, where it says."""
    clock: str | None = None
    """A column that seems to be the time, but has no unit."""
    notes: list[str] = field(default_factory=list)
    series_rows: Array = field(default_factory=lambda: np.zeros(0))
    """More of a log's rows, close enough to each other to show its starts and defrosts."""
    series_times: Array | None = None
    selections: dict[str, Selection] = field(default_factory=dict)
    """The inputs that have been chosen from them, by the rig that they were chosen for."""


def of_log(request: Request) -> Survey:
    log, starts = campaign.merged(request)
    channels = [channel for channel in log.channels if len(channel.values)]
    counts = Counter(channel.name for channel in channels)
    bare_counts = Counter(without_remark(channel.name) for channel in channels)
    usable = [c for c in channels if not c.is_date and np.isfinite(c.values).any()]
    if not usable:
        raise request.error("has no column of numbers.")
    if empty := [c.name for c in channels if not np.isfinite(c.values).any()]:
        more = f" and {len(empty) - _LISTED} more" if len(empty) > _LISTED else ""
        request.notes.append(f"These columns have no values: {', '.join(empty[:_LISTED])}{more}.")
    longest = max(usable, key=lambda channel: len(channel.values))
    rows = np.unique(np.linspace(0, len(longest.values) - 1, _ROWS).astype(int))
    survey = Survey(
        replace(request, path=Path(request.path.absolute().name)).title, {}, notes=request.notes
    )
    series = _series_rows(longest)
    survey.series_rows = series.astype(np.float64)
    for channel in usable:
        column = channel.name if counts[channel.name] == 1 else channel.place or channel.heading
        bare = without_remark(channel.name)
        bare = bare if bare != channel.name and bare_counts[bare] == 1 else ""
        survey.tags[column] = Tag(
            column,
            {"column": column},
            _at(channel, longest, rows),
            channel.unit,
            description=channel.description if column == channel.name else channel.heading,
            aliases=[{"column": name} for name in (channel.heading, channel.place, bare) if name],
            series=_at(channel, longest, series),
            has_moved=bool(np.nanmin(channel.values) < np.nanmax(channel.values)),
        )
    if longest.times is not None:
        survey.step, survey.times = usual_step(longest.times), longest.times[rows]
        survey.series_times = longest.times[series]
    elif clocks := [c for c in usable if may_be_clock(c.name) and _rises(c.values, starts)]:
        survey.clock, survey.step = clocks[0].name, usual_step(clocks[0].values)
        survey.times = _at(clocks[0], longest, rows)
    return survey


def _series_rows(longest: Channel) -> NDArray[np.int_]:
    """Of a long log, evenly spread pieces."""
    count = len(longest.values)
    step = (usual_step(longest.times) if longest.times is not None else None) or 1.0
    rows = np.arange(
        0, count, max(min(math.ceil(count / _SERIES_ROWS), int(_SERIES_STEP / step)), 1)
    )
    piece = np.arange(len(rows)) // (_SERIES_ROWS // _PIECES)
    return np.asarray(rows[piece % math.ceil(len(rows) / _SERIES_ROWS) == 0])


def _rises(values: Array, starts: list[int]) -> bool:
    """Within each run."""
    return all((np.diff(run) > 0).all() for run in np.split(values, starts))


def _at(channel: Channel, longest: Channel, rows: NDArray[np.int_]) -> Array:
    """Its values at these rows of the longest channel. A slower one holds its value."""
    values, known = channel.values, np.flatnonzero(np.isfinite(channel.values))
    if channel.times is longest.times or channel.times is None or longest.times is None:
        if len(values) == len(longest.values) and 2 * len(known) > len(values):
            return np.where(np.isfinite(values[rows]), values[rows], np.nan)
        own, wanted = known.astype(np.float64), rows.astype(np.float64)
    else:
        known = known[np.argsort(channel.times[known])]
        own, wanted = channel.times[known], longest.times[rows]
    latest = np.searchsorted(own, wanted, side="right") - 1
    return np.where(latest < 0, np.nan, values[known[latest]])

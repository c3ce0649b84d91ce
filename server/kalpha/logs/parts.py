"""One table of a campaign: what it has and when, with its values put aside until they are due."""

import hashlib
import math
import re
from dataclasses import replace

import numpy as np

from kalpha.logs.channels import (
    Channel,
    NoTable,
    Request,
    fold,
    may_be_clock,
    seconds_in,
    split_heading,
)
from kalpha.logs.dates import DAY
from kalpha.logs.reading import Log, read_log
from kalpha.logs.sampling import usual_step
from kalpha.logs.spilling import Shelf
from kalpha.maps.learned import Array
from kalpha.maps.wording import is_a_date

# Where each signal has its own file or sheet, that is what names it.
_NO_NAME = re.compile(r"values?|(mess)?wert|reading|state|column\d+")


class Part:
    def __init__(self, request: Request, shelf: Shelf) -> None:
        self.request, self._shelf = request, shelf
        self.format, channels = _read(request)
        if not channels:
            raise request.error("has no column of numbers.", NoTable)
        signals = [channel for channel in channels if not is_clock(channel)]
        self.headings = frozenset(fold(channel.name) for channel in signals)
        self.read = frozenset(fold(c.name) for c in signals if request.wants(*c.called))
        """Those of the headings that are wanted."""
        self.rows = max((len(channel.values) for channel in channels), default=0)
        times = times_of(channels) if request.timed else None
        known = np.empty(0) if times is None else times[np.isfinite(times)]
        self.is_timed = bool(len(known))
        self._ends = (known.min(), known.max()) if self.is_timed else (math.nan, math.nan)
        self.step = usual_step(known) or math.inf
        self._to_dates = 0.0 if times is None else _to_dates(channels, times)
        self.shift = 0.0
        """Of its dates, in seconds, where they turn out to have the month first."""
        digest = hashlib.sha256(repr(sorted(self.headings)).encode())
        arrays = {id(a): a for c in channels for a in (c.values, c.times) if a is not None}
        for array in arrays.values():
            digest.update(np.ascontiguousarray(array).data)
        self.digest = digest.digest()
        places = {key: shelf.put(array) for key, array in arrays.items()}
        self._stored = [
            (
                replace(c, values=np.empty(0), times=None),
                places[id(c.values)],
                places.get(id(c.times)),
            )
            for c in channels
        ]

    @property
    def start(self) -> float:
        return float(self._ends[0] + self._to_dates + self.shift)

    @property
    def end(self) -> float:
        return float(self._ends[1] + self._to_dates + self.shift)

    @property
    def is_dated(self) -> bool:
        return is_a_date(self.start)

    def overlaps(self, other: "Part") -> bool:
        return self.start <= other.end and other.start <= self.end

    def channels(self) -> list[Channel]:
        """With their values. Those that shared their times still do."""
        places = {place for _, _, place in self._stored if place}
        times = {place: self._shelf.get(place) + self._to_dates + self.shift for place in places}
        return [
            replace(
                channel,
                values=self._shelf.get(values) + self.shift * channel.is_date,
                times=times[place] if place else None,
            )
            for channel, values, place in self._stored
        ]


def is_clock(channel: Channel) -> bool:
    is_counted = seconds_in(channel.name, channel.unit) is not None
    return channel.is_date or is_counted or (channel.times is None and _may_count(channel))


def times_of(channels: list[Channel]) -> Array | None:
    """Of the longest channel, or else a column that seems to count seconds but has no unit."""
    longest = max(channels, key=lambda channel: len(channel.values), default=None)
    if longest and longest.times is not None:
        return longest.times
    return next((channel.values for channel in channels if _may_count(channel)), None)


def _may_count(channel: Channel) -> bool:
    is_plain = len(channel.values) > 1 and not channel.unit and may_be_clock(channel.name)
    return is_plain and bool((np.diff(channel.values) > 0).all())


def _to_dates(channels: list[Channel], times: Array) -> float:
    """What makes dates of counted seconds, in a table that has both."""
    for channel in channels:
        if channel.is_date and len(channel.values) == len(times):
            both = np.flatnonzero(np.isfinite(channel.values + times))
            if (
                len(both)
                and is_a_date(date := channel.values[both[0]])
                and not is_a_date(times[both[0]])
            ):
                has_clock = (channel.values[both] % DAY).any()
                return float(date - times[both[0]] * has_clock)
    return 0.0


def _read(request: Request) -> Log:
    log = read_log(request)
    signals = [channel for channel in log.channels if not is_clock(channel)]
    if len(signals) != 1 or not _NO_NAME.fullmatch(fold(signals[0].name)):
        return log
    heading = request.sheet if request.sheet and log.format == "workbook" else request.path.stem
    (name, unit), own_name = split_heading(heading), signals[0].name
    if not request.wants(name, heading):
        return log
    if not len(signals[0].values):  # it was not wanted by its own name
        log = read_log(replace(request, wanted=None, notes=[]))
    for channel in log.channels:
        if channel.name == own_name:
            channel.name, channel.heading, channel.unit = name, heading, channel.unit or unit
    request.notes.append(f"The column {own_name!r} is called after its file or sheet.")
    return log

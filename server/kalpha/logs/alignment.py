"""A log's channels as the frames that a live rig would have sent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kalpha.config import units
from kalpha.config.schema import RigConfig
from kalpha.config.signals import SignalConfig
from kalpha.config.spellings import known_unit, split_unit
from kalpha.frames import Frames
from kalpha.logs.channels import Channel, Request, position
from kalpha.logs.reading import WITH_OWN_TIMES, read_log
from kalpha.logs.spilling import release
from kalpha.logs.steady import are_test_points
from kalpha.maps.learned import Array

OTHER_UNIT = "Warning: the log has"
STEADY_ROWS = "If each row is a settled test point, set steady_rows = true for the rig."
_RELEASED_EVERY = 50  # chunks
# Times that are this close, in seconds, are the same.
_SAME = 1e-6


@dataclass
class Aligned:
    times: Array
    columns: dict[str, Array]
    has_test_points: bool = False
    """The rows look like test points, and were taken as a time series."""

    def rows(self, indices: NDArray[np.int_]) -> dict[str, Array]:
        found = {}
        for name, column in self.columns.items():
            found[name] = column[indices]
            release(column)  # rows all over a file bring all of it into memory
        return found

    def chunks(self, size: int = 5000) -> Iterator[Frames]:
        for first in range(0, len(self.times), size):
            part = slice(first, first + size)
            times = self.times[part].copy()
            columns = {name: column[part].copy() for name, column in self.columns.items()}
            if first // size % _RELEASED_EVERY == 0:
                release(self.times, *self.columns.values())
            yield Frames(times, columns, np.zeros(len(times), bool))


def align(request: Request, rig: RigConfig) -> Aligned:
    """A frame for each sample of the fastest channel. Slower ones hold their value, as in a PLC.

    With `steady_rows`, a frame for each row as it stands, one `cycle` after the last.
    """
    # The second name is that in a range downloaded from a recording.
    names = {name: (s.column or name, f"signal.{name}") for name, s in rig.measured.items()}
    request.timed = not rig.steady_rows
    clock = rig.signals.get("time") if request.timed else None
    clock_names = (clock.column or "time", "rig_time") if clock else ()
    request.wanted = [*clock_names, *(name for pair in names.values() for name in pair)]
    log = read_log(request)
    channels = log.channels
    called = [channel.called for channel in channels]
    found = {name: channels[position(request, called, *pair)] for name, pair in names.items()}
    for name, channel in found.items():
        if channel.is_date or not np.isfinite(channel.values).any():
            raise request.error(f"the column {channel.name!r} has no numbers.")
        release(channel.values)
        _check_unit(request, name, rig.signals[name], channel)
    if rig.steady_rows:
        return _of_points(request, rig, found)
    first = next(iter(found.values()))
    if all(c.times is first.times and len(c.values) == len(first.values) for c in found.values()):
        times = first.times
        if clock and log.format not in WITH_OWN_TIMES:
            times = _configured(request, clock, channels[position(request, called, *clock_names)])
        aligned = _of_table(request, rig, times, found)
        aligned.has_test_points = are_test_points((c.values for c in found.values()), times)
        return aligned
    if any(channel.times is None for channel in found.values()):
        raise request.error("its channels differ in length, and it has no times to align them by.")
    return _of_series(
        request, {name: (c.times, c.values) for name, c in found.items() if c.times is not None}
    )


def _configured(request: Request, clock: SignalConfig, channel: Channel) -> Array:
    if channel.is_date or channel.name == "rig_time":
        return channel.values
    _check_unit(request, "time", clock, channel)
    factor = clock.scale * clock.to_si(0.0).factor
    return channel.values if factor == 1 else channel.values * factor


def _of_points(request: Request, rig: RigConfig, found: dict[str, Channel]) -> Aligned:
    first, *others = found.values()
    for other in others:
        if len(other.values) != len(first.values) or not _same_times(first.times, other.times):
            raise request.error(
                f"{other.name!r} and {first.name!r} were not sampled together, so it has no rows "
                "to take as test points. Remove steady_rows, or save it with a row for each point."
            )
    request.notes.append("Each row is taken as a settled test point.")
    times = rig.cycle * np.arange(len(first.values), dtype=np.float64)
    return Aligned(times, {name: channel.values for name, channel in found.items()})


def _same_times(first: Array | None, second: Array | None) -> bool:
    return first is None or second is None or np.array_equal(first, second, equal_nan=True)


def _of_table(
    request: Request, rig: RigConfig, times: Array | None, found: dict[str, Channel]
) -> Aligned:
    columns = {name: channel.values for name, channel in found.items()}
    if times is not None:
        if not (timed := np.isfinite(times)).all():
            request.notes.append(f"Left out {np.sum(~timed):,} rows that have no time.")
            times, columns = times[timed], {name: values[timed] for name, values in columns.items()}
        if len(times) > 1 and np.mean(times[1:] < times[:-1]) > 0.9:
            request.notes.append("The newest row is first, so the rows were taken from the bottom.")
            times, columns = times[::-1], {name: values[::-1] for name, values in columns.items()}
        still = np.flatnonzero(times[1:] <= times[:-1])
        if still.size > len(times) / 10 + 1 or not len(times):
            if "time" in rig.signals:
                raise request.error(
                    f"time stands still or runs backwards in {still.size:,} of {len(times):,} "
                    "rows. Sort them by time, or remove the `time` signal to take them as one "
                    f"`cycle` apart. {STEADY_ROWS}"
                )
            times = None
    if times is None:
        request.notes.append(
            f"It has no usable time, so rows were taken as one cycle of {rig.cycle:g} s apart."
        )
        times = np.arange(len(next(iter(columns.values()))), dtype=np.float64)
        times *= rig.cycle
    # A column that is mostly empty is a slower channel. Elsewhere, an empty cell is a bad value.
    sparse = [name for name, values in columns.items() if _share_missing(values) >= 0.45]
    if not sparse or (times[1:] < times[:-1]).any():
        return Aligned(times, columns)
    series = {name: (times, values) for name, values in columns.items()}
    for name in sparse:
        filled = ~np.isnan(columns[name])
        series[name] = times[filled], columns[name][filled]
    return _of_series(request, series)


def _share_missing(values: Array) -> float:
    share = np.count_nonzero(np.isnan(values)) / len(values)
    release(values)
    return share


def _of_series(request: Request, series: dict[str, tuple[Array, Array]]) -> Aligned:
    for name, (times, values) in series.items():
        if not (times[1:] >= times[:-1]).all():
            order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
            series[name] = times[order], values[order]
            request.notes.append(f"The samples of {name} were sorted by time.")
    base = max((times for times, _ in series.values()), key=len)
    columns = {}
    for name, (times, values) in series.items():
        if np.array_equal(times, base):
            columns[name] = values
            continue
        steps = np.diff(times)
        usual = float(np.median(steps)) if len(steps) else math.inf
        # A channel with an even rate is not held over a hole. One that logs changes has no holes.
        even = len(steps) > 2 and np.mean(np.abs(steps - usual) <= usual / 4) > 0.8
        latest = np.searchsorted(times, base + _SAME, side="right") - 1
        stale = (latest < 0) | (base - times[latest] > (3 * usual if even else math.inf))
        columns[name] = np.where(stale, math.nan, values[latest])
        request.notes.append(
            f"{name} has {len(times):,} samples for {len(base):,} frames, and is held between them."
        )
    return Aligned(base, columns)


def _check_unit(request: Request, name: str, signal: SignalConfig, channel: Channel) -> None:
    stated = known_unit(channel.unit) or channel.unit or split_unit(channel.name)[1]
    is_gauge = signal.gauge or units.split_gauge(signal.unit)[1]
    other_zero = units.says_its_zero(stated) and units.split_gauge(stated)[1] != is_gauge
    if (signal.scale, signal.offset) == (1, 0) and (
        other_zero or units.differ(stated, signal.unit)
    ):
        request.notes.append(
            f"{OTHER_UNIT} {channel.name!r} in {stated}, but it was read in "
            f"{signal.unit}, as signals.{name}.unit says."
        )

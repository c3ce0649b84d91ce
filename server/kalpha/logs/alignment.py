"""A log's channels as the frames that a live rig would have sent."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from kalpha.config import units
from kalpha.config.schema import RigConfig
from kalpha.config.signals import SignalConfig
from kalpha.config.spellings import known_unit, split_unit
from kalpha.frames import Frames
from kalpha.logs import campaign
from kalpha.logs.channels import Channel, Request, position
from kalpha.logs.reading import WITH_OWN_TIMES
from kalpha.logs.sampling import held, in_order, is_slower, repeats
from kalpha.logs.spilling import Column, release
from kalpha.logs.steady import are_test_points
from kalpha.maps.learned import Array
from kalpha.maps.wording import is_a_date

OTHER_UNIT = "Warning: the log has"
NO_TIME = "It has no usable time"
STEADY_ROWS = "If each row is a settled test point, set steady_rows = true for the rig."
_RELEASED_EVERY = 250_000  # rows


@dataclass
class Aligned:
    times: Array
    columns: dict[str, Array]
    has_test_points: bool = False
    """The rows look like test points, and were taken as a time series."""
    stated: set[str] = field(default_factory=set)
    """The signals whose unit the log's headings bear out."""
    starts: list[int] = field(default_factory=list)
    """Of a campaign: the first row of each run."""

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
            if first % _RELEASED_EVERY < size:
                release(self.times, *self.columns.values())
            yield Frames(times, columns, np.isin(first + np.arange(len(times)), self.starts))


def align(request: Request, rig: RigConfig) -> Aligned:
    """A frame for each sample of the fastest channel. Slower ones hold their value, as in a PLC.

    With `steady_rows`, a frame for each row as it stands, one `cycle` after the last.
    """
    request.timed = not rig.steady_rows
    request.wanted = [name for pair in column_names(rig).values() for name in pair]
    runs = campaign.runs(request)
    if not (first := next(runs)).is_only:
        return _in_a_row(request, rig, (_of_run(run, rig) for run in chain([first], runs)))
    aligned = _of_run(first, rig)
    next(runs, None)
    return aligned


def column_names(rig: RigConfig) -> dict[str, tuple[str, str]]:
    """What each signal's column may be called. The second is in a range out of a recording."""
    names = {name: (s.column or name, f"signal.{name}") for name, s in rig.measured.items()}
    if "time" in rig.signals and not rig.steady_rows:
        names["time"] = rig.signals["time"].column or "time", "rig_time"
    return names


def _of_run(run: campaign.Run, rig: RigConfig) -> Aligned:
    request, channels, names = run.request, run.log.channels, column_names(rig)
    called = [channel.called for channel in channels]
    found = {name: channels[position(request, called, *names[name])] for name in rig.measured}
    for name, channel in found.items():
        if channel.is_date or not np.isfinite(channel.values).any():
            if channel.is_date or run.is_only:
                raise request.error(f"the column {channel.name!r} has no numbers.")
            request.notes.append(f"Warning: the column {channel.name!r} has no numbers.")
        release(channel.values)
        found[name] = as_signal(request, name, rig.signals[name], channel)
    first = next(iter(found.values()))
    if rig.steady_rows:
        aligned = _of_points(request, rig, found)
    elif all(c.times is first.times and len(c.values) == len(first.values) for c in found.values()):
        times = first.times
        if "time" in names and run.log.format not in WITH_OWN_TIMES:
            clock = channels[position(request, called, *names["time"])]
            times = configured_times(request, rig.signals["time"], clock)
        aligned = _of_table(request, rig, times, found)
        aligned.has_test_points = are_test_points((c.values for c in found.values()), times)
    elif any(channel.times is None for channel in found.values()):
        raise request.error("its channels differ in length, and it has no times to align them by.")
    else:
        series = {name: (c.times, c.values) for name, c in found.items() if c.times is not None}
        aligned = _of_series(request, series)
    aligned.stated = {
        name
        for name, channel in found.items()
        if known_unit(stated := _stated_unit(channel))
        and not units.differ(stated, rig.signals[name].unit)
    }
    return aligned


def as_signal(request: Request, name: str, signal: SignalConfig, channel: Channel) -> Channel:
    """With the values that the signal's `scale` and `unit` are meant for, or else a warning."""
    _check_unit(request, name, signal, channel)
    if channel.divisor == 1 or not np.isclose(channel.divisor * signal.scale, 1):
        return channel
    request.notes.append(f"The scale of {name} is its divisor, which was applied once.")
    return replace(channel, values=channel.values * channel.divisor)


def _in_a_row(request: Request, rig: RigConfig, runs: Iterable[Aligned]) -> Aligned:
    """A run without dates whose times begin anew is moved to the end of the one before."""
    times, columns = Column.of_campaign(), {name: Column.of_campaign() for name in rig.measured}
    whole = Aligned(np.empty(0), {}, has_test_points=True, stated=set(rig.measured))
    end, is_moved, points, repeated = -np.inf, False, set[bytes](), 0
    for run in runs:
        if rig.steady_rows:
            rows = [row.tobytes() for row in np.column_stack(list(run.columns.values()))]
            is_new = np.array([row not in points for row in rows])
            points.update(rows)
            repeated += len(rows) - int(is_new.sum())
            run.times = run.times[: is_new.sum()]
            run.columns = {name: values[is_new] for name, values in run.columns.items()}
        if not len(run.times):
            continue
        if not is_a_date(run.times[0]):
            if run.times[0] <= end:
                run.times, is_moved = run.times + (end + rig.cycle - run.times[0]), True
            end = run.times[-1]
        whole.starts.append(times.length)
        whole.has_test_points &= run.has_test_points
        whole.stated &= run.stated
        times.extend(run.times)
        for name, column in columns.items():
            column.extend(run.columns[name])
    if repeated:
        request.notes.append(f"{repeated:,} points repeat an earlier table's, and count once.")
    if is_moved and not rig.steady_rows:
        request.notes.append("The runs have no dates, so time is counted on from one to the next.")
    whole.times, whole.columns = times.values(), {name: c.values() for name, c in columns.items()}
    return whole


def configured_times(request: Request, clock: SignalConfig, channel: Channel) -> Array:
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
        times, columns = _without_repeats(request, times, columns)
        if not is_usable(times):
            refuse_configured_time(request, rig, times)
            times = None
    if times is None:
        times = by_cycle(request, rig, len(next(iter(columns.values()))))
    sparse = [name for name, values in columns.items() if is_slower(values)]
    if not sparse or (times[1:] < times[:-1]).any():
        return Aligned(times, columns)
    series = {name: (times, values) for name, values in columns.items()}
    for name in sparse:
        filled = ~np.isnan(columns[name])
        series[name] = times[filled], columns[name][filled]
    return _of_series(request, series)


def refuse_configured_time(request: Request, rig: RigConfig, times: Array) -> None:
    """For times that are not usable. A column that was only found is passed over instead."""
    if "time" in rig.signals:
        still = np.count_nonzero(times[1:] <= times[:-1])
        raise request.error(
            f"time stands still or runs backwards in {still:,} of {len(times):,} rows. Sort them "
            f"by time, or remove the `time` signal to take them as one `cycle` apart. {STEADY_ROWS}"
        )


def by_cycle(request: Request, rig: RigConfig, rows: int) -> Array:
    request.notes.append(f"{NO_TIME}, so rows were taken as one cycle of {rig.cycle:g} s apart.")
    times = np.arange(rows, dtype=np.float64)
    times *= rig.cycle
    return times


def is_usable(times: Array) -> bool:
    return bool(len(times) and np.count_nonzero(times[1:] <= times[:-1]) <= len(times) / 10 + 1)


def _without_repeats(
    request: Request, times: Array, columns: dict[str, Array]
) -> tuple[Array, dict[str, Array]]:
    """Rows with an earlier one's time and values. Under a clock that is coarser than the rows,
    equal ones are samples like any other."""
    if (times[1:] > times[:-1]).all():
        return times, columns
    is_late = np.append(False, times[1:] <= np.maximum.accumulate(times)[:-1])
    kept, late, on_time = ~is_late, times[is_late], times[~is_late]
    for values in columns.values():
        kept[is_late] |= ~repeats(late, values[is_late], on_time, values[~is_late])[1]
    if kept.all() or not is_usable(times[kept]):
        return times, columns
    request.notes.append(f"{np.sum(~kept):,} rows repeat earlier ones, and count once.")
    return times[kept], {name: values[kept] for name, values in columns.items()}


def _of_series(request: Request, series: dict[str, tuple[Array, Array]]) -> Aligned:
    for name, (times, values) in series.items():
        if not (times[1:] >= times[:-1]).all():
            series[name] = in_order(times, values)
            request.notes.append(f"The samples of {name} were sorted by time.")
    base = max((times for times, _ in series.values()), key=len)
    columns = {}
    for name, (times, values) in series.items():
        if np.array_equal(times, base):
            columns[name] = values
            continue
        columns[name] = held(times, values, base)
        request.notes.append(
            f"{name} has {len(times):,} samples for {len(base):,} frames, and is held between them."
        )
    return Aligned(base, columns)


def _stated_unit(channel: Channel) -> str:
    return known_unit(channel.unit) or channel.unit or split_unit(channel.name)[1]


def _check_unit(request: Request, name: str, signal: SignalConfig, channel: Channel) -> None:
    stated = _stated_unit(channel)
    is_gauge = signal.gauge or units.split_gauge(signal.unit)[1]
    other_zero = units.says_its_zero(stated) and units.split_gauge(stated)[1] != is_gauge
    if (signal.scale, signal.offset) == (1, 0) and (
        other_zero or units.differ(stated, signal.unit)
    ):
        request.notes.append(
            f"{OTHER_UNIT} {channel.name!r} in {stated}, but it was read in "
            f"{signal.unit}, as signals.{name}.unit says."
        )

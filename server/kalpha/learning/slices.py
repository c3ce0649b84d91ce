"""Sum frames into slices of a few seconds. Each becomes a row of the table."""

import math
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array, Records, by_field, plain, record
from kalpha.config.schema import RigConfig
from kalpha.evaporator.records import TIME_SLACK, Record, capacity, leading
from kalpha.learning import noise_meter, stays
from kalpha.learning.storage import share_of_this_frame
from kalpha.observations.errormodel import TERMS, rate_scales, usual_kalpha
from kalpha.observations.table import (
    FIRST_VALUE,
    LABELS,
    QUANTITIES,
    ROW,
    SLICE,
    STEADY,
    TEST_POINT,
    Table,
    row_with,
)
from rgpdkf.jit import compiled, inlined

BREAK = 1.0  # s: a longer one ends a slice
# In seconds: a step that goes back or is longer than the first is a clock's jump, and counts as the
# second.
_LONGEST_STEP, _UNKNOWN_BREAK = 1e7, 60.0
# Test points are this many seconds apart on the table's clock, so that no two are one visit.
_BETWEEN_TEST_POINTS = 3600.0
# A larger least step of the evaporation temperature, in K, is the rig's and not the sensor's.
_COARSEST = 2.0
_TERMS, _QUANTITIES = len(TERMS), len(QUANTITIES)
# Stored as text, a row needs no more significant digits. Its times are whole microseconds.
_TIMES, _FIRST_ROUGH = LABELS.index("frames"), LABELS.index("travel")
_ROUGH_DIGITS, _VALUE_DIGITS = 3, 6

PROGRESS = record(
    "rows",  # in the table
    "clock",
    "follows",  # whether the open slice follows the last row without a break
    "second",  # how much of the open second has passed
    "second_follows",
    "resolution",
    "row_resolution",  # as it was when the last row was completed
    "dew_enthalpy",  # of the last frame
    "evaporation_temperature",
)
# The lines of `Slicer.values`, each with an entry for every quantity and signal: the last frame,
# this frame, and the noise.
_LAST, _NOW, NOISE = range(3)
_OF_SLICES, _OF_SECONDS = range(2)  # in `Slicer.meters`

_capacity = inlined(capacity)


class Slicer(NamedTuple):
    """The line after the table's last row holds the open slice, as sums over time."""

    lines: Array
    rows: Records
    """The same, by name and without the signals."""
    values: Array
    meters: Array
    """Of the noise: in slices, and in seconds."""
    progress: Records
    stay: Records
    rate_scales: Array
    load: Array
    """The place of the signal `compressor` or -1, its scale and its offset."""
    wall: Array
    """What makes rig time seconds since 1970, and those the time on the lab's wall."""


def slicer_of(rig: RigConfig, table: Table, room: int) -> Slicer:
    """With room for so many rows."""
    rows = np.zeros(room + 2, row_with(len(rig.measured)))
    compressor = rig.measured.get("compressor")
    load = (list(rig.measured).index("compressor"), *compressor.reading) if compressor else (-1,)
    slicer = Slicer(
        lines=plain(rows),
        rows=leading(rows, ROW),
        values=np.zeros((NOISE + 1, len(table.noise))),
        meters=np.zeros((2, noise_meter.LINES, len(table.noise))),
        progress=np.zeros(1, PROGRESS),
        stay=np.zeros(1, stays.STAY),
        rate_scales=rate_scales(usual_kalpha(rig.gp), table.conductance),
        load=np.array(load, np.float64),
        wall=np.zeros(2),
    )
    put_rows(slicer, table.rows)
    slicer.values[NOISE] = table.noise
    slicer.progress[["resolution", "row_resolution"]] = table.resolution, table.resolution
    slicer.progress["clock"] = table.rows["clock"].max(initial=0.0)
    slicer.stay["count"] = table.rows["stay"].max(initial=0.0)
    return slicer


def carried(slicer: Slicer) -> dict[str, Array]:
    """Views of what it must be given back, to go on as if it had never stopped."""
    return {
        "slice.open": slicer.lines[int(slicer.progress["rows"][0])],
        "slice.values": slicer.values,
        "slice.meters": slicer.meters,
        **by_field(slicer.progress, "slice."),
        **by_field(slicer.stay, "stay."),
    }


def rows_of(slicer: Slicer) -> Records:
    """A copy of the table's rows, without the open slice."""
    lines = slicer.lines[: int(slicer.progress["rows"][0])].copy()
    return lines.reshape(-1).view(row_with(lines.shape[1] - ROW.itemsize // 8))


def put_rows(slicer: Slicer, rows: Records) -> None:
    """In place of the table's. The open slice stays."""
    still_open = slicer.lines[int(slicer.progress["rows"][0])].copy()
    slicer.lines[:] = 0
    slicer.lines[: len(rows)], slicer.lines[len(rows)] = plain(rows), still_open
    slicer.progress["rows"] = len(rows)


@inlined
def pass_time(slicer: Slicer, seconds: float) -> None:
    """Move the table's clock on by a step. It never goes back."""
    slicer.progress[0].clock += seconds if 0 < seconds < _LONGEST_STEP else _UNKNOWN_BREAK


@inlined
def read(slicer: Slicer, now: Record, raw: Array) -> None:
    """Take a frame's values, as the end of a step or as the start of a run."""
    last, values, progress = slicer.values[_LAST], slicer.values[_NOW], slicer.progress[0]
    place = int(slicer.load[0])
    load = math.nan if place < 0 else raw[place] * slicer.load[1] + slicer.load[2]
    quantities = (  # in the order of `QUANTITIES`
        _capacity(now),
        load if math.isfinite(load) else now.mass_flow,
        now.mass_flow,
        now.superheat,
        now.outlet_enthalpy - now.dew_enthalpy,
        now.subcooling,
        now.evaporation_temperature,
        now.temperature_difference,
        now.outlet_above_source,
        now.run_time,
    )
    for index in range(len(values)):
        value = quantities[index] if index < _QUANTITIES else raw[index - _QUANTITIES]
        last[index], values[index] = values[index] if progress.dew_enthalpy else value, value
    if now.dew_enthalpy != progress.dew_enthalpy:  # the pressure has moved
        step = abs(now.evaporation_temperature - progress.evaporation_temperature)
        if 0 < step < (progress.resolution or _COARSEST):
            progress.resolution = step
    progress.dew_enthalpy = now.dew_enthalpy
    progress.evaporation_temperature = now.evaporation_temperature


@inlined
def interrupt(slicer: Slicer) -> None:
    """The state has started afresh, so what comes next does not follow from the last row."""
    slicer.progress[0].follows = slicer.progress[0].second_follows = 0.0


@inlined
def add_step(slicer: Slicer, now: Record, storage: Record, dt: float, alone: bool) -> int:
    """Add the step to the frame that was last `read`. Returns how many rows that completed."""
    progress, completed = slicer.progress[0], 0
    row = slicer.rows[int(progress.rows)]
    if row.seconds:
        broken = progress.clock - dt - row.clock > BREAK
        if broken or (row.learned > 0) != (now.learning > 0):
            _complete(slicer)
            progress.follows, completed = not broken, 1
    row, line = slicer.rows[int(progress.rows)], slicer.lines[int(progress.rows)]
    row.clock, row.end, row.utc_offset = progress.clock, now.time + slicer.wall[0], slicer.wall[1]
    if not row.seconds:
        row.start = row.end - dt
    row.seconds += dt
    row.frames += 1
    row.run = now.run
    row.learned += dt * now.learning
    row.activity += dt * storage.activity
    row.unseen += dt * storage.unseen
    for term in range(_TERMS):
        row.rates[term] += dt * storage.rates[term] * storage.difference
    late, values = 1.0 if alone else share_of_this_frame(dt), slicer.values
    for index in range(values.shape[1]):
        value = values[_NOW, index]
        line[FIRST_VALUE + index] += dt * (late * value + (1 - late) * values[_LAST, index])
    for meter in range(2):
        noise_meter.add(slicer.meters[meter], values[_NOW])
    progress.second += dt
    if progress.second > 1 - TIME_SLACK:
        noise_meter.close(
            slicer.meters[_OF_SECONDS], progress.second_follows > 0, skip_repeats=True
        )
        progress.second, progress.second_follows = 0.0, 1.0
    if row.seconds > SLICE - TIME_SLACK:
        _complete(slicer)
        completed += 1
    return completed


@inlined
def _complete(slicer: Slicer) -> None:
    progress = slicer.progress[0]
    last = int(progress.rows)
    row, line = slicer.rows[last], slicer.lines[last]
    for index in range(len(LABELS), len(line)):
        line[index] /= row.seconds
    for term in range(_TERMS):
        row.rates[term] /= slicer.rate_scales[term]
    _round(line)
    is_whole = progress.follows > 0 and row.seconds > SLICE - TIME_SLACK
    noise_meter.close(slicer.meters[_OF_SLICES], is_whole, skip_repeats=False)
    noise_meter.read(slicer.meters[_OF_SLICES], slicer.meters[_OF_SECONDS], slicer.values[NOISE])
    follows = progress.follows and last and slicer.rows[last - 1].learned == row.learned
    stays.assign(slicer.stay[0], slicer.rows, last, slicer.values[NOISE], bool(follows))
    progress.rows, progress.follows, progress.row_resolution = last + 1, 1.0, progress.resolution


@compiled
def add_test_point(slicer: Slicer, now: Record, raw: Array) -> None:
    """A frame that is a settled stay by itself."""
    progress, stay = slicer.progress[0], slicer.stay[0]
    read(slicer, now, raw)
    last = int(progress.rows)
    row, line = slicer.rows[last], slicer.lines[last]
    progress.clock += _BETWEEN_TEST_POINTS
    stay.count += 1
    line[:] = 0.0
    row.start = row.end = now.time + slicer.wall[0]
    row.clock, row.seconds, row.frames, row.kind = progress.clock, STEADY, 1.0, TEST_POINT
    row.stay, row.settled, row.learned = stay.count, 1.0, now.learning
    for index in range(slicer.values.shape[1]):
        line[FIRST_VALUE + index] = slicer.values[_NOW, index]
    _round(line)
    # How far test points lie apart says nothing of the sensor's steps.
    progress.rows, progress.follows, progress.resolution = last + 1, 0.0, progress.row_resolution


@compiled
def round_lines(lines: Array) -> None:
    """Round rows in place, to the digits that a model file keeps. The shape is (rows, columns)."""
    for index in range(len(lines)):
        _round(lines[index])


@inlined
def _round(line: Array) -> None:
    for index in range(len(line)):
        value = line[index]
        if value and math.isfinite(value) and not _TIMES <= index < _FIRST_ROUGH:
            digits = _ROUGH_DIGITS if index < FIRST_VALUE else _VALUE_DIGITS
            decimals = 6 if index < _TIMES else digits - 1 - math.floor(math.log10(abs(value)))
            scale = 10.0 ** min(max(decimals, 0), 15)
            line[index] = np.rint(value * scale) / scale

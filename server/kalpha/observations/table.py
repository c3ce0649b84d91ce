"""The table of observations: a row of means for each stretch of time. It knows no grid.

The map, the steady points, the verdict and the plan are functions of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kalpha.arrays import Array, Records, plain, record
from kalpha.config.estimator import GPConfig, InputConfig
from kalpha.config.schema import run_time_axis, to_axis
from kalpha.config.signals import SignalConfig
from kalpha.config.units import Conversion
from kalpha.observations.errormodel import TERMS

# In seconds. A row begins as the mean over a slice, or as one slower frame. A steady point lasts
# at least the second, and a row of a table of test points counts for as long.
SLICE, STEADY = 5.0, 60.0
_LEAST_STEADY_FRAMES = 3
# One step away, the rig is at another operating point: in K, and as a share of a load or a flow.
KELVIN_STEP, SHARE_STEP = 1.5, 0.08
# As a share of Kα, no energy balance is surer than this.
LEAST_ERROR = 0.002
# What a row was made from. The last is a steady point or a visit in a model file of version 2.
FRAMES, TEST_POINT, INHERITED = range(3)

# In SI. `load` is the signal `compressor` in its own unit, or else the mass flow.
QUANTITIES = (
    "capacity",
    "load",
    "mass_flow",
    "superheat",
    "superheat_enthalpy",
    "subcooling",
    "evaporation_temperature",
    "temperature_difference",
    "outlet_above_source",
    "run_time",
)
LABELS = (
    "start",  # seconds since 1970, or since the start of a log that has no dates
    "end",
    "clock",  # the end, in seconds of a clock that never goes back
    "utc_offset",  # of the clock on the lab's wall
    "seconds",
    "frames",
    "kind",
    "stay",  # a number, which it shares with the other rows of its stay
    "settled",  # 1 or 0
    "run",  # the number of its run between two stops or defrosts
    "travel",  # how far the rig moved within it, in steps
    "scatter",  # of Kα between its slices, as a share
)
_CALM = (
    "learned",  # 1 with learning on
    "activity",  # how fast the temperatures moved over the driving difference, in 1/s
    "unseen",  # how fast they may have moved before the data began
)
# The rates are those of `errormodel.TERMS`: in W for the paper's storage, in K/s and in W/s.
ROW = np.dtype(record(*LABELS, *_CALM, rates=len(TERMS)).descr + record(*QUANTITIES).descr)
FIRST_VALUE = ROW.itemsize // 8 - len(QUANTITIES)


def row_with(signals: int) -> np.dtype[np.void]:
    """`ROW`, followed by the means of the raw values. NaN stands for what is not known."""
    return np.dtype(ROW.descr + record(signals=signals).descr)


def state_of(rows: Any) -> tuple[Any, Any, Any, Any]:
    """Where the evaporator runs: its load, capacity, source temperature and superheat.

    Each is counted in steps of `SHARE_STEP` or `KELVIN_STEP`. It takes one row, or many.
    """
    return (
        np.log(np.abs(rows["load"]) + 1e-9) / SHARE_STEP,
        np.log(rows["capacity"]) / SHARE_STEP,
        (rows["evaporation_temperature"] + rows["temperature_difference"]) / KELVIN_STEP,
        rows["superheat"] / KELVIN_STEP,
    )


def slices_in(rows: Records) -> Array:
    """How many independent readings each row is the mean of, as far as noise goes."""
    return np.asarray(np.minimum(rows["frames"], rows["seconds"] / SLICE))


def merged(rows: Records, labels: np.ndarray) -> Records:
    """One row for each label, in the order of the labels."""
    if not len(rows):
        return rows
    order = np.argsort(labels, kind="stable")
    rows, is_first = rows.take(order), np.diff(labels[order], prepend=np.nan) != 0
    firsts, group = np.flatnonzero(is_first), is_first.cumsum() - 1
    seconds = np.add.reduceat(rows["seconds"], firsts)
    shares = rows["seconds"] / seconds[group]
    out = rows.take(np.append(firsts[1:], len(rows)) - 1)
    means = slice(len(LABELS), None)
    plain(out)[:, means] = np.add.reduceat(shares[:, None] * plain(rows)[:, means], firsts)
    out["start"], out["seconds"] = rows["start"][firsts], seconds
    out["frames"] = np.add.reduceat(rows["frames"], firsts)
    each, whole = (part["capacity"] / part["temperature_difference"] for part in (rows, out))
    squares = rows["scatter"] ** 2 + (each / whole[group] - 1) ** 2
    out["scatter"] = np.sqrt(np.add.reduceat(shares * squares, firsts))
    return out


@dataclass(frozen=True, eq=False)
class Table:
    """The rows, with what it takes to read them. Tables with the same content are equal."""

    rows: Records = field(default_factory=lambda: np.zeros(0, row_with(0)))
    noise: Array = field(default_factory=lambda: np.zeros(len(QUANTITIES)))
    """The standard deviation of a slice's mean: of each of `QUANTITIES`, then of each signal."""
    resolution: float = 0.0
    """The least step that the evaporation temperature has made, in K."""
    signals: Mapping[str, SignalConfig] = field(default_factory=dict)
    ambient_pressure: float = 101325.0
    conductance: float = 1.0
    """α A, in W/K."""

    def read_with(
        self, signals: Mapping[str, SignalConfig], ambient_pressure: float, conductance: float
    ) -> Self:
        """For a configuration in which signals may have been added or removed."""
        rows, noise = np.zeros(len(self.rows), row_with(len(signals))), np.zeros(len(signals))
        plain(rows)[:, : ROW.itemsize // 8] = plain(self.rows)[:, : ROW.itemsize // 8]
        rows["signals"], known = np.nan, list(self.signals)
        for index, name in enumerate(signals):
            if name in known:
                rows["signals"][:, index] = self.rows["signals"][:, known.index(name)]
                noise[index] = self.noise[len(QUANTITIES) + known.index(name)]
        return replace(
            self,
            rows=rows,
            noise=np.append(self.noise[: len(QUANTITIES)], noise),
            signals=dict(signals),
            ambient_pressure=ambient_pressure,
            conductance=conductance,
        )

    def kalpha(self, rows: Records) -> Array:
        """By the plain energy balance: Kα = capacity / (α A (T_source - T_evap))."""
        return np.asarray(rows["capacity"] / (self.conductance * rows["temperature_difference"]))

    def column_of(self, axis: InputConfig) -> tuple[int, Conversion]:
        """An input's place among the quantities and signals, and the way from there to its unit."""
        convert = to_axis(axis, self.signals, self.ambient_pressure)
        if axis.signal not in self.signals or axis.signal == "mass_flow":
            return QUANTITIES.index(axis.signal), convert
        signal = self.signals[axis.signal]
        to_si = signal.to_si(self.ambient_pressure)
        factor = convert.factor * to_si.factor * signal.scale
        place = len(QUANTITIES) + list(self.signals).index(axis.signal)
        return place, Conversion(factor, convert(to_si(signal.offset)))

    def run_time_axis(self, gp: GPConfig) -> int | None:
        """The run time's place among the inputs, or None if it is none of them."""
        return run_time_axis(gp, self.signals)

    def values(self, rows: Records, axis: InputConfig) -> Array:
        """Of one input, as measured and in its unit."""
        if not len(rows):
            return np.zeros(0)
        place, convert = self.column_of(axis)
        return convert(plain(rows)[:, FIRST_VALUE + place])

    def points(self, rows: Records, gp: GPConfig) -> Array:
        """Of shape (rows, inputs)."""
        return np.column_stack([self.values(rows, axis) for axis in gp.inputs])

    @cached_property
    def steady(self) -> Records:
        """The steady points, oldest first: a row for each stay in which the rig had settled."""
        settled = self.rows[self.rows["settled"] > 0]
        points = merged(settled, settled["stay"])
        enough = (points["frames"] >= _LEAST_STEADY_FRAMES) | (points["kind"] != FRAMES)
        return np.asarray(points[enough & (points["seconds"] > STEADY - 1e-3)])

    @cached_property
    def _content(self) -> tuple[object, ...]:
        reading = tuple(self.signals.items()), self.ambient_pressure, self.conductance
        return self.rows.tobytes(), self.noise.tobytes(), self.resolution, reading

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content[0])

    def __getstate__(self) -> dict[str, object]:
        """Without what it has cached."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def steady_error(points: Records) -> Array:
    """The standard deviation of a steady point's Kα, as a share. Its scatter may be a hunting
    valve's, which lasts about a minute."""
    independent = np.maximum(np.minimum(points["frames"], points["seconds"] / STEADY), 1)
    return np.asarray(np.hypot(points["scatter"] / np.sqrt(independent), LEAST_ERROR))

"""Time series thinned to buckets, each with its mean and its extremes, so that spikes stay.

A table of buckets has a row for each: its time, and then the columns of `Parts`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from kalpha.arrays import with_nulls
from kalpha.config.schema import RigConfig
from kalpha.config.units import Conversion
from kalpha.maps.learned import Array


class Series(BaseModel):
    min: list[float | None]
    max: list[float | None]
    mean: list[float | None]


class Trend(BaseModel):
    """An entry for each bucket that has frames. A value is null where none had an estimate."""

    step: float = Field(description="The width of a bucket, in seconds.")
    time: list[float] = Field(description="Of each bucket's last frame, in seconds since 1970.")
    series: dict[str, Series]


class Parts(NamedTuple):
    """Views of a table, each with a column for each series."""

    least: Array
    greatest: Array
    total: Array
    frames: Array
    """How many values the total is of."""

    @property
    def mean(self) -> Array:
        return self.total / np.where(self.frames > 0, self.frames, np.nan)


def parts(buckets: Array) -> Parts:
    return Parts(*np.split(buckets[:, 1:], len(Parts._fields), axis=1))


def signal_series(rig: RigConfig) -> dict[str, Conversion]:
    """Each signal's series, and the way from the PLC's raw number to the signal's unit."""
    return {f"signal.{name}": signal.reading for name, signal in rig.measured.items()}


def none(series: int) -> Array:
    """A table without buckets, for this many series."""
    return np.empty((0, 1 + len(Parts._fields) * series))


def single(times: Array, values: Array) -> Array:
    """A bucket for each row of values."""
    known = np.abs(values) < 1e300  # a PLC may send anything, and sums must not overflow
    values = np.where(known, values, np.nan)
    return np.column_stack([times, values, values, np.where(known, values, 0.0), known])


def of_extremes(time: float, least: Array, greatest: Array, frames: int) -> Array:
    """One bucket of frames of which nothing else is known. Its mean is taken as the middle."""
    bucket = merge(single(np.full(2, time), np.array([least, greatest])), 1.0)
    parts(bucket).total[:] *= frames / 2
    parts(bucket).frames[:] *= frames / 2
    return bucket


def merge(buckets: Array, step: float, start: float = 0.0) -> Array:
    """Wider buckets, which begin at multiples of `step` after `start`."""
    if not len(buckets):
        return buckets
    place = np.floor((buckets[:, 0] - start) / step)
    firsts, old = np.flatnonzero(np.diff(place, prepend=-np.inf)), parts(buckets)
    return np.column_stack(
        [
            np.fmax.reduceat(buckets[:, 0], firsts),
            np.fmin.reduceat(old.least, firsts),
            np.fmax.reduceat(old.greatest, firsts),
            np.add.reduceat(old.total, firsts),
            np.add.reduceat(old.frames, firsts),
        ]
    )


def trend(
    buckets: Array, names: Sequence[str], step: float, readings: Mapping[str, Conversion]
) -> Trend:
    """With six digits, which is what a recording holds. `readings` are of `signal_series`."""
    factor, offset = np.array([readings.get(name, Conversion()) for name in names]).T
    raw = parts(buckets)
    with np.errstate(all="ignore"):
        values = np.array([raw.least, raw.greatest, raw.mean]) * factor + offset
        values[:2].sort(axis=0)  # a negative scale swaps them
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(values))), 0, 20)
        rounded = np.rint(values * scale) / scale
    return Trend.model_construct(
        step=step,
        time=buckets[:, 0].round(3).tolist(),
        series={
            name: Series.model_construct(min=low, max=high, mean=mean)
            for name, (low, high, mean) in zip(
                names, with_nulls(rounded.transpose(2, 0, 1)), strict=True
            )
        },
    )

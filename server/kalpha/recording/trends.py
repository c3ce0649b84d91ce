"""Time series thinned to the least and the greatest value in each bucket, so that spikes stay.

A table of buckets has a row for each: its time, each series' least, and each series' greatest.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from kalpha.maps.learned import Array


class Extremes(BaseModel):
    min: list[float | None]
    max: list[float | None]


class Trend(BaseModel):
    """An entry for each bucket that has frames. A value is null where none had an estimate."""

    step: float = Field(description="The width of a bucket, in seconds.")
    time: list[float] = Field(description="Of each bucket's last frame, in seconds since 1970.")
    series: dict[str, Extremes]


def none(series: int) -> Array:
    """A table without buckets, for this many series."""
    return np.empty((0, 1 + 2 * series))


def single(times: Array, values: Array) -> Array:
    """A bucket for each row of values."""
    return np.column_stack([times, values, values])


def merge(buckets: Array, step: float, start: float = 0.0) -> Array:
    """Wider buckets, which begin at multiples of `step` after `start`."""
    if not len(buckets):
        return buckets
    place = np.floor((buckets[:, 0] - start) / step)
    firsts = np.flatnonzero(np.diff(place, prepend=-np.inf))
    least = slice(1, 1 + buckets.shape[1] // 2)
    merged: Array = np.fmax.reduceat(buckets, firsts)  # of the time too
    merged[:, least] = np.fmin.reduceat(buckets[:, least], firsts)
    return merged


def trend(buckets: Array, names: Sequence[str], step: float) -> Trend:
    """With six digits, which is what a recording holds."""
    values = buckets[:, 1:].T
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(values))), 0, 20)
        rounded = np.rint(values * scale) / scale
    lists = with_nulls(rounded)
    return Trend.model_construct(
        step=step,
        time=buckets[:, 0].round(3).tolist(),
        series={
            name: Extremes.model_construct(min=low, max=high)
            for name, low, high in zip(names, lists, lists[len(names) :], strict=False)
        },
    )


def with_nulls(values: Array) -> Any:
    """As nested lists for JSON, which has no NaN."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()

"""Channels that were sampled at other times than the frames."""

import math

import numpy as np
from numpy.typing import NDArray

from kalpha.logs.spilling import release
from kalpha.maps.learned import Array

Mask = NDArray[np.bool_]

# Times that are this close, in seconds, are the same.
SAME = 1e-6
# A column with more empty cells than this share is a slower channel: of two rates, it has half.
_SPARSE = 0.45


def usual_step(times: Array) -> float | None:
    steps = np.abs(np.diff(times))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


def is_slower(values: Array) -> bool:
    """Whether a column is mostly empty. Elsewhere, an empty cell is a bad value."""
    missing = np.count_nonzero(np.isnan(values))
    release(values)
    return is_sparse(int(missing), len(values))


def is_sparse(missing: int, rows: int) -> bool:
    return _SPARSE * rows <= missing < rows


def in_order(times: Array, values: Array) -> tuple[Array, Array]:
    """Sorted by time, without the samples that have none."""
    order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
    return times[order], values[order]


def held(times: Array, values: Array, at: Array) -> Array:
    """The latest value at each of these moments, as in a PLC. `times` rise."""
    if not len(times):
        return np.full(len(at), math.nan)
    steps = np.diff(times)
    usual = float(np.median(steps)) if len(steps) else math.inf
    # A channel with an even rate is not held over a hole. One that logs changes has no holes.
    even = len(steps) > 2 and np.mean(np.abs(steps - usual) <= usual / 4) > 0.8
    latest = np.searchsorted(times, at + SAME, side="right") - 1
    stale = (latest < 0) | (at - times[latest] > (3 * usual if even else math.inf))
    return np.where(stale, math.nan, values[latest])


def repeats(times: Array, values: Array, earlier_times: Array, earlier: Array) -> tuple[Mask, Mask]:
    """Which samples have the time of an earlier one, and which of those also have its value.
    `earlier_times` rise."""
    at = np.minimum(np.searchsorted(earlier_times, times - SAME), len(earlier_times) - 1)
    coincide = np.abs(earlier_times[at] - times) <= SAME
    return coincide, coincide & np.isclose(values, earlier[at], rtol=1e-9, atol=0, equal_nan=True)

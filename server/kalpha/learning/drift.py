"""Judge a rig against a reference map: has its Kα moved, and by how much?

A map's error at one operating point is the same all day, so time spent there adds no evidence:
the change must stand far out of the band by itself. A smaller change counts once it shows in the
mean over the last few grid points that the rig has stayed near. A transient counts as little as the
error model says that it can be trusted. That model knows only the transients that the reference
saw, so where the departure has lately swung to and fro by more than it allows, more is asked for.
"""

import math
from collections.abc import Mapping

import numpy as np

from kalpha.maps.learned import Array
from rgpdkf import GPMap

# How many σ a mean over k grid points must be off: the first, plus the second over k.
_SIGMAS, _LONE_SIGMAS = 2.5, 1.5
# The departure is smoothed over this many seconds, or over this many samples if that is longer.
_SMOOTHING = 15.0
_SMOOTHING_SAMPLES = 6
_SAMPLE_INTERVAL = 0.5
# An alarm must outlast the worst transient of a day, which is worse than the error model's usual.
_HEAVY_TAILS = 1.5
# An alarm lasts until the evidence has fallen to this share of what raised it.
_RELEASE = 0.6
# Nothing is decided until the smoothing has filled to this share.
_FILLED = 0.6
# Earlier grid points count only while the present departure goes their way by this share of the
# least change: to raise an alarm, and to keep one.
_AGREES_TO_RAISE, _AGREES_TO_KEEP = 0.5, 0.25
# A swing is a departure from the mean of so many seconds. Swings are remembered for the second.
_SWING_ABOUT, _SWING_MEMORY = 120.0, 3600.0
# The mean square of the swings of a rig that the error model fits, in σ². It is under 1, since σ
# also holds errors that do not swing. Before there are data, it counts for so many seconds.
_USUAL_SWING, _USUAL_FOR = 0.25, 180.0
# However wild the swings, σ at most doubles. A rig must not grow blind to frost.
_MOST_EXCESS = 4.0


class _Swings:
    """How far the departure moves to and fro, against its σ."""

    def __init__(self) -> None:
        self._precision = self._weighted = 0.0  # faded sums, for the mean departure
        self._seconds = _USUAL_FOR
        self._up = self._down = _USUAL_FOR * _USUAL_SWING / 2  # faded sums of squares

    def add(self, seconds: float, departure: float, precision: float) -> None:
        share = seconds / _SWING_ABOUT
        self._precision += share * (precision - self._precision)
        self._weighted += share * (precision * departure - self._weighted)
        swing = departure - self._weighted / self._precision
        kept = 1 - seconds / _SWING_MEMORY
        self._seconds = kept * self._seconds + seconds
        self._up = kept * self._up + seconds * precision * max(swing, 0) ** 2
        self._down = kept * self._down + seconds * precision * min(swing, 0) ** 2

    @property
    def excess(self) -> float:
        """The factor by which the variances are too small, or 1. Frost goes only one way, so the
        lesser side counts for both."""
        mean_square = 2 * min(self._up, self._down) / self._seconds
        return min(max(mean_square / _USUAL_SWING, 1.0), _MOST_EXCESS)


class Drift:
    """Follows a rig's departure from a reference map, and raises an alarm when it is sure of one.

        departure = short-memory Kα / reference's Kα - 1
        alarm if |mean departure over k grid points| > max(least, (2.5 + 1.5 / k) σ)

    The mean is weighted by precision, and σ is its standard deviation.
    """

    def __init__(self, reference: GPMap, least: float) -> None:
        """`least` is the smallest change worth an alarm, as a share of Kα."""
        self.alarm = False
        self.change: float | None = None
        """The rig's Kα over the reference's, less 1. None until there are enough data."""
        self.std: float | None = None
        """Of `change`, by the reference's band and the error of the rig's own balance."""
        self._reference, self._least = reference, least
        self._time = -math.inf
        self._sums = np.zeros(3)  # faded: of 1, of 1 / σ², and of the departure / σ²
        self._total = np.zeros(3)
        self._swings = _Swings()
        self._filling: dict[tuple[int, ...], Array] = {}  # the same by grid point, not faded
        self._cells: dict[tuple[int, ...], Array] = {}  # once they count for one, the latest last

    @property
    def overall(self) -> float | None:
        """As `change`, over all the data so far."""
        return float(self._total[2] / self._total[1]) if self._total[1] else None

    def add(self, times: Array, estimates: Mapping[str, Array]) -> list[tuple[float, float | None]]:
        """Take estimates by column, as `records.named` gives them; NaN where there is none.

        `times` are in seconds.
        Returns each time at which the alarm changed: with the change, or None where it ended.
        """
        points, recent = estimates["point"], estimates["recent_kalpha"]
        axes = self._reference.gp.axes
        cells = np.rint((points - [a.lower for a in axes]) / [a.spacing for a in axes])
        inside = ((cells >= 0) & (cells < [axis.points for axis in axes])).all(axis=1)
        usable = np.flatnonzero(inside & np.isfinite(recent))
        ticks = np.floor(np.append(self._time, times[usable]) / _SAMPLE_INTERVAL)
        taken, turns = usable[ticks[1:] != ticks[:-1]], []
        for k, mean, std in zip(taken, *self._reference.evaluate(points[taken]), strict=True):
            weight = min(abs(times[k] - self._time) / _SMOOTHING, 1 / _SMOOTHING_SAMPLES)
            self._time, before = float(times[k]), self.alarm
            if mean > 2 * std > 0:
                variance = std**2 + (_HEAVY_TAILS * estimates["recent_kalpha_std"][k]) ** 2
                departure, precision = recent[k] / mean - 1, mean**2 / variance
                sample = weight * np.array([1, precision, precision * departure])
                self._sums += sample - weight * self._sums
                self._total += sample
                self._swings.add(weight * _SMOOTHING, departure, precision)
                self._pool(tuple(map(int, cells[k])), sample)
                self._decide()
            if self.alarm != before:
                turns.append((self._time, self.change if self.alarm else None))
        return turns

    def _pool(self, cell: tuple[int, ...], sample: Array) -> None:
        self._filling[cell] = self._filling.get(cell, 0.0) + sample
        if self._filling[cell][0] >= 1:
            self._cells.pop(cell, None)
            self._cells[cell] = self._filling.pop(cell)

    def _decide(self) -> None:
        if self._sums[0] < _FILLED:
            return
        # The present by itself, and then the last grid point, the last two, and so on.
        sums = np.array([self._sums, *reversed(self._cells.values())])
        pooled = sums / sums[:, :1]
        pooled[1:] = pooled[1:].cumsum(axis=0)
        count, precision, weighted = pooled.T
        changes = weighted / precision
        precision /= self._swings.excess
        needed = np.maximum(self._least, (_SIGMAS + _LONE_SIGMAS / count) / np.sqrt(precision))
        evidence = np.abs(changes) / needed
        agrees = _AGREES_TO_KEEP if self.alarm else _AGREES_TO_RAISE
        evidence[np.sign(changes) * changes[0] < agrees * self._least] = 0
        self.alarm = bool(evidence.max() > (_RELEASE if self.alarm else 1.0))
        best = evidence.argmax() if self.alarm else 0
        self.change, self.std = float(changes[best]), 1 / math.sqrt(precision[best])


def describe(change: float) -> str:
    """The start of a sentence that ends with the reference's name."""
    return f"Kα is {100 * abs(change):.0f} % {'above' if change > 0 else 'below'}"

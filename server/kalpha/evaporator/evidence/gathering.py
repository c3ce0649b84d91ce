"""Turn frames into steady points and visits, a few seconds at a time.

A steady point comes from the signals alone. A visit is a stay near one grid point: what was
measured there is set against what the map said on arrival, before it learned from it.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.evaporator.evidence import forecast, settling
from kalpha.evaporator.evidence.forecast import Forecast
from kalpha.evaporator.evidence.places import Places
from kalpha.evaporator.records import Records, leading
from kalpha.maps.arrays import Array, Rounding, by_field, plain, record, stacked
from kalpha.maps.evidence import (
    Evidence,
    Observations,
    observation,
)
from rgpdkf import GPMap

SLICE = 5.0  # s
# So many of each are kept, and one more for every four grid points.
_KEPT = 100
# A steady point goes on from the last if it is this near: in seconds, spacings and share of Kα.
_SAME_TIME, _SAME_PLACE, _SAME_KALPHA = 300.0, 0.4, 0.01
# A break of this many seconds ends a visit.
_LONG_BREAK = 600.0
# As a share of Kα, no balance is surer than this. Its errors last about this many seconds.
_LEAST_ERROR, _ERROR_LIFE = 0.002, 60.0
_NO_MEASUREMENT = 1e6  # as an error
# An outlet further above its source than this is more than two sensors' errors, in K.
_OUTLET_SLACK = 1.0
# The digits that are worth storing, where they are not six.
_STORED_AS = {"start": ".3f", "end": ".3f"} | dict.fromkeys(
    ("learned", "scatter", "error", "forecast_std"), ".3g"
)
# The floats of an observation that are not weighted.
_START, _END, _SECONDS = map((observation(0).names or ()).index, ("start", "end", "seconds"))

_PROGRESS = record(
    "frames",  # in the open slice
    "restarted",  # whether the filter started afresh in it
    "steady_slices",  # zero while the rig is not settled
    "steady_squares",  # of Kα, weighted
    "steady_hunting",  # as in `settling.Settled`
    "visiting",
    "visit_weight",
    "best_weight",
)


class OpenSlice(NamedTuple):
    """What the frames of a slice are summed into."""

    sums: Observations
    """One, without its signals."""
    signals: Array
    corrected: Array
    progress: Records


class Gatherer:
    def __init__(self, rig: RigConfig, evidence: Evidence, memory: Mapping[str, Array]) -> None:
        self._gp, self._adaptive = rig.gp, rig.filter.method == "adaptive"
        evidence = evidence.of_signals(list(rig.measured))
        self._signals = evidence.signals
        self.row = observation(len(rig.measured))
        self._grid, self._short = Places(rig.gp), Rounding(self.row, _STORED_AS, usual=".6g")
        self._steady, self._visits = evidence.steady, evidence.visits
        self._seconds, self._excess = evidence.seconds, np.array(evidence.outlet_above_source)
        self._progress = np.zeros(1, _PROGRESS)
        # Weighted sums, but for `start` and `end`.
        self._slice, self._interval, self._visit = (np.zeros(1, self.row) for _ in range(3))
        self._corrected = np.zeros(1)  # the slice's sum of Kα less storage
        self.open_slice = OpenSlice(
            sums=leading(self._slice, np.dtype(self.row.descr[:-1])),
            signals=self._slice["signals"][0],
            corrected=self._corrected,
            progress=self._progress,
        )
        self._history = np.zeros(0, self.row)
        inputs = len(rig.gp.inputs)
        self._anchor, self._leeway = np.zeros((2, 3 + inputs))  # of `settling.watched`
        self._forecast = Forecast(np.zeros(inputs), *np.zeros((2, *[3] * inputs)))
        self._shown: Evidence | None = None
        self._recall(memory)

    def end_slice(self, the_map: Callable[[], GPMap]) -> None:
        progress = self._progress[0]
        count, restarted = progress["frames"], progress["restarted"]
        if restarted:
            self._end_interval()
        if count:
            row = _mean(self._slice, count)
            if not restarted:
                self._follow_settling(row)
            self._follow_visit(row, self._corrected[0] / count, the_map)
            excess = (row["superheat"] - row["temperature_difference"])[0]
            self._seconds += float(row["seconds"][0])
            if excess > _OUTLET_SLACK:
                self._excess += row["seconds"][0] * np.array([1, excess])
        plain(self._slice)[:] = self._corrected[0] = 0
        progress["frames"] = progress["restarted"] = 0
        self._shown = None

    @property
    def evidence(self) -> Evidence:
        """With the steady point and the visit that are under way."""
        self._shown = self._shown or Evidence(
            signals=self._signals,
            steady=stacked(self._steady, self._open_point()),
            visits=stacked(self._visits, self._open_visit()),
            seconds=self._seconds,
            outlet_above_source=tuple(self._excess.tolist()),
        )
        return self._shown

    def memory(self) -> dict[str, Array]:
        arrays = self._carried() | by_field(self._history, "unsettled.")
        return {f"evidence.{name}": array.copy() for name, array in arrays.items()}

    def _carried(self) -> dict[str, Array]:
        return {
            **by_field(self._progress),
            **by_field(self._slice, "slice."),
            **by_field(self._interval, "interval."),
            **by_field(self._visit, "visit."),
            "slice.corrected": self._corrected,
            "interval.anchor": self._anchor,
            "interval.leeway": self._leeway,
            **{f"visit.forecast_{name}_around": a for name, a in self._forecast._asdict().items()},
        }

    def _recall(self, memory: Mapping[str, Array]) -> None:
        """If all of it fits. Otherwise what was under way counts as finished."""
        stored = {name.removeprefix("evidence."): values for name, values in memory.items()}
        history = np.zeros(len(stored.get("unsettled.end", ())), self.row)
        arrays = self._carried() | by_field(history, "unsettled.")
        if not all(name in stored and stored[name].size == a.size for name, a in arrays.items()):
            return
        for name, array in arrays.items():
            array[...] = stored[name].reshape(array.shape)
        self._history = history
        self._steady = self._steady[: len(self._steady) - len(self._open_point())]
        self._visits = self._visits[: len(self._visits) - len(self._open_visit())]

    def _follow_settling(self, row: Observations) -> None:
        grid = self._grid
        if self._progress["steady_slices"][0]:
            if (np.abs(settling.watched(row, grid) - self._anchor) <= self._leeway).all():
                self._extend_interval(row)
                return
            self._end_interval()
        self._history = settling.still_near(stacked(self._history, self._short(row)), grid)
        if found := settling.settled_rows(self._history, grid):
            count, self._leeway[:], self._progress["steady_hunting"] = found
            self._anchor[:] = settling.watched(self._history[-count:], grid).mean(axis=0)
            for index in range(len(self._history) - count, len(self._history)):
                self._extend_interval(self._history[index : index + 1])
            self._history = self._history[:0]

    def _extend_interval(self, row: Observations) -> None:
        progress, seconds, was_a_point = self._progress[0], row["seconds"][0], self._is_a_point()
        _add(self._interval, row, seconds)
        progress["steady_slices"] += 1
        progress["steady_squares"] += seconds * row["kalpha"][0] ** 2
        if self._is_a_point() and not was_a_point and self._goes_on_from_the_last():
            last, self._steady = self._steady[-1:], self._steady[:-1]
            seconds, end = last["seconds"][0], self._interval["end"][0]
            _add(self._interval, last, seconds)
            self._interval["start"], self._interval["end"] = last["start"], end
            progress["steady_slices"] += settling.LEAST_ROWS
            progress["steady_squares"] += seconds * (last["kalpha"] ** 2 + last["scatter"] ** 2)[0]

    def _end_interval(self) -> None:
        self._steady = self._thinned(stacked(self._steady, self._open_point()))
        self._history = self._history[:0]
        plain(self._interval)[:] = 0
        self._progress[["steady_slices", "steady_squares"]] = 0, 0

    def _is_a_point(self) -> bool:
        long_enough = self._interval["seconds"][0] > settling.SHORTEST - 1e-3
        return bool(long_enough and self._progress["steady_slices"][0] >= settling.LEAST_ROWS)

    def _open_point(self) -> Observations:
        """The settled interval under way, or no row."""
        if not self._is_a_point():
            return self._interval[:0]
        slices, squares = self._progress[["steady_slices", "steady_squares"]].item()
        seconds = self._interval["seconds"][0]
        point = _mean(self._interval, seconds)
        kalpha = point["kalpha"][0]
        variance = max(squares / seconds - kalpha**2, 0)
        independent = min(slices, seconds / _ERROR_LIFE)
        point["scatter"] = math.sqrt(variance)
        point["error"] = math.sqrt(variance / independent + (_LEAST_ERROR * kalpha) ** 2)
        return self._short(point)

    def _goes_on_from_the_last(self) -> bool:
        if not len(self._steady):
            return False
        last, point = both = stacked(self._steady[-1:], self._open_point())
        return bool(
            -SLICE <= point["start"] - last["end"] <= _SAME_TIME
            and np.ptp(self._grid.of(both), axis=0).max() <= _SAME_PLACE
            and abs(point["kalpha"] - last["kalpha"])
            <= max(_SAME_KALPHA * last["kalpha"], 2 * both["scatter"].min())
        )

    def _follow_visit(
        self, row: Observations, corrected: float, the_map: Callable[[], GPMap]
    ) -> None:
        progress, place = self._progress[0], self._grid.of(row)[0]
        away = np.abs(place - self._forecast.centre).max() > forecast.REACH
        unbroken = -SLICE <= row["start"][0] - self._visit["end"][0] <= _LONG_BREAK
        if progress["visiting"] and not away and unbroken:
            measured = self._measured(row, corrected)
            weight = 1 / (measured["error"][0] ** 2 + (_LEAST_ERROR * row["kalpha"][0]) ** 2)
            _add(self._visit, measured, weight * row["seconds"][0])
            progress["visit_weight"] += weight * row["seconds"][0]
            progress["best_weight"] = max(progress["best_weight"], weight)
            return
        self._visits = self._thinned(stacked(self._visits, self._open_visit()))
        plain(self._visit)[:] = 0
        self._visit["end"] = row["end"]
        progress["visit_weight"] = progress["best_weight"] = 0
        progress["visiting"] = ((place >= -0.5) & (place - 0.5 <= self._grid.last)).all()
        if progress["visiting"]:
            self._forecast = forecast.around(the_map(), np.rint(place))

    def _measured(self, row: Observations, corrected: float) -> Observations:
        """The slice with the surer Kα of two: the plain balance, and that less the storage."""
        progress, measured = self._progress[0], row.copy()
        plain_error = progress["steady_hunting"] if progress["steady_slices"] else _NO_MEASUREMENT
        # The paper's own estimate shares the error of its map.
        if self._adaptive and row["error"][0] < plain_error:
            measured["kalpha"] = corrected
        else:
            measured["error"] = plain_error
        return measured

    def _open_visit(self) -> Observations:
        """The visit under way, or no row."""
        weight, best = self._progress["visit_weight"][0], self._progress["best_weight"][0]
        if not best > 1 / self._gp.prior_std**2:
            return self._visit[:0]
        visit = _mean(self._visit, weight)
        visit["error"] = min(best, weight / min(_ERROR_LIFE, visit["seconds"][0])) ** -0.5
        place = self._grid.of(visit)[0]
        visit["forecast"], visit["forecast_std"] = self._forecast.at(place)
        return self._short(visit)

    def _thinned(self, rows: Observations) -> Observations:
        """The most crowded place gives way. It keeps its first, which may tell of a change."""
        if len(rows) <= _KEPT + self._gp.size // 4:
            return rows
        nearest = np.rint(self._grid.of(rows))
        cells = [*map(tuple, nearest.tolist())]
        counts = Counter(cells)
        crowded = max(sorted(counts), key=counts.__getitem__)
        index = cells.index(crowded)
        if counts[crowded] > 2:
            index = cells.index(crowded, index + 1)
        return stacked(rows[:index], rows[index + 1 :])


def _add(sums: Observations, row: Observations, weight: float) -> None:
    total, new = plain(sums)[0], plain(row)[0]
    start, seconds = total[_START] if total[_SECONDS] else new[_START], total[_SECONDS]
    total += weight * new
    total[_START], total[_END], total[_SECONDS] = start, new[_END], seconds + new[_SECONDS]


def _mean(sums: Observations, weight: float) -> Observations:
    total = plain(sums)[0]
    mean: Array = total / weight
    mean[_START], mean[_END], mean[_SECONDS] = total[_START], total[_END], total[_SECONDS]
    return np.asarray(mean.view(sums.dtype))

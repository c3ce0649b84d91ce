"""Cut the stream of frames into slices of a few seconds, and sum each for the gatherer."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from kalpha.config.estimator import MAX_INPUTS
from kalpha.config.schema import RigConfig
from kalpha.evaporator.evidence.gathering import SLICE, Gatherer, OpenSlice
from kalpha.evaporator.records import ESTIMATE, NO_PAUSE, STATES, Records, example, leading
from kalpha.maps.arrays import Array
from kalpha.maps.evidence import Evidence
from kalpha.maps.learned import Learned
from rgpdkf import GPMap
from rgpdkf.jit import compiled, entry_point

_LAST_TIME = "evidence.last_time"


class Slicer:
    def __init__(self, rig: RigConfig, learned: Learned) -> None:
        self._gatherer = Gatherer(rig, learned.evidence, learned.memory)
        self._readings = np.array([signal.reading for signal in rig.measured.values()], np.float64)
        self._last_time = float(learned.memory.get(_LAST_TIME, np.zeros(1)).sum())
        self.epoch, self.utc_offset = 0.0, 0.0
        """What makes rig time seconds since 1970, and those the time on the lab's wall."""
        self._sum = entry_point(
            _sum,
            self._gatherer.open_slice,
            example(STATES),
            np.zeros((4, 4))[::2, ::2],
            np.zeros(0, ESTIMATE),
            self._readings,
            (0.0, 0.0, 0.0),
        )

    def slices(self, times: Array, the_map: Callable[[], GPMap]) -> Iterator[slice]:
        """The frames in runs that lie in one slice. `take` each before asking for the next."""
        numbers = np.floor(np.append(self._last_time, times) / SLICE)
        begins = np.flatnonzero(numbers[1:] != numbers[:-1]).tolist()
        if len(times) and begins[:1] != [0]:
            yield slice(0, begins[0] if begins else len(times))
        for first, end in zip(begins, [*begins[1:], len(times)], strict=False):
            self._gatherer.end_slice(the_map)
            yield slice(first, end)

    def take(self, conditions: Records, estimates: Records) -> None:
        frames, clocks = leading(conditions, STATES), (self._last_time, self.epoch, self.utc_offset)
        sums = self._gatherer.open_slice
        self._last_time = self._sum(
            sums, frames, conditions["raw"], estimates, self._readings, clocks
        )

    @property
    def evidence(self) -> Evidence:
        return self._gatherer.evidence

    def memory(self) -> Mapping[str, Array]:
        return self._gatherer.memory() | {_LAST_TIME: np.array([self._last_time])}


@compiled
def _sum(
    open_slice: OpenSlice,
    frames: Records,
    raw: Array,
    estimates: Records,
    readings: Array,
    clocks: tuple[float, float, float],
) -> float:
    """Add the frames that have an estimate, one by one, so that how they come changes no bit.

    Returns the last one's time.
    """
    last_time, epoch, utc_offset = clocks
    sums, progress = open_slice.sums[0], open_slice.progress[0]
    for index in range(len(frames)):
        now, estimate = frames[index], estimates[index]
        step, last_time = now.time - last_time, now.time
        if estimate.afresh == 1:
            progress.restarted = True
        if not (math.isfinite(estimate.kalpha) and step > 0):
            continue
        sums.end = now.time + epoch
        if not progress.frames:
            sums.start = sums.end - step
        progress.frames += 1
        capacity = now.mass_flow * (now.outlet_enthalpy - now.inlet_enthalpy)
        sums.seconds += step
        sums.utc_offset += utc_offset
        sums.learned += estimate.pause == NO_PAUSE
        sums.capacity += capacity
        sums.kalpha += capacity / now.nominal_heat
        sums.error += estimate.recent_kalpha_std  # of the corrected Kα
        sums.superheat += now.superheat
        sums.subcooling += now.subcooling
        sums.evaporation_temperature += now.evaporation_temperature
        sums.temperature_difference += now.temperature_difference
        for axis in range(MAX_INPUTS):
            sums.point[axis] += now.point[axis]
        for signal in range(len(readings)):
            reading = raw[index, signal] * readings[signal, 0] + readings[signal, 1]
            open_slice.signals[signal] += reading
        open_slice.corrected[0] += estimate.recent_kalpha
    return last_time

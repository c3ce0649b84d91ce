"""Cut the stream of frames into slices of a few seconds, and hand them to the gatherer."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.evaporator.evidence.gathering import SLICE, Gatherer
from kalpha.evaporator.records import ESTIMATE, NO_PAUSE, Records, conditions_with
from kalpha.maps.arrays import Array, plain
from kalpha.maps.evidence import Evidence
from kalpha.maps.learned import Learned
from rgpdkf import GPMap

_LAST_TIME = "evidence.last_time"


class Slicer:
    def __init__(self, rig: RigConfig, learned: Learned) -> None:
        self._gatherer = Gatherer(rig, learned.evidence, learned.memory)
        self._conditions = conditions_with(len(rig.measured))
        self._scales, self._offsets = np.array(
            [signal.reading for signal in rig.measured.values()]
        ).T
        self._handed_on = self._last_time = float(learned.memory.get(_LAST_TIME, np.zeros(1)).sum())
        # Frames wait here, since they take far less time each as a batch.
        self._waiting: list[tuple[Array, Array, Array]] = []
        self.epoch, self.utc_offset = 0.0, 0.0
        """What makes rig time seconds since 1970, and those the time on the lab's wall."""

    def slices(self, times: Array, the_map: Callable[[], GPMap]) -> Iterator[slice]:
        """The frames in runs that lie in one slice. `take` each before asking for the next."""
        numbers = np.append(self._last_time, times) // SLICE
        begins = np.flatnonzero(numbers[1:] != numbers[:-1]).tolist()
        if len(times) and begins[:1] != [0]:
            yield slice(0, begins[0] if begins else len(times))
        for first, end in zip(begins, [*begins[1:], len(times)], strict=False):
            self._hand_on()
            self._gatherer.end_slice(the_map)
            yield slice(first, end)

    def take(self, conditions: Records, estimates: Records) -> None:
        moments = conditions["time"] + self.epoch
        self._waiting.append((plain(conditions).copy(), plain(estimates), moments))
        self._last_time = float(conditions["time"][-1])

    @property
    def evidence(self) -> Evidence:
        return self._gatherer.evidence

    def memory(self) -> Mapping[str, Array]:
        self._hand_on()
        return self._gatherer.memory() | {_LAST_TIME: np.array([self._last_time])}

    def _hand_on(self) -> None:
        if not self._waiting:
            return
        tables = [np.concatenate(parts).ravel() for parts in zip(*self._waiting, strict=True)]
        frames, estimates = tables[0].view(self._conditions), tables[1].view(ESTIMATE)
        self._waiting.clear()
        steps = np.diff(frames["time"], prepend=self._handed_on)
        self._handed_on = self._last_time
        restarted = bool((estimates["afresh"] == 1).any())
        stepped = np.isfinite(estimates["kalpha"]) & (steps > 0)
        frames, estimates, steps = frames[stepped], estimates[stepped], steps[stepped]

        rows = np.zeros(len(frames), self._gatherer.row)
        rows["end"] = tables[2][stepped]
        rows["start"], rows["seconds"], rows["utc_offset"] = (
            rows["end"] - steps,
            steps,
            self.utc_offset,
        )
        rows["learned"] = estimates["pause"] == NO_PAUSE
        rows["capacity"] = frames["mass_flow"] * (
            frames["outlet_enthalpy"] - frames["inlet_enthalpy"]
        )
        rows["kalpha"] = rows["capacity"] / frames["nominal_heat"]
        rows["error"] = estimates["recent_kalpha_std"]
        rows["signals"] = frames["raw"] * self._scales + self._offsets
        for name in (
            "superheat",
            "subcooling",
            "evaporation_temperature",
            "temperature_difference",
            "point",
        ):
            rows[name] = frames[name]
        self._gatherer.add(rows, estimates["recent_kalpha"], restarted)

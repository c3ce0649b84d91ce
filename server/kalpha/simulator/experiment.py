"""The paper's rig experiment on the simulator: learn, freeze, deploy, and run the profile again."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import coefficients
from kalpha.maps.learned import Array, Learned
from kalpha.simulator.plants import Bench
from kalpha.simulator.rig import SimulatedRig, Stages, as_frames

SET_POINT = 7.0  # kJ/kg
# Both end where they begin, and rest there, so that every pass starts from the same state.
LEARNED: Stages = [(speed, SET_POINT) for speed in (60, 60, 70, 50, 50, 30, 30, 40, 60, 60, 50, 50)]
UNSEEN: Stages = [(speed, SET_POINT) for speed in (35, 35, 45, 65, 65, 55, 42, 42, 68, 68, 50, 50)]
_MEASURES = {
    "rmse": "tracking RMSE (J/kg)",
    "valve_steps": "valve steps",
    "true_rmse": "RMSE of the true superheat (J/kg)",
}


class Pass(NamedTuple):
    """One run through a profile, with an entry for each cycle."""

    tags: list[dict[str, float]]
    error: Array
    """Measured less wanted superheat enthalpy, in J/kg: the paper's tracking error."""
    true_error: Array
    """The same without the sensor's lag and noise, which no real rig can know."""
    kalpha: Array
    """As the controller uses it."""

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.error**2)))

    @property
    def true_rmse(self) -> float:
        return float(np.sqrt(np.mean(self.true_error**2)))

    @property
    def valve_steps(self) -> float:
        return float(np.abs(np.diff(self.tag("ValvePosition"))).sum())

    def tag(self, name: str) -> Array:
        return np.array([row[name] for row in self.tags], dtype=np.float64)


class Outcome(NamedTuple):
    learned: Learned
    passes: dict[str, tuple[Pass, Pass]]
    """For each profile, without the map and with it."""

    @property
    def scores(self) -> dict[tuple[str, str], tuple[float, float]]:
        return {
            (profile, label): (getattr(before, name), getattr(after, name))
            for profile, (before, after) in self.passes.items()
            for name, label in _MEASURES.items()
        }


def one_pass(rig: SimulatedRig) -> Pass:
    tags, rows = [], []
    for row, truth in islice(rig, len(LEARNED) * rig.stage_cycles):
        tags.append(row)
        true_error = truth.superheat_enthalpy - 1000 * row["SuperheatSetPoint"]
        rows.append((rig.controller.error, true_error, rig.controller.kalpha))
    return Pass(tags, *np.array(rows).T)


def run(config: RigConfig, seed: int, bench: Bench) -> Outcome:
    """The map takes the same way into the PLC's program as a deployed one, less the network."""
    rig, pipeline = SimulatedRig(seed, stages=LEARNED, bench=bench), Pipeline(config, learning=True)
    before = one_pass(rig)
    pipeline.process(as_frames(before.tags, config))
    learned = pipeline.learned()
    block = coefficients.pack(learned.map(config.gp))
    without, with_map = (SimulatedRig(seed + 1000, stages=UNSEEN, bench=bench) for _ in range(2))
    for each in (rig, with_map):
        each.controller.offer(1, block, coefficients.checksum(1, block))
    passes = {
        "the learned profile": (before, one_pass(rig)),
        "another profile": (one_pass(without), one_pass(with_map)),
    }
    return Outcome(learned, passes)


def table(runs: list[dict[tuple[str, str], tuple[float, float]]]) -> list[list[str]]:
    """The medians of several outcomes' scores."""
    rows = [["Profile", "Measure", "Without the map", "With it", "Change"]]
    for key in runs[0]:
        before, after = np.array([scores[key] for scores in runs]).T
        change = np.median(after / before - 1)
        rows.append([*key, f"{np.median(before):.0f}", f"{np.median(after):.0f}", f"{change:+.0%}"])
    return rows

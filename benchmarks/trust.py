"""Bands, monotonicity, wild values and drift on the lumped plant: medians and worst of 20 seeds."""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.evaporator.records import named
from kalpha.frames import Frame
from kalpha.learning.drift import Drift
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.learned import Array, Learned
from kalpha.simulator.faults import Fault
from kalpha.simulator.hardware import Truth
from kalpha.simulator.lumped import LumpedPlant, true_kalpha
from kalpha.simulator.plants import LUMPED
from kalpha.simulator.rig import CYCLE, PROFILE_CYCLES, SimulatedRig, as_frames
from paper_scenario import CASES, GP, SCORED_FROM, hidden, simulate
from rgpdkf import GPMap, RGPdKF, monotonic
from tests.support.rigs import DEMO, PAPER, rig_of

Scores = dict[str, float]

RIG: RigConfig = rig_of(DEMO)
WHOLE_GRID = np.dstack(np.meshgrid(np.linspace(30, 70, 41), np.linspace(3, 11, 41))).reshape(-1, 2)
HEALTHY = 1800.0  # s a seed, before the frost
EARLY = (5, 15, 30, 60, 120)  # s


def visited(truths: list[Truth]) -> Array:
    return np.array([(truth.speed, truth.superheat_enthalpy / 1000) for truth in truths])


def rough_kalpha(speed: float, superheat: float) -> float:
    """With ripples whose half waves are shorter than the grid's spacing."""
    return true_kalpha(speed, superheat) + 0.03 * math.sin(speed / 2) * math.cos(2.3 * superheat)


def learn(rig: RigConfig, frames: list[Frame]) -> Learned:
    pipeline = Pipeline(rig, learning=True)
    pipeline.process(frames)
    return pipeline.learned()


def judge(name: str, gp_map: GPMap, points: Array, truth: Array) -> Scores:
    mean, std = gp_map.evaluate(points)
    rmse = float(np.sqrt(np.mean((mean - truth) ** 2)))
    return {
        f"{name}: RMSE": rmse,
        f"{name}: inside ±2σ": float(np.mean(np.abs(mean - truth) < 2 * std)),
        f"{name}: mean σ": float(std.mean()),
        f"{name}: mean σ / max(1.5 RMSE, 0.01)": float(std.mean()) / max(1.5 * rmse, 0.01),
    }


def bands(name: str, rig: RigConfig, simulated: SimulatedRig) -> tuple[Scores, list[Frame]]:
    tags, truths = simulated.take(PROFILE_CYCLES)
    frames, truth = as_frames(tags, rig), np.array([truth.kalpha for truth in truths])
    return judge(name, learn(rig, frames).map(rig.gp), visited(truths), truth), frames


def early(frames: list[Frame]) -> Scores:
    scores, truth = {}, true_kalpha(WHOLE_GRID[:, 0], WHOLE_GRID[:, 1])
    for seconds in EARLY:
        free = learn(RIG, frames[: round(seconds / CYCLE)]).map(RIG.gp)
        before, after = (
            judge("", gp_map, WHOLE_GRID, truth)
            for gp_map in (free, monotonic(free, ["increasing", "decreasing"]))
        )
        name = f"monotonic, after {seconds} s"
        scores[f"{name}: RMSE / that without"] = after[": RMSE"] / before[": RMSE"]
        scores[f"{name}: inside ±2σ"] = after[": inside ±2σ"]
    return scores


def in_s1(seed: int) -> Scores:
    """Each half second is predicted from the map at its start."""
    case = CASES["S1"]
    us, zetas, ys = simulate(case, seed)
    kf, errors = RGPdKF(case.model, GP, **case.settings), []
    for first in range(0, len(us), 50):
        at = slice(first, first + 50)
        if first >= SCORED_FROM:
            maps = kf.map, monotonic(kf.map, ["decreasing"])
            errors.append([each.evaluate(zetas[at])[0] - hidden(zetas[at]) for each in maps])
        kf.run(us[at], zetas[at], ys[at])
    free, held = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    return {"S1: RMSE": free, "S1, monotonic: RMSE": held}


def frost(seed: int, reference: Learned) -> Scores:
    """With learning off. The frost begins at another part of the profile for each seed."""
    onset, chunk = HEALTHY + 13.5 * seed, 1000
    simulated = SimulatedRig(1000 + seed, faults=[Fault("frost", 0.1, onset)])
    pipeline = Pipeline(RIG, reference, learning=False)
    drift, alarms = Drift(reference.map(RIG.gp), RIG.alarms.drift), []
    for first in range(0, round((onset + 90) / CYCLE), chunk):
        column = named(pipeline.process(as_frames(simulated.take(chunk)[0], RIG, first)))
        times = np.linspace(first * CYCLE, (first + chunk - 1) * CYCLE, chunk)
        turns = drift.add(times, column)
        alarms += [time - onset for time, change in turns if change]
    return {
        "frost of 10 %: seconds to the alarm": min((t for t in alarms if t > 0), default=math.inf),
        f"false alarms in the {HEALTHY:.0f} s or more before": sum(t <= 0 for t in alarms),
    }


def one_seed(seed: int) -> Scores:
    scores, frames = bands("as it is", RIG, SimulatedRig(seed))
    scores |= bands("paper", rig_of(PAPER), SimulatedRig(seed))[0]
    rough = LUMPED._replace(plant=partial(LumpedPlant, kalpha=rough_kalpha))
    scores |= bands("rough", RIG, SimulatedRig(seed, bench=rough))[0]
    spiked = bands("", RIG, SimulatedRig(seed, faults=[Fault("spikes", 0.001)]))[0]
    scores["spikes: RMSE / that without"] = spiked[": RMSE"] / scores["as it is: RMSE"]
    return scores | early(frames) | in_s1(seed) | frost(seed, learn(RIG, frames))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(one_seed, range(int(sys.argv[1]) if sys.argv[1:] else 20)))
    print(f"{'':52}{'median':>9}{'least':>9}{'greatest':>9}")
    for key in runs[0]:
        values = [run[key] for run in runs]
        print(f"{key:52}{np.median(values):9.4f}{min(values):9.4f}{max(values):9.4f}")

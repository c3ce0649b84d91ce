"""The choice of inputs among decoys, and the icing factor, on simulated coils.

The method was developed on seeds below 100. These are others.
Usage: python -m benchmarks.inputs [first seed] [cases]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.coil_cases import Case, draw
from kalpha.arrays import Array
from kalpha.config.estimator import InputConfig
from kalpha.config.schema import RigConfig
from kalpha.config.signals import SignalConfig
from kalpha.evaporator.records import named
from kalpha.frames import Frames
from kalpha.learning.pipeline import Pipeline
from kalpha.learning.selection import selected
from kalpha.simulator import coil
from kalpha.simulator.coil_runs import AROUND, frosting, matrix, steps

# What Kα depends on in each kind of case, beside speed and superheat. The own signal `x0` is a fan
# whose name says nothing. In a loss, the air side loses 10 % half way.
CAUSES = {
    "plain": set(),
    "source": {"source_temperature"},
    "fan": {"fan"},
    "unnamed": {"x0"},
    "frost": {"run_time"},
    "loss": set[str](),
}
DECOYS = ("x1", "x2", "x3", "x4", "x5")
# In seconds: between the moments at which the icing factor is compared.
_EVERY = 120


class Found(NamedTuple):
    kind: str
    inputs: set[str]
    status: str


def case_of(kind: str, seed: int) -> Case:
    rng = np.random.default_rng([seed, 2])
    case = draw(seed)._replace(plan=kind, row=rng.choice([1.0, 2.0, 10.0]), source_swing=0.0)
    stages = steps(rng, count=36, dwell=round(rng.uniform(400, 800)))
    outside = np.tile([0.0, 1.0, 1.0], (len(stages), 1))
    if kind == "source":
        outside[:, 0] = rng.uniform(-14, 2, len(stages))
    elif kind in ("fan", "unnamed"):
        outside[:, 1:] = rng.uniform(0.75, 1.1, (len(stages), 1))
    elif kind == "frost":
        stages, outside = frosting(rng)
    elif kind == "loss":
        stages = np.vstack([rng.permutation(matrix(stages[0, 0])) for _ in range(4)])
        outside[len(stages) // 2 :, 1:] = 0.9
    return case._replace(stages=stages, outside=outside)


def with_decoys(case: Case) -> tuple[RigConfig, Frames]:
    assert case.outside is not None
    rng, columns = np.random.default_rng([case.seed, 3]), case.columns()
    times = columns.pop("time")
    stage = np.searchsorted(case.stages[:-1, 0].cumsum(), times, side="right")
    own = {
        "x1": rng.normal(size=len(times)).cumsum() / len(times) ** 0.5,  # wanders
        "x2": rng.normal(size=len(case.stages))[stage],  # is set anew with each point
        "x3": np.abs(columns["mass_flow"]) ** 0.8
        / 3,  # follows the load, as a valve's opening does
        "x4": np.log(columns["evaporator_pressure"]) * 5,  # is a part of Kα
        "x5": 3 * times / times[-1],  # only ever rises
    }
    if case.plan in ("fan", "unnamed"):
        own |= dict.fromkeys(CAUSES[case.plan], 10 * case.outside[stage, 1] ** (1 / 0.6))
    columns |= {name: rng.normal(values, 0.02) for name, values in own.items()}
    rig = case.rig()
    rig = rig.replace(signals=rig.signals | dict.fromkeys(own, SignalConfig()))
    return rig, Frames(times, columns, np.zeros(len(times), bool))


def choose(seed: int) -> Found:
    """As `tune` does. What a live rig's verdict then proposes counts too."""
    kind = list(CAUSES)[seed % len(CAUSES)]
    rig, frames = with_decoys(case_of(kind, seed))
    rig = rig.replace(gp=rig.gp.replace(inputs=selected(rig, [frames]).inputs))
    pipeline = Pipeline(rig, learning=True)
    pipeline.process(frames)
    verdict = pipeline.learned().verdict(rig.gp)
    axes = [*rig.gp.inputs, *(axis for each in verdict.proposals for axis in each.inputs)]
    return Found(kind, {axis.signal for axis in axes} - {"compressor", "superheat"}, verdict.status)


def with_run_time(rig: RigConfig) -> RigConfig:
    axis = InputConfig(signal="run_time", unit="min", range=(0, 60), points=4)
    return rig.replace(gp=rig.gp.replace(inputs=(*rig.gp.inputs, axis)))


def true_icing_factors(case: Case, times: Array) -> Array:
    """Of a coil that had settled at the stage's set points. NaN in a defrost."""
    assert case.outside is not None
    ends, factors = case.stages[:, 0].cumsum(), np.full(len(times), np.nan)
    for index, (seconds, speed, superheat) in enumerate(case.stages):
        if speed:
            clean, first, last = (
                coil.balance(coil.settled(case.design, AROUND, speed, superheat, share), AROUND)
                for share in (1.0, *case.outside[index, 1:])
            )
            span = ends[index] - seconds, ends[index]
            within = (span[0] <= times) & (times < span[1])
            factors[within] = np.interp(times[within], span, (first / clean, last / clean))
    return factors


def icing(seed: int) -> Array:
    """The misses of the live icing factor in all the running time, from an empty map on. NaN where
    it gave none."""
    case = case_of("frost", seed)
    frames = case.frames()
    estimates = named(Pipeline(with_run_time(case.rig()), learning=True).process(frames))
    some = slice(None, None, round(_EVERY / case.row))
    truth = true_icing_factors(case, frames.times[some])
    return np.asarray((estimates["icing_factor"][some] - truth)[np.isfinite(truth)])


def main(first: int = 3600, count: int = 30) -> None:
    seeds = range(first, first + count)
    with ProcessPoolExecutor() as pool:
        found, misses = list(pool.map(choose, seeds)), list(pool.map(icing, seeds[:10]))
    for kind, causes in CAUSES.items():
        results = [f"{'+'.join(f.inputs) or 'none'} {f.status}" for f in found if f.kind == kind]
        print(f"{kind:8} ({'+'.join(causes) or 'none'}): {', '.join(results)}")
    print(
        f"Exactly the true inputs in {sum(f.inputs == CAUSES[f.kind] for f in found)} of "
        f"{len(found)} cases; a decoy in {sum(bool(f.inputs & set(DECOYS)) for f in found)}."
    )
    whole = np.concatenate(misses)
    print(
        f"The icing factor was within 0.03 for {np.mean(np.abs(whole) <= 0.03):.0%} of the running "
        f"time, and missing for {np.isnan(whole).mean():.0%}. By case: "
        + ", ".join(f"{np.mean(np.abs(each) <= 0.03):.0%}" for each in misses)
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""The map, its band, its verdict and the drift alarm on simulated coils that store heat.

The method was developed on seeds below 2430 of `coil_cases`, and on hard cases below 3800.
Usage: python -m benchmarks.coil [staged|hard] [first seed] [cases]
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.coil_cases import GRID, TROUBLES, Case, draw, draw_hard
from kalpha.evaporator.records import Records, balance, named
from kalpha.learning.drift import Drift
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.learned import Array
from kalpha.simulator.coil_runs import matrix, steps

EARLY = (60, 300, 900)  # s
# A map is good if its RMSE over the whole grid is no more than this.
_GOOD = 0.02


class Score(NamedTuple):
    """Over the whole grid."""

    rmse: float
    inside: float
    worst: float
    """The largest miss, in σ."""
    std: float

    def __str__(self) -> str:
        return f"{self.rmse:7.4f}{self.inside:6.0%}{self.worst:6.1f}{self.std:7.3f}"


class Result(NamedTuple):
    adaptive: list[Score]
    """After each of `EARLY`, and at the end."""
    paper: list[Score]
    windows: float


class Judged(NamedTuple):
    status: str
    region_rmse: float
    rmse: float
    inside: float


def conditions_of(case: Case) -> Records:
    return Pipeline(case.rig(), learning=True).read(case.frames())


def scores(case: Case, method: str, conditions: Records, truth: Array) -> list[Score]:
    rig, found = case.rig(method), []
    pipeline = Pipeline(rig, learning=True)
    for part in np.split(conditions, np.searchsorted(conditions["time"], EARLY)):
        pipeline.advance(part)
        mean, std = pipeline.learned().map(rig.gp).evaluate(GRID)
        misses = np.abs(mean - truth)
        rmse = math.sqrt(np.mean(misses**2))
        found.append(
            Score(rmse, float(np.mean(misses < 2 * std)), np.max(misses / std), std.mean())
        )
    return found


def by_steady_windows(conditions: Records, truth: Array) -> float:
    """As in a spreadsheet: a quadratic through the minutes in which the rig had settled."""
    rows = conditions[conditions["pause"] == 0]
    halves = np.floor(rows["time"] / 30).astype(int)
    table = np.column_stack([rows["point"][:, :2], balance(rows)])
    with np.errstate(invalid="ignore"):
        means = np.array(
            [np.bincount(halves, column) / np.bincount(halves) for column in table.T]
        ).T
    settled = (np.abs(np.diff(means, axis=0)) < (0.2, 0.1, 0.005)).all(axis=1)
    if not settled.any():
        return math.nan
    points = ((means[1:] + means[:-1]) / 2)[settled]

    def terms(at: Array) -> Array:
        a, b = ((at[:, :2] - (50, 8)) / (20, 4)).T
        return np.column_stack([a**0, a, b, a * a, a * b, b * b])

    level = points[:, 2].mean()
    fit = np.linalg.lstsq(terms(points), points[:, 2] - level, rcond=0.01)[0]
    return math.sqrt(np.mean((level + terms(GRID) @ fit - truth) ** 2))


def one_case(seed: int) -> Result:
    case = draw(seed)
    conditions, truth = conditions_of(case), case.truth
    return Result(
        adaptive=scores(case, "adaptive", conditions, truth),
        paper=scores(case, "paper", conditions, truth),
        windows=by_steady_windows(conditions, truth),
    )


def frost(seed: int) -> tuple[int, float]:
    """False alarms in ten hours of steps, and the seconds until the air side's loss of 10 % is
    flagged. The reference is the map of a test matrix; odd seeds go on learning."""
    case = draw(seed)._replace(stages=matrix(), row=max(draw(seed).row, 1.0))
    rig, onset = case.rig(), 36_000.0 + 7 * (seed % 8)
    pipeline = Pipeline(rig, learning=True)
    pipeline.advance(conditions_of(case))
    drift = Drift(pipeline.learned().map(rig.gp), rig.alarms.drift)
    pipeline.judge_by(pipeline.learned().errors)
    stages = steps(np.random.default_rng(seed), count=620)
    later = conditions_of(case._replace(stages=stages, frost=(onset, 0.9), seed=seed + 1))
    later["learning"] = seed % 2
    turns = drift.add(later["time"], named(pipeline.advance(later)))
    alarms = [time - onset for time, change in turns if change]
    return sum(t <= 0 for t in alarms), min((t for t in alarms if t > 0), default=math.inf)


def verdicts(case: Case, methods: tuple[str, ...] = ("adaptive",)) -> list[Judged]:
    """Of each method, at each tenth of the log."""
    conditions, truth, found = conditions_of(case), case.truth, []
    for method in methods:
        rig = case.rig(method)
        pipeline = Pipeline(rig, learning=True)
        for part in np.array_split(conditions, 10):
            pipeline.advance(part)
            learned = pipeline.learned()
            verdict, (mean, std) = learned.verdict(rig.gp), learned.map(rig.gp).evaluate(GRID)
            squares, inside = (mean - truth) ** 2, verdict.covers(GRID, std)
            found.append(
                Judged(
                    status=verdict.status,
                    region_rmse=math.sqrt(squares[inside].mean()) if inside.any() else 0.0,
                    rmse=math.sqrt(squares.mean()),
                    inside=float(np.mean(squares < 4 * std**2)),
                )
            )
    return found


def twice(seed: int) -> list[Judged]:
    """Two passes through the case's plan."""
    case = draw(seed)
    stages = case.stages[:9] if case.plan == "night" else case.stages
    case = case._replace(stages=np.vstack([stages, stages]), row=max(case.row, 1.0))
    return verdicts(case, ("paper", "adaptive"))


def summarise_verdicts(name: str, runs: list[list[Judged]]) -> None:
    """The last ten of each run are the default method's."""
    verified = [each.region_rmse for run in runs for each in run if each.status == "verified"]
    last = [run[-1] for run in runs]
    good = [each for each in last if each.rmse <= _GOOD]
    accused = sum(any(each.status == "contradicted" for each in run[-10:]) for run in runs)
    print(
        f"{name:10} {len(runs):3} runs, median RMSE {np.median([each.rmse for each in last]):.4f}, "
        f"band held in {sum(each.inside >= 0.9 for each in last)}. Verified at the end: "
        f"{sum(each.status == 'verified' for each in last)}, and "
        f"{sum(each.status == 'verified' for each in good)} of the {len(good)} good ones. Of "
        f"{len(verified)} verified maps of all ages, the worst RMSE in its region was "
        f"{max(verified, default=0):.4f}. Ever contradicted: {accused}."
    )


def summarise(results: list[Result]) -> None:
    for method in ("adaptive", "paper"):
        table = np.array([getattr(result, method) for result in results])
        rmse, inside, worst, std = table.transpose(2, 0, 1)
        held = ", ".join(f"{count}" for count in (inside >= 0.9).sum(axis=0))
        print(
            f"{method}: median RMSE {np.median(rmse[:, -1]):.4f}, median σ "
            f"{np.median(std[:, -1]):.4f}, worst miss {worst[:, -1].max():.1f} σ "
            f"({worst.max():.1f} σ at any time). The band held 90 % of the truth after 1, 5 and 15 "
            f"minutes and at the end in {held} of {len(results)} cases."
        )
    windows = np.array([result.windows for result in results])
    print(
        f"steady windows: median RMSE {np.nanmedian(windows):.4f}, and no window at all in "
        f"{np.isnan(windows).sum()} cases."
    )


def staged_tests(seeds: range) -> None:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(one_case, seeds))
        judged = list(pool.map(twice, [seed for seed in seeds if draw(seed).plan != "one point"]))
        frosts = list(pool.map(frost, seeds))
    print(f"{'':76}{'adaptive':26}{'paper':26}windows")
    print(f"{'':73}{'   RMSE  ±2σ  worst     σ ' * 2}")
    for seed, result in zip(seeds, results, strict=True):
        print(f"{draw(seed)!s:73}{result.adaptive[-1]}{result.paper[-1]}{result.windows:10.4f}")
    summarise(results)
    summarise_verdicts("two passes", judged)
    print(f"False alarms in ten hours of steps, on {len(frosts)} coils: {[n for n, _ in frosts]}")
    print(f"Seconds until frost was flagged: {[round(t, 0) for _, t in frosts]}")


def hard_cases(seeds: range) -> None:
    cases = [draw_hard(seed) for seed in seeds]
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(verdicts, cases))
    for trouble in TROUBLES:
        chosen = [run for case, run in zip(cases, runs, strict=True) if case.plan == trouble]
        summarise_verdicts(trouble, chosen)
    summarise_verdicts("all", runs)


if __name__ == "__main__":
    which, first, count = [*sys.argv[1:], *["staged", "3600", "30"][len(sys.argv) - 1 :]]
    {"staged": staged_tests, "hard": hard_cases}[which](range(int(first), int(first) + int(count)))

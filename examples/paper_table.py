"""Print the paper's table beside ours, with its spread over 200 seeds or as many as given."""

import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product

import numpy as np

from paper_scenario import CASES, GP, Array, Case, score, simulate
from rgpdkf import RGPdKF, Trace, rgp_b, rgp_kf

Method = Callable[[Array, Array, Array], Trace]

# The baselines are tuned for each case, on the first group of the seeds that they are scored on.
GROUP = 20
NOISE_STDS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0)
WALK_STDS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
PAPER = {
    "RGP-B": {"S1": (1.30, 2.5), "S2": (0.14, -0.77)},
    "RGP-KF": {"S1": (0.71, 1.87), "S2": (0.12, -0.41), "S3": (0.84, 2.49)},
    "RGP-dKF": {"S1": (0.32, 1.19), "S2": (0.10, 1.16), "S3": (0.46, 1.18)},
}


def candidates(name: str, case: Case) -> list[Method]:
    def inverted(noise: float, *rows: Array) -> Trace:
        return rgp_b(case.model, GP, *rows, hidden_noise_std=noise)[0]

    def walking(noise: float, walk: float, *rows: Array) -> Trace:
        return rgp_kf(
            case.model, GP, *rows, **case.settings, walk_std=walk, hidden_noise_std=noise
        )[0]

    def joint(us: Array, zetas: Array, ys: Array) -> Trace:
        return RGPdKF(case.model, GP, **case.settings).run(us, zetas, ys)

    if name == "RGP-B":
        return [partial(inverted, noise) for noise in NOISE_STDS]
    if name == "RGP-KF":
        return [partial(walking, *pair) for pair in product(NOISE_STDS, WALK_STDS)]
    return [joint]


@cache
def data(case: Case, seed: int) -> tuple[Array, Array, Array]:
    return simulate(case, seed)


def scores(name: str, case: Case, seeds: int) -> Array:
    """RMSE and NLL, with a row for each seed."""

    def table(method: Method, count: int) -> Array:
        runs = [data(case, seed) for seed in range(count)]
        return np.array([score(method(*rows), rows[1]) for rows in runs])

    best = min(candidates(name, case), key=lambda m: np.median(table(m, min(seeds, GROUP))[:, 0]))
    return table(best, seeds)


def show(title: str, cells: dict[str, str]) -> None:
    print(f"{title:30}" + "".join(f"{cells.get(label, '-'):>16}" for label in CASES))


def span(values: Array, *percents: float) -> str:
    return " to ".join(f"{value:.3f}" for value in np.percentile(values, percents))


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 200
    show("Median RMSE / NLL", {label: label for label in CASES})
    for name, published in PAPER.items():
        ours = {label: scores(name, CASES[label], seeds) for label in published}
        medians = {label: np.median(table, axis=0) for label, table in ours.items()}
        show(f"{name}, paper", {c: f"{a:.2f} / {b:5.2f}" for c, (a, b) in published.items()})
        show(f"{name}, here", {c: f"{a:.3f} / {b:5.2f}" for c, (a, b) in medians.items()})
        show("  RMSE, 10 to 90 % of seeds", {c: span(t[:, 0], 10, 90) for c, t in ours.items()})
        if seeds > GROUP and seeds % GROUP == 0:
            groups = {c: np.median(t[:, 0].reshape(-1, GROUP), axis=1) for c, t in ours.items()}
            show(
                f"  medians of {GROUP} seeds each", {c: span(g, 0, 100) for c, g in groups.items()}
            )
        better = {c: np.mean(t[:, 0] <= published[c][0]) for c, t in ours.items()}
        show("  seeds at or under the paper", {c: f"{share:.0%}" for c, share in better.items()})
    print("RGP-KF is our reading of a method that the paper only sketches.")

"""Print the paper's table beside ours, which is the median of 20 seeds or as many as given."""

import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product

import numpy as np

from paper_scenario import CASES, GP, Array, Case, score, simulate
from rgpdkf import RGPdKF, Trace, rgp_b, rgp_kf

Method = Callable[[Array, Array, Array], Trace]

# The baselines are tuned for each case on the very seeds that they are scored on, in their favour.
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
def runs(case: Case, seeds: int) -> list[tuple[Array, Array, Array]]:
    return [simulate(case, seed) for seed in range(seeds)]


def result(name: str, case: Case, seeds: int) -> tuple[float, float]:
    medians = [
        np.median([score(method(*rows), rows[1]) for rows in runs(case, seeds)], axis=0)
        for method in candidates(name, case)
    ]
    rmse, nll = min(medians, key=lambda pair: pair[0])
    return float(rmse), float(nll)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 20
    print(f"{'RMSE / NLL':16}" + "".join(f"{label:>16}" for label in CASES))
    for name, published in PAPER.items():
        ours = {label: result(name, CASES[label], seeds) for label in published}
        for source, row, digits in (("paper", published, 2), ("here", ours, 3)):
            cells = [
                f"{row[c][0]:.{digits}f} / {row[c][1]:5.2f}" if c in row else "-" for c in CASES
            ]
            print(f"{name + ', ' + source:16}" + "".join(f"{cell:>16}" for cell in cells))
    print("RGP-KF is our reading of a method that the paper only sketches.")

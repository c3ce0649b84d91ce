"""The kink benchmark of RGPSSM (Zheng et al., arXiv 2411.14679), where ζ is the noisy state.

x⁺ = g(x) + noise, and x is measured. The score is that of the learned g on [-3.15, 1.15].
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rgpdkf import Axis, GPMap, GridGP, LinearModel, RGPdKF, fit

Array = NDArray[np.float64]

AXIS = Axis(-4, 2, 15)
# RGPSSM's own. Its Q is 121 times the true one.
SETTINGS = {"process_var": 0.3025, "length_scale": 1.0, "prior_std": 3.0}
# nMSE and mean NLL of RGPSSM-H with moment matching, by the measurement's variance.
RGPSSM = {0.008: (0.0066, -1.28), 0.08: (0.037, 0.75), 0.8: (0.22, 1.2)}


def kink(x: Array) -> Array:
    return 0.8 + (x + 0.2) * (1 - 5 / (1 + np.exp(-2 * x)))


def simulate(variance: float, seed: int, steps: int = 600) -> Array:
    rng, states = np.random.default_rng(seed), np.full(steps, 0.5)
    for k in range(1, steps):
        states[k] = kink(states[k - 1]) + rng.normal(0, 0.05)
    return states + rng.normal(0, variance**0.5, steps)


def build(
    variance: float,
    process_var: float,
    length_scale: float,
    prior_std: float,
    zeta_from_state: float | None = 1.0,
) -> RGPdKF:
    return RGPdKF(
        LinearModel(A=0.0, B=None, e=1.0, H=1.0),
        GridGP([AXIS], prior_std=prior_std, length_scale=length_scale / AXIS.spacing),
        state=0.0,
        state_cov=1.0,
        process_cov=process_var,
        measurement_cov=variance,
        zeta_from_state=zeta_from_state,
    )


def taken_as_exact(variance: float, ys: Array) -> GPMap:
    kf = build(variance, **SETTINGS, zeta_from_state=None)
    for y in ys:
        kf.step(None, kf.state, y)
    return kf.map


def matched(variance: float, ys: Array) -> GPMap:
    kf = build(variance, **SETTINGS)
    kf.run(None, None, ys)
    return kf.map


def fitted(variance: float, ys: Array) -> GPMap:
    return fit(partial(build, variance), SETTINGS, None, None, ys).filter.map


def score(gp_map: GPMap) -> tuple[float, float]:
    """The mean square error over the truth's variance, and the mean negative log-likelihood."""
    along = np.linspace(-3.15, 1.15, 100)
    (mean, std), truth = gp_map.evaluate(along), kink(along)
    nll = 0.5 * (np.log(2 * np.pi * std**2) + ((mean - truth) / std) ** 2)
    return float(np.mean((mean - truth) ** 2) / truth.var()), float(nll.mean())


def scores(method: Callable[[float, Array], GPMap], variance: float, seeds: int) -> Array:
    return np.array([score(method(variance, simulate(variance, seed))) for seed in range(seeds)])


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 20
    print(f"nMSE / NLL by the measurement's variance: mean ± its standard error, {seeds} seeds")
    print(f"{'':16}" + "".join(f"{variance:34}" for variance in RGPSSM))
    print(f"{'RGPSSM-H':16}" + "".join(f"{f'{a} / {b}':>34}" for a, b in RGPSSM.values()))
    for method in (taken_as_exact, matched, fitted):
        cells = []
        for variance in RGPSSM:
            table = scores(method, variance, seeds)
            mean, error = table.mean(axis=0), table.std(axis=0, ddof=1) / seeds**0.5
            cells.append(f"{mean[0]:.4f} ± {error[0]:.4f} / {mean[1]:.2f} ± {error[1]:.2f}")
        print(f"{method.__name__:16}" + "".join(f"{cell:>34}" for cell in cells))

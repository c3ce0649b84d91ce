"""The paper's simulation study. It gives no noise levels or hyperparameters: these are ours.

They put the baseline RGP-B at about the paper's own error, and are pinned.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import dlsim, lfilter

from rgpdkf import Axis, GridGP, LinearModel, Trace

Array = NDArray[np.float64]

DT = 0.01
STEPS = 10_000
SCORED_FROM = 500
A = np.eye(2) + DT * np.array([[0.0, 1.0], [-4.0, -4.0]])
B = DT * np.array([[0.0], [1.0]])
GP = GridGP([Axis(-1.5, 1.5, 11)], prior_std=20.0, length_scale=2.0, residual_std=0.05)


class Case(NamedTuple):
    outputs: int
    noise: float

    @property
    def model(self) -> LinearModel:
        return LinearModel(A, B, B, np.eye(2)[: self.outputs])

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "state": np.zeros(2),
            "state_cov": 1e-4 * np.eye(2),
            "process_cov": np.zeros((2, 2)),
            "measurement_cov": self.noise**2 * np.eye(self.outputs),
        }


CASES = {"S1": Case(2, 1.25), "S2": Case(2, 0.05), "S3": Case(1, 0.05)}


def hidden(zeta: Array) -> Array:
    return -10 * (1 + 0.1 * zeta + zeta**3)


def simulate(case: Case, seed: int) -> tuple[Array, Array, Array]:
    """u and ζ of each step, and y of the next."""
    rng = np.random.default_rng(seed)
    us = np.repeat(rng.uniform(-10, 10, 20), STEPS // 20)
    memory = np.exp(-DT / 1.0)
    shocks = 0.4 * np.sqrt(1 - memory**2) * rng.normal(size=STEPS)
    zetas = np.asarray(lfilter([1.0], [1.0, -memory], shocks), dtype=np.float64)
    next_states = dlsim((A, B, A, B, DT), us + hidden(zetas))[1]
    noise = case.noise * rng.normal(size=(STEPS, case.outputs))
    return us, zetas, next_states[:, : case.outputs] + noise


def score(trace: Trace, zetas: Array) -> tuple[float, float]:
    """RMSE and negative log-likelihood of each prediction of z, made before its update."""
    error = (trace.hidden_mean - hidden(zetas))[SCORED_FROM:]
    variance = trace.hidden_std[SCORED_FROM:] ** 2
    likelihood = 0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)
    return float(np.sqrt(np.mean(error**2))), float(np.mean(likelihood))

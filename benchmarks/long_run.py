"""Is the covariance still one after 10 million steps, which are 28 hours at 10 ms?"""

import sys
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from rgpdkf import Axis, GridGP, LinearModel, RGPdKF

BLOCK = 50_000


class Scenario(NamedTuple):
    switching: bool = False
    fixed_point: bool = False
    drift_std: float = 0.0


SCENARIOS = {
    "learning switched at random": Scenario(switching=True),
    "one fixed operating point": Scenario(fixed_point=True),
    "drift": Scenario(drift_std=1e-3),
    "all three": Scenario(switching=True, fixed_point=True, drift_std=1e-3),
}


class Outcome(NamedTuple):
    symmetric: bool
    smallest_eigenvalue: float
    """Of the joint correlation matrix, at its lowest during the run."""
    widest_band: float
    """The map's largest standard deviation, over the prior's."""
    error: float
    """Of the map's last predictions."""


def run(scenario: Scenario, steps: int) -> Outcome:
    axes = [Axis(0, 1, 5), Axis(0, 1, 5)]
    gp = GridGP(axes, prior_std=1, length_scale=2, residual_std=0.01, drift_std=scenario.drift_std)
    kf = RGPdKF(
        LinearModel([[0.99, 0], [0.005, 0.995]], None, [0.01, 0], [0, 1]),
        gp,
        state=[0, 0],
        state_cov=np.eye(2),
        process_cov=np.zeros((2, 2)),
        measurement_cov=1e-6,
    )
    rng, memory = np.random.default_rng(0), np.zeros((2, 1))
    symmetric, smallest, widest, error = True, np.inf, 0.0, np.nan
    probes = rng.uniform(-0.2, 1.2, (500, 2))
    for start in range(0, steps, BLOCK):
        time = np.arange(start, start + BLOCK)[:, None] * (not scenario.fixed_point)
        zetas = 0.45 + 0.4 * np.sin(time * np.array([1e-3, 1.618e-3]))
        hidden = np.sin(2 * zetas[:, 0]) * zetas[:, 1]
        first, memory[0] = lfilter([0.01], [1, -0.99], hidden, zi=memory[0])
        second, memory[1] = lfilter([0, 0.005], [1, -0.995], first, zi=memory[1])
        spells = rng.random(BLOCK)[np.cumsum(rng.random(BLOCK) < 0.02)] < 0.5
        learn = spells if scenario.switching else True
        trace = kf.run(None, zetas, second + 1e-3 * rng.normal(size=BLOCK), learn)
        cov = kf.joint_cov
        scale = np.sqrt(cov.diagonal())
        symmetric &= np.array_equal(cov, cov.T)
        smallest = min(smallest, np.linalg.eigvalsh(cov / np.outer(scale, scale))[0])
        widest = max(widest, kf.map.evaluate(probes)[1].max() / np.hypot(1, 0.01))
        error = np.sqrt(np.mean((trace.hidden_mean - hidden)[-1000:] ** 2))
    return Outcome(symmetric, float(smallest), float(widest), float(error))


if __name__ == "__main__":
    for name, scenario in SCENARIOS.items():
        print(f"{name}: {run(scenario, int(sys.argv[1]) if sys.argv[1:] else 10_000_000)}")

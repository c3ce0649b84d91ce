"""Learn a pendulum's friction, as a function of its speed, from its angle alone."""

import numba
import numpy as np
from numpy.typing import NDArray

from rgpdkf import Axis, GridGP, NonlinearModel, RGPdKF

Array = NDArray[np.float64]
DT = 0.01


def f(x: Array, u: Array, friction: float) -> Array:
    angle, speed = x
    speed += DT * (u[0] - 9.81 * np.sin(angle) - friction)
    return np.array([angle + DT * speed, speed])


def h(x: Array, u: Array) -> Array:
    return x[:1]


def true_friction(speed: float) -> float:
    return float(0.8 * np.tanh(1.5 * speed) + 0.2 * speed)


rng, x = np.random.default_rng(0), np.zeros(2)
times = DT * np.arange(4000)
torques, angles = 2.0 * np.sin(2.8 * times) + np.sin(0.9 * times), []
for torque in torques:
    x = f(x, np.array([torque]), true_friction(x[1]))
    angles.append(x[0] + rng.normal(0, 0.002))

kf = RGPdKF(
    NonlinearModel(numba.njit(f), numba.njit(h)),  # plain f and h work too, more slowly
    GridGP([Axis(-3, 3, 13)], prior_std=2.0, length_scale=1.5, residual_std=0.04),
    state=[0, 0],
    state_cov=1e-4,
    process_cov=0.0,
    measurement_cov=0.002**2,
    zeta_from_state=[0, 1],  # the map's input is the speed, which is not measured
)
kf.run(torques, None, angles)

speeds = np.linspace(-2, 2, 9)
print("speed    true  learned    ±2σ")
for speed, mean, std in zip(speeds, *kf.map.evaluate(speeds), strict=True):
    print(f"{speed:5.1f} {true_friction(speed):7.3f} {mean:8.3f} {2 * std:6.3f}")

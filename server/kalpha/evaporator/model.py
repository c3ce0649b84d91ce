"""The evaporator as a state-space model. With x the mean enthalpy and M = V ρ(x, p):

    M dx/dt = (h_in - x) ṁ / w + Kα α A (T_source - T_evap)
    h_out   = (x - (1 - w) h_in) / w

A lagging outlet sensor adds the state s, with τ ds/dt = h_out - s, and then s is measured.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpha.config.estimator import EvaporatorConfig
from rgpdkf import Linearization

Array = NDArray[np.float64]

W = 0.5
# How far, in J/kg, the true outlet may be from a lagging sensor when the state starts.
_START_SPREAD = 5000.0


class Inputs(NamedTuple):
    """The model's u: what holds during one step."""

    dt: float
    mass: float
    mass_flow: float
    inlet_enthalpy: float
    nominal_heat: float
    next_inlet_enthalpy: float

    @property
    def rate(self) -> float:
        """One over the evaporator's time constant."""
        return self.mass_flow / (W * self.mass)


def outlet_enthalpy(mean: float, inlet: float) -> float:
    return (mean - (1 - W) * inlet) / W


class EvaporatorModel:
    def __init__(self, settings: EvaporatorConfig, process_std: float) -> None:
        self._lag = settings.sensor_lag
        self._euler = settings.discretization == "euler"
        self._intensity = process_std**2
        self.states = 2 if self._lag else 1

    def start(self, inlet: float, outlet: float, measurement_std: float) -> tuple[Array, Array]:
        """The state and its covariance that one measurement gives."""
        mean, noise = W * outlet + (1 - W) * inlet, measurement_std**2
        if not self._lag:
            return np.array([mean]), np.array([[W**2 * noise]])
        cov = [[W**2 * (noise + _START_SPREAD**2), W * noise], [W * noise, noise]]
        return np.array([mean, outlet]), np.array(cov)

    def is_stable(self, u: Inputs) -> bool:
        return not self._euler or u.dt * max(u.rate, 1 / self._lag if self._lag else 0) < 2

    def linearize(self, state: Array, u: Array, hidden: Array) -> Linearization:
        """For held inputs the model is linear, and decays towards its steady state."""
        step = Inputs(*u.tolist())
        dt, rate, inlet = step.dt, step.rate, step.inlet_enthalpy
        rise = step.nominal_heat / step.mass_flow  # ∂h_out/∂Kα in the steady state
        steady_outlet = inlet + rise * float(hidden[0])
        steady_mean = W * steady_outlet + (1 - W) * inlet
        away = float(state[0]) - steady_mean
        decay = 1 - rate * dt if self._euler else math.exp(-rate * dt)
        mean, mean_gain = steady_mean + decay * away, (1 - decay) * W * rise
        # Exact noise is the stationary covariance P, less what is left of it: P - A P Aᵀ.
        p_xx = self._intensity / (2 * rate)
        q_xx = self._intensity * dt if self._euler else -p_xx * math.expm1(-2 * rate * dt)
        if not self._lag:
            output = outlet_enthalpy(mean, step.next_inlet_enthalpy)
            return Linearization([mean], [[decay]], [[mean_gain]], [output], [[1 / W]], [[q_xx]])

        speed = 1 / self._lag
        if self._euler:
            fade, coupling, q_xs, q_ss = 1 - speed * dt, speed * dt / W, 0.0, 0.0
        else:
            fade, apart = math.exp(-speed * dt), abs(speed - rate) * dt
            ratio = -math.expm1(-apart) / apart if apart else 1.0
            coupling = speed * dt * max(decay, fade) * ratio / W
            p_xs = p_xx * speed / (W * (rate + speed))
            p_ss = p_xs / W
            q_xs = p_xs - decay * (coupling * p_xx + fade * p_xs)
            q_ss = p_ss - (coupling**2 * p_xx + 2 * coupling * fade * p_xs + fade**2 * p_ss)
        sensor = steady_outlet + fade * (float(state[1]) - steady_outlet) + coupling * away
        return Linearization(
            next_state=[mean, sensor],
            A=[[decay, 0.0], [coupling, fade]],
            e=[[mean_gain], [(1 - fade - coupling * W) * rise]],
            output=[sensor],
            H=[[0.0, 1.0]],
            process_cov=[[q_xx, q_xs], [q_xs, q_ss]],
        )

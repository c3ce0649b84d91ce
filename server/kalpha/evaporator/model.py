"""The evaporator as a state-space model. With x the mean enthalpy and M = V ρ(x, p):

    M dx/dt = (h_in - x) ṁ / w + Kα α A (T_source - T_evap)
    h_out   = (x - (1 - w) h_in) / w

A lagging outlet sensor adds the state s, with τ ds/dt = h_out - s, and then s is measured.
"""

import math
from typing import NamedTuple

from kalpha.evaporator.records import Record
from rgpdkf.jit import Core, inlined, restart

# The outlet's weight in the mean enthalpy.
W = 0.5
# How far, in J/kg, the true outlet may be from a lagging sensor when the state starts.
_START_SPREAD = 5000.0


class Inputs(NamedTuple):
    """What holds during one step: in s, kg, kg/s, J/kg, and for `nominal_heat` W at Kα = 1."""

    dt: float
    mass: float
    mass_flow: float
    inlet_enthalpy: float
    nominal_heat: float
    next_inlet_enthalpy: float


@inlined
def outlet_enthalpy(mean: float, inlet: float) -> float:
    """h_out = (x - (1 - w) h_in) / w, in J/kg."""
    return (mean - (1 - W) * inlet) / W


@inlined
def density(conditions: Record, enthalpy: float) -> float:
    """Of the mixture at the quality q, in kg/m³: 1 / ρ = q / ρ_dew + (1 - q) / ρ_bubble."""
    latent = conditions.dew_enthalpy - conditions.bubble_enthalpy
    quality = min(max((enthalpy - conditions.bubble_enthalpy) / latent, 0.0), 1.0)
    return 1 / float(quality / conditions.dew_density + (1 - quality) / conditions.bubble_density)


@inlined
def start(core: Core, inlet: float, outlet: float, noise: float) -> None:
    """Set the state from one frame's enthalpies in J/kg. `noise` is the outlet's variance."""
    restart(core)
    core.state[0], core.state_cov[0, 0] = W * outlet + (1 - W) * inlet, W**2 * noise
    if len(core.state) == 2:
        core.state[1], core.state_cov[1, 1] = outlet, noise
        core.state_cov[0, 1] = core.state_cov[1, 0] = W * noise
        core.state_cov[0, 0] += (W * _START_SPREAD) ** 2


@inlined
def euler_is_stable(u: Inputs, lag: float) -> bool:
    """Whether the step is under twice the shortest time constant: w M / ṁ, or the sensor's lag."""
    return u.dt * max(u.mass_flow / (W * u.mass), 1 / lag if lag else 0.0) < 2


@inlined
def linearize(
    core: Core, u: Inputs, kalpha: float, lag: float, process_std: float, euler: bool
) -> float:
    """Write the step's A, e, H and Q into `core`, and return the predicted measurement in J/kg.

    For held inputs the model is linear, and decays towards its steady state:

        h_steady = h_in + Kα α A (T_source - T_evap) / ṁ
        x⁺ = x_steady + exp(-ṁ dt / (w M)) (x - x_steady)

    `lag` is the sensor's in s, or 0. `process_std` is the noise on x in J/kg over one second.
    """
    dt, rate, inlet = u.dt, u.mass_flow / (W * u.mass), u.inlet_enthalpy
    rise = u.nominal_heat / u.mass_flow  # ∂h_out/∂Kα in the steady state
    steady_outlet = inlet + rise * kalpha
    steady_mean = W * steady_outlet + (1 - W) * inlet
    away = core.state[0] - steady_mean
    decay = 1 - rate * dt if euler else math.exp(-rate * dt)
    core.next_state[0] = mean = steady_mean + decay * away
    core.A[0, 0], core.e[0] = decay, (1 - decay) * W * rise
    # Exact noise is the stationary covariance P, less what is left of it: P - A P Aᵀ.
    p_xx = process_std**2 / (2 * rate)
    core.process_cov[0, 0] = process_std**2 * dt if euler else -p_xx * math.expm1(-2 * rate * dt)
    if not lag:
        core.H[0] = 1 / W
        return outlet_enthalpy(mean, u.next_inlet_enthalpy)

    speed = 1 / lag
    if euler:
        fade, coupling = 1 - speed * dt, speed * dt / W
    else:
        fade, apart = math.exp(-speed * dt), abs(speed - rate) * dt
        ratio = -math.expm1(-apart) / apart if apart else 1.0
        coupling = speed * dt * max(decay, fade) * ratio / W
        p_xs = p_xx * speed / (W * (rate + speed))
        p_ss = p_xs / W
        core.process_cov[0, 1] = core.process_cov[1, 0] = p_xs - decay * (
            coupling * p_xx + fade * p_xs
        )
        core.process_cov[1, 1] = p_ss - (
            coupling**2 * p_xx + 2 * coupling * fade * p_xs + fade**2 * p_ss
        )
    sensor: float = steady_outlet + fade * (core.state[1] - steady_outlet) + coupling * away
    core.next_state[1], core.H[1] = sensor, 1.0
    core.A[1, 0], core.A[1, 1] = coupling, fade
    core.e[1] = (1 - fade - coupling * W) * rise
    return sensor

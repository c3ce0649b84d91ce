"""Heat that the evaporator stores, frame by frame, and how far a frame's balance can be trusted.

See `observations.errormodel` for the equation. Nothing here depends on the map or the filter.
"""

import math
from typing import NamedTuple

from kalpha.arrays import Array, record
from kalpha.config.estimator import MAX_INPUTS
from kalpha.evaporator.model import W, density
from kalpha.evaporator.records import Record, Records, capacity
from kalpha.observations.errormodel import NOISE_WINDOW, TERMS, ErrorModel
from rgpdkf.jit import inlined

_SIGNALS = ("paper", "evaporation_temperature", "superheat", "heat_flow")
_SIGNAL_OF = tuple(_SIGNALS.index(term.signal) for term in TERMS)
_LAG_OF = tuple(term.lag for term in TERMS)
_PAPER, _EVAPORATION, _SUPERHEAT, _HEAT_FLOW = range(4)
_TERMS = len(TERMS)

# Time constants in seconds: of each of two lags that take the noise out of the temperatures'
# rates, and with which the activity's square rises and fades.
_SMOOTHING, _RISING, _FADING = 3.0, 2.0, 15.0
# What came before a start is unknown. It counts as a brisk transient, in 1/s, that the storage's
# terms know nothing of for about half a minute. A pause within a run, such as a
# flooded outlet or a defrost, is a violent one.
UNSEEN_AT_START, _UNSEEN_IN_A_PAUSE, _UNSEEN_LIFE = 0.005, 0.02, 30.0
# The GP's inputs are smoothed this much, so that their noise does not pass for a slope.
_POINT_LAG = 0.5
# Frames further apart than this are samples of their own, not the ends of a straight line.
_LONGEST_LINE = 30.0

STORAGE = record(
    "activity_squared",
    # Of the last step.
    "activity",
    "unseen",
    "difference",  # the driving one, in K
    "balance",
    # Faded means over the short memory.
    "recent_weight",
    "recent_balance",
    recent_rates=_TERMS,
    recent_point=MAX_INPUTS,
    rates=_TERMS,  # of the last step
    middle=MAX_INPUTS,  # the inputs in the middle of the last step
    point=MAX_INPUTS,  # the inputs, smoothed
    lagged=_TERMS,  # each term's signal through its lag
    smoothed_once=2,  # the evaporation temperature and the superheat
    smoothed_twice=2,
)

# How far each lag moves in a step of `dt`. Most steps are as long as the last, and reuse them.
SHARES = record("dt", "point", "smoothing", "rising", "fading", "memory", "unseen", terms=_TERMS)

_capacity = inlined(capacity)


class Sizes(NamedTuple):
    """The evaporator's volume in m³, and the sensor's lag and the short memory in s."""

    volume: float
    sensor_lag: float
    conductance: float
    """α A, in W/K."""
    usual_kalpha: float
    memory: float
    shares: Records


@inlined
def _signals(frame: Record, sizes: Sizes) -> tuple[float, float, float, float]:
    """In the order of `_SIGNALS`. The heat flow is over α A, so it is in K too."""
    return (
        frame.outlet_enthalpy,
        frame.evaporation_temperature,
        frame.superheat,
        _capacity(frame) / sizes.conductance,
    )


@inlined
def _share(dt: float, time_constant: float) -> float:
    return -math.expm1(-dt / time_constant)


@inlined
def _shares(sizes: Sizes, dt: float) -> Record:
    shares = sizes.shares[0]
    if shares.dt != dt:
        shares.dt, shares.memory = dt, _share(dt, sizes.memory)
        shares.point, shares.smoothing = _share(dt, _POINT_LAG), _share(dt, _SMOOTHING)
        shares.rising, shares.fading = _share(dt, _RISING), _share(dt, _FADING)
        shares.unseen = _share(dt, _UNSEEN_LIFE)
        for term in range(_TERMS):
            shares.terms[term] = _share(dt, _LAG_OF[term])
    return shares


@inlined
def bridge(
    storage: Records, sizes: Sizes, before: Record, now: Record, dt: float, watched: bool
) -> None:
    """Go on from a frame that the filter could not step to.

    Over a short break, the lags keep what they know: a ramp that the gate took for a jump is just
    when they are needed. Unless `watched`, the rig was meanwhile in a state that the model lacks.
    """
    same_run = before.mass_flow > 0 and not now.restart and dt > 0
    if same_run and dt <= _LONGEST_LINE:
        follow(storage, sizes, before, now, dt)
        if watched:
            return
    else:
        _begin(storage, sizes, now)
    storage[0].unseen = _UNSEEN_IN_A_PAUSE if same_run else UNSEEN_AT_START


@inlined
def unseen_after_a_pause(seconds: float) -> float:
    """The RMS of what is left of a pause that ended at any time within the last so many seconds."""
    share = _share(2 * seconds, _UNSEEN_LIFE) * _UNSEEN_LIFE / (2 * seconds)
    return _UNSEEN_IN_A_PAUSE * math.sqrt(share)


@inlined
def _begin(storage: Records, sizes: Sizes, now: Record) -> None:
    own, signals = storage[0], _signals(now, sizes)
    own.activity = own.activity_squared = own.recent_weight = 0.0
    for term in range(_TERMS):
        own.lagged[term] = signals[_SIGNAL_OF[term]]
        own.rates[term] = own.recent_rates[term] = 0.0
    for axis in range(MAX_INPUTS):
        own.point[axis] = now.point[axis]
    for index in range(2):
        own.smoothed_once[index] = own.smoothed_twice[index] = signals[_EVAPORATION + index]


@inlined
def share_of_this_frame(dt: float) -> float:
    """In the mean over a step. The rest is that of the frame before."""
    return 0.5 if dt <= _LONGEST_LINE else 1.0


@inlined
def follow(storage: Records, sizes: Sizes, before: Record, now: Record, dt: float) -> None:
    """Work out a step of `dt` seconds: its storage rates s, its balance, and its activity.

        s_k = scale_k · d/dt (signal_k through its lag) / ΔT
        balance = ṁ (h_out - h_in) / (α A ΔT) + the paper's own storage term

    Both are in Kα, and ΔT is T_source - T_evap. The activity is in 1/s.
    """
    if not storage[0].smoothed_once[0]:  # a stored state of the paper's method may lack all this
        _begin(storage, sizes, before)
    own, old, new = storage[0], _signals(before, sizes), _signals(now, sizes)
    late = share_of_this_frame(dt)
    own.difference = late * now.temperature_difference + (1 - late) * before.temperature_difference
    mass = sizes.volume * density(now, W * now.outlet_enthalpy + (1 - W) * now.inlet_enthalpy)
    # What turns each signal's rate into a heat flow over α A.
    paper = (W * mass + now.mass_flow * sizes.sensor_lag) / sizes.conductance
    scales = paper, sizes.usual_kalpha, sizes.usual_kalpha, 1.0
    shares, per_second, per_kelvin = _shares(sizes, dt), 1 / dt, 1 / own.difference
    for term in range(_TERMS):
        signal, lag = _SIGNAL_OF[term], _LAG_OF[term]
        # The lag's exact answer to a straight line between the two frames.
        share, rise = shares.terms[term], new[signal] - old[signal]
        change = share * (old[signal] - own.lagged[term]) + rise * (1 - share * lag * per_second)
        own.lagged[term] += change
        own.rates[term] = scales[signal] * change * per_second * per_kelvin
    heat = late * new[_HEAT_FLOW] + (1 - late) * old[_HEAT_FLOW]
    own.balance = heat / own.difference + own.rates[_PAPER]
    for axis in range(MAX_INPUTS):
        own.middle[axis] = late * now.point[axis] + (1 - late) * before.point[axis]
        own.point[axis] += shares.point * (now.point[axis] - own.point[axis])
    _follow_activity(own, sizes, new, dt)
    _remember(own, shares.memory)


@inlined
def _follow_activity(
    own: Record, sizes: Sizes, signals: tuple[float, float, float, float], dt: float
) -> None:
    shares = sizes.shares[0]
    share, squared = shares.smoothing, 0.0
    for index in range(2):
        own.smoothed_once[index] += share * (
            signals[_EVAPORATION + index] - own.smoothed_once[index]
        )
        change = share * (own.smoothed_once[index] - own.smoothed_twice[index])
        own.smoothed_twice[index] += change
        squared += (change / (dt * own.difference)) ** 2
    pace = shares.rising if squared > own.activity_squared else shares.fading
    own.activity_squared += pace * (squared - own.activity_squared)
    own.activity = math.sqrt(own.activity_squared)
    own.unseen = own.unseen * (1 - shares.unseen) if own.unseen > 1e-9 else 0.0


@inlined
def _remember(own: Record, share: float) -> None:
    own.recent_weight += share * (1 - own.recent_weight)
    share /= own.recent_weight
    own.recent_balance += share * (own.balance - own.recent_balance)
    for term in range(_TERMS):
        own.recent_rates[term] += share * (own.rates[term] - own.recent_rates[term])
    for axis in range(MAX_INPUTS):
        own.recent_point[axis] += share * (own.middle[axis] - own.recent_point[axis])


@inlined
def released(errors: ErrorModel, rates: Array) -> float:
    """The heat that the storage gives up, as a Kα: θᵀ s. `rates` is s, with an entry a term."""
    total = 0.0
    for term in range(_TERMS):
        total += errors.storage[term] * rates[term]
    return total


@inlined
def passing_variance(errors: ErrorModel, own: Record, usual: float) -> float:
    """The variance of a transient's error, in Kα², with what is still unknown of the storage.

    usual² ((passing · activity)² + (storage_time · unseen)²) + sᵀ cov(θ) s
    """
    passing, unseen = errors.sizes.passing * own.activity, errors.sizes.storage_time * own.unseen
    total = usual**2 * (passing**2 + unseen**2)
    for i in range(_TERMS):
        row = 0.0
        for j in range(_TERMS):
            row += errors.storage_cov[i, j] * own.recent_rates[j]
        total += own.recent_rates[i] * row
    return max(float(total), 0.0)


@inlined
def noise_density(errors: ErrorModel, own: Record, usual: float) -> float:
    """The variance of the noise in a mean over one second, in Kα²."""
    active = errors.sizes.active_noise * usual * own.activity
    return float(errors.sizes.noise**2 + active**2) * NOISE_WINDOW

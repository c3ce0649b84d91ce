"""The compiled loop from conditions to estimates: a step of RGP-dKF for each frame."""

import math
from typing import NamedTuple

from kalpha.arrays import Array, record
from kalpha.config.estimator import GRID_MARGIN, MAX_INPUTS
from kalpha.evaporator.model import (
    Inputs,
    density,
    euler_is_stable,
    linearize,
    outlet_enthalpy,
    start,
)
from kalpha.evaporator.pauses import Reason
from kalpha.evaporator.records import NO_PAUSE, REASONS, TIME_SLACK, Record, Records
from kalpha.learning import slices
from kalpha.learning.icing import follow_icing
from kalpha.learning.jumps import STARTING, Limits, Screen, screen_frame, seconds_alone, step_length
from kalpha.learning.slices import Slicer
from kalpha.learning.storage import (
    Sizes,
    bridge,
    follow,
    noise_density,
    passing_variance,
    released,
    unseen_after_a_pause,
)
from kalpha.observations.errormodel import ErrorModel
from rgpdkf.jit import Core, advance, compiled, infer, inlined

_IMPLAUSIBLE = REASONS.index(Reason.IMPLAUSIBLE)
_OUTSIDE_GRID = REASONS.index(Reason.OUTSIDE_GRID)
_SWITCHED_OFF = REASONS.index(Reason.SWITCHED_OFF)
_STEP_TOO_LONG = REASONS.index(Reason.STEP_TOO_LONG)

# The most that the filter learns by itself before a refit: whichever is longer.
_ALONE_SECONDS, _ALONE_FRAMES = 300.0, 200
_STATE_MEMORY = 0.1  # s

# When the loop must hand back, for the table to be compacted or the map to be refitted.
NOTHING, COMPACT, BEGIN_REFIT, END_REFIT = range(4)
SCHEDULE = record(
    "due",  # one of those four
    "most_rows",
    "unfitted",  # seconds learned from since the last refit began
    "refit_after",  # so many of them
    "refitting",  # how many rows the refit under way has, or 0
    "ready_after",  # the unfitted seconds after which its map takes over
    # Whether frames leave the map to the refits: always, or unless the rig has settled.
    "noisy",
    "doubts_transients",
)


class Grid(NamedTuple):
    """An entry for each input. `lower` and `spacing` are in its axis's unit."""

    lower: Array
    spacing: Array
    points: Array


class Settings(NamedTuple):
    """What the loop needs of a rig's configuration. The two noises are in J/kg."""

    adaptive: bool
    euler: bool
    measurement_std: float
    process_std: float
    grid: Grid
    limits: Limits
    sizes: Sizes
    run_time_axis: int
    """Its place among the inputs, or -1."""


class Errors(NamedTuple):
    """The error models in use. They are the same unless there is a reference map for drift."""

    learning: ErrorModel
    reference: ErrorModel
    """For the short-memory Kα."""


class Memory(NamedTuple):
    """What the loop carries from frame to frame, besides the filter."""

    screen: Screen
    storage: Records
    slicer: Slicer
    schedule: Records
    seconds: Array
    """Learned from, by the nearest grid point."""
    icing: Records
    grid_std: Array
    """The map's σ at the grid points, where the run time is an input."""


class Batch(NamedTuple):
    """Two views of the same frames, their raw values, and room for their estimates."""

    conditions: Records
    states: Records
    raw: Array
    estimates: Records


@compiled
def run(
    core: Core, settings: Settings, errors: Errors, memory: Memory, batch: Batch, first: int
) -> int:
    """Take frames from `first` on, until the schedule has something due. Returns the next one."""
    screen, clock, schedule = memory.screen, memory.screen.clock[0], memory.schedule[0]
    for index in range(first, len(batch.conditions)):
        now, states, estimate = batch.conditions[index], batch.states[index], batch.estimates[index]
        if now.learning and not now.pause and _is_ready(schedule, clock):
            schedule.due = END_REFIT
            return index
        alone = seconds_alone(screen, settings.limits, now) if settings.adaptive else 0.0
        pause = screen_frame(screen, settings.limits, now)
        if pause != NO_PAUSE and pause != STARTING:
            estimate.pause = pause
            continue
        dt = step_length(screen, now)
        slices.pass_time(memory.slicer, dt)
        slices.read(memory.slicer, states, batch.raw[index])
        is_alone = pause == STARTING and alone > 0 and not clock.running
        if is_alone:
            _start_before(core, settings, memory, now, alone)
            pause, dt = NO_PAUSE, alone
        if pause == NO_PAUSE:
            pause = _step(core, settings, errors, memory, now, estimate)
        if is_alone:  # no time has passed since this row, to make it any surer
            memory.storage[0].unseen = unseen_after_a_pause(alone)
        estimate.pause = pause
        stepped = pause not in (STARTING, _STEP_TOO_LONG, _IMPLAUSIBLE)
        if not stepped:
            start(core, now.inlet_enthalpy, now.outlet_enthalpy, settings.measurement_std**2)
            # After a step that failed, the storage has followed it already, and starts afresh.
            gap = math.inf if pause == _IMPLAUSIBLE else dt
            bridge(memory.storage, settings.sizes, screen.taken[0], now, gap, clock.running != 0)
        if is_alone or not stepped:
            slices.interrupt(memory.slicer)
        if states.run != memory.icing[0].run:
            memory.icing[0].run, memory.icing[0].weight = states.run, 0.0
        clock.running = pause != _IMPLAUSIBLE
        screen.taken[0] = now
        if pause == NO_PAUSE:
            memory.seconds[_nearest_point(settings.grid, estimate.point)] += dt
            schedule.unfitted += dt
        if stepped and slices.add_step(memory.slicer, states, memory.storage[0], dt, is_alone):
            is_time = schedule.unfitted > max(schedule.refit_after - TIME_SLACK, 0.0)
            if settings.adaptive and is_time and not schedule.refitting:
                schedule.due = BEGIN_REFIT
            elif memory.slicer.progress[0].rows >= schedule.most_rows:
                schedule.due = COMPACT
            if schedule.due:
                return index + 1
    return len(batch.conditions)


def refit_is_ready(schedule: Record, clock: Record) -> bool:
    """It goes by the frames alone, so that a live rig and its replay agree."""
    due = schedule["unfitted"] + clock["last_step"] >= schedule["ready_after"]
    return bool(schedule["refitting"] and due)


@inlined
def _start_before(
    core: Core, settings: Settings, memory: Memory, now: Record, seconds: float
) -> None:
    """As if the rig had been in this frame's conditions for so long, and in a pause until then."""
    screen, sizes = memory.screen, settings.sizes
    start(core, now.inlet_enthalpy, now.outlet_enthalpy, settings.measurement_std**2)
    bridge(memory.storage, sizes, screen.taken[0], now, step_length(screen, now) - seconds, False)
    memory.storage[0].unseen = unseen_after_a_pause(seconds)
    screen.taken[0] = now
    screen.taken[0].time = now.time - seconds


@inlined
def _step(
    core: Core, settings: Settings, errors: Errors, memory: Memory, now: Record, estimate: Record
) -> int:
    """From the last frame that was taken to this one. Returns the pause's code."""
    before, own, sizes = memory.screen.taken[0], memory.storage[0], settings.sizes
    inputs = Inputs(
        dt=step_length(memory.screen, now),
        mass=sizes.volume * density(before, core.state[0]),
        mass_flow=before.mass_flow,
        inlet_enthalpy=before.inlet_enthalpy,
        nominal_heat=before.nominal_heat,
        next_inlet_enthalpy=now.inlet_enthalpy,
    )
    if settings.euler and not euler_is_stable(inputs, sizes.sensor_lag):
        return _STEP_TOO_LONG
    zeta, process_std = estimate.point, settings.process_std
    from_storage, discount = 0.0, 1.0
    if settings.adaptive:
        from_storage = released(errors.learning, own.rates)
        process_std, discount = _noises(settings, errors.learning, own, inputs)
    follow(memory.storage, sizes, before, now, inputs.dt)
    if settings.adaptive:
        # As measured: a wrong map would move the filter's own superheat off the grid.
        for axis in range(MAX_INPUTS):
            zeta[axis] = own.point[axis]
    else:
        error = outlet_enthalpy(core.state[0], before.inlet_enthalpy) - before.outlet_enthalpy
        for axis in range(MAX_INPUTS):
            zeta[axis] = before.point[axis] + before.point_slope[axis] * error
    pause = NO_PAUSE
    if not now.learning:
        pause = _SWITCHED_OFF
    elif not _is_on_the_grid(settings.grid, zeta):
        pause = _OUTSIDE_GRID

    offset = 0.0
    clean, icing = math.nan, memory.icing[0]
    if settings.adaptive:
        offset = own.recent_balance - released(errors.reference, own.recent_rates)
        offset -= infer(core, own.recent_point)
        if settings.run_time_axis >= 0:
            for axis in range(MAX_INPUTS):
                icing.point[axis] = zeta[axis]
            icing.point[settings.run_time_axis] = settings.grid.lower[settings.run_time_axis]
            clean = infer(core, icing.point)
    kalpha = infer(core, zeta) + from_storage
    schedule = memory.schedule[0]
    # One run's frames would teach the map that run's own pace of frost.
    doubted = (
        schedule.noisy
        or settings.run_time_axis >= 0
        or (schedule.doubts_transients and not memory.slicer.stay[0].settled)
    )
    teaches = pause == NO_PAUSE and not doubted
    if not teaches:
        discount = 1.0
    process_std *= math.sqrt(discount)
    predicted = linearize(core, inputs, kalpha, sizes.sensor_lag, process_std, settings.euler)
    innovation = now.outlet_enthalpy - predicted
    noise = settings.measurement_std**2 * discount
    step = advance(core, zeta, innovation, noise, teaches, inputs.dt)
    if not step.ok:
        return _IMPLAUSIBLE

    error = outlet_enthalpy(core.state[0], now.inlet_enthalpy) - now.outlet_enthalpy
    estimate.kalpha, estimate.kalpha_std = step.hidden_mean, step.hidden_std
    estimate.innovation = innovation
    estimate.innovation_std = step.innovation_std / math.sqrt(discount)
    estimate.superheat = now.superheat
    estimate.superheat_estimate = now.superheat + error / now.heat_capacity
    if settings.adaptive:
        span = max(2 * sizes.memory * own.recent_weight, inputs.dt)
        variance = passing_variance(errors.reference, own, sizes.usual_kalpha)
        variance += noise_density(errors.reference, own, sizes.usual_kalpha) / span
        estimate.recent_kalpha = step.hidden_mean + offset
        estimate.recent_kalpha_std = math.sqrt(variance)
        if clean > 0:
            clean_std = memory.grid_std[_nearest_point(settings.grid, icing.point)]
            follow_icing(icing, estimate, clean, clean_std, inputs.dt)
    else:
        estimate.recent_kalpha, estimate.recent_kalpha_std = step.recent_mean, step.recent_std
    return pause


@inlined
def _noises(
    settings: Settings, errors: ErrorModel, own: Record, inputs: Inputs
) -> tuple[float, float]:
    """The process noise for the state, and the discount on what a frame teaches the map.

    Over long times, an error of variance v that lasts for τ weighs like white noise of density
    2 v τ. The state soon forgets, and the map never. Multiplying both of the filter's noises by
    the ratio leaves its gain on the state as it is, and divides what the map learns.
    """
    usual, sizes = settings.sizes.usual_kalpha, errors.sizes
    noise, passing = noise_density(errors, own, usual), passing_variance(errors, own, usual)
    heating = inputs.nominal_heat / inputs.mass  # of the mean enthalpy, by Kα
    for_state = noise + 2 * (passing + sizes.lasting**2) * max(_STATE_MEMORY, inputs.dt)
    for_state = max(for_state, (settings.process_std / heating) ** 2)
    for_map = (
        noise + 2 * passing * sizes.passing_life + 2 * sizes.lasting**2 * _longest_alone(inputs.dt)
    )
    return heating * math.sqrt(for_state), max(for_map / for_state, 1.0)


def longest_alone(dt: float) -> float:
    """The most seconds between two refits, for frames `dt` apart.

    For that long, the filter takes the lasting error as constant.
    """
    return max(_ALONE_SECONDS, _ALONE_FRAMES * dt)


@inlined
def _is_on_the_grid(grid: Grid, point: Array) -> bool:
    for axis in range(len(grid.lower)):
        position = (point[axis] - grid.lower[axis]) / grid.spacing[axis]
        if not -GRID_MARGIN <= position <= grid.points[axis] - 1 + GRID_MARGIN:
            return False
    return True


@inlined
def _nearest_point(grid: Grid, point: Array) -> int:
    """Its index, with the first axis varying fastest."""
    index, stride = 0, 1
    for axis in range(len(grid.lower)):
        position = (point[axis] - grid.lower[axis]) / grid.spacing[axis]
        index += stride * int(min(max(position, 0), grid.points[axis] - 1) + 0.5)
        stride *= int(grid.points[axis])
    return index


# The learner asks the same in Python.
_is_ready, _longest_alone = inlined(refit_is_ready), inlined(longest_alone)

"""Whether a frame follows from the one before: gaps in time, and values that jump."""

import math
from typing import NamedTuple

from kalpha.arrays import Array, record
from kalpha.config.estimator import MAX_INPUTS
from kalpha.evaporator.pauses import Reason
from kalpha.evaporator.records import NO_PAUSE, REASONS, TIME_SLACK, Record, Records
from rgpdkf.jit import inlined

STARTING = REASONS.index(Reason.STARTING)
_WILD_VALUE = REASONS.index(Reason.WILD_VALUE)
_BAD_VALUE = REASONS.index(Reason.BAD_VALUE)
_IMPLAUSIBLE = REASONS.index(Reason.IMPLAUSIBLE)

# A step is a gap if it is longer than this, and than three cycles, and than three of the last step.
_MIN_GAP = 2.0
_GAP_STEPS = 3
# A jump that lasts this many seconds is a change, not a wild value.
_LASTING = 0.3
# Rows this many seconds apart are each a sample of the rig, and teach without the one before.
_SLOW_STEP = 5.0
# The least that counts as a usual step: of a flow or heat as its share, of an input in spacings.
_USUAL_SHARE = 0.006
_USUAL_SPACINGS = 0.03
_USUAL_FRAMES = 200

CLOCK = record(
    "running",  # whether the filter's state belongs to `Screen.taken`
    "last_time",
    "last_step",
    "holding",  # whether the last frame was wild
)
# The mean square of each one's change from frame to frame.
USUAL = record("mass_flow", "nominal_heat", "inlet_enthalpy", "outlet_enthalpy", point=MAX_INPUTS)


class Screen(NamedTuple):
    """One record each."""

    clock: Records
    taken: Records
    """The conditions of the last frame that was taken."""
    seen: Records
    """And of the last good frame, also if it was wild."""
    usual: Records


class Limits(NamedTuple):
    """For gaps and jumps: `cycle` in s, `enthalpy_noise` in J/kg, `spacings` in the axes' units."""

    cycle: float
    gate: float
    enthalpy_noise: float
    spacings: Array


@inlined
def step_length(screen: Screen, now: Record) -> float:
    """Seconds since the last frame that was taken, rounded to a microsecond.

    Unrounded, the result would depend on how large the clock's reading is.
    """
    seconds: float = now.time - screen.taken[0].time
    return math.floor(seconds * 1e6 + 0.5) / 1e6


@inlined
def seconds_alone(screen: Screen, limits: Limits, now: Record) -> float:
    """For a row after a pause in a slow log, the time that it stands for. Otherwise 0.

    Ask before `screen_frame`. The step before counts too: a gap in a quick log is no slow row.
    """
    clock = screen.clock[0]
    follows_a_pause = clock.last_time > screen.taken[0].time and not clock.holding
    seconds: float = min(now.time - clock.last_time, max(limits.cycle, clock.last_step))
    if now.restart or not follows_a_pause or seconds < _SLOW_STEP - TIME_SLACK:
        return 0.0
    return math.floor(seconds * 1e6 + 0.5) / 1e6


@inlined
def screen_frame(screen: Screen, limits: Limits, now: Record) -> int:
    """NO_PAUSE if the filter can step to this frame, STARTING if it must start from it, or else
    the code of why the frame is passed over."""
    clock, dt = screen.clock[0], step_length(screen, now)
    longest = max(_MIN_GAP, _GAP_STEPS * max(limits.cycle, clock.last_step))
    if now.restart or not 0 < dt <= longest:
        clock.running = False
    clock.last_step, clock.last_time = now.time - clock.last_time, now.time
    if now.pause:
        # A wrong frame is stepped over. Any other pause is a state that the model lacks.
        if now.pause != _BAD_VALUE and now.pause != _IMPLAUSIBLE:
            clock.running = False
        return int(now.pause)
    wild = False
    if clock.running and limits.gate:
        wild = _is_wild(screen, limits, now)
    screen.seen[0] = now
    if wild and (not clock.holding or dt <= _LASTING):
        clock.holding = True
        return _WILD_VALUE
    clock.holding = False
    return STARTING if wild or not clock.running else NO_PAUSE


@inlined
def _is_wild(screen: Screen, limits: Limits, now: Record) -> bool:
    """Whether a value is `gate` usual steps away from the last frame that was taken."""
    taken, seen, usual, gate = screen.taken[0], screen.seen[0], screen.usual[0], limits.gate
    flow, usual.mass_flow = _jump(
        (now.mass_flow, taken.mass_flow, seen.mass_flow),
        usual.mass_flow,
        least=_USUAL_SHARE * taken.mass_flow,
        gate=gate,
    )
    heat, usual.nominal_heat = _jump(
        (now.nominal_heat, taken.nominal_heat, seen.nominal_heat),
        usual.nominal_heat,
        least=_USUAL_SHARE * taken.nominal_heat,
        gate=gate,
    )
    inlet, usual.inlet_enthalpy = _jump(
        (now.inlet_enthalpy, taken.inlet_enthalpy, seen.inlet_enthalpy),
        usual.inlet_enthalpy,
        least=limits.enthalpy_noise,
        gate=gate,
    )
    outlet, usual.outlet_enthalpy = _jump(
        (now.outlet_enthalpy, taken.outlet_enthalpy, seen.outlet_enthalpy),
        usual.outlet_enthalpy,
        least=limits.enthalpy_noise,
        gate=gate,
    )
    wild = flow or heat or inlet or outlet
    for axis in range(len(limits.spacings)):
        jumped, usual.point[axis] = _jump(
            (now.point[axis], taken.point[axis], seen.point[axis]),
            usual.point[axis],
            least=_USUAL_SPACINGS * limits.spacings[axis],
            gate=gate,
        )
        wild = wild or jumped
    return wild


@inlined
def _jump(
    values: tuple[float, float, float], usual: float, least: float, gate: float
) -> tuple[bool, float]:
    """Whether one value jumped, and its new usual step squared."""
    now, taken, seen = values
    limit = gate * max(math.sqrt(usual), least)
    change = min(abs(now - seen), limit)
    # A sensor that is read less often than every frame repeats itself, which says nothing.
    if change > 0:
        usual += (change**2 - usual) / _USUAL_FRAMES
    return abs(now - taken) > limit, usual

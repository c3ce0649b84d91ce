"""The compiled loop from a table of conditions to a table of estimates, a row a frame."""

import math
from typing import NamedTuple

from kalpha.evaporator.conditions import Reason
from kalpha.evaporator.model import Inputs, euler_is_stable, linearize, outlet_enthalpy, start
from kalpha.maps.learned import Array
from rgpdkf.compiling import compiled, inlined
from rgpdkf.kernel import (
    ADVANCE,
    FROZEN,
    INFER,
    LEARN,
    LOWER,
    OK,
    SPACING,
    Ints,
    Workspace,
    nearest_point,
)
from rgpdkf.kernel import run as filter_step

# A row of conditions, in SI. From POINT on come the GP's inputs as measured, in their axes' units,
# and then their slopes by the outlet enthalpy. The gate looks at FLOW up to the last input.
TIME, RESTART, LEARNING, PAUSE = range(4)
BUBBLE_ENTHALPY, DEW_ENTHALPY, BUBBLE_DENSITY, DEW_DENSITY, SUPERHEAT, HEAT_CAPACITY = range(4, 10)
FLOW, HEAT, INLET, OUTLET, POINT = range(10, 15)

# A row of estimates: the pause's code, these, then the GP's inputs. NaN where there was no step.
ESTIMATES = (
    "kalpha",
    "kalpha_std",
    "innovation",
    "innovation_std",
    "recent_kalpha",
    "superheat",
    "superheat_estimate",
)
FIRST_INPUT = 1 + len(ESTIMATES)

# A pause's code is its place here. Zero means that the map learned.
REASONS = (None, *Reason)
_BAD_VALUE, _IMPLAUSIBLE = REASONS.index(Reason.BAD_VALUE), REASONS.index(Reason.IMPLAUSIBLE)
_WILD_VALUE, _OUTSIDE_GRID = REASONS.index(Reason.WILD_VALUE), REASONS.index(Reason.OUTSIDE_GRID)
_STARTING, _SWITCHED_OFF = REASONS.index(Reason.STARTING), REASONS.index(Reason.SWITCHED_OFF)
_STEP_TOO_LONG = REASONS.index(Reason.STEP_TOO_LONG)

# Entries of `Memory.clock`.
RUNNING, _LAST_TIME, _LAST_DT, _HELD = range(4)

# A step is a gap if it is longer than this, and than three cycles, and than three of the last step.
_MIN_GAP = 2.0
_GAP_STEPS = 3
# Data up to this many spacings beyond the grid still teach the map its edge.
GRID_MARGIN = 0.5
# A jump that lasts this long is a change, not a wild value.
_LASTING = 0.3
# The least that counts as a usual step: of a flow or heat as its share, of an input in spacings.
_USUAL_SHARE = 0.006
_USUAL_SPACINGS = 0.03
_USUAL_FRAMES = 200


class Settings(NamedTuple):
    cycle: float
    volume: float
    lag: float
    process_std: float
    euler: bool
    gate: float


class Memory(NamedTuple):
    """What the loop carries from frame to frame, besides the filter."""

    clock: Array  # (4,)
    previous: Array  # the row that the state belongs to
    last: Array  # the last row, also if it was gated
    usual: Array  # the mean square of each column's change from frame to frame


@inlined
def _is_wild(w: Workspace, memory: Memory, row: Array, gate: float) -> bool:
    """Whether a value is `gate` usual steps away from the last frame that was taken."""
    wild = False
    for column in range(FLOW, POINT + len(w.axes)):
        if column < INLET:
            least = _USUAL_SHARE * memory.previous[column]
        elif column < POINT:
            least = math.sqrt(w.measurement_cov[0, 0])
        else:
            least = _USUAL_SPACINGS * w.axes[column - POINT, SPACING]
        limit = gate * max(math.sqrt(memory.usual[column]), least)
        wild |= abs(row[column] - memory.previous[column]) > limit
        # A sensor that is read less often than every frame repeats itself, which says nothing.
        change = min(abs(row[column] - memory.last[column]), limit)
        if change > 0:
            memory.usual[column] += (change**2 - memory.usual[column]) / _USUAL_FRAMES
    return wild


@inlined
def _density(row: Array, enthalpy: float) -> float:
    """Of a homogeneous mixture of the two phases."""
    share = (enthalpy - row[BUBBLE_ENTHALPY]) / (row[DEW_ENTHALPY] - row[BUBBLE_ENTHALPY])
    quality: float = min(max(share, 0.0), 1.0)
    return 1 / float(quality / row[DEW_DENSITY] + (1 - quality) / row[BUBBLE_DENSITY])


@inlined
def _copy(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def run(
    w: Workspace,
    settings: Settings,
    memory: Memory,
    seconds: Array,
    scratch: tuple[Array, Array, Ints],
    rows: Array,
    out: Array,
) -> None:
    """Take each row. `scratch` is one row for ζ, one for the filter's report, and one mode."""
    zetas, reports, modes = scratch
    clock, previous, report, inputs = memory.clock, memory.previous, reports[0], len(w.axes)
    for k in range(len(rows)):
        row, estimate = rows[k], out[k]
        estimate[:] = math.nan
        # In whole microseconds, or the size of a clock's reading would show in the result.
        dt = math.floor((row[TIME] - previous[TIME]) * 1e6 + 0.5) / 1e6
        longest = max(_MIN_GAP, _GAP_STEPS * max(settings.cycle, clock[_LAST_DT]))
        if row[RESTART] or not 0 < dt <= longest:
            clock[RUNNING] = 0
        clock[_LAST_DT], clock[_LAST_TIME] = row[TIME] - clock[_LAST_TIME], row[TIME]
        if row[PAUSE]:
            # A wrong frame is stepped over. Any other pause is a state that the model lacks.
            clock[RUNNING] *= row[PAUSE] == _BAD_VALUE or row[PAUSE] == _IMPLAUSIBLE
            estimate[0] = row[PAUSE]
            continue
        wild = clock[RUNNING] and settings.gate and _is_wild(w, memory, row, settings.gate)
        _copy(memory.last, row)
        if wild and (not clock[_HELD] or dt <= _LASTING):
            clock[_HELD], estimate[0] = 1, _WILD_VALUE
            continue
        clock[_HELD], pause = 0, _STARTING if wild or not clock[RUNNING] else 0

        mass = settings.volume * _density(previous, w.state[0])
        u = Inputs(dt, mass, previous[FLOW], previous[INLET], previous[HEAT], row[INLET])
        if not pause and settings.euler and not euler_is_stable(u, settings.lag):
            pause = _STEP_TOO_LONG
        if not pause:
            # Superheat comes from the filtered state, not from the noisy measurement.
            error = outlet_enthalpy(w.state[0], previous[INLET]) - previous[OUTLET]
            for a in range(inputs):
                zetas[0, a] = previous[POINT + a] + previous[POINT + inputs + a] * error
                position = (zetas[0, a] - w.axes[a, LOWER]) / w.axes[a, SPACING]
                if not -GRID_MARGIN <= position <= w.axis_points[a] - 1 + GRID_MARGIN:
                    pause = _OUTSIDE_GRID
            pause = pause if row[LEARNING] else _SWITCHED_OFF
            modes[0] = FROZEN if pause else LEARN
            status, _ = filter_step(w, INFER, zetas, zetas, zetas, modes, dt, reports)
            if status == OK:
                output = linearize(w, u, settings.lag, settings.process_std, settings.euler)
                w.innovation[0] = row[OUTLET] - output
                status, _ = filter_step(w, ADVANCE, zetas, zetas, zetas, modes, dt, reports)
            if status != OK:
                pause = _IMPLAUSIBLE
        estimate[0], clock[RUNNING] = pause, pause != _IMPLAUSIBLE
        _copy(previous, row)
        if pause in (_STARTING, _STEP_TOO_LONG, _IMPLAUSIBLE):
            start(w, row[INLET], row[OUTLET])
            continue
        if not pause:
            seconds[nearest_point(w, zetas[0])] += dt
        error = outlet_enthalpy(w.state[0], row[INLET]) - row[OUTLET]
        _copy(estimate[1:], report[:4])
        estimate[5], estimate[6] = report[-2], row[SUPERHEAT]
        estimate[7] = row[SUPERHEAT] + error / row[HEAT_CAPACITY]
        _copy(estimate[FIRST_INPUT:], zetas[0])

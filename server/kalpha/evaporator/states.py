"""The compiled loop from raw values to the refrigerant's states, or to what is wrong with them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpha.arrays import Array, record
from kalpha.evaporator.flow import ABSENT, MASS_METER, SOURCE, Flow, Suction, mass_flow
from kalpha.evaporator.pauses import Reason
from kalpha.evaporator.records import REASONS, Record, Records
from kalpha.fluids.tables import (
    BOILING,
    BUBBLE,
    DEW,
    DEW_PRESSURE,
    LIQUID,
    SATURATED_LIQUID,
    SUCTION,
    Tables,
    by_both,
    by_pressure,
    by_temperature,
    is_waiting,
    on_curve,
)
from rgpdkf.jit import compiled, inlined

# Sensor error that is put up with before a state counts as impossible, in K.
_LIQUID_SLACK = 1.0
_OUTLET_SLACK = 10.0
# No rig has an inlet so many J/kg below the bubble point, or a source so many K above T_evap.
_MOST_SUBCOOLING, _MOST_DIFFERENCE = 1e6, 500.0

# What can be wrong with a frame. A text may name the `signal`, show its `reading`, and a `number`.
FAULTS: list[tuple[Reason | None, str]] = [(None, "")]


def _fault(reason: Reason, text: str) -> int:
    FAULTS.append((reason, text))
    return len(FAULTS) - 1


_STUCK = _fault(Reason.STUCK, "{signal} has not changed for over {number:g} s")
_BAD = _fault(Reason.BAD_VALUE, "{signal} has no good value")
_OUT_OF_LIMITS = _fault(Reason.IMPLAUSIBLE, "{reading} is outside its limits")
_DISABLED = _fault(Reason.DISABLED, "the PLC's enable signal is off")
_DEFROST = _fault(Reason.DEFROST, "the evaporator is being defrosted")
_LOW_FLOW = _fault(Reason.LOW_MASS_FLOW, "{reading} is below min_mass_flow")
_IMPOSSIBLE = _fault(Reason.IMPLAUSIBLE, "{reading} is not possible for {refrigerant}")
_NO_SUCH_SOURCE = _fault(Reason.IMPLAUSIBLE, "{reading} is not possible for source_fluid")
_FROZEN = _fault(
    Reason.IMPLAUSIBLE, "the source is no liquid at {reading}: check derived_flow.brine"
)
_NO_SUPERHEAT = _fault(Reason.NO_SUPERHEAT, "superheat is {number:.1f} K, not above min_superheat")
_NO_SUBCOOLING = _fault(
    Reason.NO_SUBCOOLING, "the liquid line is {number:.1f} K above its boiling point"
)
_LOW_DERIVED_FLOW = _fault(
    Reason.LOW_MASS_FLOW, "the derived mass flow {number:.3g} g/s is below min_mass_flow"
)
_LOW_DIFFERENCE = _fault(
    Reason.LOW_TEMPERATURE_DIFFERENCE,
    "the source is only {number:.1f} K warmer than the refrigerant",
)
_ABOVE_SOURCE = _fault(
    Reason.IMPLAUSIBLE, "superheat is {number:.0f} K, and the outlet is warmer than its heat source"
)
_BEYOND_THE_PRIOR = _fault(
    Reason.IMPLAUSIBLE,
    "the energy balance gives Kα = {number:.3g}, far beyond the prior: "
    "check the mass flow's unit, area and alpha",
)
_OUT_OF_RANGE = _fault(Reason.IMPLAUSIBLE, "the inlet or the source is far out of any range")
_PAUSE_OF = tuple(REASONS.index(reason) for reason, _ in FAULTS)

# For each fault, its last frame: counted from 1, so that 0 says that there was none.
NOTE = record("frame", "signal", "number")
Fault = tuple[int, int, float]
"""Its place in `FAULTS`, the signal's place, and a number."""
_FINE = (0, 0, 0.0)

# For each signal: from the raw number to its unit and on to SI, and what it must keep to.
SIGNAL = record(
    "scale", "offset", "to_si", "si_offset", "lowest", "highest", "stuck_after", "needed"
)
# What is worked out stands after the signals, in this order.
WORKED_OUT = (
    "superheat_enthalpy",
    "superheat",
    "temperature_difference",
    "evaporation_temperature",
    "mass_flow",
    "evaporator_pressure",
    "bubble_temperature",
    "dew_temperature",
)
_SUPERHEAT_ENTHALPY, _SUPERHEAT = map(WORKED_OUT.index, ("superheat_enthalpy", "superheat"))


class Places(NamedTuple):
    """Of each role among the signals, or `ABSENT`."""

    enable: int
    defrost: int
    evaporator_pressure: int
    evaporation_temperature: int
    condenser_pressure: int
    source_temperature: int
    source_pressure: int
    outlet_temperature: int
    outlet_enthalpy: int
    liquid_temperature: int
    inlet_enthalpy: int


class Setup(NamedTuple):
    """What the loop needs of a rig's configuration, in SI. `conductance` is α A, in W/K."""

    signals: Records
    places: Places
    flow: Flow
    source_curve: Array
    """Of a source that is known by its pressure; see `curves.condensing`."""
    conductance: float
    critical_pressure: float
    min_mass_flow: float
    min_superheat: float
    min_temperature_difference: float
    highest_balance: float
    inputs: NDArray[np.int64]
    """The place of each GP input, among the signals and what is worked out."""
    to_axes: Array
    """A factor and an offset for each."""


@compiled
def mark_stuck(signals: Records, changed: Array, raw: Array, out: Records, notes: Records) -> None:
    """`changed` has the value of each signal that may stick, and since when."""
    for frame in range(len(out)):
        time, watched = out[frame].time, 0
        for index in range(len(signals)):
            limit, value = signals[index].stuck_after, raw[frame, index]
            if not limit:
                continue
            if value != changed[watched, 0] or time < changed[watched, 1]:
                changed[watched, 0] = value if math.isfinite(value) else 0.0
                changed[watched, 1] = time
            elif time - changed[watched, 1] > limit:
                _note(out, notes, frame, (_STUCK, index, limit))
            watched += 1


@compiled
def work_out(
    setup: Setup, tables: Tables, raw: Array, si: Array, out: Records, notes: Records, first: int
) -> int:
    """Fill in the `STATES` of the frames from `first` on, unless they are paused already.

        h_out = h(p_evap, T_outlet)      h_in = h(p_condenser, T_liquid)
        superheat = T_outlet - T_dew     nominal heat = α A (T_source - T_evap)

    `raw` has the shape (frames, signals). Returns the first frame that waits for the tables, or
    else the number of frames. `si` is left with the last one's values.
    """
    for frame in range(first, len(out)):
        if out[frame].pause:
            continue
        fault = _signals(setup, raw[frame], si)
        if not fault[0]:
            fault = _states(setup, tables, si, out[frame])
        if is_waiting(tables):
            return frame
        if fault[0]:
            _note(out, notes, frame, fault)
        else:
            _inputs(setup, si, out[frame])
    return len(out)


@inlined
def _note(out: Records, notes: Records, frame: int, fault: Fault) -> None:
    kind, signal, number = fault
    out[frame].pause = _PAUSE_OF[kind]
    notes[kind].frame, notes[kind].signal, notes[kind].number = frame + 1, signal, number


@inlined
def _signals(setup: Setup, raw: Array, si: Array) -> Fault:
    at = setup.places
    for index in range(len(raw)):
        signal = setup.signals[index]
        value = raw[index] * signal.scale + signal.offset
        si[index] = value * signal.to_si + signal.si_offset
        if not math.isfinite(si[index]):
            if signal.needed:
                return _BAD, index, 0.0
            raw[index] = si[index] = math.nan  # a mean with it is unknown, and not infinite
        elif not signal.lowest <= value <= signal.highest:
            return _OUT_OF_LIMITS, index, 0.0
    if at.enable != ABSENT and si[at.enable] == 0:
        return _DISABLED, 0, 0.0
    if at.defrost != ABSENT and si[at.defrost] != 0:
        return _DEFROST, 0, 0.0
    if setup.flow.method == MASS_METER:
        for index in (setup.flow.first_meter, setup.flow.last_meter):
            if si[index] < setup.min_mass_flow:
                return _LOW_FLOW, index, 0.0
    return _FINE


@inlined
def _states(setup: Setup, tables: Tables, si: Array, now: Record) -> Fault:
    at, stands_in = setup.places, setup.places.evaporator_pressure == ABSENT
    suspect = at.evaporation_temperature if stands_in else at.evaporator_pressure
    # A temperature stands in as the dew point, which is what a controller counts superheat from.
    pressure = by_temperature(tables, DEW_PRESSURE, si[suspect])[0] if stands_in else si[suspect]
    bubble, now.bubble_enthalpy, now.bubble_density = by_pressure(tables, BUBBLE, pressure)
    dew, now.dew_enthalpy, now.dew_density = by_pressure(tables, DEW, pressure)
    if math.isnan(bubble + dew):
        return _IMPOSSIBLE, suspect, 0.0
    if at.source_temperature != ABSENT:
        now.reversed = dew > si[at.source_temperature]
    fault, density = _outlet(setup, tables, si, now, pressure, dew)
    if fault[0]:
        return fault
    fault, liquid_density = _inlet(setup, tables, si, now)
    if not fault[0]:
        fault = _mass_flow(setup, tables, si, now, Suction(pressure, dew, density), liquid_density)
    if fault[0]:
        return fault

    # Midway between the inlet and the dew point, for a glide that is linear in quality.
    quality = (now.inlet_enthalpy - now.bubble_enthalpy) / (now.dew_enthalpy - now.bubble_enthalpy)
    evaporation = dew - (dew - bubble) * (1 - max(quality, 0.0)) / 2
    if not stands_in and at.evaporation_temperature != ABSENT:
        evaporation = si[at.evaporation_temperature]
    if at.source_temperature != ABSENT:
        source = si[at.source_temperature]
    else:
        source = on_curve(setup.source_curve, math.log(max(si[at.source_pressure], 1.0)))
        if math.isnan(source):
            return _NO_SUCH_SOURCE, at.source_pressure, 0.0
    difference = source - evaporation
    now.evaporation_temperature, now.temperature_difference = evaporation, difference
    now.nominal_heat = setup.conductance * difference
    if difference < setup.min_temperature_difference:
        return _LOW_DIFFERENCE, 0, difference
    now.outlet_above_source = dew + now.superheat - source
    if now.outlet_above_source > _OUTLET_SLACK:
        now.reversed = True  # hot gas
        return _ABOVE_SOURCE, 0, now.superheat
    balance = now.mass_flow * (now.outlet_enthalpy - now.inlet_enthalpy) / now.nominal_heat
    if not balance < setup.highest_balance:
        return _BEYOND_THE_PRIOR, 0, balance
    lowest_inlet = now.bubble_enthalpy - _MOST_SUBCOOLING
    if not (now.inlet_enthalpy > lowest_inlet and difference < _MOST_DIFFERENCE):
        return _OUT_OF_RANGE, 0, 0.0
    worked_out = (
        now.outlet_enthalpy - now.dew_enthalpy,
        now.superheat,
        difference,
        evaporation,
        now.mass_flow,
        pressure,
        bubble,
        dew,
    )
    for index in range(len(worked_out)):
        si[len(setup.signals) + index] = worked_out[index]
    return _FINE


@inlined
def _outlet(
    setup: Setup, tables: Tables, si: Array, now: Record, pressure: float, dew: float
) -> tuple[Fault, float]:
    """Also returns its density."""
    is_given = setup.places.outlet_enthalpy != ABSENT
    place = setup.places.outlet_enthalpy if is_given else setup.places.outlet_temperature
    temperature = dew if is_given else max(si[place], dew)
    enthalpy, now.heat_capacity, density = by_both(tables, SUCTION, pressure, temperature)
    if math.isnan(enthalpy):
        return (_IMPOSSIBLE, place, 0.0), density
    if is_given:
        now.outlet_enthalpy = si[place]
        now.superheat = (si[place] - now.dew_enthalpy) / now.heat_capacity
        density *= dew / (dew + max(now.superheat, 0.0))
    else:
        now.outlet_enthalpy, now.superheat = enthalpy, si[place] - dew
    if not now.superheat > setup.min_superheat:
        return (_NO_SUPERHEAT, 0, now.superheat), density
    return _FINE, density


@inlined
def _inlet(setup: Setup, tables: Tables, si: Array, now: Record) -> tuple[Fault, float]:
    """Also returns the liquid's density, which an enthalpy does not tell."""
    at, now.subcooling, density = setup.places, math.nan, math.nan
    place = at.liquid_temperature if at.inlet_enthalpy == ABSENT else at.inlet_enthalpy
    if at.inlet_enthalpy != ABSENT:
        now.inlet_enthalpy = si[place]
    elif at.condenser_pressure == ABSENT:
        now.inlet_enthalpy, density, _ = by_temperature(tables, SATURATED_LIQUID, si[place])
    else:
        condenser = si[at.condenser_pressure]
        if condenser < setup.critical_pressure:
            now.subcooling = by_pressure(tables, BOILING, condenser)[0] - si[place]
            if math.isnan(now.subcooling):
                return (_IMPOSSIBLE, at.condenser_pressure, 0.0), density
            if now.subcooling < -_LIQUID_SLACK:
                return (_NO_SUBCOOLING, 0, -now.subcooling), density
        now.inlet_enthalpy, density, _ = by_both(tables, LIQUID, condenser, si[place])
    if not now.inlet_enthalpy < now.dew_enthalpy:  # nothing is left to evaporate
        return (_IMPOSSIBLE, place, 0.0), density
    return _FINE, density


@inlined
def _mass_flow(
    setup: Setup, tables: Tables, si: Array, now: Record, suction: Suction, liquid_density: float
) -> Fault:
    now.mass_flow, suspect = mass_flow(setup.flow, tables, si, now, suction, liquid_density)
    if math.isnan(now.mass_flow):
        return (_FROZEN if setup.flow.method == SOURCE else _IMPOSSIBLE), suspect, 0.0
    if now.mass_flow < setup.min_mass_flow:
        return _LOW_DERIVED_FLOW, 0, 1000 * now.mass_flow
    return _FINE


@inlined
def _inputs(setup: Setup, si: Array, now: Record) -> None:
    """The GP's inputs, and their slopes by the outlet enthalpy, which the filter knows better."""
    for axis in range(len(setup.inputs)):
        place, factor, offset = setup.inputs[axis], setup.to_axes[axis, 0], setup.to_axes[axis, 1]
        if place == ABSENT:  # the run time, which `runs` counts
            continue
        now.point[axis] = min(max(si[place] * factor + offset, -1e100), 1e100)
        if place == len(setup.signals) + _SUPERHEAT_ENTHALPY:
            now.point_slope[axis] = factor
        elif place == len(setup.signals) + _SUPERHEAT:
            now.point_slope[axis] = factor / now.heat_capacity

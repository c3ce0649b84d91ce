"""An R134a coil that stores heat. It shares no equation with the estimator, and has no Kα.

Air warms a metal wall in cells. The liquid that the coil holds sets the dry-out point: cells
before it boil, and cells after it heat the vapour. The vapour that it holds sets the pressure.

    C dT_wall/dt  = G_air (T_source - T_wall) - heat to the refrigerant      for each cell
    dM_liquid/dt  = ṁ_valve (1 - inlet quality) - boiling heat / latent heat
    V dρ_dew/dt   = ṁ_valve inlet quality + boiling heat / latent heat - ṁ_compressor

Its true Kα is the energy balance that it settles at.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from kalpha.fluids.refrigerant import Refrigerant
from kalpha.maps.learned import Array
from kalpha.simulator.hardware import CONDUCTANCE, DISPLACEMENT, REFRIGERANT, Surroundings
from rgpdkf.jit import compiled, inlined

_CELLS = 24
_RATED_FLOW = 0.035  # kg/s
_LOWEST, _HIGHEST, _TABLE_ROWS = 0.6e5, 7e5, 641  # Pa
# The vapour's heat capacity is taken at this superheat, in K.
_USUAL_SUPERHEAT = 4.0

_PROPERTIES = np.dtype(
    [(name, np.float64) for name in ("temperature", "bubble", "dew", "density", "heat_capacity")]
)
_STATE = np.dtype(
    [
        ("pressure", np.float64),
        ("liquid", np.float64),  # kg
        ("wall", np.float64, _CELLS),
        ("superheat", np.float64),  # K, at the outlet itself
        ("sensor", np.float64),  # the outlet's temperature as its sensor has it
        ("compressor_flow", np.float64),
        ("saturation_temperature", np.float64),
    ]
)


class Design(NamedTuple):
    """Conductances are of the whole coil, in W/K; the refrigerant's are at 35 g/s."""

    wall: float = 6000.0
    """The metal's heat capacity in J/K."""
    air: float = 420.0
    boiling: float = 1500.0
    vapour: float = 190.0
    volume: float = 0.012
    liquid: float = 1.0
    """What it holds with every cell wet, in kg."""
    sensor_lag: float = 2.0


class Coil(NamedTuple):
    design: Design
    state: np.ndarray
    """One record of `_STATE`."""
    table: np.ndarray
    """`_PROPERTIES` at evenly spaced pressures."""


class Saturated(NamedTuple):
    temperature: float
    bubble: float
    dew: float
    density: float
    heat_capacity: float
    density_slope: float
    """By the pressure."""


@inlined
def _saturated(table: np.ndarray, pressure: float) -> Saturated:
    spacing = (_HIGHEST - _LOWEST) / (_TABLE_ROWS - 1)
    row = min(max(int((pressure - _LOWEST) / spacing), 0), _TABLE_ROWS - 2)
    low, high, share = table[row], table[row + 1], (pressure - _LOWEST) / spacing - row
    return Saturated(
        low.temperature + share * (high.temperature - low.temperature),
        low.bubble + share * (high.bubble - low.bubble),
        low.dew + share * (high.dew - low.dew),
        low.density + share * (high.density - low.density),
        low.heat_capacity + share * (high.heat_capacity - low.heat_capacity),
        (high.density - low.density) / spacing,
    )


@compiled
def advance(
    coil: Coil, around: Surroundings, speed: float, valve_flow: float, air_left: float, dt: float
) -> float:
    """Take a step, and return the boiling heat. `air_left` is the share that frost lets through.

    With an infinite `dt`, the wall settles and all else stays.
    """
    design, state = coil.design, coil.state[0]
    fluid = _saturated(coil.table, state.pressure)
    suction = fluid.density * (1 - 1.3 * state.superheat / fluid.temperature)
    efficiency = max(0.95 - 0.03 * around.condenser_pressure / state.pressure, 0.1)
    flow = efficiency * DISPLACEMENT * speed * suction
    to_air = air_left * design.air / _CELLS
    to_liquid = design.boiling * (flow / _RATED_FLOW) ** 0.7 / _CELLS
    carried = flow * fluid.heat_capacity
    units = design.vapour * (flow / _RATED_FLOW) ** 0.8 / _CELLS / carried
    to_dry_cell = -carried * math.expm1(-units)

    boiling, vapour = 0.0, fluid.temperature
    for cell in range(_CELLS):
        wet = min(max(_CELLS * state.liquid / design.liquid - cell, 0.0), 1.0)
        to_wet, to_dry = wet * to_liquid, (1 - wet) * to_dry_cell
        total = to_air + to_wet + to_dry
        pull = to_air * around.source_temperature + to_wet * fluid.temperature + to_dry * vapour
        inertia = design.wall / _CELLS / dt  # implicit, so that any step is stable
        wall = state.wall[cell] = (inertia * state.wall[cell] + pull) / (inertia + total)
        boiling += to_wet * (wall - fluid.temperature)
        vapour += to_dry * (wall - vapour) / carried
    state.superheat, state.compressor_flow = vapour - fluid.temperature, flow
    state.saturation_temperature = fluid.temperature
    state.sensor += (vapour - state.sensor) * -math.expm1(-dt / design.sensor_lag)
    if dt < math.inf:
        made = (boiling - valve_flow * (fluid.dew - around.inlet_enthalpy)) / (
            fluid.dew - fluid.bubble
        )
        # Liquid beyond what wets every cell leaves with the vapour.
        state.liquid = min(max(state.liquid - dt * made, 0.0), design.liquid)
        state.pressure += dt * (valve_flow + made - flow) / (design.volume * fluid.density_slope)
    return float(boiling)


def settled(
    design: Design, around: Surroundings, speed: float, superheat: float, air_left: float = 1.0
) -> Coil:
    """The coil at rest at this speed in Hz and superheat in K."""
    coil = Coil(design, np.zeros(1, _STATE), _table())
    state = coil.state[0]

    def spare_heat(liquid: float) -> float:
        state["liquid"], state["superheat"] = liquid, superheat
        boiling = advance(coil, around, speed, 0.0, air_left, math.inf)
        dew = _fluid().saturation(state["pressure"]).dew_enthalpy
        return float(boiling - state["compressor_flow"] * (dew - around.inlet_enthalpy))

    def spare_superheat(pressure: float) -> float:
        state["pressure"] = pressure
        if spare_heat(design.liquid) > 0:  # or else it is flooded
            spare_heat(brentq(spare_heat, 0, design.liquid))
        return float(state["superheat"] - superheat)

    spare_superheat(brentq(spare_superheat, _LOWEST, _HIGHEST))
    return coil


def superheat_enthalpy(coil: Coil) -> float:
    pressure, superheat = coil.state[["pressure", "superheat"]].item()
    ends = _fluid().saturation(pressure)
    outlet = _fluid().vapour(ends.dew_temperature + max(superheat, 0.0), pressure)
    return outlet.enthalpy - ends.dew_enthalpy


def balance(coil: Coil, around: Surroundings) -> float:
    """Kα by the energy balance, which is the truth once the coil has settled."""
    state = coil.state[0]
    ends = _fluid().saturation(state["pressure"])
    rise = ends.dew_enthalpy + superheat_enthalpy(coil) - around.inlet_enthalpy
    difference = around.source_temperature - ends.dew_temperature
    return float(state["compressor_flow"] * rise / (CONDUCTANCE * difference))


def true_kalpha(design: Design, around: Surroundings, points: Array) -> Array:
    """For each row of speed in Hz and superheat in K."""
    return np.array([balance(settled(design, around, *point), around) for point in points])


@cache
def _fluid() -> Refrigerant:
    return Refrigerant(REFRIGERANT)


@cache
def _table() -> np.ndarray:
    rows = []
    for pressure in np.linspace(_LOWEST, _HIGHEST, _TABLE_ROWS):
        ends = _fluid().saturation(pressure)
        vapour = _fluid().vapour(ends.dew_temperature + _USUAL_SUPERHEAT, pressure)
        enthalpies = ends.bubble_enthalpy, ends.dew_enthalpy
        rows.append((ends.dew_temperature, *enthalpies, ends.dew_density, vapour.heat_capacity))
    return np.array(rows, _PROPERTIES)

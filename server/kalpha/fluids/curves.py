"""The heat source's properties, as curves for `tables.on_curve`. All is SI."""

import math
import re
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpha.fluids.refrigerant import ZERO_CELSIUS, Refrigerant, coolprop

Array = NDArray[np.float64]

# A curve has two rows: evenly spaced x, and y, which is NaN where there is no such state.
NO_CURVE = np.array([[0.0, 1.0], [math.nan, math.nan]])

_LIQUID_TEMPERATURES = ZERO_CELSIUS + np.arange(-60.0, 101.0)
_LOOP_PRESSURE = 3e5  # which hardly moves a liquid's properties
# Straight lines between this many pressures stay within 0.001 K of the saturation curve.
_PRESSURES = 600
_LOWEST_PRESSURE, _NEAR_CRITICAL = 500.0, 0.98
# CoolProp's solutions by mass, after Melinder.
_BRINES = {"ethylene glycol": "MEG", "propylene glycol": "MPG", "ethanol": "MEA"}
_SOLUTION = re.compile(r"(?:INCOMP::)?(.+?)[- ]*(\d+(?:\.\d+)?) ?%")


class Liquid(NamedTuple):
    """Curves over the temperature."""

    heat_capacity: Array
    density: Array


def constant(value: float) -> Array:
    """Over any temperature that a source can have."""
    return np.array([[0.0, 1000.0], [value, value]])


@cache
def liquid(name: str) -> Liquid:
    """Of "water", or a solution like "ethylene glycol 30 %" or CoolProp's "MPG-25%"."""
    fluid, values = _coolprop_name(name), np.full((2, len(_LIQUID_TEMPERATURES)), math.nan)
    for index, temperature in enumerate(_LIQUID_TEMPERATURES.tolist()):
        with suppress(ValueError):  # frozen, or beyond the data
            values[:, index] = [
                coolprop().PropsSI(key, "T", temperature, "P", _LOOP_PRESSURE, fluid)
                for key in "CD"
            ]
    if np.isnan(values).all():
        raise ValueError(
            f'{name!r} is no brine that CoolProp has. Write "water", or a name and its share by '
            f'mass of up to 60 %, like "ethylene glycol 30 %". The names are {", ".join(_BRINES)} '
            'and CoolProp\'s own, as in "MCA-20%"'
        )
    return Liquid(*(np.array([_LIQUID_TEMPERATURES, row]) for row in values))


def _coolprop_name(name: str) -> str:
    if name.strip().casefold() == "water":
        return "INCOMP::Water"
    if not (match := _SOLUTION.fullmatch(name.strip())):
        return ""
    return f"INCOMP::{_BRINES.get(match[1].casefold(), match[1])}-{match[2]}%"


@cache
def condensing(name: str) -> Array:
    """A fluid's temperature over the logarithm of its pressure: midway along a blend's glide."""
    fluid, temperatures = Refrigerant(name), np.full(_PRESSURES, math.nan)
    ends = np.log([_LOWEST_PRESSURE, _NEAR_CRITICAL * fluid.critical_pressure])
    logarithms = np.linspace(ends[0], ends[1], _PRESSURES)
    for index, pressure in enumerate(np.exp(logarithms).tolist()):
        with suppress(ValueError):  # below the triple point
            line = fluid.saturation(pressure)
            temperatures[index] = (line.bubble_temperature + line.dew_temperature) / 2
    return np.array([logarithms, temperatures])

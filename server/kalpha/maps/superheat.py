"""Superheat in kelvin, which is what a valve's controller takes, on a map that has it otherwise."""

from functools import cache

import numpy as np

from kalpha.config.estimator import InputConfig
from kalpha.config.schema import RigConfig
from kalpha.config.signals import is_derived
from kalpha.fluids.refrigerant import ZERO_CELSIUS, Refrigerant
from kalpha.observations.table import Table

NAMES = ("superheat", "superheat_enthalpy")
# In K: until the rig has run, it is taken to evaporate at 0 °C with this superheat.
_USUAL = 7.0


def kelvin_per_unit(axis: InputConfig, table: Table) -> float | None:
    """As the rig has run. None if the input is no superheat, or there are no data."""
    if axis.signal not in NAMES or not is_derived(table.signals, axis.signal):
        return None
    values = table.values(table.rows, axis)
    known = values > 0
    return float(np.median(table.rows["superheat"][known] / values[known])) if known.any() else None


def at(point: list[float], rig: RigConfig, table: Table) -> float | None:
    """In K, at a point of the map. None if superheat is no input, or cannot be told yet."""
    index = next((k for k, axis in enumerate(rig.gp.inputs) if axis.signal in NAMES), None)
    if index is None or not is_derived(rig.signals, rig.gp.inputs[index].signal):
        return None
    axis, value = rig.gp.inputs[index], point[index]
    in_si = float(rig.to_axis(axis).inverse()(value))
    if axis.signal == "superheat":
        return in_si
    if factor := kelvin_per_unit(axis, table):
        return factor * value
    heat_capacity = _heat_capacity(rig.evaporator.refrigerant)
    return in_si / heat_capacity if heat_capacity else None


@cache
def _heat_capacity(refrigerant: str) -> float | None:
    """Of the vapour, in J/(kg K). None for a fluid that cannot evaporate at 0 °C, such as water."""
    fluid = Refrigerant(refrigerant)
    try:
        pressure = fluid.dew_pressure(ZERO_CELSIUS)
        return fluid.vapour(ZERO_CELSIUS + _USUAL / 2, pressure).heat_capacity
    except ValueError:
        return None

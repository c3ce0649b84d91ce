"""Superheat in kelvin, which is what a valve's controller takes, on a map that has it otherwise."""

from functools import cache

import numpy as np

from kalpha.config.estimator import GPConfig, InputConfig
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
    """In K, at a point of the map. None if superheat is no input."""
    index = _place_in(rig.gp)
    if index is None or not is_derived(rig.signals, rig.gp.inputs[index].signal):
        return None
    axis, value = rig.gp.inputs[index], point[index]
    in_si = float(rig.to_axis(axis).inverse()(value))
    if axis.signal == "superheat":
        return in_si
    factor = kelvin_per_unit(axis, table)
    return factor * value if factor else in_si / _heat_capacity(rig.evaporator.refrigerant)


def _place_in(gp: GPConfig) -> int | None:
    return next((k for k, axis in enumerate(gp.inputs) if axis.signal in NAMES), None)


@cache
def _heat_capacity(refrigerant: str) -> float:
    """Of the vapour, in J/(kg K)."""
    fluid = Refrigerant(refrigerant)
    return fluid.vapour(ZERO_CELSIUS + _USUAL / 2, fluid.dew_pressure(ZERO_CELSIUS)).heat_capacity

"""The rows that go into the compiled loop and come out of it. Every field is a float."""

from typing import Any

import numpy as np

from kalpha.arrays import Array, record
from kalpha.arrays import Records as Records
from kalpha.config.estimator import MAX_INPUTS
from kalpha.evaporator.pauses import Reason

Record = Any
"""One of `Records`. Compiled code reads its fields as attributes."""

# A pause's code is its place here.
REASONS = (None, *Reason)
NO_PAUSE = 0
# In seconds: a sum of steps has reached a time if rounding leaves it this much short.
TIME_SLACK = 1e-4

# One frame's conditions in SI. After a pause's code, only what stands before it has a meaning.
CONDITIONS = record(
    "time",
    "restart",
    "learning",
    "pause",
    "bubble_enthalpy",
    "dew_enthalpy",
    "bubble_density",
    "dew_density",
    "superheat",
    "heat_capacity",
    "mass_flow",
    "nominal_heat",
    "inlet_enthalpy",
    "outlet_enthalpy",
    "evaporation_temperature",
    "temperature_difference",
    point=MAX_INPUTS,  # the GP's inputs as measured, in their axes' units
    point_slope=MAX_INPUTS,  # by the outlet enthalpy
)


# And what only the table of observations needs. Subcooling may be NaN.
_FOR_THE_TABLE = record(
    "subcooling",
    "outlet_above_source",
    "reversed",  # whether the evaporator gives off heat, as in a defrost
    "run",  # its number
    "run_time",
)
STATES = np.dtype([*CONDITIONS.descr, *_FOR_THE_TABLE.descr])


def capacity(conditions: Any) -> Any:
    """The heat that the refrigerant takes in, in W: ṁ (h_out - h_in). Of one frame, or of many."""
    return conditions["mass_flow"] * (conditions["outlet_enthalpy"] - conditions["inlet_enthalpy"])


def balance(conditions: Any) -> Any:
    """The Kα that would hold a frame in a steady state: capacity / (α A (T_source - T_evap))."""
    return capacity(conditions) / conditions["nominal_heat"]


def conditions_with(signals: int) -> np.dtype[np.void]:
    """`STATES`, followed by the raw values."""
    return np.dtype([*STATES.descr, *record(raw=signals).descr])


def leading(records: Records, fields: np.dtype[np.void]) -> Records:
    """A view of their first fields. One compiled loop then serves any number of signals."""
    if not records.flags.c_contiguous:
        records = records.copy()
    return np.ndarray(len(records), fields, records, strides=records.itemsize)


def example(fields: np.dtype[np.void]) -> Records:
    """Typed as the views of `leading` are, to compile for."""
    return np.zeros(4, fields)[::2]


# What `worker.status.Estimate` describes. NaN where there was no step.
ESTIMATES = (
    "kalpha",
    "kalpha_std",
    "innovation",
    "innovation_std",
    "recent_kalpha",
    "superheat",
    "superheat_estimate",
    "recent_kalpha_std",
    "icing_factor",
    "icing_factor_std",
)
ESTIMATE = record("pause", *ESTIMATES, point=MAX_INPUTS)
FIRST_INPUT = 1 + len(ESTIMATES)


def named(estimates: Array) -> dict[str, Array]:
    """A table of estimates by column, with "pause" for the codes and "point" for the inputs."""
    columns = dict(zip(("pause", *ESTIMATES), estimates.T, strict=False))
    return columns | {"point": estimates[..., FIRST_INPUT:]}

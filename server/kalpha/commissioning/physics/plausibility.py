"""How unusual a set of temperatures is for a running refrigerant circuit.

A pressure counts as its saturation temperature, so all is in °C. Costs are roughly minus the
logarithm of a chance: 0 is usual, 1 is odd and 3 is hard to believe.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpha.commissioning.physics.limits import DIFFERENCES, Band
from kalpha.fluids.refrigerant import ZERO_CELSIUS, Refrigerant
from kalpha.maps.learned import Array

# A fluid with a critical point below this, in °C, is usually run above it.
_TRANSCRITICAL = 45.0
# At rest, the refrigerant stands at about the temperature of its surroundings.
_AT_REST = Band(-3, 2, 2, 2)
_LEAST_AT_REST = 5
_ALIKE = 0.5  # K
# The liquid may be read this far above its boiling point, in K, before its row is lost.
_LIQUID_SLACK = 1.0
# A scatter matters if it costs this share of the rows, and is so many times the liquid's own.
_COSTLY, _CLEARLY_MORE = 0.05, 3.0
# From the median step between two samples of normal noise to its standard deviation.
_STEP_TO_STD = 1.048


class Rows(NamedTuple):
    running: NDArray[np.intp]
    resting: NDArray[np.intp]


def rows_by(drive: Array, most: int = 80) -> Rows:
    """Some rows of each state, told by something like the flow or the compressor's speed."""
    known = drive[np.isfinite(drive)]
    top = float(np.quantile(known, 0.97)) if len(known) else 0.0
    if top > 0:
        masks = drive > 0.25 * top, drive < 0.03 * top
    else:  # it tells nothing, so all rows count as running
        masks = np.ones(len(drive), bool), np.zeros(len(drive), bool)
    return Rows(*(rows[:: len(rows) // most + 1] for rows in map(np.flatnonzero, masks)))


def between(first: str, values: Array, second: str, others: Array, rows: Rows) -> float:
    """The cost of two roles' temperatures together."""
    if (second, first) in DIFFERENCES:
        return between(second, others, first, values, rows)
    if (first, second) not in DIFFERENCES:
        return 0.0
    cost = DIFFERENCES[first, second].cost(values[rows.running] - others[rows.running])
    is_driving = (first, second) == ("source_temperature", "evaporator_pressure")
    if is_driving and len(rows.resting) >= _LEAST_AT_REST:
        # Capped, since a rig that pumps down or is nearly empty stands far lower.
        cost += min(_AT_REST.cost(others[rows.resting] - values[rows.resting]), 1.5)
    return cost


def follows(temperature: Array, saturation: Array) -> bool:
    """Whether it is the saturation temperature, in nearly all of enough rows to tell by."""
    gaps = np.abs(saturation - temperature)
    gaps = gaps[np.isfinite(gaps)]
    return len(gaps) > 10 and bool(np.quantile(gaps, 0.9) < _ALIKE)


def condenser_scatter(refrigerant: str, pressure: Array, liquid: Array) -> str:
    """In words, if the pressure's noise makes a liquid that is subcooled seem to boil. In SI."""
    boiling = saturated(refrigerant, "condenser_pressure", pressure) + ZERO_CELSIUS
    known = np.isfinite(boiling + liquid)
    if known.sum() <= 10:
        return ""
    of_pressure, of_boiling, of_liquid = (
        _STEP_TO_STD * np.median(np.abs(np.diff(values[known])))
        for values in (pressure, boiling, liquid)
    )
    lost = np.mean(liquid[known] - boiling[known] > _LIQUID_SLACK)
    is_noisy = of_boiling > max(_CLEARLY_MORE * of_liquid, _LIQUID_SLACK)
    if not (is_noisy and _COSTLY < lost < 0.5):
        return ""
    return (
        f"scatters by {of_pressure / 1e5:.2g} bar from row to row, so the liquid seems to boil in "
        f"{lost:.0%} of them"
    )


def oddness(temperatures: Mapping[str, Array], rows: Rows) -> float:
    pairs = [(a, b) for a, b in DIFFERENCES if a in temperatures and b in temperatures]
    return sum(between(a, temperatures[a], b, temperatures[b], rows) for a, b in pairs)


def saturated(refrigerant: str, role: str, pressure: Array) -> Array:
    """The dew point on the low side, and the boiling point on the high side."""
    logarithms, dew, bubble = _curve(refrigerant)
    is_low = role == "evaporator_pressure"
    at = np.log(np.maximum(pressure, 1.0))
    found: Array = np.interp(at, logarithms, dew if is_low else bubble, left=-200.0, right=300.0)
    if not is_low and bubble[-1] < _TRANSCRITICAL:
        found[(at > logarithms[-1]) & (at < logarithms[-1] + 0.7)] = np.nan
    return found


@cache
def _curve(refrigerant: str) -> Array:
    fluid, points = Refrigerant(refrigerant), []
    for pressure in np.geomspace(1e4, 0.97 * fluid.critical_pressure, 30):
        with suppress(ValueError):  # below the triple point
            line = fluid.saturation(float(pressure))
            dew, bubble = line.dew_temperature, line.bubble_temperature
            points.append((np.log(pressure), dew - ZERO_CELSIUS, bubble - ZERO_CELSIUS))
    return np.array(points).T

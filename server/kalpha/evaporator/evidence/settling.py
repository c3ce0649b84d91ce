"""Whether the rig has settled, from means of its signals over a few seconds each.

Heat goes into the wall while its temperatures move, so the test is on their rates. It allows for
the signals' own noise, and over several minutes for a valve that hunts about one point.
"""

import math
from typing import NamedTuple

import numpy as np

from kalpha.evaporator.evidence.places import Places
from kalpha.maps.arrays import Array
from kalpha.maps.evidence import Observations

SHORTEST = 60.0  # s
LEAST_ROWS = 3
LONGEST_LOOK = 96  # rows
# Of Kα, of the two temperatures over the driving difference, and of the inputs in spacings: how
# much they may move in the shortest window, how much in any, and how far they may swing.
_CREEP = (0.003, 0.004, 0.04)
_MOVE = (0.01, 0.015, 0.15)
_SWING = (0.08, 0.1, 0.75)
# A window of this many shortest ones may hold a hunting valve's cycles.
_HUNTING = 4


class Settled(NamedTuple):
    rows: int
    """How many of the last ones."""
    leeway: Array
    """How far a later one may be from their mean, in each of `watched`."""
    hunting: float
    """The standard deviation of Kα beyond its noise. Less than a whole cycle is so far off."""


def watched(rows: Observations, grid: Places) -> Array:
    """A column for each quantity that must stand still."""
    temperatures = rows["evaporation_temperature"], rows["superheat"]
    return np.column_stack([rows["kalpha"], *temperatures, grid.of(rows)])


def _limits(shares: tuple[float, float, float], rows: Observations, grid: Places) -> Array:
    kalpha, temperature, spacings = shares
    kelvin = temperature * rows["temperature_difference"][-1]
    return np.array([kalpha * rows["kalpha"][-1], kelvin, kelvin, *[spacings] * grid.inputs])


def settled_rows(rows: Observations, grid: Places) -> Settled | None:
    third = max(math.ceil(SHORTEST / 3 / rows["seconds"][-1] - 0.01), LEAST_ROWS // 3)
    if len(rows) < 3 * third:
        return None
    values, creep, move = (
        watched(rows, grid),
        _limits(_CREEP, rows, grid),
        _limits(_MOVE, rows, grid),
    )
    for times in (1, 2, 4, 8):
        count = 3 * third * times
        if count > len(rows):
            break
        window = values[-count:]
        swing = window.std(axis=0)
        if (swing > _limits(_SWING, rows, grid)).any():
            break
        means = window.reshape(3, third * times, -1).mean(axis=1)
        allowed = np.minimum(creep * rows["seconds"][-count:].sum() / SHORTEST, move)
        noise = np.zeros_like(swing)
        if count > LEAST_ROWS:  # second differences see the noise, and not a trend
            noise = np.sqrt(np.mean(np.diff(window, 2, axis=0) ** 2, axis=0) / 6)
        allowed = allowed + 2.5 * noise / math.sqrt(third * times)
        if times >= _HUNTING:
            allowed = np.maximum(allowed, swing / 2)
        if (np.ptp(means, axis=0) <= allowed).all():
            return Settled(
                # The start of a short window may still hold the end of a transient.
                rows=count if times >= _HUNTING else count * 2 // 3,
                leeway=np.maximum(move, 4 * swing),
                hunting=math.sqrt(max(swing[0] ** 2 - noise[0] ** 2, 0)),
            )
    return None


def still_near(rows: Observations, grid: Places) -> Observations:
    """The last rows, as far back as they could belong to one window."""
    rows = rows[-LONGEST_LOOK:]
    places = grid.of(rows)
    far = np.flatnonzero((np.abs(places - places[-1]) > 3 * _SWING[2]).any(axis=1))
    return rows[far[-1] + 1 :] if len(far) else rows

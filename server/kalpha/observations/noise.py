"""Tell a signal's noise from the rig's movement.

An error δ in the evaporation temperature lowers the superheat and the driving difference alike, so
it moves Kα by δ/ΔT along a fixed direction. A regression on the measured superheat would take that
for the map's slope. So each input is replaced by its level: its mean over the longest stretch in
which it did not move by more than its noise explains.
"""

import math

import numpy as np

from kalpha.arrays import Array, Indices, Records
from kalpha.config import units
from kalpha.config.estimator import GPConfig, InputConfig
from kalpha.config.signals import DERIVED, OPTIONAL_ROLES, ROLES, is_derived
from kalpha.observations import grid
from kalpha.observations.table import (
    FRAMES,
    KELVIN_STEP,
    QUANTITIES,
    SHARE_STEP,
    Table,
    slices_in,
)

# Two stretches are at different levels if their means differ by this many σ. Some hundred pairs
# are tried, and none should pass by chance.
_SIGMAS = 4.5
# Noise beyond this share of a step is worth telling of, and too much for single frames to teach.
NOISY = 0.1
# Less than that is left alone, if it is also under this share of how far the input has moved.
# Levels would cost more of the rig's small, true moves than the noise does harm.
_OF_THE_SPREAD = 0.15
# Stretches that are one step of the pressure apart are one level. That step is not known exactly.
_ONE_STEP = 1.05
# A usual heat capacity of the vapour, in J/kg/K.
_HEAT_CAPACITY = 1000.0
# These are worked out from the pressure, and move in its steps.
_BY_PRESSURE = ("superheat", "superheat_enthalpy", "evaporation_temperature")


def step_of(table: Table, axis: InputConfig) -> float:
    """How far an input must move to make another operating point, in its unit. For a signal of
    the user's own that is no temperature, that is not known, and it is 0."""
    si = (
        DERIVED[axis.signal][0]
        if is_derived(table.signals, axis.signal)
        else units.si_unit(axis.unit)
    )
    if si in ("K", "J/kg"):
        step = max(KELVIN_STEP, 2 * table.resolution) * (1 if si == "K" else _HEAT_CAPACITY)
        return step / units.to_si(axis.unit, si).factor
    values = table.values(table.rows, axis)
    if axis.signal not in (*ROLES, *OPTIONAL_ROLES, "compressor") or not np.isfinite(values).any():
        return 0.0
    return SHARE_STEP * float(np.nanmedian(np.abs(values)))


def noise_of(table: Table, axis: InputConfig) -> float:
    """The standard deviation of an input's mean over a slice, in the input's unit."""
    if not len(table.rows):
        return 0.0
    place, convert = table.column_of(axis)
    return float(table.noise[place] * abs(convert.factor))


def place_sizes(table: Table, gp: GPConfig) -> Array:
    """Points this near along every input are one operating point."""
    steps = [step_of(table, axis) for axis in gp.inputs]
    return np.maximum(steps, grid.LEAST_PLACE * grid.spans(gp))


def is_noisy(table: Table, gp: GPConfig) -> bool:
    """Whether a single frame says too little of where the rig is."""
    noises = [max(noise_of(table, axis), _resolution_of(table, axis) / 2) for axis in gp.inputs]
    return bool((noises > NOISY * place_sizes(table, gp)).any())


def resolution_error(table: Table) -> float:
    """What the pressure's steps leave in Kα however long one averages, as a share of Kα.

    step of T_evap / √12 / (T_source - T_evap)
    """
    return table.resolution / math.sqrt(12) / _usual_difference(table)


def pressure_noise(table: Table) -> float:
    """What the pressure's noise leaves in a slice's Kα, as a share: σ(T_evap) / ΔT."""
    return quantity_noise(table, "evaporation_temperature") / _usual_difference(table)


def _usual_difference(table: Table) -> float:
    return float(np.median(table.rows["temperature_difference"])) if len(table.rows) else math.inf


def quantity_noise(table: Table, name: str) -> float:
    """The standard deviation of a slice's mean of one of `QUANTITIES`, in its unit there."""
    return float(table.noise[QUANTITIES.index(name)])


def levels(table: Table, rows: Records, axis: InputConfig) -> Array:
    """An input without its noise, in its unit and of shape (rows,). The rows are in order of time.

    Neighbouring stretches are joined for as long as their means agree, within the noise and one
    step of the pressure. Each row then gets the mean of its stretch.
    """
    values, noise = table.values(rows, axis), noise_of(table, axis)
    timed = np.flatnonzero((rows["kind"] == FRAMES) & np.isfinite(values))
    resolution = _resolution_of(table, axis)
    if not (len(timed) and (noise or resolution)):
        return values
    blur = max(noise, resolution / 2)
    if blur < min(NOISY * step_of(table, axis), _OF_THE_SPREAD * values[timed].std()):
        return values
    weights = slices_in(rows)[timed]
    sums, group = weights * values[timed], np.arange(len(timed))
    while len(weights) > 1:
        allowed = _SIGMAS * noise * np.sqrt(1 / weights[1:] + 1 / weights[:-1])
        allowed += _ONE_STEP * resolution
        pairs = cheapest_pairs(np.abs(np.diff(sums / weights)) / allowed)
        if not len(pairs):
            break
        joined = labels_joining(pairs, len(weights))
        weights, sums = (np.bincount(joined, each).astype(float) for each in (weights, sums))
        group = joined[group]
    values[timed] = (sums / weights)[group]
    return values


def _resolution_of(table: Table, axis: InputConfig) -> float:
    if axis.signal not in (*_BY_PRESSURE, "temperature_difference"):
        return 0.0
    return table.resolution * step_of(table, axis) / max(KELVIN_STEP, 2 * table.resolution)


def cheapest_pairs(costs: Array) -> Indices:
    """`costs[k]` is that of joining neighbours k and k + 1. Returns each k that costs under 1, and
    less than the pairs that it overlaps."""
    # Of equal costs in a row, every second is taken, so that few rounds join them all.
    padded = np.concatenate(
        [[np.inf], costs.round(6) + 1e-7 * (np.arange(len(costs)) % 2), [np.inf]]
    )
    own = padded[1:-1]
    return np.flatnonzero((own < 1) & (own < padded[:-2]) & (own < padded[2:]))


def labels_joining(pairs: Indices, count: int) -> Indices:
    """Consecutive numbers for so many items, with one number for both of each pair."""
    begins = np.ones(count, np.intp)
    begins[pairs + 1] = 0
    return begins.cumsum() - 1

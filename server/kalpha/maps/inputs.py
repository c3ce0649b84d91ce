"""Find the signals that Kα depends on, by how well they predict stays that were held out.

A small Gaussian process on the stays stands in for the map. Possible causes are tried in a fixed
order, and one is taken only for a clear gain: taking whichever gains most ends with signals that
merely follow Kα.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from kalpha.arrays import Array, Records
from kalpha.config import units
from kalpha.config.estimator import (
    MAX_GRID_POINTS,
    MAX_INPUTS,
    MAX_MONOTONIC_POINTS,
    GPConfig,
    InputConfig,
)
from kalpha.config.signals import OPTIONAL_ROLES, ROLES
from kalpha.maps import wording
from kalpha.maps.checks import SURE
from kalpha.observations import grid, noise
from kalpha.observations.table import TEST_POINT, Table, merged

# In the order in which they are tried. The rig's own signals come between the two.
_FIRST = (
    *("compressor", "superheat", "source_temperature", "source_pressure"),
    *("source_mass_flow", "source_volume_flow", "run_time"),
)
_CONDENSING_SIDE = (
    *("condenser_pressure", "liquid_temperature", "condenser_water_inlet_temperature"),
    *("condenser_water_mass_flow", "condenser_water_volume_flow"),
)
# What the name of one of the rig's own signals says, if anything: that it acts on the evaporator,
# or that it answers to it.
_ACTS = re.compile(
    r"fan|blower|pump|(air|water|brine).?(flow|speed|vel)|humid|dew.?point|wet.?bulb"
    r"|l(ü|ue|u)fter|ventilator|feucht"
)
_ANSWERS = re.compile(
    r"valve|ventil|e[ex]v|open|power|leistung|current|energy|capacity|heat|cop\b|enthalp|press"
    r"|druck|discharge|suction|out|exit|aus|sat|evap|refr"
)
_KINDS_THAT_ANSWER = ("Pa", "W", "J", "J/kg", "A")
# Any other signal follows the load if speed, source and superheat explain the first share of it. It
# is a copy of Kα, or of one of the quantities that make it, if that explains the second.
_FOLLOWS, _COPIES = 0.8, 0.9
_OF_KALPHA = ("capacity", "evaporation_temperature", "temperature_difference")
# From so many stays on, and on at most so many, in so many spans of time.
_LEAST_STAYS, _MOST_STAYS, _SPANS = 8, 200, 12
# Misses of this share of Kα or more must shrink to that share of what they were, and the log
# evidence must rise by the third.
_WORTH_EXPLAINING, _LEFT, _EVIDENCE = 0.006, 0.75, 4.0
# A signal must explain as much as a change of the rig at one time, or a steady one, would. Its
# error may be this share of that: for a known cause, and for any other signal.
_AGAINST_TIME = 1.1, 0.8
# The run time is told from the time of day only over so many runs.
_LEAST_RUNS = 3
# For an input with so many grid points, the length scale as a share of its range.
_USUAL_POINTS, _MORE_POINTS, _FEWEST_POINTS = 5, 7, 3
_LENGTHS = {_USUAL_POINTS: 0.75, _MORE_POINTS: 0.4}
# The errors between stays that are tried, as shares of Kα.
_NUGGETS = (0.002, 0.006, 0.02, 0.06)


class Score(NamedTuple):
    error: float
    """The mean held-out miss, as a share of Kα. An RMS would be that of one outlying place."""
    evidence: float
    misses: Array


class Gain(NamedTuple):
    axis: InputConfig
    before: float
    after: float

    def __str__(self) -> str:
        return (
            f"With {wording.name(self.axis.signal)} as an input, the mean error on held-out data "
            f"falls from {100 * self.before:.1f} % to {100 * self.after:.1f} %."
        )


class Selection(NamedTuple):
    inputs: tuple[InputConfig, ...]
    """The given ones, and then those of `gains`."""
    gains: tuple[Gain, ...] = ()
    error: float | None = None
    """With all of them. None if there are too few stays to tell."""
    useless: tuple[str, ...] = ()
    """What was tried in vain."""

    def in_words(self) -> list[str]:
        if self.error is None:
            return ["The rig has stayed at too few points to tell what else Kα depends on."]
        said = [*map(str, self.gains)]
        said = said or [f"These inputs predict held-out data to {100 * self.error:.1f} %."]
        if self.useless:
            said.append(f"No clear gain from: {', '.join(map(wording.name, self.useless))}.")
        return said


def select(table: Table, gp: GPConfig, stays: Records, *, refine: bool = False) -> Selection:
    """`stays` are of `checks.STAY`. With `refine`, an input also gets more points if that pays."""
    stays = stays[(stays["steady"] > 0) | (stays["error"] <= SURE * stays["kalpha"])]
    if len(stays) < _LEAST_STAYS:
        return Selection(gp.inputs)
    sample = _Sample(table, stays[:: math.ceil(len(stays) / _MOST_STAYS)])
    inputs, score = list(gp.inputs), sample.score(gp.inputs)
    waiting, gains = list(_candidates(table, gp, sample)), list[Gain]()
    while len(inputs) < MAX_INPUTS and score.error >= _WORTH_EXPLAINING:
        for axis in waiting:
            if _is_a_cause(sample, inputs, score, axis):
                before, score = score, sample.score([*inputs, axis])
                gains.append(Gain(axis, before.error, score.error))
                inputs.append(axis)
                waiting.remove(axis)
                break
        else:
            break
    for index, axis in enumerate(inputs if refine else ()):
        finer = [*inputs[:index], axis.replace(points=_MORE_POINTS), *inputs[index + 1 :]]
        if score.error >= _WORTH_EXPLAINING / 2 and _gains(score, tried := sample.score(finer)):
            inputs[index], score = finer[index], tried
    useless = tuple(axis.signal for axis in waiting)
    return Selection(_within_limits(inputs, len(gp.inputs)), tuple(gains), score.error, useless)


class _Sample:
    def __init__(self, table: Table, stays: Records) -> None:
        rows = merged(table.rows, table.rows["stay"])
        self.table, self.rows = table, rows[np.searchsorted(rows["stay"], stays["number"])]
        level = np.median(stays["kalpha"])
        self._kalpha, self._variance = stays["kalpha"] / level - 1, (stays["error"] / level) ** 2
        self._spans = np.array_split(np.arange(len(stays)), min(_SPANS, len(stays)))

    def values(self, axis: InputConfig) -> Array:
        return self.table.values(self.rows, axis)

    def score(self, inputs: Sequence[InputConfig], *more: Array) -> Score:
        """`more` are further inputs, over a range of 1."""
        columns = [each / _LENGTHS[_USUAL_POINTS] for each in more]
        for axis in inputs:
            values = self.values(axis)
            span = max(float(np.ptp(values)), 2 * noise.step_of(self.table, axis), 1e-100)
            columns.append(values / span / _LENGTHS.get(axis.points, _LENGTHS[_USUAL_POINTS]))
        apart = sum((column[:, None] - column) ** 2 for column in columns)
        prior = (2 * self._kalpha.std() + _NUGGETS[-1]) ** 2 * np.exp(-apart / 2)
        fits = []
        for nugget in _NUGGETS:
            factor = cho_factor(prior + np.diag(self._variance + nugget**2), lower=True)
            misfit = self._kalpha @ cho_solve(factor, self._kalpha)
            fits.append((-misfit / 2 - np.log(factor[0].diagonal()).sum(), factor))
        evidence, factor = max(fits, key=lambda fit: fit[0])
        precision = cho_solve(factor, np.eye(len(prior)))
        pulls = precision @ self._kalpha
        misses = np.concatenate(
            [np.linalg.solve(precision[span[:, None], span], pulls[span]) for span in self._spans]
        )
        return Score(float(np.abs(misses).mean()), float(evidence), misses)


def _gains(before: Score, after: Score) -> bool:
    return after.error <= _LEFT * before.error and after.evidence >= before.evidence + _EVIDENCE


def _is_a_cause(
    sample: _Sample, inputs: list[InputConfig], score: Score, axis: InputConfig
) -> bool:
    if not _gains(score, tried := sample.score([*inputs, axis])):
        return False
    if (sample.rows["kind"] == TEST_POINT).all():
        return True
    # Fouling or a loss of air must not be explained away by a signal that happened to move then.
    sums, count = np.cumsum(score.misses - score.misses.mean())[:-1], len(score.misses)
    before = np.arange(1, count)
    changed = np.arange(count) > np.argmax(sums**2 / (before * (count - before)))
    time = sample.rows["clock"] / (np.ptp(sample.rows["clock"]) or 1.0)
    by_time = min(sample.score(inputs, each).error for each in (changed.astype(np.float64), time))
    return tried.error <= _AGAINST_TIME[axis.signal not in (*_FIRST, *_CONDENSING_SIDE)] * by_time


def _candidates(table: Table, gp: GPConfig, sample: _Sample) -> Iterator[InputConfig]:
    taken = {axis.signal.removesuffix("_enthalpy") for axis in gp.inputs}
    own = [name for name in table.signals if name not in (*_FIRST, *ROLES, *OPTIONAL_ROLES)]
    for name in (*_FIRST, *own, *_CONDENSING_SIDE):
        worked_out = {"superheat": "K", "run_time": "min"}
        unit = table.signals[name].unit if name in table.signals else worked_out.get(name)
        if name in taken or unit is None:
            continue
        axis = InputConfig(signal=name, unit=unit, range=(0.0, 1.0), points=_USUAL_POINTS)
        values = sample.values(axis)
        if not np.ptp(values) > max(noise.step_of(table, axis), 4 * noise.noise_of(table, axis)):
            continue
        if name == "run_time" and name not in table.signals:
            if len(np.unique(sample.rows["run"])) >= _LEAST_RUNS:
                longest = float(np.nanmax(table.rows["run_time"] + table.rows["seconds"] / 2)) / 60
                yield axis.replace(range=grid.outwards(0.0, longest))
        elif name in _FIRST or not _follows(sample, axis):
            yield axis.replace(range=grid.outwards(values.min(), values.max()))


def _follows(sample: _Sample, axis: InputConfig) -> bool:
    """Whether it is an effect of the load or of Kα. That would predict Kα and teach nothing."""
    if _ACTS.search(axis.signal.lower()):
        return False
    if axis.signal not in _CONDENSING_SIDE:
        answering = map(units.si_unit, _KINDS_THAT_ANSWER)
        if _ANSWERS.search(axis.signal.lower()) or units.si_unit(axis.unit) in answering:
            return True
    rows, values = sample.rows, sample.values(axis)
    source = rows["evaporation_temperature"] + rows["temperature_difference"]
    load = np.column_stack([np.ones(len(rows)), rows["load"], source, rows["superheat"]])
    if _unexplained(values, load) < 1 - _FOLLOWS:
        return True
    parts = [*(rows[name] for name in _OF_KALPHA), sample.table.kalpha(rows)]
    lines = (np.column_stack([load[:, 0], part]) for part in parts)
    return min(_unexplained(values, line) for line in lines) < 1 - _COPIES


def _unexplained(values: Array, design: Array) -> float:
    """The share of their variance that least squares leaves."""
    return float((values - design @ np.linalg.lstsq(design, values)[0]).var() / values.var())


def _within_limits(inputs: list[InputConfig], given: int) -> tuple[InputConfig, ...]:
    """A grid that would be too large loses points: first on the inputs that were added."""
    limit = MAX_MONOTONIC_POINTS if any(axis.monotonic for axis in inputs) else MAX_GRID_POINTS
    while math.prod(axis.points for axis in inputs) > limit:
        added = [k for k in range(given, len(inputs)) if inputs[k].points > _FEWEST_POINTS]
        index = max(added or range(len(inputs)), key=lambda k: inputs[k].points)
        inputs[index] = inputs[index].replace(points=inputs[index].points - 1)
    return tuple(inputs)

"""Find the error sizes and the length scale under which the table is likeliest.

Unlike the regression, the search takes the passing error as it is, correlated in time.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array
from kalpha.observations.errormodel import ErrorSizes
from kalpha.observations.regression import Data, RowErrors, nuisance_stds, row_errors
from rgpdkf.jit import compiled


class Prior(NamedTuple):
    """Log-normal, within bounds. The search moves in steps of the logarithm."""

    centre: float
    spread: float
    least: float
    most: float
    step: float = 0.35


_USUAL = ErrorSizes()
# `ErrorSizes` says what each is. Those in Kα are shares of the usual Kα here.
PRIORS = {
    # From the paper's evaporator, which stores nothing, to a flooded shell.
    "storage_time": Prior(_USUAL.storage_time, spread=2.0, least=0.1, most=1000.0),
    "passing": Prior(_USUAL.passing, spread=1.2, least=0.01, most=1000.0),
    # A passing error is smooth, which would pass for a life without end.
    "passing_life": Prior(_USUAL.passing_life, spread=1.5, least=1.0, most=90.0),
    "active_noise": Prior(_USUAL.active_noise, spread=1.5, least=0.01, most=1000.0),
    # No energy balance is better than 0.2 %.
    "noise": Prior(_USUAL.noise, spread=2.0, least=0.002, most=1.0),
    "lasting": Prior(_USUAL.lasting, spread=1.2, least=0.002, most=0.2),
    "lasting_life": Prior(_USUAL.lasting_life, spread=1.0, least=10.0, most=1e6),
    "lasting_reach": Prior(_USUAL.lasting_reach, spread=1.0, least=0.1, most=100.0),
    "frost_pace": Prior(_USUAL.frost_pace, spread=1.0, least=0.003, most=0.5),
    # The length scale, as a share of the longest that is allowed.
    "smoothness": Prior(1.0, spread=0.3, least=0.1, most=1.0, step=0.15),
}
# A second place to search from: an evaporator that is just as the paper has it.
_AS_THE_PAPER = {"storage_time": 0.15, "passing": 0.5, "active_noise": 0.3}
# Of these errors, the largest is taken whose log evidence is within so much of the best.
_CAUTIOUS, _CAUTION = ("passing", "lasting"), 1.0
_LEAST_GAIN = 1e-3

Steps = tuple[int, ...]
"""How far each hyperparameter is from its centre."""


def search(data: Data, lines: Callable[[float], Array]) -> tuple[ErrorSizes, float]:
    """The error sizes and the smoothness that minimise -log p(table | them) - log p(them).

    `lines` gives the regression's lines for a smoothness. The search goes downhill on a lattice, so
    that a change in rounding cannot move the result.
    """

    searched = [k for k, name in enumerate(PRIORS) if name != "frost_pace" or data.paces.size]

    def values(steps: Steps) -> tuple[ErrorSizes, float]:
        found = dict(zip(PRIORS, map(_value, PRIORS.values(), steps), strict=True))
        smoothness = found.pop("smoothness")
        return ErrorSizes(**found).at(data.usual), smoothness

    @cache
    def cost(steps: Steps) -> float:
        if (prior := sum(map(_prior_cost, PRIORS.values(), steps))) == math.inf:
            return math.inf
        sizes, smoothness = values(steps)
        return prior + _misfit(data, sizes, lines(smoothness))

    def descend(start: dict[str, float]) -> Steps:
        steps, last = _steps_to(start), None
        while steps != last:
            last = steps
            for index in searched:
                for by in (1, -1):
                    while cost(_moved(steps, index, by)) < cost(steps) - _LEAST_GAIN:
                        steps = _moved(steps, index, by)
        return steps

    if not len(data.rows):
        return values(_steps_to({}))
    steps = min(descend({}), descend(_AS_THE_PAPER), key=cost)
    for index in map(list(PRIORS).index, _CAUTIOUS):
        allowed = cost(steps) + _CAUTION
        while cost(_moved(steps, index, 1)) < allowed:
            steps = _moved(steps, index, 1)
    return values(steps)


def _steps_to(values: dict[str, float]) -> Steps:
    return tuple(
        round(math.log(values.get(name, prior.centre) / prior.centre) / prior.step)
        for name, prior in PRIORS.items()
    )


def _moved(steps: Steps, index: int, by: int) -> Steps:
    return (*steps[:index], steps[index] + by, *steps[index + 1 :])


@cache
def _value(prior: Prior, count: int) -> float:
    return prior.centre * math.exp(prior.step * count)


@cache
def _prior_cost(prior: Prior, count: int) -> float:
    allowed = prior.least <= _value(prior, count) <= prior.most
    return (count * prior.step / prior.spread) ** 2 / 2 if allowed else math.inf


def _misfit(data: Data, sizes: ErrorSizes, lines: Array) -> float:
    """The negative log evidence, but for a constant."""
    white = lines.copy()
    log_determinant = whiten(row_errors(data, sizes), sizes.lasting, white)
    stds = nuisance_stds(data, sizes)
    white[:, -1 - len(stds) : -1] *= stds
    gram = white.T @ white
    gram.flat[:: len(gram) + 1] += 1
    try:
        pivots = np.linalg.cholesky(gram).diagonal()
    except np.linalg.LinAlgError:
        return math.inf
    return float(log_determinant / 2 + np.log(pivots[:-1]).sum() + pivots[-1] ** 2 / 2)


def whiten(errors: RowErrors, lasting: float, lines: Array) -> float:
    """Multiply `lines`, of shape (rows, columns), by E^(-1/2) in place, and return log det E.

    E is the covariance of the rows' errors, and `lasting` the lasting error's size in Kα.
    """
    return _whiten(*errors, float(lasting), np.zeros((2, lines.shape[1])), lines)


@compiled
def _whiten(
    passing: Array,
    passing_fade: Array,
    lasting_fade: Array,
    noise: Array,
    lasting: float,
    means: Array,
    lines: Array,
) -> float:
    """A Kalman filter over the two errors, each scaled to a variance of 1, for every column."""
    p00, p01, p11, log_determinant = 1.0, 0.0, 1.0, 0.0
    for row in range(len(noise)):
        a0, a1, h0, h1 = passing_fade[row], lasting_fade[row], passing[row], lasting
        p00, p01, p11 = 1 + a0 * a0 * (p00 - 1), a0 * a1 * p01, 1 + a1 * a1 * (p11 - 1)
        cross0, cross1 = p00 * h0 + p01 * h1, p01 * h0 + p11 * h1
        variance = h0 * cross0 + h1 * cross1 + noise[row]
        gain0, gain1, scale = cross0 / variance, cross1 / variance, 1 / math.sqrt(variance)
        for column in range(lines.shape[1]):
            mean0, mean1 = a0 * means[0, column], a1 * means[1, column]
            innovation = lines[row, column] - h0 * mean0 - h1 * mean1
            means[0, column] = mean0 + gain0 * innovation
            means[1, column] = mean1 + gain1 * innovation
            lines[row, column] = scale * innovation
        p00, p01, p11 = p00 - gain0 * cross0, p01 - gain0 * cross1, p11 - gain1 * cross1
        log_determinant += math.log(variance)
    return log_determinant

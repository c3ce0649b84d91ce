"""How much the map misses beyond what the regression expects. No band is narrower than that."""

import math

import numpy as np

from kalpha.arrays import Array, Indices
from kalpha.observations import grid
from kalpha.observations.errormodel import NOISE_WINDOW, TERMS, ErrorSizes
from kalpha.observations.regression import Data, Regression, white_variance
from kalpha.observations.table import TEST_POINT
from rgpdkf import GridGP

# As shares of the usual Kα: the error between operating points that is assumed until held-out
# places show another, with the spread of its logarithm; and the values that are tried.
_BETWEEN, _SPREAD = 0.008, 1.0
_TRIED = np.geomspace(0.001, 0.5, 55)
# The band takes the error that is not exceeded with this probability.
_CONFIDENCE = 0.6
# So many places are held out: those that are measured best.
_MOST_PLACES = 30
# As a share of the usual Kα: an error that all transients of a rig may have in common.
_REPEATED = 0.002
# An input moves only in transients if the rates explain it to within these shares of a step, and
# of its own spread.
_OF_A_STEP, _OF_ITS_SPREAD = 0.3, 0.75
# How closely a doubt is laid on the grid, as a share of σ_K.
_SLACK = 0.02
# A widened covariance stays this far inside the prior's, so that rounding cannot take it beyond.
_INSIDE_THE_PRIOR = 1.01


def within_places(data: Data, sizes: ErrorSizes, fitted: Regression, places: Indices) -> float:
    """What the map misses of the rows that it was fitted to, beyond the sensors' noise. In Kα.

        result² = weighted mean of (missᵢ² - noiseᵢ²)

    `places` numbers each row's operating point, and has the shape (rows,). Calm rows count most,
    and each operating point about once, so that a night at one cannot flatter the others.
    """
    misses = fitted.observed - fitted.design @ fitted.mean
    precision = 1 / (white_variance(data, sizes) + data.forgotten)
    weights = precision / (1 + sizes.lasting**2 * np.bincount(places, precision)[places])
    noise = sizes.noise**2 * NOISE_WINDOW / data.rows["seconds"]
    noise *= data.rows["kind"] != TEST_POINT
    return math.sqrt(max(np.average(misses**2 - noise, weights=weights), 0.0))


def between_places(data: Data, sizes: ErrorSizes, fitted: Regression, places: Indices) -> float:
    """τ, the error between operating points that the regression does not expect. In Kα.

        miss at an operating point, predicted from all others ~ N(0, σ² + τ²)

    σ² is the variance that the regression expects of that miss. The result is a quantile of τ's
    posterior. Many rows at few operating points say little of τ, which then stays near its prior.
    """
    precision = 1 / (white_variance(data, sizes) + data.forgotten)
    totals, tried = np.bincount(places, precision), data.usual * _TRIED
    log_posterior: Array = -((np.log(_TRIED / _BETWEEN) / _SPREAD) ** 2) / 2
    for place in np.argsort(-totals, kind="stable")[:_MOST_PLACES]:
        shares = np.where(places == place, precision / totals[place], 0.0)
        predicted, variance = fitted.held_out(shares[None] @ fitted.design, places == place)
        variances = variance + 1 / totals[place] + sizes.lasting**2 + tried**2
        miss = shares @ fitted.observed - predicted
        log_posterior -= (np.log(variances) + miss**2 / variances) / 2
    probability = np.exp(log_posterior - log_posterior.max()).cumsum()
    return float(tried[np.searchsorted(probability, _CONFIDENCE * probability[-1])])


def doubtful_slopes(data: Data, sizes: ErrorSizes, steps: Array, prior: GridGP) -> list[Array]:
    """For each input that moves only in transients, how far the map may be off because of that.

    Such a slope is read off the part of the input's movement that the storage's rates do not
    explain. Transients that are all alike have the same error, which goes into the slope however
    many there are. `steps` has each input's `noise.step_of`. Each result is in Kα, with the shape
    (grid points,).
    """
    if len(data.rows) <= len(TERMS):
        return []
    weights, doubts = 1 / white_variance(data, sizes), []
    rates, root = np.column_stack([np.ones(len(weights)), data.rates]), np.sqrt(weights)[:, None]
    left = data.points - rates @ np.linalg.lstsq(root * rates, root * data.points)[0]
    centre = np.average(data.points, axis=0, weights=weights)
    spreads, unexplained = (
        np.sqrt(np.average(each**2, axis=0, weights=weights))
        for each in (data.points - centre, left)
    )
    for axis, rest in enumerate(unexplained):
        if (
            1e-9 * steps[axis]
            < rest
            < min(_OF_A_STEP * steps[axis], _OF_ITS_SPREAD * spreads[axis])
        ):
            doubts.append(_REPEATED * data.usual * (prior.points[:, axis] - centre[axis]) / rest)
    return doubts


def widened(cov: Array, prior: GridGP, doubt: Array) -> Array:
    """The weights' covariance C, of shape (N, N), with room for an unknown multiple of a function.

        C + d dᵀ,  with d = (I - C) v

    `doubt` is the function at the grid points, in Kα, and v its weights. d is scaled down where
    the result would otherwise exceed the prior's covariance I.
    """
    size = float(np.abs(doubt).max()) / prior.prior_std
    weights = size * grid.weights_for(prior, doubt / size, _SLACK)
    learned = weights - cov @ weights
    return cov + np.outer(learned, learned) / max(1.0, _INSIDE_THE_PRIOR * float(weights @ learned))

"""The map that follows from the table: the one that the filter would have, had it known the
errors all along."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array
from kalpha.config.estimator import GPConfig
from kalpha.learning import band
from kalpha.learning.hyperparameters import PRIORS, search
from kalpha.learning.storage import UNSEEN_AT_START
from kalpha.maps.first_guess import FirstGuess
from kalpha.observations import grid, noise
from kalpha.observations.errormodel import TERMS, ErrorModel, ErrorSizes, storage_std
from kalpha.observations.regression import (
    ROW_FLOOR,
    Data,
    Regression,
    data_of,
    frosted,
    lines_of,
    white_variance,
)
from kalpha.observations.table import INHERITED, Table
from rgpdkf import GPMap, GridGP

# As shares of the usual Kα: no band is narrower than the first. It takes in the noise of a 10 s
# mean up to the second; more is a poor sensor's, and says nothing of the map.
_BAND_FLOOR, _MOST_NOISE = 0.004, 0.005
# A lasting error beyond this share is that of a signal that is no input. The rows so far show only
# a part of what that can do, so the band takes the excess so many times more.
_INPUT_MISSING, _OF_THE_EXCESS = 0.01, 1.5
# The length scale counts grid spacings, and is the same along every input. A long one is too sure
# of corners never visited. It is at most the first share of the spacings of the input with the most
# points, and the second of those of the input with the fewest.
_OF_THE_FINEST, _OF_THE_COARSEST = 0.75, 2.0
_SHORTEST_LENGTH = 1.0
# A larger grid is searched on those of its features that the rows can see.
_MANY_POINTS = 100


class Fit(NamedTuple):
    """A refit's result: the map, and the error model that the filter goes on with."""

    errors: ErrorModel
    map: GPMap
    doubts_transients: bool
    """Whether the band was widened for what transients seem to teach."""


def refit(
    table: Table, gp: GPConfig, first_guess: FirstGuess | None = None, *, keep_length: bool = False
) -> Fit:
    """Find the error model and the length scale, fit the map with them, and set its band.

    Of the table, the rows count that were learned from and lie on the grid. The equations are in
    `observations.regression`. `first_guess` is what an earlier map knew beyond the table. With
    `keep_length`, the length scale is the configured one.
    """
    chosen = table.rows["learned"] > 0
    if first_guess and len(first_guess.information):  # it holds them already
        chosen &= table.rows["kind"] != INHERITED
    data = data_of(table, gp, chosen)
    others = data.paces.shape[1] + len(TERMS)

    @cache
    def problem(smoothness: float) -> tuple[GridGP, Array, Array]:
        """The prior, the weights that the map starts from, and the regression's lines."""
        prior = gp.build() if keep_length else _prior(gp, smoothness)
        if not first_guess:
            return prior, np.zeros(gp.size), lines_of(data, prior)
        start, age = first_guess.weights(prior), float(data.rows["seconds"].sum())
        lines = np.vstack([lines_of(data, prior), first_guess.lines(prior, age, others)])
        lines[:, -1] -= lines[:, : gp.size] @ start
        return prior, start, lines

    sizes, smoothness = search(
        data, cache(lambda each: _reduced(problem(each)[2], gp.size, data.usual))
    )
    sizes = _with_what_rows_cannot_show(sizes, data, gp)
    prior, start, lines = problem(smoothness)
    sizes, residual_std = _calibrated(table, gp, data, sizes, _reduced(lines, gp.size, data.usual))
    if first_guess and first_guess.residual_std and not len(data.rows):
        residual_std = first_guess.residual_std
    elif first_guess:
        residual_std = max(residual_std, first_guess.residual_after(data.rows["seconds"].sum()))
    fitted, size = Regression(data, sizes, lines), gp.size
    cov, std = fitted.cov_of_last(len(fitted.mean)), storage_std(sizes.storage_time)
    terms, weight_cov = slice(-len(TERMS), None), cov[:size, :size].copy()
    steps = np.array([noise.step_of(table, axis) for axis in gp.inputs])
    doubts, paces = band.doubtful_slopes(data, sizes, steps, prior), []
    if data.paces.size:  # the next run may frost at a pace of its own
        paces = [sizes.frost_pace * frosted(prior.points, table, gp)]
    for doubt in doubts + paces:
        weight_cov = band.widened(weight_cov, prior, doubt)
    return Fit(
        ErrorModel(sizes, std * fitted.mean[terms], std[:, None] * cov[terms, terms] * std),
        GPMap(
            gp.replace(length_scale=prior.length_scale).build(residual_std),
            start + fitted.mean[:size],
            weight_cov,
            check=False,
        ),
        doubts_transients=bool(doubts),
    )


def _with_what_rows_cannot_show(sizes: ErrorSizes, data: Data, gp: GPConfig) -> ErrorSizes:
    usual = ErrorSizes().at(data.usual)
    if gp.drift_std:  # the search knows nothing of σ_p, and takes what it explains for error
        sizes = sizes._replace(lasting=min(sizes.lasting, usual.lasting))
    if len(data.rows) and data.rows["unseen"].min() > UNSEEN_AT_START:
        # Each row comes right after a pause. An error that they all share shows in none.
        sizes = sizes._replace(storage_time=max(sizes.storage_time, usual.storage_time))
    return sizes


def _calibrated(
    table: Table, gp: GPConfig, data: Data, sizes: ErrorSizes, lines: Array
) -> tuple[ErrorSizes, float]:
    """The sizes, and σ_r in Kα.

        σ_r² = floor² + max(√(lasting² + between²), within, coarse)² + missing²

    The search sees mostly how the lasting error changes, and so finds too little of it. It is
    raised here to what the map misses of its own rows.
    """
    if not len(data.rows):
        return sizes, float(gp.build().residual_std)
    fitted, precision = Regression(data, sizes, lines), 1 / white_variance(data, sizes)
    places = grid.places(data.points, noise.place_sizes(table, gp), precision)
    within = band.within_places(data, sizes, fitted, places)
    between = band.between_places(data, sizes, fitted, places)
    coarse = noise.resolution_error(table) * float(np.median(data.balance))
    floor = math.hypot(data.usual * _BAND_FLOOR, min(sizes.noise, data.usual * _MOST_NOISE))
    missing = _OF_THE_EXCESS * max(min(sizes.lasting, within) - data.usual * _INPUT_MISSING, 0.0)
    largest = max(math.hypot(sizes.lasting, between), within, coarse)
    residual_std = math.hypot(floor, largest, missing)
    lasting = min(max(sizes.lasting, within, coarse), data.usual * PRIORS["lasting"].most)
    return sizes if gp.drift_std else sizes._replace(lasting=lasting), residual_std


def _reduced(lines: Array, size: int, usual: float) -> Array:
    """For a large grid, the lines with fewer columns in the place of its `size` features."""
    if size <= _MANY_POINTS:
        return lines
    features, least = lines[:, :size], (usual * ROW_FLOOR) ** 2
    if len(lines) < size:
        values, vectors = np.linalg.eigh(features @ features.T)
        seen = vectors[:, values > least] * np.sqrt(values[values > least])
    else:
        values, vectors = np.linalg.eigh(features.T @ features)
        seen = features @ vectors[:, values > least]
    return np.column_stack([seen, lines[:, size:]])


@lru_cache(64)
def _prior(gp: GPConfig, smoothness: float) -> GridGP:
    """`smoothness` is the length scale as a share of the longest that is allowed."""
    spacings = [axis.points - 1 for axis in gp.inputs]
    length = min(_OF_THE_FINEST * max(spacings), _OF_THE_COARSEST * min(spacings))
    while True:
        try:
            gp.replace(length_scale=length).build()
            break
        except ValueError:  # too long for the grid to tell its points apart
            length *= 0.9
    length = max(length * smoothness, _SHORTEST_LENGTH)
    return gp.replace(length_scale=float(f"{length:.3g}")).build()

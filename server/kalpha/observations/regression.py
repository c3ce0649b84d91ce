"""The table as a linear regression. For row i, with φ the grid's features:

    yᵢ = m + φ(ζᵢ)ᵀ w + ρ_run uᵢ + θᵀ sᵢ + eᵢ
    w ~ N(0, I)    ρ ~ N(0, σ_ρ² I)    θ ~ N(0, diag(σ_θ²))    e ~ N(0, E)
    E_ij = δ_ij dᵢ + λ² exp(-|tᵢ - tⱼ| / life - path from ζᵢ to ζⱼ / reach)

y is Kα by the paper's dynamics and s the storage's rates. If the run time is an input, u is its
share of its range, and ρ says how much faster than usual a run frosts. λ is the lasting error, and
d the noise together with the passing error. The latter counts as the white noise that weighs the
same over long times: its true correlation would let the map read its shape off the small, quick
differences between rows, where the model is worst.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular, solveh_banded

from kalpha.arrays import Array, Mask, Records
from kalpha.config.estimator import GPConfig
from kalpha.observations import grid, noise
from kalpha.observations.errormodel import (
    NOISE_WINDOW,
    TERMS,
    ErrorSizes,
    rate_scales,
    storage_std,
    usual_kalpha,
)
from kalpha.observations.table import TEST_POINT, Table
from rgpdkf import GridGP

# As a share of the usual Kα, no row is surer than this.
ROW_FLOOR = 0.0005
# Some of the lasting error is always new, or its precision would be infinite.
_MOST_FADE = 0.9999
# These terms are left out if the pressure's noise moves a slice's Kα by more than this share.
_NOISY_RATES = 0.0125
_BY_PRESSURE = [term.signal in ("evaporation_temperature", "superheat") for term in TERMS]


class Data(NamedTuple):
    """The table's rows on one grid, in Kα."""

    rows: Records
    points: Array
    """The inputs' levels."""
    balance: Array
    rates: Array
    paces: Array
    """A column for each run, with u in its rows. Empty unless the run time is an input."""
    usual: float
    waits: Array
    """The seconds since the row before."""
    moves: Array
    """How far the inputs have moved since then, in quarters of their ranges."""
    forgotten: Array
    """The variance that σ_p has added since."""


def data_of(table: Table, gp: GPConfig, chosen: Mask | None = None) -> Data:
    """The regression's data: those of the `chosen` rows, or of all, that lie on the grid."""
    rows, usual = table.rows, usual_kalpha(gp)
    points = np.column_stack([noise.levels(table, rows, axis) for axis in gp.inputs])
    taken = np.flatnonzero(grid.on_the_grid(points, gp) & (True if chosen is None else chosen))
    if len(taken) and (rows["kind"] == TEST_POINT).all():  # their order must not matter
        taken = taken[np.lexsort(rows["signals"][taken].T)]
    rows, points = rows.take(taken), points[taken]
    rates = rows["rates"] * rate_scales(usual, table.conductance)
    rates /= rows["temperature_difference"][:, None]
    if noise.pressure_noise(table) > _NOISY_RATES:
        # Their noise is that of Kα itself. They would explain it, and smear Kα over time.
        rates[:, _BY_PRESSURE] = 0
    seconds, in_time = rows["seconds"], rows["kind"] != TEST_POINT
    waits = np.diff(rows["clock"] - seconds / 2, prepend=-np.inf).clip(min=0)
    moves = np.diff(points, axis=0, prepend=points[:1]) / (grid.spans(gp) / 4)
    # The rows at one place share what has drifted, so together they count as one.
    ages, cell = np.cumsum(seconds[::-1])[::-1] * in_time, grid.nearest(points, gp)
    sharing = np.minimum(ages, np.bincount(cell, seconds)[cell]) / seconds
    paces = np.zeros((len(rows), 0))
    if table.run_time_axis(gp) is not None:
        is_in_run = rows["run"][:, None] == np.unique(table.rows["run"])
        paces = is_in_run * frosted(points, table, gp)[:, None]
    return Data(
        rows=rows,
        points=points,
        balance=table.kalpha(rows) + rates[:, 0],
        rates=rates,
        paces=paces,
        usual=usual,
        waits=np.where(in_time, waits, np.inf),
        moves=np.linalg.norm(moves, axis=1),
        forgotten=gp.drift_std**2 * ages * sharing,
    )


def frosted(points: Array, table: Table, gp: GPConfig) -> Array:
    """u: each point's run time as a share of the longest, or 0 if that is no input."""
    axis = table.run_time_axis(gp)
    return np.zeros(len(points)) if axis is None else points[:, axis] / gp.inputs[axis].range[1]


def nuisance_stds(data: Data, sizes: ErrorSizes) -> Array:
    """σ_ρ for each run, and then σ_θ."""
    paces = np.full(data.paces.shape[1], sizes.frost_pace)
    return np.append(paces, storage_std(sizes.storage_time))


class RowErrors(NamedTuple):
    """For each row: the passing error's size, how much of it and of the lasting error is left from
    the row before, and the variance of the white noise."""

    passing: Array
    passing_fade: Array
    lasting_fade: Array
    noise: Array


def row_errors(data: Data, sizes: ErrorSizes) -> RowErrors:
    """The errors of each row, in Kα. Each array has the shape (rows,).

    passing = usual √((passing · activity)² + (storage_time · unseen)²), less for a long row
    noise   = (noise² + (active_noise · usual · activity)²) · 10 s / seconds + floor²
    """
    seconds, activity = data.rows["seconds"], data.usual * data.rows["activity"]
    passing = np.hypot(
        sizes.passing * activity, sizes.storage_time * data.usual * data.rows["unseen"]
    )
    density = (sizes.noise**2 + (sizes.active_noise * activity) ** 2) * NOISE_WINDOW
    density *= data.rows["kind"] != TEST_POINT  # all of a test point's error lasts as long as it
    return RowErrors(
        passing=passing / np.sqrt(1 + seconds / (2 * sizes.passing_life)),
        passing_fade=np.exp(data.waits / -sizes.passing_life),
        lasting_fade=np.exp(data.waits / -sizes.lasting_life - data.moves / sizes.lasting_reach),
        noise=density / seconds + (data.usual * ROW_FLOOR) ** 2,
    )


def white_variance(data: Data, sizes: ErrorSizes) -> Array:
    """d of each row, in Kα²: the noise, and the passing error as white noise of equal effect."""
    errors = row_errors(data, sizes)
    lives = 2 * sizes.passing_life / data.rows["seconds"]
    return np.asarray(errors.noise + errors.passing**2 * (1 + lives))


class Regression:
    """The posterior over β = [w; ρ / σ_ρ; θ / σ_θ], whose prior is N(0, I)."""

    def __init__(self, data: Data, sizes: ErrorSizes, lines: Array) -> None:
        """`lines` has a line [φ, u, s, y - m] for each row. Any further lines are measurements with
        a variance of 1, which are never held out."""
        count, self._sizes = len(data.rows), sizes
        self._stds = nuisance_stds(data, sizes)
        self._white = white_variance(data, sizes) + data.forgotten
        self._fade = row_errors(data, sizes).lasting_fade.clip(max=_MOST_FADE)
        lines = np.column_stack([self.design_of(lines), lines[:, -1]])
        self.design, self.observed = lines[:count, :-1], lines[:count, -1]
        self._weighted = self._over_errors(lines[:count])
        gram = lines[:count].T @ self._weighted + lines[count:].T @ lines[count:]
        precision = gram[:-1, :-1]
        # Rounding must not make it singular, whatever the rows hold.
        precision += np.diag(1 + 1e-12 * precision.diagonal())
        self._root = cholesky(precision, lower=True, check_finite=False)
        self.mean: Array = cho_solve((self._root, True), gram[:-1, -1], check_finite=False)

    def design_of(self, lines: Array) -> Array:
        """What β is multiplied by, to predict these lines."""
        design = lines[:, :-1].copy()
        design[:, -len(self._stds) :] *= self._stds
        return design

    def cov_of_last(self, count: int) -> Array:
        """The covariance of so many of β's entries."""
        half = solve_triangular(self._root[-count:, -count:], np.eye(count), lower=True)
        return np.asarray(half.T @ half)

    def held_out(self, design: Array, left_out: Mask) -> tuple[Array, Array]:
        """The means and variances of `design @ β`, had it not been for the rows `left_out`.

        With P the inverse of the rows' joint covariance and B = E⁻¹ X, leaving out the rows v gives
        β - Σ B_vᵀ P_vv⁻¹ (P y)_v, and adds Σ B_vᵀ P_vv⁻¹ B_v Σ to the covariance Σ.
        """
        precision, spread, pulls = self._parts
        rows, along = np.flatnonzero(left_out), self._half_solve(design.T)
        own = spread[:, rows]
        levers = own.T @ along
        gains = np.linalg.solve(precision[rows[:, None], rows] - own.T @ own, levers)
        variances = (along**2).sum(axis=0) + (gains * levers).sum(axis=0).clip(min=0)
        return design @ self.mean - pulls[rows] @ gains, variances

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        weighted, precision = self._weighted[:, :-1], self._over_errors(np.eye(len(self._white)))
        return precision, self._half_solve(weighted.T), self._weighted[:, -1] - weighted @ self.mean

    def _half_solve(self, right: Array) -> Array:
        return np.asarray(solve_triangular(self._root, right, lower=True, check_finite=False))

    def _over_errors(self, columns: Array) -> Array:
        """E⁻¹ columns, by Woodbury's identity. The lasting error's precision is tridiagonal."""
        scaled, fade = columns / self._white[:, None], self._fade
        if len(fade) < 2:
            return columns / (self._white[:, None] + self._sizes.lasting**2)
        fresh = 1 / (self._sizes.lasting**2 * (1 - fade**2))
        diagonal = fresh + np.append((fade**2 * fresh)[1:], 0) + 1 / self._white
        banded = np.array([-fade * fresh, diagonal])
        lasting = solveh_banded(banded, scaled, check_finite=False)
        return np.asarray(scaled - lasting / self._white[:, None])


def lines_of(data: Data, prior: GridGP) -> Array:
    """[φ, u, s, y - m] for each row, of shape (rows, grid points + runs + terms + 1)."""
    features = prior.features(data.points)
    return np.column_stack([features, data.paces, data.rates, data.balance - prior.prior_mean])

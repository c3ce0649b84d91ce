"""Find the error model that explains the blocks best, and the map that follows under it.

The search takes the errors as they are, correlated in time. The map does not: that would let it
read its shape off the small, quick differences between blocks, where the model is worst. It
counts the passing error as the white noise that weighs the same over long times.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from kalpha.config.estimator import GPConfig
from kalpha.evaporator.blocks import cells, positions
from kalpha.evaporator.records import Records
from kalpha.evaporator.searching import CENTRE, MOST, Guess, search
from kalpha.evaporator.storage import UNSEEN_AT_START
from kalpha.maps.errormodel import NOISE_WINDOW, TERMS, ErrorModel
from kalpha.maps.learned import Array
from rgpdkf import GPMap, GridGP
from rgpdkf.jit import compiled

# The prior's standard deviation of the storage in the refrigerant itself, in seconds.
_QUICK_STORAGE, _QUICK_LAG = 3.0, 2.0
# As shares of the usual Kα: no block is surer than the first, and no band narrower than the second.
_BLOCK_FLOOR, _BAND_FLOOR = 0.0005, 0.004
# A longer length scale, as a share of the grid's range, is too sure of corners never visited.
_LONGEST_SHARE = 0.75
_SHORTEST_LENGTH = 1.0
# A larger grid is searched on those of its features that the blocks can see.
_MANY_POINTS = 100


class Weighed(NamedTuple):
    errors: ErrorModel
    map: GPMap


class _Posterior(NamedTuple):
    """Over the map's weights, followed by the storage's coefficients over their prior's std."""

    mean: Array
    cov: Array
    misses: Array
    """Of each block's balance."""


def usual_kalpha(gp: GPConfig) -> float:
    return max(abs(gp.prior_mean), gp.prior_std)


def untried(gp: GPConfig) -> ErrorModel:
    """What is assumed before there is a block."""
    return _error_model(gp, CENTRE, np.zeros(len(TERMS)), np.eye(len(TERMS)))


@cache
def compile_now() -> None:
    nothing = np.zeros(0)
    errors, facts = _Errors(nothing, nothing, 0.0, nothing, nothing), _Facts(*np.zeros((5, 0)))
    _find_errors(CENTRE, 1.0, facts, errors)
    _whiten(errors, *np.zeros((3, 0, 0)))
    _misfit(np.zeros((0, 0)), nothing)


def weigh(gp: GPConfig, blocks: Records, first_guess: Array | None) -> Weighed:
    """`first_guess` is Kα at the grid points, to take the place of the prior mean."""
    problem = _Problem(gp, blocks, first_guess)
    guess = search(problem.loss) if len(blocks) else CENTRE
    if gp.drift_std:  # the evidence knows nothing of σ_p, and takes what it explains for error
        guess = guess._replace(lasting=min(guess.lasting, CENTRE.lasting))
    if len(blocks) and blocks["unseen"].min() > UNSEEN_AT_START * usual_kalpha(gp):
        # Each block comes right after a pause. An error that they all share shows in none.
        guess = guess._replace(storage_time=max(guess.storage_time, CENTRE.storage_time))
    # The evidence sees mostly how the lasting error changes, and so finds too little of it.
    scatter = problem.scatter(guess)
    residual_std = usual_kalpha(gp) * math.hypot(_BAND_FLOOR, guess.lasting, guess.noise, scatter)
    if not gp.drift_std:
        guess = guess._replace(lasting=max(guess.lasting, min(scatter, MOST.lasting)))
    prior, size = _prior(gp, guess.smoothness), gp.size
    mean, cov, _ = problem.posterior(guess, problem.table(guess.smoothness))
    gp_map = GPMap(
        gp.replace(length_scale=prior.length_scale).build(residual_std),
        problem.start(guess.smoothness) + mean[:size],
        cov[:size, :size].copy(),
        check=False,
    )
    return Weighed(_error_model(gp, guess, mean[size:], cov[size:, size:]), gp_map)


class _Problem:
    """The blocks as a linear regression: balance = map + storageᵀ rates + errors."""

    def __init__(self, gp: GPConfig, blocks: Records, first_guess: Array | None) -> None:
        self._gp, self._blocks, self._first_guess = gp, blocks, first_guess
        self._usual = float(usual_kalpha(gp))
        self._seconds: Array = blocks["seconds"].copy()
        self._ages = np.cumsum(self._seconds[::-1])[::-1]
        places = positions(blocks, _prior(gp, 1.0))
        self._facts = _Facts(
            seconds=self._seconds,
            activity=blocks["activity"].copy(),
            unseen=blocks["unseen"].copy(),
            waits=np.diff(blocks["end"] - self._seconds / 2, prepend=-np.inf).clip(min=0),
            moves=np.linalg.norm(np.diff(places, axis=0, prepend=places[:1]), axis=1),
        )
        self.start, self.table = cache(self._start), cache(self._table)
        self._small_table = cache(self._reduced)

    def loss(self, guess: Guess) -> float:
        """The negative log evidence, but for a constant."""
        table = self._small_table(guess.smoothness)
        white, errors = np.empty_like(table), self._errors(guess)
        log_determinant = _whiten(errors, table, np.zeros((2, table.shape[1])), white)
        return log_determinant / 2 + _misfit(white.T @ white, _storage_std(guess))

    def posterior(self, guess: Guess, table: Array) -> _Posterior:
        """Kalman updates with the blocks in their order: one, or several where σ_p forgets."""
        errors, white = self._long_run_errors(guess), np.empty_like(table)
        if self._gp.drift_std:
            # Whitening takes differences of blocks, which holds only for a map that stands still.
            fade = errors.lasting_fade.clip(max=0.999)
            noise = errors.noise + errors.lasting**2 * (1 + fade) / (1 - fade)
            errors = errors._replace(lasting=0.0, noise=noise)
        _whiten(errors, table, np.zeros((2, table.shape[1])), white)
        white[:, -1 - len(TERMS) : -1] *= _storage_std(guess)  # so that each prior is N(0, 1)
        unknowns, weights = table.shape[1] - 1, table.shape[1] - 1 - len(TERMS)
        scales = np.append(np.ones(weights), _storage_std(guess))
        mean, cov, misses = np.zeros(unknowns), np.eye(unknowns), np.empty(len(table))
        for rows in self._periods():
            age = self._seconds[rows].sum() * (self._gp.drift_std / self._gp.prior_std) ** 2
            if age:
                kept = np.append(np.full(weights, math.exp(-age / 2)), np.ones(len(TERMS)))
                cov = kept[:, None] * cov * kept + np.diag(1 - kept**2)
            # Its triangular factor says the same as the table, in no more rows than it has columns.
            short = np.asarray(np.linalg.qr(white[rows], mode="r"))
            design, observed = short[:, :-1], short[:, -1]
            spread = design @ cov
            # Rounding must not make the innovations' covariance singular, whatever the blocks hold.
            innovation_cov = spread @ design.T
            innovation_cov += np.diag(1 + 1e-12 * innovation_cov.diagonal())
            root = np.linalg.cholesky(innovation_cov)
            gain = solve_triangular(root, spread, lower=True)
            mean = mean + gain.T @ solve_triangular(root, observed - design @ mean, lower=True)
            cov = cov - gain.T @ gain
            misses[rows] = table[rows, -1] - table[rows, :-1] @ (scales * mean)
        return _Posterior(mean, cov, misses)

    def scatter(self, guess: Guess) -> float:
        """The RMS of what the map misses, as a share of the usual Kα. Calm blocks count most, and
        each grid point about once, so that a night at one cannot flatter the others."""
        if not len(self._blocks):
            return 0.0
        misses = self.posterior(guess, self._small_table(guess.smoothness)).misses / self._usual
        precision = self._usual**2 / self._long_run_errors(guess).noise
        precision /= 1 + precision * self._ages * (self._gp.drift_std / self._usual) ** 2
        cell = cells(self._blocks, _prior(self._gp, 1.0))
        weights = precision / (1 + guess.lasting**2 * np.bincount(cell, precision)[cell])
        return math.sqrt(np.average(misses**2, weights=weights))

    def _periods(self) -> list[slice]:
        """Without σ_p all blocks at once. With it, periods that get shorter towards the present."""
        count = len(self._blocks)
        if not self._gp.drift_std or not count:
            return [slice(0, count)] if count else []
        firsts = np.flatnonzero(
            np.diff(np.floor(np.log(self._ages) / math.log(1.3)), prepend=np.inf)
        )
        return [slice(*ends) for ends in zip(firsts, [*firsts[1:], count], strict=True)]

    def _errors(self, guess: Guess) -> "_Errors":
        passing, passing_fade, lasting_fade, noise = np.empty((4, len(self._seconds)))
        errors = _Errors(passing, passing_fade, self._usual * guess.lasting, lasting_fade, noise)
        _find_errors(guess, self._usual, self._facts, errors)
        return errors

    def _long_run_errors(self, guess: Guess) -> "_Errors":
        """With the passing error as part of the white noise."""
        errors, lives = self._errors(guess), 2 * guess.passing_life / self._seconds
        noise = errors.noise + errors.passing**2 * (1 + lives)
        return errors._replace(passing=np.zeros(len(noise)), noise=noise)

    def _start(self, smoothness: float) -> Array:
        """The weights that the map starts from: as much of the first guess as the prior allows."""
        prior = _prior(self._gp, smoothness)
        if self._first_guess is None:
            return np.zeros(prior.size)
        return _weights_near(prior, tuple(self._first_guess))

    def _table(self, smoothness: float) -> Array:
        """A row for each block: the map's features, the rates, and what they are to explain."""
        prior, blocks = _prior(self._gp, smoothness), self._blocks
        features = prior.features(blocks["point"][:, : len(prior.axes)])
        unexplained = blocks["balance"] - prior.prior_mean - features @ self.start(smoothness)
        return np.column_stack([features, blocks["rates"], unexplained])

    def _reduced(self, smoothness: float) -> Array:
        table, size = self.table(smoothness), self._gp.size
        if size <= _MANY_POINTS:
            return table
        values, vectors = np.linalg.eigh(table[:, :size] @ table[:, :size].T)
        seen = values > (self._usual * _BLOCK_FLOOR) ** 2
        return np.column_stack([vectors[:, seen] * np.sqrt(values[seen]), table[:, size:]])


class _Facts(NamedTuple):
    """Of each block. It comes `waits` seconds after the one before, and `moves` spacings away."""

    seconds: Array
    activity: Array
    unseen: Array
    waits: Array
    moves: Array


class _Errors(NamedTuple):
    """For each block: two errors' sizes, how much of each is left from the block before, and the
    variance of the white noise."""

    passing: Array
    passing_fade: Array
    lasting: float
    lasting_fade: Array
    noise: Array


@compiled
def _find_errors(guess: Guess, usual: float, facts: _Facts, out: _Errors) -> None:
    for row in range(len(facts.seconds)):
        seconds, activity, wait = facts.seconds[row], facts.activity[row], facts.waits[row]
        passing = (guess.passing * activity) ** 2 + (guess.storage_time * facts.unseen[row]) ** 2
        out.passing[row] = math.sqrt(passing / (1 + seconds / (2 * guess.passing_life)))
        out.passing_fade[row] = math.exp(-wait / guess.passing_life)
        lives = wait / guess.lasting_life + facts.moves[row] / guess.lasting_reach
        out.lasting_fade[row] = math.exp(-lives)
        density = (usual * guess.noise) ** 2 + (guess.active_noise * activity) ** 2
        out.noise[row] = density * NOISE_WINDOW / seconds + (usual * _BLOCK_FLOOR) ** 2


@compiled
def _misfit(gram: Array, storage_std: Array) -> float:
    """The rest of the negative log evidence, by the Cholesky factor of the whitened table's Gram
    matrix plus the prior. It overwrites `gram`."""
    size, total = len(gram), 0.0
    for term in range(len(storage_std)):
        place = size - 1 - len(storage_std) + term
        for other in range(size):
            gram[place, other] *= storage_std[term]
            gram[other, place] *= storage_std[term]
    for column in range(size):
        pivot = gram[column, column] + 1
        for k in range(column):
            pivot -= gram[column, k] ** 2
        if not pivot > 0:
            return math.inf
        total += (math.log(pivot) if column < size - 1 else pivot) / 2
        scale = 1 / math.sqrt(pivot)
        for row in range(column + 1, size):
            entry = gram[row, column]
            for k in range(column):
                entry -= gram[row, k] * gram[column, k]
            gram[row, column] = entry * scale
    return total


@compiled
def _whiten(errors: _Errors, table: Array, means: Array, out: Array) -> float:
    """A Kalman filter over the two errors, for each column. Returns their log determinant."""
    p00, p01, p11, log_determinant = 1.0, 0.0, 1.0, 0.0
    for row in range(len(table)):
        a0, a1 = errors.passing_fade[row], errors.lasting_fade[row]
        h0, h1 = errors.passing[row], errors.lasting
        p00, p01, p11 = 1 + a0 * a0 * (p00 - 1), a0 * a1 * p01, 1 + a1 * a1 * (p11 - 1)
        cross0, cross1 = p00 * h0 + p01 * h1, p01 * h0 + p11 * h1
        variance = h0 * cross0 + h1 * cross1 + errors.noise[row]
        gain0, gain1, scale = cross0 / variance, cross1 / variance, 1 / math.sqrt(variance)
        for column in range(table.shape[1]):
            mean0, mean1 = a0 * means[0, column], a1 * means[1, column]
            innovation = table[row, column] - h0 * mean0 - h1 * mean1
            means[0, column] = mean0 + gain0 * innovation
            means[1, column] = mean1 + gain1 * innovation
            out[row, column] = scale * innovation
        p00, p01, p11 = p00 - gain0 * cross0, p01 - gain0 * cross1, p11 - gain1 * cross1
        log_determinant += math.log(variance)
    return log_determinant


def _storage_std(guess: Guess) -> Array:
    return _storage_std_at(guess.storage_time)


@cache
def _storage_std_at(storage_time: float) -> Array:
    stds = []
    for signal, lag in TERMS:
        quick = _QUICK_STORAGE if lag <= _QUICK_LAG and signal != "heat_flow" else 0.0
        slow = storage_time if lag >= _QUICK_LAG else 0.0
        stds.append(1.0 if signal == "paper" else math.hypot(quick, slow))
    return np.array(stds)


def _error_model(gp: GPConfig, guess: Guess, mean: Array, cov: Array) -> ErrorModel:
    std = _storage_std(guess)
    return ErrorModel(
        storage_time=guess.storage_time,
        storage=tuple(std * mean),
        storage_cov=tuple(map(tuple, std[:, None] * cov * std)),
        passing=guess.passing,
        passing_life=guess.passing_life,
        lasting=usual_kalpha(gp) * guess.lasting,
        noise=usual_kalpha(gp) * guess.noise,
        active_noise=guess.active_noise,
    )


@lru_cache(64)
def _prior(gp: GPConfig, smoothness: float) -> GridGP:
    spacings = [axis.points - 1 for axis in gp.inputs]
    length = min(_LONGEST_SHARE * max(spacings), 2.0 * min(spacings))
    while True:
        try:
            gp.replace(length_scale=length).build()
            break
        except ValueError:  # too long for the grid to tell its points apart
            length *= 0.9
    length = max(length * smoothness, _SHORTEST_LENGTH)
    return gp.replace(length_scale=float(f"{length:.3g}")).build()


@lru_cache(8)
def _weights_near(prior: GridGP, values: tuple[float, ...]) -> Array:
    features = prior.features(prior.points)
    gram = features.T @ features + (prior.prior_std / 3) ** 2 * np.eye(prior.size)
    weights = np.linalg.solve(gram, features.T @ (np.array(values) - prior.prior_mean))
    return weights.astype(np.float64)

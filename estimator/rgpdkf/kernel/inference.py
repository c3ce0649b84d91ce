"""The hidden functions at an exact ζ."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uint64

from rgpdkf.arrays import Array, Records, records
from rgpdkf.compiling import inlined, short_loop
from rgpdkf.kernel.vectors import NEGLIGIBLE, dot, short_assign, short_dot
from rgpdkf.prior import GridGP


class Priors(NamedTuple):
    functions: Records  # (g,)
    axes: Records  # of all functions, in the order of ζ
    factors: Array  # each axis's packed Cholesky factor, with the diagonal inverted
    along: Array  # scratch: the features along one axis


class Hidden(NamedTuple):
    """This step's z = mean + features δw + slope δx + white noise of covariance `residual`."""

    mean: Array  # (g,): ẑ
    features: Array  # (g, N): φ, zero outside each function's own weights
    slope: Array  # (g, n): zero for an exact ζ
    residual: Array  # (g, g): r, in the lower triangle
    spread: Array  # (g, N): the covariance of z and w


def new_priors(gps: Sequence[GridGP]) -> Priors:
    axes = [axis for gp in gps for axis in gp.axes]
    factors = [_packed(factor) for gp in gps for factor in gp.axis_factors]
    axis_ends = np.cumsum([0, *(len(gp.axes) for gp in gps)])
    return Priors(
        functions=records(
            # Where it is a function, its value at this step's ζ is written here.
            prior_mean=[0.0 if callable(gp.prior_mean) else float(gp.prior_mean) for gp in gps],
            prior_std=[float(gp.prior_std) for gp in gps],
            residual_std=[float(gp.residual_std) for gp in gps],
            drift_rate=[float(gp.drift_std / gp.prior_std) ** 2 for gp in gps],
            first_axis=axis_ends[:-1],
            end_axis=axis_ends[1:],
            first_weight=np.cumsum([0, *(gp.size for gp in gps[:-1])]),
            weights=[gp.size for gp in gps],
        ),
        axes=records(
            lower=[float(axis.lower) for axis in axes],
            spacing=[float(axis.spacing) for axis in axes],
            points=[int(axis.points) for axis in axes],
            sharpness=[-0.5 / length**2 for gp in gps for length in gp.length_scales],
            first_factor=np.cumsum([0, *map(len, factors[:-1])]),
        ),
        factors=np.concatenate(factors),
        along=np.zeros(max(axis.points for axis in axes)),
    )


def new_hidden(functions: int, states: int, weights: int) -> Hidden:
    return Hidden(
        mean=np.zeros(functions),
        features=np.zeros((functions, weights)),
        slope=np.zeros((functions, states)),
        residual=np.zeros((functions, functions)),
        spread=np.zeros((functions, weights)),
    )


def _packed(factor: Array) -> Array:
    inverted = np.where(np.abs(factor) < 1e-100, 0.0, factor)
    np.fill_diagonal(inverted, 1 / factor.diagonal())
    return inverted[np.tril_indices(len(factor))]


@inlined
def find_features(priors: Priors, g: int, zeta: Array, features: Array) -> float:
    """Function g's φ = S⁻¹ k(X, ζ), axis by axis. Returns r = σ_K² - φᵀ φ + σ_r²."""
    function, factors, along = priors.functions[g], priors.factors, priors.along
    features[0] = function.prior_std
    size, explained = 1, 1.0
    for a in range(function.first_axis, function.end_axis):
        axis = priors.axes[a]
        points, sharpness, row = axis.points, axis.sharpness, axis.first_factor
        position = (zeta[a] - axis.lower) / axis.spacing
        for i in range(points):
            short_loop()
            along[i] = math.exp(sharpness * (position - i) ** 2)
        norm = 0.0
        for i in range(points):
            short_loop()
            value = (along[i] - short_dot(factors[row:], along, i)) * factors[uint64(row + i)]
            along[i] = value if abs(value) > NEGLIGIBLE else 0.0
            norm += value * value
            row += i + 1
        for i in range(points - 1, 0, -1):
            short_loop()
            short_assign(features[i * size :], along[i], features, size)
        short_assign(features, along[0], features, size)
        size *= points
        explained *= norm
    residual: float = function.prior_std**2 * max(1.0 - explained, 0.0) + function.residual_std**2
    return residual


@inlined
def infer(priors: Priors, weights: Array, zeta: Array, hidden: Hidden) -> None:
    """φ, r and ẑ = m + φᵀ w."""
    for g in range(len(priors.functions)):
        short_loop()
        function = priors.functions[g]
        features = hidden.features[g][function.first_weight :]
        hidden.residual[g, g] = find_features(priors, g, zeta, features)
        learned = dot(features, weights[function.first_weight :], function.weights)
        hidden.mean[g] = function.prior_mean + learned

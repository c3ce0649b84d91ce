"""A Gaussian process on a regular grid: the prior (`GridGP`) and what is learned (`GPMap`).

The paper holds the process by its values μ_z at the grid points X. Here it is held by
weights w with μ_z = S w, where K = S Sᵀ is the Cholesky factorisation. With the features
φ(ζ) = S⁻¹ k(X, ζ), the paper's terms become

    J μ_z = φᵀ w        J C_zz Jᵀ = φᵀ C_w φ        J K Jᵀ = φᵀ φ

and the prior is w = 0, C_w = I, however badly K is conditioned.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular, toeplitz

from rgpdkf.arrays import Array, finite, frozen, is_semidefinite, rows, shaped

MAX_POINTS = 10_000
MAX_AXIS_POINTS = 2_500
# Beyond this, rounding in one axis's factor shows in the ninth digit of the map.
MAX_CONDITION = 1e12
# Feature values that `GPMap.evaluate` holds at one time.
_BLOCK = 2**20


@dataclass(frozen=True)
class Axis:
    """One input of the process: `points` evenly spaced values from `lower` to `upper`."""

    lower: float
    upper: float
    points: int

    def __post_init__(self) -> None:
        if not (math.isfinite(self.upper - self.lower) and self.lower < self.upper):
            raise ValueError(
                f"an axis needs finite bounds with lower < upper, not {self.lower} and {self.upper}"
            )
        if not isinstance(self.points, Integral) or not 2 <= self.points <= MAX_AXIS_POINTS:
            raise ValueError(
                f"an axis needs a whole number of points from 2 to {MAX_AXIS_POINTS}, "
                f"not {self.points!r}"
            )

    @property
    def spacing(self) -> float:
        return (self.upper - self.lower) / (self.points - 1)

    @property
    def values(self) -> Array:
        return np.linspace(self.lower, self.upper, self.points)


@dataclass(frozen=True)
class GridGP:
    """The prior of a hidden function, with k(a, b) = σ_K² exp(-|a - b|² / (2 ℓ²)).

    Args:
        axes: One for each input. In every flat array the first axis varies fastest.
        prior_std: σ_K, how far the function may be from `prior_mean`.
        length_scale: ℓ in grid spacings. The paper's L is its square.
        residual_std: σ_r, what the grid cannot represent. No band is narrower.
        prior_mean: The function's value where there is no data.
        drift_std: σ_p, how far the function may move in a step of `dt` = 1.
    """

    axes: Sequence[Axis]
    _: KW_ONLY
    prior_std: float
    length_scale: float
    residual_std: float = 0.0
    prior_mean: float = 0.0
    drift_std: float = 0.0
    _factors: tuple[Array, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        axes = tuple(self.axes) if isinstance(self.axes, Sequence) else ()
        if not axes or not all(isinstance(axis, Axis) for axis in axes):
            raise ValueError("axes must be a list of at least one Axis")
        object.__setattr__(self, "axes", axes)
        for name in ("prior_std", "length_scale"):
            if not 1e-100 < getattr(self, name) < 1e100:
                raise ValueError(f"{name} must be positive and finite, not {getattr(self, name)}")
        for name in ("residual_std", "drift_std"):
            if not 0 <= getattr(self, name) < 1e100:
                raise ValueError(f"{name} must be finite and at least 0, not {getattr(self, name)}")
        if not math.isfinite(self.prior_mean):
            raise ValueError(f"prior_mean must be finite, not {self.prior_mean}")
        check_size(self.size)
        factors = tuple(_factor(axis.points, self.length_scale) for axis in axes)
        object.__setattr__(self, "_factors", factors)

    @property
    def size(self) -> int:
        """N, the number of grid points."""
        return math.prod(int(axis.points) for axis in self.axes)

    @property
    def points(self) -> Array:
        """The grid points, of shape (N, inputs)."""
        mesh = np.meshgrid(*(axis.values for axis in self.axes), indexing="ij")
        return np.column_stack([values.ravel(order="F") for values in mesh])

    @property
    def axis_factors(self) -> tuple[Array, ...]:
        """The lower Cholesky factor of each axis's correlations: S = σ_K S_d ⊗ … ⊗ S_1."""
        return self._factors

    def _with_residual(self, residual_std: float) -> "GridGP":
        """A copy with another σ_r, without factoring the axes again."""
        if residual_std == self.residual_std:
            return self
        other = copy.copy(self)
        object.__setattr__(other, "residual_std", residual_std)
        return other

    def _along(self, index: int, values: Array) -> Array:
        """One axis's share of φ for each value, of shape (n, that axis's points)."""
        axis = self.axes[index]
        with np.errstate(over="ignore"):
            distance = (values - axis.lower) / axis.spacing - np.arange(axis.points)[:, None]
            kernel = _correlation(distance, self.length_scale)
        return solve_triangular(self._factors[index], kernel, lower=True).T

    def features(self, points: ArrayLike) -> Array:
        """φ for each point, of shape (n, N). A map's mean there is `prior_mean + φ @ weights`."""
        points = finite("points", rows("points", points, len(self.axes)))
        features = np.full((len(points), 1), float(self.prior_std))
        for index, values in enumerate(points.T):
            along = self._along(index, values)
            features = (along[:, :, None] * features[:, None, :]).reshape(
                len(points), features.shape[1] * along.shape[1]
            )
        return features


class GPMap:
    """What is known of a hidden function at one moment. It never changes.

    `GPMap(gp)` is the prior. `GPMap(gp, m.weights, m.weight_cov)` rebuilds a map `m`
    exactly, so those two arrays are what to store. Checking them takes O(N³); with
    `check=False` they are taken on trust, without a copy, and made read-only.
    """

    def __init__(
        self,
        gp: GridGP,
        weights: ArrayLike | None = None,
        weight_cov: ArrayLike | None = None,
        *,
        check: bool = True,
    ) -> None:
        size = gp.size
        if (weights is None) != (weight_cov is None):
            raise ValueError("give both weights and weight_cov, or neither")
        if weights is None:
            mean, cov = np.zeros(size), np.eye(size)
        elif not check:
            mean, cov = np.asarray(weights, np.float64), np.asarray(weight_cov, np.float64)
        else:
            mean = finite("weights", shaped("weights", weights, size))
            cov = finite("weight_cov", shaped("weight_cov", weight_cov, size, size))
            if not np.allclose(cov, cov.T, rtol=0, atol=1e-12):
                raise ValueError("weight_cov must be symmetric")
            if not is_semidefinite(cov):
                raise ValueError("weight_cov must be positive semidefinite")
            if not is_semidefinite(np.eye(size) - cov):
                raise ValueError("weight_cov must not exceed the prior's, which is the identity")
        self._gp, self._weights, self._weight_cov = gp, frozen(mean), frozen(cov)

    @property
    def gp(self) -> GridGP:
        return self._gp

    @property
    def weights(self) -> Array:
        """w, of shape (N,)."""
        return self._weights

    @property
    def weight_cov(self) -> Array:
        """C_w, of shape (N, N)."""
        return self._weight_cov

    @property
    def grid_mean(self) -> Array:
        """The mean at `gp.points`: `prior_mean` plus the paper's μ_z."""
        return self._gp.prior_mean + self._root() @ self._weights

    @property
    def grid_cov(self) -> Array:
        """The covariance at `gp.points`: the paper's C_zz, without σ_r."""
        root = self._root()
        cov = root @ self._weight_cov @ root.T
        return (cov + cov.T) / 2

    def evaluate(self, points: ArrayLike) -> tuple[Array, Array]:
        """The mean and standard deviation at `points`, of shape (n, inputs).

            mean = m + J μ_z        std² = J C_zz Jᵀ + σ_K² - J K Jᵀ + σ_r²

        Points are not clamped: away from the grid the map returns to the prior.
        """
        gp = self._gp
        table = finite("points", rows("points", points, len(gp.axes)))
        mean, variance = np.empty(len(table)), np.empty(len(table))
        stride = max(1, _BLOCK // gp.size)
        for start in range(0, len(table), stride):
            block = slice(start, start + stride)
            features = gp.features(table[block])
            mean[block] = gp.prior_mean + features @ self._weights
            learned = np.einsum("ij,ij->i", features @ self._weight_cov, features)
            off_grid = gp.prior_std**2 - np.einsum("ij,ij->i", features, features)
            variance[block] = np.maximum(learned, 0) + np.maximum(off_grid, 0)
        return mean, np.sqrt(variance + gp.residual_std**2)

    def evaluate_mesh(self, values: Sequence[ArrayLike]) -> tuple[Array, Array]:
        """As `evaluate` at every combination of one value for each axis, and far quicker.

        The results have a dimension for each axis.
        """
        gp = self._gp
        if len(values) != len(gp.axes):
            raise ValueError(f"values must have a list for each of the {len(gp.axes)} axes")
        # The leading dimension is the mesh so far. Each round takes one axis out of the others.
        mean, cov, explained = self._weights[None], self._weight_cov[None], np.ones(1)
        shape = []
        for index, given in enumerate(values):
            along = gp._along(index, finite("values", rows("values", given, 1))[:, 0])
            (count, points), rest = along.shape, mean.shape[1] // along.shape[1]
            mean = (mean.reshape(-1, rest, points) @ along.T).swapaxes(1, 2).reshape(-1, rest)
            half = cov.reshape(-1, points) @ along.T
            half = half.reshape(-1, rest, points, rest, count)
            cov = np.einsum("apiqm,mi->ampq", half, along).reshape(-1, rest, rest)
            explained = np.outer(explained, (along**2).sum(axis=1)).ravel()
            shape.append(count)
        share = np.maximum(cov.ravel(), 0) + np.maximum(1 - explained, 0)
        std = np.sqrt(gp.prior_std**2 * share + gp.residual_std**2)
        return gp.prior_mean + gp.prior_std * mean.reshape(shape), std.reshape(shape)

    def _root(self) -> Array:
        root = np.full((1, 1), float(self._gp.prior_std))
        for factor in self._gp.axis_factors:
            root = np.kron(factor, root).astype(np.float64, copy=False)
        return root


def check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise ValueError(
            f"{points:,} grid points are more than the limit of {MAX_POINTS:,}: memory and time "
            "grow with their square. Use fewer points on each axis, or fewer inputs"
        )


def _correlation(distance: Array, length_scale: float) -> Array:
    return np.exp(-0.5 * (distance / length_scale) ** 2)


def _axis_kernel(points: int, length_scale: float) -> Array:
    column = _correlation(np.arange(points, dtype=np.float64), length_scale)
    return toeplitz(np.where(column < 1e-30, 0.0, column))


def _is_conditioned(points: int, length_scale: float) -> bool:
    # The condition number has all but reached its limit at 200 points.
    eigenvalues = np.linalg.eigvalsh(_axis_kernel(min(points, 200), length_scale))
    return bool(eigenvalues[0] * MAX_CONDITION > eigenvalues[-1])


def _factor(points: int, length_scale: float) -> Array:
    """The Cholesky factor of one axis's correlation matrix."""
    if _is_conditioned(points, length_scale):
        return frozen(np.linalg.cholesky(_axis_kernel(points, length_scale)).astype(np.float64))
    usable = min(length_scale, 1e6)
    while not _is_conditioned(points, usable):
        usable = float(f"{usable * 0.94:.2g}")
    raise ValueError(
        f"length_scale {length_scale:g} is too long for an axis of {points} points: neighbouring "
        f"points cannot be told apart in floating point. Use length_scale {usable:g} or less, or "
        "fewer points: the length scale counts grid spacings, so a coarser grid is as smooth"
    )

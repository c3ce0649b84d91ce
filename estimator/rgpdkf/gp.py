"""A Gaussian process on a regular grid: the prior (`GridGP`) and what is learned (`GPMap`).

The paper holds the process by its values μ_z at the grid points X. Here it is held by
weights w with μ_z = S w, where K = S Sᵀ is the Cholesky factorisation. With the features
φ(ζ) = S⁻¹ k(X, ζ), the paper's terms become

    J μ_z = φᵀ w        J C_zz Jᵀ = φᵀ C_w φ        J K Jᵀ = φᵀ φ

and the prior is w = 0, C_w = I, however badly K is conditioned.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from os import PathLike
from typing import Any, SupportsFloat, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular, toeplitz

from rgpdkf.arrays import Array, finite, frozen, is_semidefinite, numbers, rows, shaped

MAX_POINTS = 10_000
MAX_AXIS_POINTS = 2_500
# Beyond this, rounding in one axis's factor shows in the ninth digit of the map.
MAX_CONDITION = 1e12
# Feature values that `GPMap.evaluate` holds at one time.
_BLOCK = 2**20
# The step of a central difference of a prior mean function, in grid spacings.
_DIFFERENCE = 1e-5

MeanFunction = Callable[[Array], ArrayLike]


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


@dataclass(frozen=True, init=False)
class GridGP:
    """The prior of a hidden function, with k(a, b) = σ_K² exp(-|a - b|² / (2 ℓ²)).

    Args:
        axes: One for each input. In every flat array the first axis varies fastest.
        prior_std: σ_K, how far the function may be from `prior_mean`.
        length_scale: ℓ in grid spacings, or one for each axis. The paper's L is its square.
        residual_std: σ_r, what the grid cannot represent. No band is narrower.
        prior_mean: The function's value where there is no data. A number, or a function that
            takes one ζ as a flat array and returns a number.
        drift_std: σ_p, how far the function may move in a step of `dt` = 1.
    """

    axes: Sequence[Axis]
    prior_std: float
    # These two are what was given, so code that gave floats may go on reading them as floats.
    length_scale: float | Any
    residual_std: float
    prior_mean: float | Any
    drift_std: float
    _factors: tuple[Array, ...] = field(init=False, repr=False, compare=False)

    def __init__(
        self,
        axes: Sequence[Axis],
        *,
        prior_std: float,
        length_scale: float | Sequence[float] | Array,
        residual_std: float = 0.0,
        prior_mean: float | MeanFunction = 0.0,
        drift_std: float = 0.0,
    ) -> None:
        axes = tuple(axes) if isinstance(axes, Sequence) else ()
        if not axes or not all(isinstance(axis, Axis) for axis in axes):
            raise ValueError("axes must be a list of at least one Axis")
        lengths = numbers("length_scale", length_scale)
        if lengths.shape not in ((), (len(axes),)):
            raise ValueError(
                f"length_scale must be one number, or one for each of the {len(axes)} axes, "
                f"not {length_scale}"
            )
        vars(self).update(
            axes=axes,
            prior_std=prior_std,
            length_scale=tuple(lengths.tolist()) if lengths.ndim else length_scale,
            residual_std=residual_std,
            prior_mean=prior_mean,
            drift_std=drift_std,
        )
        self._check()
        points = [axis.points for axis in axes]
        vars(self).update(_factors=tuple(map(_factor, points, self.length_scales)))

    def _check(self) -> None:
        for name in ("prior_std", "residual_std", "drift_std"):
            if not _is_number(getattr(self, name)):
                raise ValueError(f"{name} must be a number, not {getattr(self, name)!r}")
        if not 1e-100 < self.prior_std < 1e100:
            raise ValueError(f"prior_std must be positive and finite, not {self.prior_std}")
        if not all(1e-100 < length < 1e100 for length in self.length_scales):
            raise ValueError(f"length_scale must be positive and finite, not {self.length_scale}")
        for name in ("residual_std", "drift_std"):
            if not 0 <= getattr(self, name) < 1e100:
                raise ValueError(f"{name} must be finite and at least 0, not {getattr(self, name)}")
        mean = self.prior_mean
        if not (callable(mean) or (_is_number(mean) and math.isfinite(mean))):
            raise ValueError(f"prior_mean must be finite, or a function of ζ, not {mean!r}")
        check_size(self.size)

    @property
    def length_scales(self) -> tuple[float, ...]:
        """ℓ of each axis."""
        if isinstance(self.length_scale, tuple):
            return self.length_scale
        return (float(self.length_scale),) * len(self.axes)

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

    def _mean_at(self, points: Array) -> Array:
        """The prior mean for each row."""
        if not callable(self.prior_mean):
            return np.full(len(points), float(self.prior_mean))
        return np.array([mean_value(self.prior_mean, zeta) for zeta in points], dtype=np.float64)

    def _along(self, index: int, values: Array, *, slope: bool = False) -> Array:
        """One axis's share of φ, or of its derivative, of shape (values, that axis's points)."""
        axis, length = self.axes[index], self.length_scales[index]
        with np.errstate(over="ignore"):
            distance = (values - axis.lower) / axis.spacing - np.arange(axis.points)[:, None]
            kernel = _correlation(distance, length)
        if slope:
            kernel *= -np.where(kernel > 0, distance, 0.0) / (length**2 * axis.spacing)
        return solve_triangular(self._factors[index], kernel, lower=True).T

    def _features(self, points: Array, slope_along: int | None = None) -> Array:
        features = np.full((len(points), 1), float(self.prior_std))
        for index, values in enumerate(points.T):
            along = self._along(index, values, slope=index == slope_along)
            features = (along[:, :, None] * features[:, None, :]).reshape(
                len(points), features.shape[1] * along.shape[1]
            )
        return features

    def features(self, points: ArrayLike) -> Array:
        """φ for each point, of shape (n, N). A map's mean is the prior's plus `φ @ weights`."""
        return self._features(finite("points", rows("points", points, len(self.axes))))


class GPMap:
    """What is known of a hidden function at one moment. It never changes.

    `GPMap(gp)` is the prior. `GPMap(gp, m.weights, m.weight_cov)` rebuilds a map `m`
    exactly. Checking them takes O(N³); with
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
    def surprise(self) -> float:
        """How far the data have pulled the map from its prior, over how far that prior expects.

            surprise² = wᵀ w / max(N - trace C_w, 1)

        It is about 1 if the prior fits. Above 3, the band means little between and beyond the data.
        """
        learned = len(self._weights) - float(np.trace(self._weight_cov))
        return math.sqrt(float(self._weights @ self._weights) / max(learned, 1.0))

    @property
    def grid_mean(self) -> Array:
        """The mean at `gp.points`: the prior mean plus the paper's μ_z."""
        return self._gp._mean_at(self._gp.points) + self._root() @ self._weights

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
        mean, variance = self._moments(table, gp.prior_std**2)
        return gp._mean_at(table) + mean, np.sqrt(variance + gp.residual_std**2)

    def gradient(self, points: ArrayLike) -> tuple[Array, Array]:
        """The mean and standard deviation of ∂g/∂ζ at `points`, all of shape (n, inputs).

        σ_r has no slope, and is not in it. A prior mean function's is a central difference.
        """
        gp = self._gp
        table = finite("points", rows("points", points, len(gp.axes)))
        mean, variance = np.empty_like(table), np.empty_like(table)
        for index, (axis, length) in enumerate(zip(gp.axes, gp.length_scales, strict=True)):
            prior_variance = (gp.prior_std / (length * axis.spacing)) ** 2
            mean[:, index], variance[:, index] = self._moments(table, prior_variance, index)
            step = _DIFFERENCE * axis.spacing * np.eye(len(gp.axes))[index]
            rise = gp._mean_at(table + step) - gp._mean_at(table - step)
            mean[:, index] += rise / (2 * step[index])
        return mean, np.sqrt(variance)

    def _moments(
        self, points: Array, prior_variance: float, slope_along: int | None = None
    ) -> tuple[Array, Array]:
        """The mean and variance of the process or of a derivative, without m and σ_r."""
        mean, variance = np.empty(len(points)), np.empty(len(points))
        stride = max(1, _BLOCK // self._gp.size)
        for start in range(0, len(points), stride):
            block = slice(start, start + stride)
            features = self._gp._features(points[block], slope_along)
            mean[block] = features @ self._weights
            learned = np.einsum("ij,ij->i", features @ self._weight_cov, features)
            off_grid = prior_variance - np.einsum("ij,ij->i", features, features)
            variance[block] = np.maximum(learned, 0) + np.maximum(off_grid, 0)
        return mean, variance

    def evaluate_mesh(self, values: Sequence[ArrayLike]) -> tuple[Array, Array]:
        """As `evaluate` at every combination of one value for each axis, and far quicker.

        The results have a dimension for each axis.
        """
        gp = self._gp
        if len(values) != len(gp.axes):
            raise ValueError(f"values must have a list for each of the {len(gp.axes)} axes")
        # The leading dimension is the mesh so far. Each round takes one axis out of the others.
        mean, cov, explained = self._weights[None], self._weight_cov[None], np.ones(1)
        columns = [finite("values", rows("values", given, 1))[:, 0] for given in values]
        shape = [len(column) for column in columns]
        for index, column in enumerate(columns):
            along = gp._along(index, column)
            (count, points), rest = along.shape, mean.shape[1] // along.shape[1]
            mean = (mean.reshape(-1, rest, points) @ along.T).swapaxes(1, 2).reshape(-1, rest)
            half = cov.reshape(-1, points) @ along.T
            half = half.reshape(-1, rest, points, rest, count)
            cov = np.einsum("apiqm,mi->ampq", half, along).reshape(-1, rest, rest)
            explained = np.outer(explained, (along**2).sum(axis=1)).ravel()
        share = np.maximum(cov.ravel(), 0) + np.maximum(1 - explained, 0)
        std = np.sqrt(gp.prior_std**2 * share + gp.residual_std**2)
        prior = gp.prior_mean
        if callable(prior):
            mesh = np.stack(np.meshgrid(*columns, indexing="ij"), axis=-1)
            prior = gp._mean_at(mesh.reshape(-1, len(columns))).reshape(shape)
        return prior + gp.prior_std * mean.reshape(shape), std.reshape(shape)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the map and its prior to a NumPy `.npz` file, under exactly this name."""
        from rgpdkf import mapfile  # which needs this module

        mapfile.save(self, path)

    @staticmethod
    def load(path: str | PathLike[str], *, prior_mean: MeanFunction | None = None) -> "GPMap":
        """The map that `save` wrote. A file holds no code: give a prior mean function again."""
        from rgpdkf import mapfile

        return mapfile.load(path, prior_mean)

    def _root(self) -> Array:
        root = np.full((1, 1), float(self._gp.prior_std))
        for factor in self._gp.axis_factors:
            root = np.kron(factor, root).astype(np.float64, copy=False)
        return root


def mean_value(function: MeanFunction, zeta: Array) -> float:
    """A prior mean function at one ζ."""
    value = numbers("the result of prior_mean", function(zeta.copy()))
    if value.size != 1 or not math.isfinite(value.item()):
        raise ValueError(
            f"prior_mean must return one finite number, but gave {value} at ζ = {zeta}"
        )
    return float(value.item())


def _is_number(value: object) -> bool:
    return isinstance(value, SupportsFloat) and np.shape(cast(ArrayLike, value)) == ()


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

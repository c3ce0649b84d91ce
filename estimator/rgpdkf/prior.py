"""The prior of a Gaussian process on a regular grid.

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
from typing import Any, SupportsFloat, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular, toeplitz

from rgpdkf.arrays import Array, finite, frozen, numbers, rows

MAX_POINTS = 10_000
MAX_AXIS_POINTS = 2_500
# Beyond this, rounding in one axis's factor shows in the ninth digit of the map.
MAX_CONDITION = 1e12

MeanFunction = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Axis:
    """One input of the hidden function, with its grid points.

    Args:
        lower: The first grid point, in the input's own unit.
        upper: The last grid point.
        points: How many there are, evenly spaced. At least 2.
    """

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
        """The distance between two grid points, in the input's unit."""
        return (self.upper - self.lower) / (self.points - 1)

    @property
    def values(self) -> Array:
        """The grid points, of shape (points,)."""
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
        """The features φ(ζ) = S⁻¹ k(X, ζ), where X are the grid points and k(X, X) = S Sᵀ.

        Args:
            points: The values of ζ, of shape (n, inputs).

        Returns:
            φ, of shape (n, N). A map's mean is the prior mean plus `φ @ weights`.
        """
        return self._features(finite("points", rows("points", points, len(self.axes))))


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
    """Refuse a grid, or several together, with more than `MAX_POINTS` points."""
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

"""What has been learned of a hidden function: the weights of `rgpdkf.prior`, and their spread."""

import math
from collections.abc import Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from rgpdkf import mapfile
from rgpdkf.arrays import Array, finite, frozen, is_semidefinite, rows, shaped
from rgpdkf.prior import Axis, GridGP, MeanFunction

__all__ = ["Axis", "GPMap", "GridGP"]  # users' pickles look for the classes here

# Feature values that `GPMap.evaluate` holds at one time.
_BLOCK = 2**20
# The step of a central difference of a prior mean function, in grid spacings.
_DIFFERENCE = 1e-5


class GPMap:
    """What is known of a hidden function at one moment. It never changes.

    It is held by weights w ~ N(`weights`, `weight_cov`), with g(ζ) = m + φ(ζ)ᵀ w. `GPMap(gp)` is
    the prior, and `GPMap(m.gp, m.weights, m.weight_cov)` rebuilds a map `m` exactly.

    Args:
        gp: The prior, with its N grid points.
        weights: The mean of w, of shape (N,).
        weight_cov: Its covariance, of shape (N, N).
        check: Whether to check the two, which takes O(N³). If not, they are taken without a copy,
            and made read-only.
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
        """The prior."""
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
        """The hidden function at some points.

            mean = m + J μ_z        std² = J C_zz Jᵀ + σ_K² - J K Jᵀ + σ_r²

        Args:
            points: The values of ζ, of shape (n, inputs), or (n,) for one input. They are not
                clamped: away from the grid the map returns to the prior.

        Returns:
            The mean and the standard deviation, each of shape (n,) and in the unit of z.
        """
        gp = self._gp
        table = finite("points", rows("points", points, len(gp.axes)))
        mean, variance = self._moments(table, gp.prior_std**2)
        return gp._mean_at(table) + mean, np.sqrt(variance + gp.residual_std**2)

    def gradient(self, points: ArrayLike) -> tuple[Array, Array]:
        """The slope ∂g/∂ζ at some points.

        σ_r has no slope, and is not in it. A prior mean function's slope is a central difference.

        Args:
            points: The values of ζ, of shape (n, inputs).

        Returns:
            The mean and the standard deviation, each of shape (n, inputs). They are in the unit
                of z per unit of each input.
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

        Args:
            values: A flat list for each axis.

        Returns:
            The mean and the standard deviation, each of shape (len(values[0]), len(values[1]), …).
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
        mapfile.save(path, self._gp, self._weights, self._weight_cov)

    @staticmethod
    def load(path: str | PathLike[str], *, prior_mean: MeanFunction | None = None) -> "GPMap":
        """The map that `save` wrote. A file holds no code: give a prior mean function again."""
        return mapfile.load(path, prior_mean, GPMap)

    def _root(self) -> Array:
        root = np.full((1, 1), float(self._gp.prior_std))
        for factor in self._gp.axis_factors:
            root = np.kron(factor, root).astype(np.float64, copy=False)
        return root

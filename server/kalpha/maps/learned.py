"""What has been learned of a rig, as arrays: cheap to copy between processes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalpha.config.estimator import GPConfig
from rgpdkf import GPMap, monotonic

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Learned:
    weights: Array
    """By the data alone. Monotonicity is added in `map`."""
    weight_cov: Array
    seconds: Array
    """Rig time learned from, by the nearest grid point."""
    frames: int
    residual_std: float | None = None
    """σ_r, where it is learned."""
    memory: Mapping[str, Array] = field(default_factory=dict)
    """The rest of the pipeline's state, with which it goes on as if it had never stopped."""
    _maps: dict[GPConfig, GPMap] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def nothing(cls, gp: GPConfig) -> Self:
        return cls(np.zeros(gp.size), np.eye(gp.size), np.zeros(gp.size), 0)

    def by_data(self, gp: GPConfig) -> GPMap:
        return GPMap._trusted(gp.build(self.residual_std), self.weights, self.weight_cov)

    def map(self, gp: GPConfig) -> GPMap:
        """The map that is shown, stored and exported."""
        if gp not in self._maps:
            self._maps[gp] = monotonic(self.by_data(gp), [axis.monotonic for axis in gp.inputs])
        return self._maps[gp]

    def same_as(self, other: Self) -> bool:
        return self.frames == other.frames and np.array_equal(self.weights, other.weights)


class Prediction(NamedTuple):
    mean: Array
    std: Array
    clamped: NDArray[np.bool_]


def predict(gp_map: GPMap, points: ArrayLike) -> Prediction:
    """Kα at points of shape (n, inputs), each clamped to the grid."""
    axes = gp_map.gp.axes
    given = np.asarray(points, dtype=np.float64).reshape(-1, len(axes))
    inside = np.clip(given, [axis.lower for axis in axes], [axis.upper for axis in axes])
    return Prediction(*gp_map.evaluate(inside), (inside != given).any(axis=1))

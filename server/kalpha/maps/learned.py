"""What has been learned of a rig, as arrays: cheap to copy between processes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalpha.config.estimator import MAX_INPUTS, GPConfig
from kalpha.maps.arrays import Array as Array
from kalpha.maps.arrays import record
from kalpha.maps.errormodel import TERMS, ErrorModel
from kalpha.maps.evidence import Evidence, Systematic
from kalpha.maps.verdict import NO_EVIDENCE_KEPT, Verdict, judge
from rgpdkf import GPMap, monotonic

# Means over some seconds of frames that the map learned from, weighted by the driving difference.
BLOCK = record(
    "end",  # in seconds of a clock that never goes back
    "seconds",
    "weight",  # the driving difference's integral, in K s
    "balance",  # Kα by the paper's dynamics
    "activity",  # how fast the temperatures moved; see `ErrorModel`
    "unseen",  # how fast they may have moved before the data began
    "travel",  # how far the inputs moved, in grid spacings
    point=MAX_INPUTS,
    rates=len(TERMS),
)


@dataclass(frozen=True, eq=False)
class Learned:
    weights: Array
    """By the data alone. Monotonicity is added in `map`."""
    weight_cov: Array
    seconds: Array
    """Rig time learned from, by the nearest grid point."""
    frames: int
    residual_std: float | None = None
    """σ_r, unless the configuration gives a number."""
    length_scale: float | None = None
    """The one that the weights belong to, if it may not be the configured one."""
    errors: ErrorModel | None = None
    """None until the adaptive method has learned from a frame."""
    blocks: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, BLOCK))
    """What the adaptive method weighs anew when its error model changes."""
    first_guess: Array | None = None
    """Kα at the grid points by the paper's method, where the adaptive one went on from that."""
    evidence: Evidence = field(default_factory=Evidence)
    systematic: Systematic | None = None
    memory: Mapping[str, Array] = field(default_factory=dict)
    """The rest of the pipeline's state, with which it goes on as if it had never stopped."""
    _maps: dict[GPConfig, GPMap] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def nothing(cls, gp: GPConfig) -> Self:
        return cls(np.zeros(gp.size), np.eye(gp.size), np.zeros(gp.size), 0)

    @property
    def is_by_the_paper(self) -> bool:
        """Whether its band takes the paper's dynamics as exact."""
        return self.frames > 0 and self.errors is None

    def basis(self, gp: GPConfig) -> GPConfig:
        """The rig's GP, with the length scale of these weights."""
        return gp.replace(length_scale=self.length_scale or gp.length_scale)

    def by_data(self, gp: GPConfig) -> GPMap:
        prior = self.basis(gp).build(self.residual_std)
        return GPMap(prior, self.weights, self.weight_cov, check=False)

    def map(self, gp: GPConfig) -> GPMap:
        """The map that is shown, stored and exported."""
        if gp not in self._maps:
            self._maps[gp] = monotonic(self.by_data(gp), [axis.monotonic for axis in gp.inputs])
        return self._maps[gp]

    def verdict(self, gp: GPConfig) -> Verdict:
        if self.is_by_the_paper and not self.evidence.seconds:
            return NO_EVIDENCE_KEPT
        return judge(gp, self.by_data(gp), self.evidence, float(self.seconds.sum()))

    def same_as(self, other: Self) -> bool:
        """Whether the map and its evidence are. With learning off, only the evidence grows."""
        minutes = [each.evidence.seconds // 60 for each in (self, other)]
        same_map = self.frames == other.frames and np.array_equal(self.weights, other.weights)
        return same_map and minutes[0] == minutes[1]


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

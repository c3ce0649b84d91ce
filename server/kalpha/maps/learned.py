"""What has been learned of a rig, as arrays: cheap to copy between processes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field

from kalpha.arrays import Array as Array
from kalpha.config.estimator import GPConfig
from kalpha.maps import frost
from kalpha.maps.first_guess import FirstGuess
from kalpha.maps.verdict import NO_EVIDENCE_KEPT, Assessment, Verdict, assess
from kalpha.observations.errormodel import ErrorModel, untried
from kalpha.observations.table import STEADY, Table
from rgpdkf import GPMap, monotonic


class Systematic(BaseModel):
    """What the signals' stated accuracies allow the map to be off by. It is not in the band."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    share: float = Field(description="Of Kα: the RMS over the points measured.")
    by_signal: dict[str, float] = Field(description="Each one's part; their squares add up.")
    at_steady_points: list[float | None] = Field(description="In Kα, for each of them.")

    def __str__(self) -> str:
        largest = max(self.by_signal, key=self.by_signal.__getitem__, default="none")
        return (
            f"±{100 * self.share:.1f} % of Kα by the sensors' accuracies, most of it from {largest}"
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
    table: Table = field(default_factory=Table)
    first_guess: FirstGuess | None = None
    """What the map holds beyond its table."""
    systematic: Systematic | None = None
    memory: Mapping[str, Array] = field(default_factory=dict)
    """The rest of the pipeline's state, with which it goes on as if it had never stopped."""
    _assessments: dict[GPConfig, Assessment] = field(default_factory=dict, init=False, repr=False)
    _maps: dict[GPConfig, GPMap] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def nothing(cls, gp: GPConfig) -> Self:
        return cls(np.zeros(gp.size), np.eye(gp.size), np.zeros(gp.size), 0)

    @property
    def is_by_the_paper(self) -> bool:
        """Whether its band takes the paper's dynamics as exact."""
        return self.frames > 0 and self.errors is None

    def __getstate__(self) -> dict[str, object]:
        """Without what it has cached."""
        return vars(self) | {"_assessments": {}, "_maps": {}}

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

    def assessment(self, gp: GPConfig) -> Assessment:
        if gp not in self._assessments:
            sizes = (self.errors or untried(gp)).sizes
            self._assessments[gp] = assess(
                self.table, self.basis(gp), self.map(gp), sizes, by_the_paper=self.is_by_the_paper
            )
        return self._assessments[gp]

    def verdict(self, gp: GPConfig) -> Verdict:
        if self.seconds.sum() > STEADY and not len(self.table.rows):
            return NO_EVIDENCE_KEPT
        return self.assessment(gp).verdict

    def runs(self, gp: GPConfig) -> list[frost.Run]:
        return frost.runs(self.table, gp, self.map(gp), self.errors or untried(gp))

    def same_as(self, other: Self) -> bool:
        """Whether the map and its table are. With learning off, only the table grows."""
        minutes = [each.table.rows["clock"].max(initial=0) // 60 for each in (self, other)]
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


def above_map(gp_map: GPMap, points: Array, kalpha: Array) -> Array:
    """Each measured Kα less the map at its own point. Added to the map at another point, it is the
    measurement moved there by the map."""
    return np.asarray(kalpha - gp_map.gp.prior_mean - gp_map.gp.features(points) @ gp_map.weights)

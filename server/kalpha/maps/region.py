"""Where a map is verified."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from kalpha.arrays import Array, Mask
from kalpha.config.estimator import GPConfig
from kalpha.maps import wording
from kalpha.observations import grid
from rgpdkf import GPMap

# As a share of the rig's usual Kα: a σ beyond this is of no use to a controller.
USEFUL = 0.0225
# A hit vouches for what lies within this share of each input's range. That joins the points of a
# test matrix with three levels.
_REACH = 0.275
# The ranges go this share of a place beyond the outermost hits.
_OVERHANG = 0.4


class Region(BaseModel):
    """A point is in it if it is within `ranges`, within `reach` of one of `places` along every
    input, and the map's σ there is at most `most_std`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    words: str
    ranges: list[tuple[float, float]]
    places: list[list[float]] = Field(description="Where the map predicted what was measured.")
    reach: list[float]
    most_std: float

    def holds(self, points: Array, std: Array) -> Mask:
        """`std` is the map's at the points."""
        lower, upper = np.array(self.ranges).T
        inside = ((lower <= points) & (points <= upper)).all(axis=1) & (std <= self.most_std)
        reached = np.zeros(len(points), bool)
        for place in self.places:
            reached |= (np.abs(points - place) <= self.reach).all(axis=1)
        return np.asarray(inside & reached)

    def holds_on(self, gp_map: GPMap, points: Array) -> Mask:
        return self.holds(points, gp_map.evaluate(points)[1])


def around(hits: Array, gp: GPConfig, sizes: Array, most_std: float) -> Region:
    """`sizes` are those of a place."""
    ranges = []
    for axis, values, size in zip(gp.inputs, hits.T, sizes, strict=True):
        digits = -math.floor(math.log10(_OVERHANG * size))
        lowest, highest = values.min() - _OVERHANG * size, values.max() + _OVERHANG * size
        ends = np.clip([round(lowest, digits), round(highest, digits)], *axis.range)
        ranges.append((float(ends[0]), float(ends[1])))
    return Region(
        words=wording.ranges(gp, ranges),
        ranges=ranges,
        places=[[float(f"{x:.5g}") for x in hit] for hit in grid.distinct(hits, sizes / 2)],
        reach=np.maximum(_REACH * grid.spans(gp), sizes).tolist(),
        most_std=float(f"{most_std:.3g}"),
    )

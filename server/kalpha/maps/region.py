"""Where a map is verified."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from kalpha.arrays import Array, Mask
from kalpha.config.estimator import GPConfig
from kalpha.maps import wording
from kalpha.observations import grid, noise
from kalpha.observations.table import Table
from rgpdkf import GPMap

# As a share of the rig's usual Kα: a σ beyond this is of no use to a controller.
USEFUL = 0.0225
# A hit vouches for what lies within this share of each input's range. That joins the points of a
# test matrix with three levels.
_REACH = 0.275
# The ranges go this share of a place beyond the outermost hits.
_OVERHANG = 0.4
# Gaps in a range are looked for at so many values, each beside so many of the nearest hits.
_PROBES, _NEAREST = 21, 4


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


def around(
    hits: Array, gp: GPConfig, gp_map: GPMap, table: Table, most_std: float, *, joined: bool
) -> Region:
    """Unless the hits are `joined`, each vouches only for its own place."""
    sizes = noise.place_sizes(table, gp)
    ranges, decimals = [], [-math.floor(math.log10(_OVERHANG * size)) for size in sizes]
    for axis, values, size, digits in zip(gp.inputs, hits.T, sizes, decimals, strict=True):
        lowest, highest = values.min() - _OVERHANG * size, values.max() + _OVERHANG * size
        ends = np.clip([round(lowest, digits), round(highest, digits)], *axis.range)
        ranges.append((float(ends[0]), float(ends[1])))
    region = Region(
        words="",
        ranges=ranges,
        places=[[float(f"{x:.5g}") for x in hit] for hit in grid.distinct(hits, sizes / 2)],
        reach=(np.maximum(_REACH * grid.spans(gp), sizes) if joined else sizes / 2).tolist(),
        most_std=float(f"{most_std:.3g}"),
    )
    words = (
        wording.stretches(axis, _stretches(region, gp_map, index).round(digits).tolist(), table)
        for index, (axis, digits) in enumerate(zip(gp.inputs, decimals, strict=True))
    )
    return region.model_copy(update={"words": ", ".join(words)})


def _stretches(region: Region, gp_map: GPMap, axis: int) -> Array:
    """The ends of those parts of an input's range where the region has any point."""
    values = np.linspace(*region.ranges[axis], _PROBES)
    places = np.clip(region.places, *np.transpose(region.ranges))
    nearest = np.abs(values[:, None] - places[:, axis]).argsort(axis=1)[:, :_NEAREST]
    points = places[nearest]
    points[..., axis] = values[:, None]
    held = region.holds_on(gp_map, points.reshape(nearest.size, -1)).reshape(nearest.shape)
    edges = np.diff(held.any(axis=1).astype(int), prepend=0, append=0)
    found = np.column_stack([values[edges[:-1] > 0], values[edges[1:] < 0]])
    return found if len(found) else np.array([region.ranges[axis]])

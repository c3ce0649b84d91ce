"""A map at the points of a table."""

from collections.abc import Sequence
from typing import NamedTuple

from kalpha.arrays import Array, Mask
from kalpha.maps import learned
from kalpha.maps.modelfile import ModelFile

_LISTED = 10  # lines


class Prediction(NamedTuple):
    mean: Array
    std: Array
    verified: Mask
    notes: list[str]


def predict(model: ModelFile, points: Array, lines: Sequence[int]) -> Prediction:
    """`points` has the shape (n, inputs), in the axes' units, and `lines` says where each stands.

    A point outside the grid is moved to its edge, as the exports do, and is not verified.
    """
    mean, std, clamped = learned.predict(model.map, points)
    verified = model.verdict.covers(points, std)
    moved = [line for line, is_moved in zip(lines, clamped, strict=True) if is_moved]
    return Prediction(mean, std, verified, [_outside(model, points, moved)] if moved else [])


def _outside(model: ModelFile, points: Array, lines: list[int]) -> str:
    shown = ", ".join(map(str, lines[:_LISTED]))
    if len(lines) > _LISTED:
        shown += f" and {len(lines) - _LISTED:,} more"
    ranges = [
        f"{axis.signal} from {axis.range[0]:g} to {axis.range[1]:g} {axis.unit}".rstrip()
        for axis, values in zip(model.gp.inputs, points.T, strict=True)
        if values.min() < axis.range[0] or values.max() > axis.range[1]
    ]
    return (
        f"Outside the grid, and clamped to it: line {shown}. The map takes {' and '.join(ranges)}."
    )

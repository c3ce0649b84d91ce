"""Where points lie on the grid, and which of them are one operating point.

Points have the shape (n, inputs), and are in the units of the inputs' axes. A "place" is an
operating point: all points that are within `sizes` of its centre along every input.
"""

import math
from collections.abc import Sequence

import numpy as np

from kalpha.arrays import Array, Indices, Mask
from kalpha.config.estimator import GRID_MARGIN, GPConfig, InputConfig
from rgpdkf import GridGP

# Points closer than this share of each input's range are one place, however finely it is measured.
LEAST_PLACE = 1 / 8
# A value this share of a round step beyond a round number is taken to be at it.
_NOISE = 0.1


def bounds(inputs: Sequence[InputConfig]) -> tuple[Array, Array]:
    """The lower and the upper end of each input's range."""
    lower, upper = np.array([axis.range for axis in inputs], np.float64).T
    return lower, upper


def spans(gp: GPConfig) -> Array:
    """The width of each input's range."""
    lower, upper = bounds(gp.inputs)
    return upper - lower


def spacings(gp: GPConfig) -> Array:
    """The distance between two grid points, along each input."""
    return np.asarray(spans(gp) / [axis.points - 1 for axis in gp.inputs])


def in_spacings(points: Array, gp: GPConfig) -> Array:
    """(point - lower) / spacing: 0 at an input's first grid point, 1 at its second."""
    return (points - bounds(gp.inputs)[0]) / spacings(gp)


def spacings_outside(points: Array, gp: GPConfig) -> Array:
    """How far each point is beyond each input's range. It is negative within the range."""
    places = in_spacings(points, gp)
    return np.asarray(np.maximum(-places, places - [axis.points - 1 for axis in gp.inputs]))


def furthest_outside(point: Array, gp: GPConfig) -> tuple[InputConfig, float]:
    """The input along which one point is furthest beyond its range, and its value there."""
    index = int(spacings_outside(point, gp).argmax())
    return gp.inputs[index], float(point[index])


def on_the_grid(points: Array, gp: GPConfig) -> Mask:
    """Whether each point is near enough to every input's range to teach the map."""
    return np.asarray((spacings_outside(points, gp) <= GRID_MARGIN).all(axis=-1))


def is_beyond(values: Array, axis: InputConfig) -> Mask:
    """Whether they are too far outside this input's range to teach the map."""
    (lower, upper), spacing = axis.range, (axis.range[1] - axis.range[0]) / (axis.points - 1)
    return np.asarray(np.maximum(lower - values, values - upper) > GRID_MARGIN * spacing)


def outwards(low: float, high: float) -> tuple[float, float]:
    """A range with round ends, no more than a tenth of its span away. Noise may stick out."""
    decade = 10.0 ** math.floor(math.log10((high - low) / 10))
    step = max(decade * m for m in (1, 2, 5) if decade * m <= (high - low) / 10 * (1 + 1e-9))
    lower, upper = math.floor(low / step + _NOISE), math.ceil(high / step - _NOISE)
    return float(f"{lower * step:.8g}"), float(f"{upper * step:.8g}")


def nearest(points: Array, gp: GPConfig) -> Indices:
    """The nearest grid point's place in a flat list, in which the first input varies fastest."""
    along = tuple(np.rint(in_spacings(points, gp)).astype(int).T)
    shape = [axis.points for axis in gp.inputs]
    return np.asarray(np.ravel_multi_index(along, shape, mode="clip", order="F"))


def weights_for(prior: GridGP, departures: Array, slack: float) -> Array:
    """The weights of a function that departs so far from the prior mean at the grid points. It is
    followed to about `slack` times σ_K, so only its smooth part is."""
    features = prior.features(prior.points)
    gram = features.T @ features + (slack * prior.prior_std) ** 2 * np.eye(prior.size)
    return np.linalg.solve(gram, features.T @ departures).astype(np.float64)


def near(points: Array, others: Array, sizes: Array) -> Mask:
    """Whether they are within `sizes` along every input. A row for each point."""
    return np.asarray((np.abs(points[:, None] - others) <= sizes).all(axis=2))


def places(points: Array, sizes: Array, weights: Array) -> Indices:
    """Number the points by place. The heaviest point that is left is the centre of the next."""
    numbers, count = np.full(len(points), -1, np.intp), 0
    for index in np.argsort(-weights, kind="stable").tolist():
        if numbers[index] < 0:
            numbers[(numbers < 0) & near(points[index : index + 1], points, sizes)[0]] = count
            count += 1
    return numbers


def distinct(points: Array, sizes: Array) -> Array:
    """The first of the points at each place."""
    numbers = places(points, sizes, np.zeros(len(points)))
    return np.asarray(points[np.unique(numbers, return_index=True)[1]])

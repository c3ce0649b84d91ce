"""The knowledge that a function only rises, or only falls, along some of its inputs."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from rgpdkf.arrays import Array
from rgpdkf.gp import GPMap

Direction = Literal["increasing", "decreasing"]

_SIGNS = {"increasing": 1.0, "decreasing": -1.0}
# As a share of σ_K, the least noise of those measurements of zero slope.
_LEAST_SLACK = 0.001


def monotonic(gp_map: GPMap, directions: Sequence[Direction | None]) -> GPMap:
    """Add to a map the knowledge that it only rises, or only falls, along some inputs.

    Each step in the wrong direction, from one grid point to the next, is taken as a measurement of
    zero slope. The mean moves by at most 2σ, so what the data alone say stays inside the band, even
    if a direction is wrong. So the result need not be strictly monotonic.

    The covariance stays as it is. Conditioning it too would, under a generous prior, give slopes
    that are far too steep inside a band that is far too narrow.

    Args:
        gp_map: A filter's own map. Go on learning from that, and not from the result.
        directions: "increasing", "decreasing" or None, for each input.

    Returns:
        The map with the moved mean.
    """
    gp = gp_map.gp
    if isinstance(directions, str) or len(directions) != len(gp.axes):
        raise ValueError(
            f"directions must be a list with one entry for each of {len(gp.axes)} axes"
        )
    if not all(direction is None or direction in _SIGNS for direction in directions):
        raise ValueError(f'each direction is "increasing", "decreasing" or None, not {directions}')
    if not any(directions):
        return gp_map
    # What the grid cannot represent may also go the wrong way.
    slack = max(gp.residual_std, _LEAST_SLACK * gp.prior_std)
    shape = [axis.points for axis in gp.axes]
    features = gp.features(gp.points)
    # A row [a, c] for each pair of neighbouring grid points, such that a w + c should be positive.
    terms = np.column_stack([features, gp._mean_at(gp.points)]).reshape([*shape, -1], order="F")
    rises = np.concatenate(
        [
            _SIGNS[direction] * length / slack * np.diff(terms, axis=axis).reshape(-1, gp.size + 1)
            for axis, (direction, length) in enumerate(
                zip(directions, gp.length_scales, strict=True)
            )
            if direction
        ]
    )
    shift = _undo_falls(rises[:, :-1], rises @ np.append(gp_map.weights, 1.0), gp_map.weight_cov)
    moved = np.abs(features @ shift)
    excess = np.max(moved / np.maximum(2 * gp_map.evaluate(gp.points)[1], 1e-300))
    return GPMap(gp, gp_map.weights + shift / max(excess, 1), gp_map.weight_cov, check=False)


def _undo_falls(rows: Array, rises: Array, cov: Array) -> Array:
    """The most probable change of w, if each fall is a measurement's error. ∂rises/∂w = rows."""
    from scipy.optimize import nnls  # a third of a second that most programs are spared

    values, vectors = np.linalg.eigh(cov)
    root = vectors * np.sqrt(np.maximum(values, 0))
    scaled = (rows @ root).T
    dual = np.vstack([scaled, np.eye(len(rows))])
    pulls, _ = nnls(dual, np.append(np.zeros(len(root)), -rises), maxiter=30 * len(rows))
    return np.asarray(root @ scaled @ pulls)

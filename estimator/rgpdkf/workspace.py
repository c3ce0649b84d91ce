"""Lay maps out in the kernel's memory, and read them back."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from rgpdkf import kernel
from rgpdkf.arrays import Array
from rgpdkf.compiling import entry_point
from rgpdkf.gp import Axis, GPMap, GridGP, check_size
from rgpdkf.watch import Watch


def allocate(
    starts: Sequence[GridGP | GPMap],
    states: int,
    inputs: int,
    outputs: int,
    watch: Watch | None = None,
) -> kernel.Workspace:
    """Memory for a filter that starts from these priors or maps. The model's part is zero."""
    gps = [start.gp if isinstance(start, GPMap) else start for start in starts]
    hidden, size = len(gps), sum(gp.size for gp in gps)
    check_size(size)
    axes = [axis for gp in gps for axis in gp.axes]
    layout = np.cumsum([(0, 0), *((len(gp.axes), gp.size) for gp in gps)], axis=0, dtype=np.int64)
    weights, triangle = np.zeros(size), np.zeros(_packed(size))
    for start, gp, first in zip(starts, gps, layout[:-1, kernel.FIRST_WEIGHT], strict=True):
        for i in range(gp.size):
            row = _row(triangle, first, i)
            if isinstance(start, GPMap):
                weights[first + i], row[:] = start.weights[i], start.weight_cov[i, : i + 1]
            else:
                row[i] = 1.0
    both = states + hidden
    residuals = np.zeros((size + 1, 2))
    residuals[-1] = gps[0].residual_std ** 2, 1.0  # the start counts as one memory of data
    return kernel.Workspace(
        axes=np.array([(axis.lower, axis.spacing) for axis in axes], dtype=np.float64),
        axis_points=np.array([axis.points for axis in axes], dtype=np.int64),
        factors=np.concatenate([_pack_factor(factor) for gp in gps for factor in gp.axis_factors]),
        priors=np.array(
            [(g.prior_mean, g.prior_std, g.length_scale, g.residual_std, g.drift_std) for g in gps],
            dtype=np.float64,
        ),
        layout=layout,
        state=np.zeros(states),
        state_cov=np.zeros((states, states)),
        cross_cov=np.zeros((states, size)),
        weights=weights,
        triangle=triangle,
        downdate=np.zeros((outputs, size)),
        rank=np.zeros(1, dtype=np.int64),
        forgetting=np.zeros(hidden),
        watch=np.array([watch.memory, watch.learn_residual] if watch else [0, 0], dtype=np.float64),
        recent=np.zeros(4),
        sensitivity=np.zeros((2, states)),
        residuals=residuals,
        misses=np.zeros(4),
        forecast=np.zeros(
            len(axes) + size + len(triangle) if watch and watch.learn_residual else 0
        ),
        next_state=np.zeros(states),
        transition=np.zeros((states, both)),
        input_gain=np.zeros((states, inputs)),
        observation=np.zeros((outputs, states)),
        innovation=np.zeros(outputs),
        process_cov=np.zeros((states, states)),
        step_cov=np.zeros((states, states)),
        measurement_cov=np.zeros((outputs, outputs)),
        features=np.zeros((hidden, size)),
        hidden=np.zeros((hidden, 2)),
        along=np.zeros(max(axis.points for axis in axes)),
        spread=np.zeros((hidden, size)),
        joint=np.zeros((both, both)),
        product=np.zeros((states, both)),
        predicted_cov=np.zeros((states, states)),
        predicted_cross=np.zeros((states, size)),
        measured=np.zeros(outputs, dtype=np.int64),
        root=np.zeros((outputs, outputs)),
        whitened=np.zeros((outputs, 2 * states + 1)),
    )


def settle(w: kernel.Workspace) -> None:
    """Apply the pending change now. It is the next step's own pass, so no later bit differs."""
    table = np.empty((1, 0))
    runner()(w, kernel.SETTLE, table, table, table, w.rank, 1.0, table)


@cache
def runner() -> Callable[..., tuple[int, int]]:
    """`kernel.run`, compiled or loaded from the cache. Its arguments' types are not checked."""
    w = allocate([GridGP([Axis(0, 1, 2)], prior_std=1, length_scale=1)], 1, 1, 1)
    table = np.empty((0, 0))
    return entry_point(kernel.run, w, kernel.WHOLE, table, table, table, w.rank, 1.0, table)


def weight_cov(w: kernel.Workspace, first: int, size: int) -> Array:
    """A copy of one diagonal block of a settled C_w."""
    cov = np.empty((size, size))
    for i in range(size):
        cov[i, : i + 1] = cov[: i + 1, i] = _row(w.triangle, first, i)
    return cov


def _packed(rows: int) -> int:
    return rows * (rows + 1) // 2


def _row(triangle: Array, first: int, i: int) -> Array:
    """Row i, up to the diagonal, of the diagonal block that begins at index `first`."""
    return triangle[_packed(first + i) + first : _packed(first + i + 1)]


def _pack_factor(factor: Array) -> Array:
    inverted = np.where(np.abs(factor) < 1e-100, 0.0, factor)
    np.fill_diagonal(inverted, 1 / factor.diagonal())
    return inverted[np.tril_indices(len(factor))]

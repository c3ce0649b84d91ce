"""The weights w, and the pass over their covariance C_w that takes most of a large grid's step.

C_w is kept as its lower triangle, packed by rows. A step's change of it is left pending. The next
step applies it in the same pass that multiplies C_w by that step's features, so a step reads
and writes the triangle once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uint64

from rgpdkf.arrays import Array, Ints, Records
from rgpdkf.compiling import compiled, inlined, short_loop
from rgpdkf.gp import GPMap
from rgpdkf.kernel.vectors import add, dot, rescale
from rgpdkf.prior import GridGP

# Rows of the triangle up to this length are quicker without SIMD.
_SHORT_ROW = 32


class Weights(NamedTuple):
    mean: Array  # (N,)
    triangle: Array  # (N (N + 1) / 2,)
    # The pending change: C_w ← C_w + forgetting (I - C_w) - downdateᵀ downdate.
    downdate: Array  # (m, N)
    rank: Ints  # (1,) rows of `downdate` in use; with none, the first is zero
    forgetting: Array  # (g,)


def new_weights(starts: Sequence[GridGP | GPMap], outputs: int) -> Weights:
    sizes = [(start.gp if isinstance(start, GPMap) else start).size for start in starts]
    total, first = sum(sizes), 0
    mean, triangle = np.zeros(total), np.zeros(total * (total + 1) // 2)
    for start, size in zip(starts, sizes, strict=True):
        for i in range(size):
            row = _block_row(triangle, first, i)
            if isinstance(start, GPMap):
                mean[first + i], row[:] = start.weights[i], start.weight_cov[i, : i + 1]
            else:
                row[i] = 1.0
        first += size
    return Weights(
        mean=mean,
        triangle=triangle,
        downdate=np.zeros((outputs, total)),
        rank=np.zeros(1, dtype=np.int64),
        forgetting=np.zeros(len(starts)),
    )


def block(weights: Weights, first: int, size: int) -> Array:
    """A copy of one diagonal block of C_w, without the pending change."""
    cov = np.empty((size, size))
    for i in range(size):
        cov[i, : i + 1] = cov[: i + 1, i] = _block_row(weights.triangle, first, i)
    return cov


def _block_row(triangle: Array, first: int, i: int) -> Array:
    """Row i, up to the diagonal, of the diagonal block that begins at index `first`."""
    start = (first + i) * (first + i + 1) // 2 + first
    return triangle[start : start + i + 1]


@inlined
def row_start(row: int) -> int:
    return (row * (row + 1)) >> 1


@inlined
def _fuse_row(row: Array, i: int, change: Array, phi: Array, out: Array) -> None:
    """row -= change[i] change, and the row's two shares of out = C_w φ."""
    scale, weight, total = change[i], phi[i], 0.0
    for index in range(i + 1):
        if i < _SHORT_ROW:
            short_loop()
        j = uint64(index)
        row[j] = value = row[j] - scale * change[j]
        total += value * phi[j]
        out[j] += value * weight
    out[i] = total


@inlined
def _fuse_four_rows(
    triangle: Array, i: int, change: Array, phi: Array, out: Array, short: bool
) -> None:
    """As `_fuse_row` for rows i to i + 3, which share each load of the three vectors."""
    r0, r1 = triangle[row_start(i) :], triangle[row_start(i + 1) :]
    r2, r3 = triangle[row_start(i + 2) :], triangle[row_start(i + 3) :]
    i0, i1, i2, i3 = uint64(i), uint64(i + 1), uint64(i + 2), uint64(i + 3)
    c0, c1, c2, c3 = change[i0], change[i1], change[i2], change[i3]
    p0, p1, p2, p3 = phi[i0], phi[i1], phi[i2], phi[i3]
    t0 = t1 = t2 = t3 = 0.0
    for index in range(i):
        if short:
            short_loop()
        j = uint64(index)
        c, p = change[j], phi[j]
        v0, v1, v2, v3 = r0[j] - c0 * c, r1[j] - c1 * c, r2[j] - c2 * c, r3[j] - c3 * c
        r0[j], r1[j], r2[j], r3[j] = v0, v1, v2, v3
        t0, t1, t2, t3 = t0 + v0 * p, t1 + v1 * p, t2 + v2 * p, t3 + v3 * p
        out[j] += v0 * p0 + v1 * p1 + v2 * p2 + v3 * p3
    # The corner on the diagonal.
    r0[i0] = v00 = r0[i0] - c0 * c0
    r1[i0], r1[i1] = v10, v11 = r1[i0] - c1 * c0, r1[i1] - c1 * c1
    r2[i0], r2[i1], r2[i2] = v20, v21, v22 = r2[i0] - c2 * c0, r2[i1] - c2 * c1, r2[i2] - c2 * c2
    r3[i0], r3[i1] = v30, v31 = r3[i0] - c3 * c0, r3[i1] - c3 * c1
    r3[i2], r3[i3] = v32, v33 = r3[i2] - c3 * c2, r3[i3] - c3 * c3
    out[i0] = t0 + v00 * p0 + v10 * p1 + v20 * p2 + v30 * p3
    out[i1] = t1 + v10 * p0 + v11 * p1 + v21 * p2 + v31 * p3
    out[i2] = t2 + v20 * p0 + v21 * p1 + v22 * p2 + v32 * p3
    out[i3] = t3 + v30 * p0 + v31 * p1 + v32 * p2 + v33 * p3


@compiled
def sweep(weights: Weights, functions: Records, features: Array, spread: Array) -> None:
    """Apply the pending change to C_w and set spread = C_w φ, in one pass over the triangle.

    The first row of `downdate` and of `features` is fused into the main loop. Drift, further
    outputs and further hidden functions work on the same four rows while they are in the cache.
    Reading a map calls this too, ahead of the next step, so that reading changes no later bit.
    """
    triangle, downdate = weights.triangle, weights.downdate
    forgetting, rank = weights.forgetting, weights.rank
    hidden, size = features.shape
    change, phi, out = downdate[0], features[0], spread[0]
    plain, g = hidden == 1 and rank[0] <= 1 and forgetting[0] == 0, 0
    for top in range(0, size, 4):
        short_loop()
        bottom = min(top + 4, size)
        for i in range(top, top if plain else bottom):
            if i == functions[g].first_weight + functions[g].weights:
                g += 1
            row, first = triangle[row_start(i) :], functions[g].first_weight
            if forgetting[g] > 0:
                rescale(row[first:], 1.0 - forgetting[g], i + 1 - first)
                row[i] += forgetting[g]
            for k in range(1, rank[0]):
                add(row, -downdate[k, i], downdate[k], i + 1)
        if bottom - top == 4 and top < _SHORT_ROW:  # two calls, so that it is compiled both ways
            _fuse_four_rows(triangle, top, change, phi, out, True)
        elif bottom - top == 4:
            _fuse_four_rows(triangle, top, change, phi, out, False)
        else:
            for i in range(top, bottom):
                _fuse_row(triangle[row_start(i) :], i, change, phi, out)
        for other in range(1, hidden):
            for i in range(top, bottom):
                add(spread[other], features[other, i], triangle[row_start(i) :], i)
                spread[other, i] = dot(triangle[row_start(i) :], features[other], i + 1)
    rank[0] = 0
    change[:] = 0.0
    for g in range(hidden):
        short_loop()
        forgetting[g] = 0.0

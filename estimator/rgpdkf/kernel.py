"""The compiled filter step. Every filter, and both `step` and `run`, go through `_advance`.

The joint covariance is kept in three parts: C_xx, C_xw, and the lower triangle of C_w,
packed by rows (see `gp` for the weights w). A step's change of C_w is left pending. The next
step applies it in the same pass that multiplies C_w by that step's features, so a step reads
and writes the triangle once.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from rgpdkf.arrays import Array
from rgpdkf.compiling import compiled, inlined, short_loop
from rgpdkf.vectors import add, assign, dot, rescale, short_assign, short_dot
from rgpdkf.watch import (
    AGE,
    INFORMATION,
    LEARNS,
    MEMORY,
    NOISE,
    SCORE,
    SCORED,
    SCORING_INTERVAL,
    UNSCORED,
    learned_residual,
    note_miss,
    note_offset,
    remember,
)

Ints = NDArray[np.int64]

# How a step treats the map.
FROZEN = 0  # (4b) as a Schmidt update: the map stays, its correlation with the state is kept
LEARN = 1  # (4a)
INDEPENDENT = 2  # pure prediction: C_xw is held at zero

# How a step ended. Unless it is OK, the estimate is as it was.
OK = 0
NOT_FINITE = 1
SINGULAR = 2

# Columns of `Workspace.axes`, `Workspace.priors` and `Workspace.layout`.
LOWER, SPACING = range(2)
MEAN, STD, LENGTH, RESIDUAL, DRIFT = range(5)
FIRST_AXIS, FIRST_WEIGHT = range(2)

# Smaller terms change no result, and their products would be subnormal, which is slow.
_NEGLIGIBLE = 1e-40
# Rows of the triangle up to this length are quicker without SIMD.
_SHORT_ROW = 32


class Workspace(NamedTuple):
    """A filter's memory: n states, m outputs, g hidden functions with N weights in all."""

    # The priors.
    axes: Array  # (axes, 2)
    axis_points: Ints  # (axes,)
    factors: Array  # each axis's packed Cholesky factor, with the diagonal inverted
    priors: Array  # (g, 5)
    layout: Ints  # (g + 1, 2)
    # The estimate.
    state: Array  # (n,)
    state_cov: Array  # (n, n)
    cross_cov: Array  # (n, N)
    weights: Array  # (N,)
    triangle: Array  # (N (N + 1) / 2,)
    # The pending change: C_w ← C_w + forgetting (I - C_w) - downdateᵀ downdate.
    downdate: Array  # (m, N)
    rank: Ints  # (1,) rows of `downdate` in use; with none, the first is zero
    forgetting: Array  # (g,)
    # See `watch`. A memory of zero turns it off.
    watch: Array  # (2,)
    recent: Array  # (4,)
    sensitivity: Array  # (2, n)
    residuals: Array  # (N + 1, 2)
    misses: Array  # (4,)
    forecast: Array  # where σ_r is learned: an earlier ζ, with `weights` and `triangle` of then
    # The model at this step.
    next_state: Array  # (n,)
    transition: Array  # (n, n + g): [A, e]
    input_gain: Array  # (n, inputs): B
    observation: Array  # (m, n): H
    innovation: Array  # (m,)
    process_cov: Array  # (n, n) for dt = 1
    step_cov: Array  # (n, n) more process noise, for this step alone
    measurement_cov: Array  # (m, m)
    # Scratch.
    features: Array  # (g, N): φ, zero outside each function's own weights
    hidden: Array  # (g, 2): ẑ and r
    along: Array  # features along one axis
    spread: Array  # (g, N): C_w φ
    joint: Array  # (n + g, n + g): the covariance of [x; z]
    product: Array  # (n, n + g)
    predicted_cov: Array  # (n, n)
    predicted_cross: Array  # (n, N)
    measured: Ints  # (m,) the outputs that have a value
    root: Array  # (m, m): the Cholesky factor of the innovation's covariance
    whitened: Array  # (m, 2 n + 1): root⁻¹ [H C_xx, H, innovation]


@inlined
def _infer(w: Workspace, zeta: Array) -> None:
    """φ = S⁻¹ k(X, ζ) axis by axis, ẑ = m + φᵀ w, and r = σ_K² - φᵀ φ + σ_r²."""
    along, row = w.along, 0
    for g in range(len(w.priors)):
        short_loop()
        first = w.layout[g, FIRST_WEIGHT]
        features = w.features[g][first:]
        features[0] = w.priors[g, STD]
        sharpness = -0.5 / w.priors[g, LENGTH] ** 2
        size, explained = 1, 1.0
        for a in range(w.layout[g, FIRST_AXIS], w.layout[g + 1, FIRST_AXIS]):
            points = w.axis_points[a]
            position = (zeta[a] - w.axes[a, LOWER]) / w.axes[a, SPACING]
            for i in range(points):
                short_loop()
                along[i] = math.exp(sharpness * (position - i) ** 2)
            norm = 0.0
            for i in range(points):
                short_loop()
                value = (along[i] - short_dot(w.factors[row:], along, i)) * w.factors[row + i]
                along[i] = value if abs(value) > _NEGLIGIBLE else 0.0
                norm += value * value
                row += i + 1
            for i in range(points - 1, 0, -1):
                short_loop()
                short_assign(features[i * size :], along[i], features, size)
            short_assign(features, along[0], features, size)
            size *= points
            explained *= norm
        w.hidden[g, 0] = w.priors[g, MEAN] + dot(features, w.weights[first:], size)
        off_grid = w.priors[g, STD] ** 2 * max(1.0 - explained, 0.0)
        w.hidden[g, 1] = off_grid + w.priors[g, RESIDUAL] ** 2


@inlined
def _start(row: int) -> int:
    return row * (row + 1) // 2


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
    r0, r1 = triangle[_start(i) :], triangle[_start(i + 1) :]
    r2, r3 = triangle[_start(i + 2) :], triangle[_start(i + 3) :]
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


@inlined
def _sweep(w: Workspace) -> None:
    """Apply the pending change to C_w and set spread = C_w φ, in one pass over the triangle.

    The first row of `downdate` and of `features` is fused into the main loop. Drift, further
    outputs and further hidden functions work on the same four rows while they are in the cache.
    """
    triangle, layout, forgetting, rank = w.triangle, w.layout, w.forgetting, w.rank
    downdate, features, spread = w.downdate, w.features, w.spread
    hidden, size = features.shape
    change, phi, out = downdate[0], features[0], spread[0]
    plain, g = hidden == 1 and rank[0] <= 1 and forgetting[0] == 0, 0
    for top in range(0, size, 4):
        short_loop()
        bottom = min(top + 4, size)
        for i in range(top, top if plain else bottom):
            g += i == layout[g + 1, FIRST_WEIGHT]
            row, first = triangle[_start(i) :], layout[g, FIRST_WEIGHT]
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
                _fuse_row(triangle[_start(i) :], i, change, phi, out)
        for other in range(1, hidden):
            for i in range(top, bottom):
                add(spread[other], features[other, i], triangle[_start(i) :], i)
                spread[other, i] = dot(triangle[_start(i) :], features[other], i + 1)
    rank[0] = 0
    change[:] = 0.0
    for g in range(hidden):
        short_loop()
        forgetting[g] = 0.0


@inlined
def _predict(w: Workspace, mode: int, dt: float) -> None:
    """The state rows of Ã C Ãᵀ + diag(Q + e r eᵀ, ·), without forming Ã."""
    states, size = w.cross_cov.shape
    hidden = len(w.priors)
    both = states + hidden
    joint, transition = w.joint, w.transition
    for i in range(states):
        short_loop()
        for j in range(states):
            short_loop()
            joint[i, j] = w.state_cov[i, j]
    for g in range(hidden):
        short_loop()
        z = states + g
        for i in range(states):
            short_loop()
            joint[i, z] = joint[z, i] = dot(w.cross_cov[i], w.features[g], size)
        for other in range(g + 1):
            value = dot(w.spread[g], w.features[other], size)
            joint[z, states + other] = joint[states + other, z] = value
        joint[z, z] = max(joint[z, z], 0.0) + w.hidden[g, 1]
    for i in range(states):
        short_loop()
        for j in range(both):
            short_loop()
            w.product[i, j] = short_dot(transition[i], joint[j], both)
        for j in range(i + 1):
            value = short_dot(w.product[i], transition[j], both)
            value += w.process_cov[i, j] * dt + w.step_cov[i, j]
            w.predicted_cov[i, j] = w.predicted_cov[j, i] = value
        if mode != INDEPENDENT:
            cross = w.predicted_cross[i]
            assign(cross, transition[i, 0], w.cross_cov[0], size)
            for j in range(1, states):
                add(cross, transition[i, j], w.cross_cov[j], size)
            for g in range(hidden):
                short_loop()
                add(cross, transition[i, states + g], w.spread[g], size)


@inlined
def _whiten(w: Workspace, report: Array) -> int:
    """Factor H C_xx Hᵀ + R over the measured outputs, and divide the update's terms by it.

    Returns the number of measured outputs, or -1 if the matrix is singular.
    """
    outputs, states = w.observation.shape
    root, whitened = w.root, w.whitened
    count = 0
    for output in range(outputs):
        row, observation = whitened[count], w.observation[output]
        for i in range(states):
            short_loop()
            row[i] = short_dot(observation, w.predicted_cov[i], states)
            row[states + i] = observation[i]
        row[2 * states] = w.innovation[output]
        variance = short_dot(row, observation, states) + w.measurement_cov[output, output]
        report[2 * output] = w.innovation[output]
        report[2 * output + 1] = math.sqrt(max(variance, 0.0))
        if math.isnan(w.innovation[output]):
            continue
        for k in range(count):
            earlier = w.measured[k]
            value = (
                short_dot(row, w.observation[earlier], states) + w.measurement_cov[output, earlier]
            )
            root[count, k] = (value - short_dot(root[count], root[k], k)) / root[k, k]
        remaining = variance - short_dot(root[count], root[count], count)
        if not remaining > 1e-15 * abs(variance):
            return -1
        root[count, count] = math.sqrt(remaining)
        for k in range(count):
            add(row, -root[count, k], whitened[k], len(row))
        short_assign(row, 1.0 / root[count, count], row, len(row))
        w.measured[count] = output
        count += 1
    return count


@inlined
def _update(w: Workspace, count: int, mode: int, dt: float) -> None:
    """(4a) or (4b), from the predicted mean and covariance. Both treat the state rows alike."""
    states, size = w.cross_cov.shape
    for i in range(states):
        short_loop()
        w.state[i] = w.next_state[i]
        short_assign(w.state_cov[i], 1.0, w.predicted_cov[i], states)
        assign(w.cross_cov[i], 1.0, w.predicted_cross[i], size)
    for k in range(count):
        short_loop()
        gain, map_gain = w.whitened[k], w.downdate[k] if mode == LEARN else w.spread[0]
        innovation = gain[2 * states]
        assign(map_gain, gain[states], w.predicted_cross[0], size)
        for i in range(1, states):
            add(map_gain, gain[states + i], w.predicted_cross[i], size)
        for j in range(size):
            value = map_gain[uint64(j)]
            map_gain[uint64(j)] = value if abs(value) > _NEGLIGIBLE else 0.0
        for i in range(states):
            short_loop()
            w.state[i] += gain[i] * innovation
            for j in range(i + 1):
                short_loop()
                w.state_cov[i, j] = w.state_cov[j, i] = w.state_cov[i, j] - gain[i] * gain[j]
            add(w.cross_cov[i], -gain[i], map_gain, size)
        if mode == LEARN:
            add(w.weights, innovation, map_gain, size)
    if mode == LEARN:
        w.rank[0] = count
        for g in range(len(w.priors)):
            short_loop()
            w.forgetting[g] = min(dt * (w.priors[g, DRIFT] / w.priors[g, STD]) ** 2, 1.0)


@inlined
def nearest_point(w: Workspace, zeta: Array) -> int:
    """The index of the grid point nearest to ζ, where there is one hidden function."""
    index = 0
    for a in range(len(w.axes) - 1, -1, -1):
        position = (zeta[a] - w.axes[a, LOWER]) / w.axes[a, SPACING]
        index = index * w.axis_points[a] + int(min(max(position, 0), w.axis_points[a] - 1) + 0.5)
    return index


@inlined
def _score_forecast(w: Workspace, zeta: Array, recent: float) -> None:
    axes, size, phi = len(w.axes), len(w.weights), w.features[0]
    weights, triangle = w.forecast[axes:], w.forecast[axes + size :]
    renew = w.misses[SCORED] == 0
    for a in range(axes):
        renew |= abs(zeta[a] - w.forecast[a]) > w.axes[a, SPACING]
    if renew:
        assign(w.forecast, 1.0, zeta, axes)
        assign(weights, 1.0, w.weights, size)
        assign(triangle, 1.0, w.triangle, len(w.triangle))
        w.misses[SCORED] = 0.0
    variance = w.hidden[0, 1] - w.priors[0, RESIDUAL] ** 2
    for i in range(size):
        row = triangle[_start(i) :]
        variance += phi[i] * (2 * dot(row, phi, i) + row[i] * phi[i])
    miss = recent - w.priors[0, MEAN] - dot(phi, weights, size)
    note_miss(w.misses, miss, max(variance, 0.0), w.priors[0, RESIDUAL])


@inlined
def _watch(w: Workspace, zeta: Array, count: int, mode: int, dt: float, report: Array) -> None:
    recent, memories, prior_std = w.recent, dt / w.watch[MEMORY], w.priors[0, STD]
    remember(recent, w.sensitivity, w.transition, w.whitened, count, math.exp(-memories))
    recent[AGE] += memories if count else 0.0
    variance = 1 / (recent[INFORMATION] + 1 / prior_std**2)  # with no data, ẑ itself
    offset = recent[SCORE] * variance
    report[-2] = w.hidden[0, 0] + offset
    report[-1] = variance * math.sqrt(recent[NOISE] + 1 / prior_std**2)
    if w.watch[LEARNS] and mode == LEARN and count and recent[AGE] >= 1:
        note_offset(w.residuals, nearest_point(w, zeta), offset, min(memories, 1.0))
        w.misses[UNSCORED] += min(memories, 1.0)
        if w.misses[UNSCORED] >= SCORING_INTERVAL:
            _score_forecast(w, zeta, report[-2])
        w.priors[0, RESIDUAL] = learned_residual(w.residuals, w.misses, prior_std)


@inlined
def _advance(w: Workspace, zeta: Array, mode: int, dt: float, report: Array) -> int:
    """The rest of a step, after the sweep and the model's terms. `report` is a row of a `Trace`."""
    states, hidden = len(w.state), len(w.priors)
    _predict(w, mode, dt)
    for i in range(states):
        short_loop()
        if not (math.isfinite(w.next_state[i]) and math.isfinite(w.predicted_cov[i, i])):
            return NOT_FINITE
    count = _whiten(w, report[2 * hidden :])
    if count < 0:
        return SINGULAR
    for k in range(count):
        if not math.isfinite(w.whitened[k, 2 * states]):
            return NOT_FINITE
    if w.watch[MEMORY] > 0:
        _watch(w, zeta, count, mode, dt, report)
    _update(w, count, mode, dt)
    for g in range(hidden):
        short_loop()
        report[2 * g] = w.hidden[g, 0]
        report[2 * g + 1] = math.sqrt(w.joint[states + g, states + g])
    first = 2 * (hidden + len(w.innovation))
    for i in range(states):
        short_loop()
        report[first + 2 * i] = w.state[i]
        report[first + 2 * i + 1] = math.sqrt(max(w.state_cov[i, i], 0.0))
    return OK


@inlined
def _linearize(w: Workspace, u: Array, y: Array) -> None:
    """The terms that change from step to step in a `LinearModel`."""
    states = len(w.state)
    for i in range(states):
        short_loop()
        value = short_dot(w.transition[i], w.state, states) + short_dot(w.input_gain[i], u, len(u))
        for g in range(len(w.priors)):
            short_loop()
            value += w.transition[i, states + g] * w.hidden[g, 0]
        w.next_state[i] = value
    for output in range(len(y)):
        w.innovation[output] = y[output] - short_dot(w.observation[output], w.next_state, states)


# What `run` does with each row.
WHOLE = 0  # a step of a `LinearModel`
INFER = 1  # ẑ alone, which a model in Python needs before it can give its terms
ADVANCE = 2  # the rest of that step
SETTLE = 3  # no step: only the pending change is applied


@compiled
def run(
    w: Workspace, part: int, us: Array, zetas: Array, ys: Array, modes: Ints, dt: float, out: Array
) -> tuple[int, int]:
    """Take a step for each row of `out`. Returns how the last one ended, and its index."""
    for k in range(len(out)):
        if part < ADVANCE:
            for value in us[k]:
                short_loop()
                if not math.isfinite(value):
                    return NOT_FINITE, k
            for value in zetas[k]:
                short_loop()
                if not math.isfinite(value):
                    return NOT_FINITE, k
            _infer(w, zetas[k])
        if part == WHOLE:
            _linearize(w, us[k], ys[k])
        if part == INFER:
            continue
        _sweep(w)
        if part != SETTLE:
            status = _advance(w, zetas[k], modes[k], dt, out[k])
            if status != OK:
                return status, k
    return OK, len(out)

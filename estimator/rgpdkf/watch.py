"""A short-memory estimate of the hidden function's value, and σ_r learned from it.

A model's error lasts for seconds, so single innovations hardly show it. Suppose that z were off
by a constant d. The state estimate would be off by b d, and the whitened innovation ν by s d:

    b⁻ = A b + e        s = H̃ b⁻        b = b⁻ - G̃ s

Least squares with fading weights λ gives d = Σ λ s ν / Σ λ s², which is a second filter for z
that forgets (Friedland's two-stage form). Each ν was made before the map learned from it.

σ_r² is the larger of two estimates:

- The mean of d². It is kept for each grid point and averaged over those with data, so hours at
  one operating point cannot make the rest of the map look better.
- What a forecast missed beyond its own variance. The map soon fits any point where ζ rests, so d
  flatters it. The forecast is the map as it was when ζ was last a grid spacing away. A young
  map's misses fade only slowly, which errs on the wide side.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rgpdkf.arrays import Array, Records
from rgpdkf.compiling import inlined, short_loop
from rgpdkf.kernel.covariance import Weights, row_start
from rgpdkf.kernel.inference import Hidden, Priors
from rgpdkf.kernel.vectors import assign, dot, short_assign, short_dot
from rgpdkf.prior import GridGP

# Entries of `Watching.recent` and `.misses`, and columns of `.residuals`. Users store these.
INFORMATION, SCORE, NOISE, AGE = range(4)
SQUARE, WEIGHT, SCORED, UNSCORED = range(4)

# In memories of data: where a grid point's weight in the average stops growing, and how much
# each of the two estimates keeps.
_FULL_WEIGHT = 10.0
_HORIZON = 300.0
_MISSES_HORIZON = 3000.0
# A forecast's variance takes O(N²), so it is scored only this often, in memories.
_SCORING_INTERVAL = 0.25
# The least σ_r, as a share of σ_K. Data without noise would give zero.
_FLOOR = 0.005


@dataclass(frozen=True)
class Watch:
    """Check the map against a short-memory estimate of z, which is in `Trace.recent_mean`.

    Args:
        memory: The estimate's time constant, in the unit of `dt`. Choose it about as long as
            the model's errors last, and long enough to average the noise.
        learn_residual: Learn σ_r while the map learns. The GP's `residual_std` is its start.
    """

    memory: float
    learn_residual: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.memory < math.inf:
            raise ValueError(f"memory must be positive and finite, not {self.memory}")


class Watching(NamedTuple):
    """A `Watch` in the kernel."""

    memory: float  # zero without a watch
    recent: Array  # (4,): the fading sums
    sensitivity: Array  # (2, n): b and b⁻
    residuals: Array  # (N + 1, 2)
    misses: Array  # (4,)
    forecast: Array  # an earlier ζ, with w and the triangle of then; empty unless σ_r is learned


def new_watching(watch: Watch | None, gp: GridGP, states: int) -> Watching:
    residuals = np.zeros((gp.size + 1, 2))
    residuals[-1] = gp.residual_std**2, 1.0  # the start counts as one memory of data
    forecast = len(gp.axes) + gp.size + gp.size * (gp.size + 1) // 2
    return Watching(
        memory=float(watch.memory) if watch else 0.0,
        recent=np.zeros(4),
        sensitivity=np.zeros((2, states)),
        residuals=residuals,
        misses=np.zeros(4),
        forecast=np.zeros(forecast if watch and watch.learn_residual else 0),
    )


@inlined
def recent_estimate(
    watch: Watching, transition: Array, hidden: Hidden, whitened: Array, prior_std: float, dt: float
) -> tuple[float, float]:
    """Add a step's whitened measurements to the sums. Returns d and its standard deviation."""
    recent, error, predicted = watch.recent, watch.sensitivity[0], watch.sensitivity[1]
    states, memories = len(transition), dt / watch.memory
    push = 1.0 + short_dot(hidden.slope[0], error, states)  # a wrong state may be a wrong ζ too
    for i in range(states):
        short_loop()
        predicted[i] = transition[i, states] * push + short_dot(transition[i], error, states)
    short_assign(error, 1.0, predicted, states)
    fade = math.exp(-memories)
    recent[INFORMATION] *= fade
    recent[SCORE] *= fade
    recent[NOISE] *= fade * fade
    for k in range(len(whitened)):
        signature = short_dot(whitened[k][states:], predicted, states)
        for i in range(states):
            short_loop()
            error[i] -= whitened[k, i] * signature
        recent[INFORMATION] += signature * signature
        recent[NOISE] += signature * signature
        recent[SCORE] += signature * whitened[k, 2 * states]
    recent[AGE] += memories if len(whitened) else 0.0
    variance = 1 / (recent[INFORMATION] + 1 / prior_std**2)  # with no data, ẑ itself
    return recent[SCORE] * variance, variance * math.sqrt(recent[NOISE] + 1 / prior_std**2)


@inlined
def is_due(watch: Watching) -> bool:
    """Whether σ_r is learned, and the recent estimate has had a whole memory of data."""
    return len(watch.forecast) > 0 and watch.recent[AGE] >= 1


@inlined
def judge_map(
    watch: Watching,
    priors: Priors,
    weights: Weights,
    hidden: Hidden,
    zeta: Array,
    offset: float,
    dt: float,
) -> None:
    """Learn σ_r from this step's offset d."""
    residuals, misses, function = watch.residuals, watch.misses, priors.functions[0]
    share = min(dt / watch.memory, 1.0)
    _note_offset(residuals, _nearest_point(priors.axes, zeta), offset, share)
    misses[UNSCORED] += share
    if misses[UNSCORED] >= _SCORING_INTERVAL:
        _score_forecast(watch, priors, weights, hidden, zeta, hidden.mean[0] + offset)
    fitted = residuals[-1, SQUARE] / residuals[-1, WEIGHT]
    function.residual_std = math.sqrt(
        max(fitted, misses[SQUARE], (_FLOOR * function.prior_std) ** 2)
    )


@inlined
def _nearest_point(axes: Records, zeta: Array) -> int:
    index = 0
    for a in range(len(axes) - 1, -1, -1):
        position = (zeta[a] - axes[a].lower) / axes[a].spacing
        index = index * axes[a].points + int(min(max(position, 0), axes[a].points - 1) + 0.5)
    return index


@inlined
def _score_forecast(
    watch: Watching, priors: Priors, now: Weights, hidden: Hidden, zeta: Array, recent: float
) -> None:
    axes, size, phi = len(priors.axes), len(now.mean), hidden.features[0]
    forecast, function = watch.forecast, priors.functions[0]
    weights, triangle = forecast[axes:], forecast[axes + size :]
    renew = watch.misses[SCORED] == 0
    for a in range(axes):
        renew |= abs(zeta[a] - forecast[a]) > priors.axes[a].spacing
    if renew:
        assign(forecast, 1.0, zeta, axes)
        assign(weights, 1.0, now.mean, size)
        assign(triangle, 1.0, now.triangle, len(now.triangle))
        watch.misses[SCORED] = 0.0
    variance = hidden.residual[0, 0] - function.residual_std**2
    for i in range(size):
        row = triangle[row_start(i) :]
        variance += phi[i] * (2 * dot(row, phi, i) + row[i] * phi[i])
    miss = recent - function.prior_mean - dot(phi, weights, size)
    _note_miss(watch.misses, miss, max(variance, 0.0), function.residual_std)


@inlined
def _note_offset(residuals: Array, nearest: int, offset: float, weight: float) -> None:
    """`residuals` has a row for each grid point, and then one of their sums."""
    row, total = residuals[nearest], residuals[-1]
    counted = min(row[WEIGHT], _FULL_WEIGHT)
    total[SQUARE] -= counted * row[SQUARE]
    total[WEIGHT] -= counted
    row[WEIGHT] = min(row[WEIGHT] + weight, _HORIZON)
    row[SQUARE] += (offset * offset - row[SQUARE]) * weight / row[WEIGHT]
    counted = min(row[WEIGHT], _FULL_WEIGHT)
    total[SQUARE] += counted * row[SQUARE]
    total[WEIGHT] += counted


@inlined
def _note_miss(misses: Array, miss: float, variance: float, residual_std: float) -> None:
    """Weighted as by maximum likelihood: a vague forecast says little of σ_r."""
    weight = misses[UNSCORED] / (1 + variance / max(residual_std**2, 1e-200)) ** 2
    if misses[SCORED] < _HORIZON:
        misses[WEIGHT] = min(misses[WEIGHT] + weight, _MISSES_HORIZON)
        misses[SQUARE] += (miss * miss - variance - misses[SQUARE]) * weight / (1 + misses[WEIGHT])
    misses[SCORED] += misses[UNSCORED]
    misses[UNSCORED] = 0.0

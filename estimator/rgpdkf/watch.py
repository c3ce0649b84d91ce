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

from rgpdkf.arrays import Array
from rgpdkf.compiling import inlined

# Entries of `Workspace.watch` and of `.recent` and `.misses`, and columns of `.residuals`.
MEMORY, LEARNS = range(2)
INFORMATION, SCORE, NOISE, AGE = range(4)
SQUARE, WEIGHT, SCORED, UNSCORED = range(4)

# Counted in memories: when a grid point has its full say, and when it starts to forget.
_FULL_SAY = 10.0
_HORIZON = 300.0
_MISSES_HORIZON = 3000.0
# A forecast's variance takes O(N²), so it is scored only this often, in memories.
SCORING_INTERVAL = 0.25
# The least σ_r, as a share of σ_K. Data without noise would give zero.
_FLOOR = 0.005


@dataclass(frozen=True)
class Watch:
    """Judge the map against a short-memory estimate of z, which is in `Trace.recent_mean`.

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


@inlined
def remember(
    recent: Array, sensitivity: Array, transition: Array, whitened: Array, count: int, fade: float
) -> None:
    """Add one step to the sums. `sensitivity` holds b and b⁻; `whitened` is the kernel's."""
    states = len(transition)
    for i in range(states):
        value = transition[i, states]
        for j in range(states):
            value += transition[i, j] * sensitivity[0, j]
        sensitivity[1, i] = value
    for i in range(states):
        sensitivity[0, i] = sensitivity[1, i]
    recent[INFORMATION] *= fade
    recent[SCORE] *= fade
    recent[NOISE] *= fade * fade
    for k in range(count):
        signature = 0.0
        for i in range(states):
            signature += whitened[k, states + i] * sensitivity[1, i]
        for i in range(states):
            sensitivity[0, i] -= whitened[k, i] * signature
        recent[INFORMATION] += signature * signature
        recent[NOISE] += signature * signature
        recent[SCORE] += signature * whitened[k, 2 * states]


@inlined
def note_offset(residuals: Array, nearest: int, offset: float, weight: float) -> None:
    """`residuals` has a row for each grid point, and then one of their sums."""
    row, total = residuals[nearest], residuals[-1]
    say = min(row[WEIGHT], _FULL_SAY)
    total[SQUARE] -= say * row[SQUARE]
    total[WEIGHT] -= say
    row[WEIGHT] = min(row[WEIGHT] + weight, _HORIZON)
    row[SQUARE] += (offset * offset - row[SQUARE]) * weight / row[WEIGHT]
    say = min(row[WEIGHT], _FULL_SAY)
    total[SQUARE] += say * row[SQUARE]
    total[WEIGHT] += say


@inlined
def note_miss(misses: Array, miss: float, variance: float, residual_std: float) -> None:
    """Weighted as by maximum likelihood: a vague forecast says little of σ_r."""
    weight = misses[UNSCORED] / (1 + variance / max(residual_std**2, 1e-200)) ** 2
    if misses[SCORED] < _HORIZON:
        misses[WEIGHT] = min(misses[WEIGHT] + weight, _MISSES_HORIZON)
        misses[SQUARE] += (miss * miss - variance - misses[SQUARE]) * weight / (1 + misses[WEIGHT])
    misses[SCORED] += misses[UNSCORED]
    misses[UNSCORED] = 0.0


@inlined
def learned_residual(residuals: Array, misses: Array, prior_std: float) -> float:
    fitted = residuals[-1, SQUARE] / residuals[-1, WEIGHT]
    return math.sqrt(max(fitted, misses[SQUARE], (_FLOOR * prior_std) ** 2))

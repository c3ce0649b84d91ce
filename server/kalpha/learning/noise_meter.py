"""Measure each signal's noise while the rig runs.

Noise zigzags: up, and then down again. A step or a ramp does not, so the lesser of two opposite
moves measures the noise alone. That is done on the slices. A rig may itself swing as quickly, so it
is also done on the means of single seconds, whose noise a slice's cannot exceed.
"""

import math

from kalpha.arrays import Array
from kalpha.observations.table import QUANTITIES, SHARE_STEP
from rgpdkf.jit import inlined

# The mean square of a zigzag of white noise, in σ². It is averaged over so many of them.
_ZIGZAG, _MEMORY = 0.78, 2000
_FLOW = QUANTITIES.index("mass_flow")
# A meter has these lines, each with an entry for every quantity and signal.
_SUM, _FRAMES, _ONE_BACK, _TWO_BACK, _IN_A_ROW, _COUNT, _VARIANCE = range(7)
LINES = 7


@inlined
def add(meter: Array, values: Array) -> None:
    """One frame."""
    meter[_FRAMES, 0] += 1
    for index in range(len(values)):
        meter[_SUM, index] += values[index]


@inlined
def close(meter: Array, follows: bool, skip_repeats: bool) -> None:
    """End a mean. A sensor that is read less often repeats itself, which says nothing."""
    frames = meter[_FRAMES, 0]
    flows = meter[_SUM, _FLOW] / frames, meter[_ONE_BACK, _FLOW], meter[_TWO_BACK, _FLOW]
    # Where the flow jumps, the rig has moved, as from one test point to the next.
    is_calm = max(flows) - min(flows) < 2 * SHARE_STEP * flows[1]
    for index in range(meter.shape[1]):
        mean, before = meter[_SUM, index] / frames, meter[_ONE_BACK, index]
        meter[_SUM, index] = 0.0
        if follows and skip_repeats and abs(mean - before) <= 1e-12 * abs(before):
            continue
        meter[_IN_A_ROW, index] = meter[_IN_A_ROW, index] + 1 if follows else 1.0
        if meter[_IN_A_ROW, index] >= 3 and is_calm:
            up, down = before - meter[_TWO_BACK, index], before - mean
            square = min(up * up, down * down) / _ZIGZAG if up * down > 0 else 0.0
            count = meter[_COUNT, index] = min(meter[_COUNT, index] + 1, _MEMORY)
            meter[_VARIANCE, index] += (square - meter[_VARIANCE, index]) / count
        meter[_TWO_BACK, index], meter[_ONE_BACK, index] = before, mean
    meter[_FRAMES, 0] = 0.0


@inlined
def read(of_slices: Array, of_seconds: Array, noise: Array) -> None:
    """Set each standard deviation that has been measured."""
    for index in range(len(noise)):
        if of_slices[_COUNT, index]:
            least = min(of_slices[_VARIANCE, index], of_seconds[_VARIANCE, index])
            noise[index] = math.sqrt(least)

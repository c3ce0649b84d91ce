"""Tune the simulator's controller without a map, as the baseline of `kalpha experiment`.

The best gains have the least product of tracking RMSE and valve steps. They must also keep a gain
margin of 2: with both gains doubled, the RMSE must not rise.
Usage: python -m benchmarks.controller_tuning lumped|coil
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

from kalpha.simulator.controller import Gains
from kalpha.simulator.experiment import LEARNED, one_pass
from kalpha.simulator.plants import bench_named
from kalpha.simulator.rig import SimulatedRig

PLANT = sys.argv[1] if sys.argv[1:] else "lumped"
BENCH = bench_named(PLANT)
# Proportional gains, the integral gain over those, and dead bands.
GRIDS = {
    "lumped": ((1.0, 1.5, 1.75, 2.0, 2.5), (0.3, 0.35, 0.4, 0.5), (2.0, 3.0, 4.0, 5.0)),
    "coil": ((2.0, 3.0, 4.5), (0.08, 0.16), (5.0, 10.0)),
}


def score(gains: Gains) -> tuple[float, float]:
    try:
        result = one_pass(SimulatedRig(stages=LEARNED, bench=BENCH._replace(gains=gains)))
    except ValueError:  # so unstable that the refrigerant left its range
        return math.inf, math.inf
    return result.rmse, result.valve_steps


if __name__ == "__main__":
    grid = product(*GRIDS[PLANT])
    candidates = [Gains(gain, round(gain * ratio, 4), band) for gain, ratio, band in grid]
    with ProcessPoolExecutor() as pool:
        scores = dict(zip(candidates, pool.map(score, candidates), strict=True))
    for gains in sorted(scores, key=lambda gains: math.prod(scores[gains])):
        rmse, steps = scores[gains]
        doubled = score(Gains(2 * gains.proportional, 2 * gains.integral, gains.dead_band))[0]
        print(f"{gains}: {rmse:.0f} J/kg, {steps:.0f} steps; doubled, {doubled:.0f} J/kg")
        if doubled <= rmse:
            print(f"These are the best with that margin. The simulator uses {BENCH.gains}.")
            break

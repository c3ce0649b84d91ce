"""When the demo's live map is verified, how right it is, and when frost raises the alarm.

Its rig runs into the pipeline at 10 ms, faster than real time. The demo itself uses seed 0.
Usage: python -m benchmarks.demo_profile [lumped|coil] [minutes] [seeds]
"""

import math
import sys
from itertools import islice

import numpy as np

from kalpha.cli.running import demo_configuration
from kalpha.evaporator.records import named
from kalpha.learning.drift import Drift
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.modelfile import ModelFile
from kalpha.simulator import demo
from kalpha.simulator.faults import Fault, parse
from kalpha.simulator.plants import bench_named
from kalpha.simulator.rig import CYCLE, as_frames
from tests.support.rigs import rig_of

RIG = rig_of(demo_configuration())
_LOOK = 10  # s


def watch(plant: str, seconds: int, seed: int, earlier: ModelFile, faults: list[Fault]) -> str:
    cycles, count = demo.metered(demo.live_rig(plant, faults, seed)), round(_LOOK / CYCLE)
    pipeline, drift = Pipeline(RIG, learning=True), Drift(earlier.map, RIG.alarms.drift)
    pipeline.judge_by(earlier.learned.errors)
    verified, steady, alarm, worst = [], math.inf, math.inf, 0.0
    for look in range(seconds // _LOOK):
        frames = as_frames(list(islice(cycles, count)), RIG, look * count)
        times = np.array([frame.time for frame in frames])
        turns = drift.add(times, named(pipeline.process(frames)))
        alarm = min([alarm, *(time for time, change in turns if change)])
        learned, now = pipeline.learned(), (look + 1) * _LOOK
        verdict, gp_map = learned.verdict(RIG.gp), learned.map(RIG.gp)
        steady = min(steady, now if len(learned.table.steady) else math.inf)
        if verdict.status == "verified":
            verified.append(now)
            points = gp_map.gp.points
            mean, std = gp_map.evaluate(points)
            misses = np.abs(mean / bench_named(plant).true_kalpha(*points.T) - 1)
            worst = max(worst, misses[verdict.covers(points, std)].max(initial=0))
    if faults:
        return f"with frost, the drift alarm after {alarm:.0f} s"
    first = min(verified, default=math.inf)
    lapses = sum(time not in verified for time in range(_LOOK, seconds, _LOOK) if time > first)
    return (
        f"verified after {first} s, and not for {lapses * _LOOK} s since; at most {worst:.1%} off "
        f"where verified; a steady point after {steady} s; a false drift alarm after {alarm:.0f} s"
    )


def main(plant: str = "lumped", minutes: str = "30", seeds: str = "3") -> None:
    earlier = demo.earlier_run(plant, "demo", RIG)
    print(f"The earlier run: {earlier.verdict}")
    for seed in range(int(seeds)):
        for seconds, faults in (60 * int(minutes), []), (120, [parse("frost")]):
            print(f"Seed {seed}: {watch(plant, seconds, seed, earlier, faults)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Run the demo through one profile in real time, and score its map against the true Kα."""

import time

import numpy as np

from benchmarks.trust import WHOLE_GRID, visited
from kalpha.simulator.lumped import true_kalpha
from kalpha.simulator.rig import PROFILE_CYCLES, SimulatedRig
from tests.support.running import Service

been = visited(SimulatedRig().take(PROFILE_CYCLES)[1])
started = time.monotonic()
with Service("demo", "--port", 0) as demo:
    first, began = demo.after_frames(100)["frames"]["processed"], time.monotonic()
    print(f"100 frames after {began - started:.0f} s")
    time.sleep((PROFILE_CYCLES - first) / 100)
    frames = demo.when(lambda status: status["frames"]["processed"] >= PROFILE_CYCLES)["frames"]
    rate = (frames["processed"] - first) / (time.monotonic() - began)
    print(f"{rate:.1f} frames a second, {frames['lost']} lost, {frames['rejected']} rejected")
    for name, points in (("where the rig has been", been), ("over the whole grid", WHOLE_GRID)):
        answer = demo.post("predict", points=points.tolist()).raise_for_status().json()
        truth = true_kalpha(points[:, 0], points[:, 1])
        error = answer["mean"] - truth
        print(
            f"{name}: RMSE {np.sqrt(np.mean(error**2)):.4f} (a constant: {truth.std():.3f}), "
            f"{np.mean(np.abs(error) < 2 * np.array(answer['std'])):.0%} inside ±2σ"
        )

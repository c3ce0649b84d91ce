"""Run the demo through one profile in real time, and score its map against the true Kα."""

import tempfile
import time
from itertools import islice

import numpy as np

from harness import get, post, started, wait_for
from kalpha.simulator import rig
from kalpha.simulator.plant import true_kalpha

visited = np.array(
    [
        (t.speed, t.superheat_enthalpy / 1000)
        for _, t in islice(rig.SimulatedRig(), rig.PROFILE_CYCLES)
    ]
)
whole = np.stack(np.meshgrid(np.linspace(30, 70, 41), np.linspace(3, 11, 41)), -1).reshape(-1, 2)

with (
    tempfile.TemporaryDirectory() as folder,
    started("demo", "--port", 0, "--data-dir", folder) as demo,
):
    url = f"{demo.url()}/rigs/demo"
    wait_for(lambda: get(url)["frames"]["processed"] > 100)
    first, began = get(url)["frames"]["processed"], time.monotonic()
    wait_for(lambda: get(url)["frames"]["processed"] >= rig.PROFILE_CYCLES, seconds=400)
    frames = get(url)["frames"]
    rate = (frames["processed"] - first) / (time.monotonic() - began)
    print(f"{rate:.1f} frames a second, {frames['lost']} lost, {frames['rejected']} rejected")
    for name, points in (("where the rig has been", visited), ("over the whole grid", whole)):
        answer = post(f"{url}/predict", {"points": points.tolist()})
        truth = true_kalpha(points[:, 0], points[:, 1])
        error = answer["mean"] - truth
        print(
            f"{name}: RMSE {np.sqrt(np.mean(error**2)):.4f} (a constant: {truth.std():.3f}), "
            f"{np.mean(np.abs(error) < 2 * np.array(answer['std'])):.0%} inside ±2σ"
        )

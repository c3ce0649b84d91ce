"""Redraw the paper's figures: the map with ±2σ after 0.5 s and after 100 s. Needs matplotlib."""

import sys

import numpy as np
from matplotlib.figure import Figure

from paper_scenario import CASES, DT, GP, STEPS, hidden, simulate
from rgpdkf import RGPdKF

case = CASES["S2"]
us, zetas, ys = simulate(case, seed=0)
along = np.linspace(-1.5, 1.5, 301)
figure = Figure(figsize=(9, 3.4), layout="constrained")
for axes, steps in zip(figure.subplots(1, 2, sharey=True), (50, STEPS), strict=True):
    kf = RGPdKF(case.model, GP, **case.settings)
    kf.run(us[:steps], zetas[:steps], ys[:steps])
    mean, std = kf.map.evaluate(along)
    axes.axvspan(zetas[:steps].min(), zetas[:steps].max(), color="0.93", label="visited")
    axes.fill_between(along, mean - 2 * std, mean + 2 * std, alpha=0.25, linewidth=0, label="±2σ")
    axes.plot(along, mean, label="map")
    axes.plot(along, hidden(along), "k--", linewidth=1, label="truth")
    axes.set(title=f"After {steps * DT:g} s", xlabel="ζ", ylabel="z", xlim=(-1.5, 1.5))
    axes.label_outer()
figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", frameon=False)
path = sys.argv[1] if len(sys.argv) > 1 else "paper-figures.png"
figure.savefig(path, dpi=110)
print(f"The figures are in {path}")

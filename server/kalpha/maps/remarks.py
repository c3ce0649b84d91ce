"""What else the observations say of a rig: noisy sensors, and held-out points."""

import numpy as np

from kalpha.arrays import Records
from kalpha.config.estimator import GPConfig
from kalpha.config.signals import FLOWS
from kalpha.maps import wording
from kalpha.maps.checks import miss_of
from kalpha.observations import noise
from kalpha.observations.table import KELVIN_STEP, QUANTITIES, SHARE_STEP, SLICE, Table


def scatter(table: Table, gp: GPConfig) -> list[str]:
    """The signals whose noise matters to Kα or to an input."""
    if not len(table.rows):
        return []
    pressure = (
        "evaporator_pressure"
        if "evaporator_pressure" in table.signals
        else "evaporation_temperature"
    )
    flow = noise.quantity_noise(table, "mass_flow") / np.median(table.rows["mass_flow"])
    in_steps = {
        axis.signal: noise.noise_of(table, axis) / size
        for axis, size in zip(gp.inputs, noise.place_sizes(table, gp), strict=True)
    }
    in_steps |= dict.fromkeys(FLOWS, flow / SHARE_STEP)
    in_steps[pressure] = noise.quantity_noise(table, "evaporation_temperature") / KELVIN_STEP
    is_slow = np.median(table.rows["seconds"] / table.rows["frames"]) > SLICE - 1e-3
    said = []
    for (name, signal), raw in zip(
        table.signals.items(), table.noise[len(QUANTITIES) :], strict=True
    ):
        size = abs(raw * signal.scale)
        if name in ("source_temperature", "outlet_temperature"):
            in_steps[name] = size * signal.to_si(0.0).factor / KELVIN_STEP
        if in_steps.get(name, 0.0) > noise.NOISY:
            unit = "K" if signal.unit == "degC" else wording.unit(signal.unit)
            between = "from row to row" if is_slow else f"between its means over {SLICE:g} s"
            said.append(f"The signal {name} scatters by {size:.2g} {unit} {between}.")
    if table.resolution > 2 * noise.NOISY * KELVIN_STEP:
        said.append(
            f"The signal {pressure} comes in coarse steps, of {table.resolution:.1f} K in the "
            "evaporation temperature."
        )
    return [" ".join([*said, "That is not taken for a move of the rig."])] if said else []


def held_out_points(stays: Records) -> list[str]:
    """How well the steady points are predicted without them."""
    steady = stays[(stays["steady"] > 0) & (stays["learned"] > 0)]
    if steady["visit"].max(initial=0) - steady["visit"].min(initial=np.inf) < 2:
        return []
    misses = np.abs(miss_of(steady["kalpha"], steady["predicted"]))
    return [
        f"Each of its {len(steady)} steady points is predicted from the other visits to "
        f"{100 * np.median(misses):.1f} % in the median, and {100 * misses.max():.1f} % at worst."
    ]

"""What else the observations say of a rig: noisy sensors, missing inputs, time off the grid."""

import numpy as np

from kalpha.arrays import Array, Records
from kalpha.config.estimator import GPConfig
from kalpha.config.signals import FLOWS, ROLES
from kalpha.maps import wording
from kalpha.maps.checks import SURE, points_of
from kalpha.observations import grid, noise
from kalpha.observations.table import KELVIN_STEP, QUANTITIES, SHARE_STEP, SLICE, Table, merged

# Time off the grid is worth telling of from this share on.
_MUCH_OUTSIDE = 0.1
# Other signals with a role follow from Kα, and would only explain it by that.
_CAUSES = (
    "source_temperature",
    "condenser_pressure",
    "liquid_temperature",
    "condenser_water_inlet_temperature",
    "condenser_water_mass_flow",
    "condenser_water_volume_flow",
)
# A signal is proposed from this many points on, if misses of this share of Kα or more shrink to
# that share of what they were. Each point is predicted from the others.
_LEAST_POINTS, _WORTH_EXPLAINING, _LEFT = 8, 0.008, 0.65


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


def off_the_grid(table: Table, gp: GPConfig) -> list[str]:
    rows = table.rows
    for axis in gp.inputs:
        values = noise.levels(table, rows, axis)
        outside = grid.spacings_outside(values[:, None], gp.replace(inputs=(axis,)))[:, 0] > 0.5
        if rows["seconds"][outside].sum() > _MUCH_OUTSIDE * rows["seconds"].sum():
            share = wording.percent(rows["seconds"][outside].sum() / rows["seconds"].sum())
            return [
                f"For {share} of the time, {axis.signal} was outside the grid's {axis.range[0]:g} "
                f"to {axis.range[1]:g}. Those data are kept: widen its range to add them."
            ]
    return []


def held_out_points(stays: Records) -> list[str]:
    """How well the steady points are predicted without them."""
    steady = stays[(stays["steady"] > 0) & (stays["learned"] > 0)]
    if steady["visit"].max(initial=0) - steady["visit"].min(initial=np.inf) < 2:
        return []
    misses = np.abs(steady["predicted"] / steady["kalpha"] - 1)
    return [
        f"Each of its {len(steady)} steady points is predicted from the other visits to "
        f"{100 * np.median(misses):.1f} % in the median, and {100 * misses.max():.1f} % at worst."
    ]


def hidden_input(table: Table, gp: GPConfig, stays: Records) -> list[str]:
    stays = stays[(stays["steady"] > 0) | (stays["error"] <= SURE * stays["kalpha"])]
    if len(stays) < _LEAST_POINTS:
        return []
    rows = merged(table.rows, table.rows["stay"])
    rows = rows[np.searchsorted(rows["stay"], stays["number"])]
    misses = stays["kalpha"] - stays["mapped"]
    # The map has taken up whatever part of a signal goes with its inputs.
    inputs = np.column_stack([np.ones(len(rows)), grid.in_spacings(points_of(stays, gp), gp)])
    without = min(_left_out_rms(inputs, misses), float(np.sqrt(np.mean(misses**2))))
    if without < _WORTH_EXPLAINING * stays["kalpha"].mean():
        return []
    taken = {axis.signal for axis in gp.inputs}
    left = {
        name: _left_out_rms(
            np.column_stack([inputs, (values - values.mean()) / values.std()]), misses
        )
        for name, values in zip(table.signals, rows["signals"].T, strict=True)
        if name not in taken
        and (name in _CAUSES or name not in (*ROLES, "source_outlet_temperature"))
        and values.std() > 0
    }
    best = min(left, key=left.__getitem__, default=None)
    if best is None or left[best] > _LEFT * without:
        return []
    values = table.signals[best].reading(rows["signals"][:, list(table.signals).index(best)])
    explained = 1 - (left[best] / without) ** 2
    return [
        f"The signal {best} explains {100 * explained:.0f} % of what the map misses. It ran from "
        f"{values.min():.4g} to {values.max():.4g}: add it to gp.inputs, or hold it constant."
    ]


def _left_out_rms(design: Array, values: Array) -> float:
    """Of a straight-line fit, each value being predicted without itself."""
    hat = design @ np.linalg.pinv(design, rcond=1e-6)
    return float(np.sqrt(np.mean(((values - hat @ values) / (1.001 - hat.diagonal())) ** 2)))

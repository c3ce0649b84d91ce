"""Causes that the evidence points to: physics that cannot be, and a signal that the map lacks."""

import numpy as np

from kalpha.config.estimator import GPConfig
from kalpha.config.signals import ROLES
from kalpha.maps.arrays import Array
from kalpha.maps.evidence import Evidence, in_spacings, on_the_grid, points_of
from rgpdkf import GPMap

# In a transient the outlet may pass its source for a moment, but not for this share of the time.
_TOO_OFTEN = 0.2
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


def impossible_outlet(evidence: Evidence) -> list[str]:
    seconds, (above, kelvin_seconds) = evidence.seconds, evidence.outlet_above_source
    if not above > _TOO_OFTEN * seconds:
        return []
    return [
        f"The outlet is {kelvin_seconds / above:.1f} K above its heat source, which cannot be, for "
        f"{100 * above / seconds:.0f} % of the time. A sensor or the pressure is wrong.",
        "Check that source_temperature is the air or water going in, that outlet_temperature is "
        "taken before any heat exchanger or warm pipe, and their units. Then learn anew.",
    ]


def hidden_input(gp: GPConfig, gp_map: GPMap, evidence: Evidence) -> list[str]:
    rows = evidence.steady
    if len(rows) < _LEAST_POINTS:
        rows = evidence.visits[evidence.visits["error"] <= 0.015 * evidence.visits["kalpha"]]
    rows = rows[on_the_grid(rows, gp)]
    if len(rows) < _LEAST_POINTS:
        return []
    points = points_of(rows, gp)
    misses = rows["kalpha"] - gp_map.evaluate(points)[0]
    # The map has taken up whatever part of a signal goes with its inputs.
    inputs = np.column_stack([np.ones(len(rows)), in_spacings(points, gp)])
    without = min(_left_out_rms(inputs, misses), float(np.sqrt(np.mean(misses**2))))
    if without < _WORTH_EXPLAINING * rows["kalpha"].mean():
        return []
    taken = {axis.signal for axis in gp.inputs}
    left = {
        name: _left_out_rms(
            np.column_stack([inputs, (values - values.mean()) / values.std()]), misses
        )
        for name, values in zip(evidence.signals, rows["signals"].T, strict=True)
        if name not in taken
        and (name in _CAUSES or name not in (*ROLES, "source_outlet_temperature"))
        and values.std() > 0
    }
    best = min(left, key=left.__getitem__, default=None)
    if best is None or left[best] > _LEFT * without:
        return []
    values = rows["signals"][:, evidence.signals.index(best)]
    explained = 1 - (left[best] / without) ** 2
    return [
        f"The signal {best} explains {100 * explained:.0f} % of what the map misses. It ran from "
        f"{values.min():.4g} to {values.max():.4g}: add it to gp.inputs, or hold it constant."
    ]


def _left_out_rms(design: Array, values: Array) -> float:
    """Of a straight-line fit, each value being predicted without itself."""
    hat = design @ np.linalg.pinv(design, rcond=1e-6)
    return float(np.sqrt(np.mean(((values - hat @ values) / (1.001 - hat.diagonal())) ** 2)))

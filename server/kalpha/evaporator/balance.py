"""The heat balance: the flow that the map rests on, against each other way to it.

    imbalance = flow in use / flow by the other way - 1

At a steady point that is also the ratio of the two capacities. It is the one check of a flow
meter's gain, which is the same in all data and so shows in no band.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import median

from kalpha.config.estimator import InputConfig
from kalpha.config.flow import DerivedFlow, Method
from kalpha.config.schema import RigConfig
from kalpha.config.signals import FLOWS, possible_ways
from kalpha.maps.modelfile import ModelFile
from kalpha.maps.stored import SteadyPoint

Imbalances = dict[Method, list[float | None]]
"""For each other way, at each point. None where it gives no flow."""

# Two ways that are each good to a few per cent should agree this well.
TOLERANCE = 0.05
_ANY_INPUT = InputConfig(signal="superheat", unit="K", range=(0.0, 1.0), points=2)
_TO_CHECK: dict[Method, str] = {
    "source": "the source's flow, its two temperatures, and derived_flow.brine",
    "condenser": "the condenser water's flow and its two temperatures",
    "polynomial": "the polynomial's standard, flow_unit and rating",
    "power": "what the power includes, and derived_flow.heat_loss",
    "displacement": "the displacement and volumetric_efficiency",
}


def imbalances(points: Sequence[SteadyPoint], rig: RigConfig) -> Imbalances:
    """Empty if there is only one way to the flow, or no point."""
    table, in_use = rig.evaporator.derived_flow, rig.derived_flow
    others = [
        way for way in possible_ways(rig.signals, table) if not in_use or way != in_use.method
    ]
    if not (others and points):
        return {}
    ours = _flows(points, rig)
    without_meter = {name: signal for name, signal in rig.signals.items() if name not in FLOWS}
    found: Imbalances = {}
    for way in others:
        derived = table.replace(method=way) if table else DerivedFlow(method=way)
        evaporator = rig.evaporator.replace(derived_flow=derived)
        theirs = _flows(points, rig.replace(signals=without_meter, evaporator=evaporator))
        found[way] = [a / b - 1 if a and b else None for a, b in zip(ours, theirs, strict=True)]
    return found


def rig_of(model: ModelFile) -> RigConfig:
    """As much of its rig as the balance needs."""
    return RigConfig.model_construct(
        signals=dict(model.side.signals),
        ambient_pressure=model.side.ambient_pressure,
        evaporator=model.evaporator,
        gp=model.gp,
    )


def summary(found: Mapping[Method, Sequence[float | None]], rig: RigConfig) -> list[str]:
    """A line for each other way. It begins with "Warning" if the median is beyond the tolerance."""
    in_use, lines = rig.derived_flow, []
    ours = f"the flow by {in_use.method}" if in_use else "the meter's flow"
    for way, values in found.items():
        if not (known := [value for value in values if value is not None]):
            lines.append(f"Heat balance: {way} gives no flow to compare. Check {_TO_CHECK[way]}.")
            continue
        usual, beyond = median(known), sum(abs(value) > TOLERANCE for value in known)
        said = (
            f"{ours} is {100 * abs(usual):.1f} % {'above' if usual > 0 else 'below'} that by {way} "
            f"in the median, and over {100 * TOLERANCE:g} % off at {beyond} of {len(known)} steady "
            "points."
        )
        if abs(usual) <= TOLERANCE:
            lines.append(f"Heat balance: {said}")
            continue
        suspects = _TO_CHECK[in_use.method] if in_use else "the meter's scale and unit"
        lines.append(
            f"Warning: the heat balance does not close: {said} If {way} is right, Kα is off by as "
            f"much. Check {_TO_CHECK[way]}; and {suspects}."
        )
    return lines


def _flows(points: Sequence[SteadyPoint], rig: RigConfig) -> list[float | None]:
    from kalpha.evaporator.conditions import (  # the service seldom needs Numba
        Conditions,
        FrameReader,
    )

    # No flow is to be refused for its size.
    gp = rig.gp.replace(inputs=(_ANY_INPUT,), prior_std=math.inf)
    reader = FrameReader(rig.replace(gp=gp, evaporator=rig.evaporator.replace(min_mass_flow=0.0)))

    def raw(point: SteadyPoint, name: str) -> float:
        mean = point.signals.get(name)
        return math.nan if mean is None else rig.signals[name].reading.inverse()(mean)

    states = (reader.read({name: raw(point, name) for name in rig.measured}) for point in points)
    return [state.mass_flow if isinstance(state, Conditions) else None for state in states]

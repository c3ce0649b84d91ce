"""Whether a map and a rig, or two maps, mean the same by Kα and by their weights."""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from kalpha.config.estimator import EvaporatorConfig, GPConfig
from kalpha.config.signals import FLOWS, ROLES, SignalConfig, flow_in_use, used_by_flow
from kalpha.fluids.refrigerant import same_fluid

# The settings that say what Kα is: by its definition, and by how the raw numbers were read.
DEFINITION = ("refrigerant", "area", "alpha", "derived_flow", "source_fluid", "signals")
MEANING = (*DEFINITION, "readings")
# Those of them that a table of observations depends on.
RAW_MEANING = ("refrigerant", "derived_flow", "source_fluid", "readings")
# And those that say what a map's weights are.
BASIS = ("grid", "prior_mean", "prior_std", "length_scale")
# The roles from which each part of the energy balance may come. With others, it is another number.
_SOURCES = {
    "the evaporation temperature": ("evaporator_pressure", "evaporation_temperature"),
    "the outlet's state": ("outlet_temperature", "outlet_enthalpy"),
    "the inlet's state": ("liquid_temperature", "inlet_enthalpy"),
}


class Side(NamedTuple):
    """What a map was learned under, or what a rig is configured with."""

    evaporator: EvaporatorConfig
    gp: GPConfig
    signals: Mapping[str, SignalConfig]
    ambient_pressure: float
    endpoint: str | None


def differences(ours: Side, theirs: Side, keys: tuple[str, ...], there: str) -> str:
    """As a text that is empty if there are none. `there` names the other side."""
    if "grid" in keys:  # it names the signals too
        keys = tuple(key for key in keys if key != "signals")
    old, new = _settings(ours), _settings(theirs)
    found = [(key, old[key], new[key]) for key in keys if key in old and old[key] != new[key]]
    if "refrigerant" in keys and same_fluid(str(old["refrigerant"]), str(new["refrigerant"])):
        found = [entry for entry in found if entry[0] != "refrigerant"]
    if "readings" in keys:
        found += _readings(ours, theirs)
    return "; ".join(f"{key} is {a} in the map, {b} in {there}" for key, a, b in found)


def other_sources(ours: Side, theirs: Side) -> str:
    """A warning where the data came from elsewhere, which may or may not be the same sensors."""
    places = [("the endpoint", ours.endpoint, theirs.endpoint)]
    places += [
        (f"the node of {name}", _node(signal), _node(theirs.signals[name]))
        for name, signal in ours.signals.items()
        if name in theirs.signals
    ]
    moved = [
        f"{what} was {old} and is {new}" for what, old, new in places if old and new and old != new
    ]
    if not moved:
        return ""
    listed = "; ".join(moved)
    return f"The map's data came from elsewhere: {listed}. Make sure that it is the same rig."


def _node(signal: SignalConfig) -> str | None:
    parts = signal.model_dump(include={"node", "field", "index"}, exclude_none=True)
    return " ".join(map(str, parts.values())) if signal.node else None


def _settings(side: Side) -> dict[str, object]:
    inputs = side.gp.inputs
    grid = (
        f"{a.signal} {a.range[0]!r} to {a.range[1]!r} {a.unit} in {a.points} points" for a in inputs
    )
    derived = flow_in_use(side.signals, side.evaporator)
    return {
        **side.evaporator.model_dump(mode="json"),
        "derived_flow": derived and derived.model_dump(mode="json", exclude={"accuracy"}),
        "source_fluid": side.evaporator.source_fluid,
        **side.gp.model_dump(mode="json"),
        "signals": f"({', '.join(f'{axis.signal} {axis.unit}'.strip() for axis in inputs)})",
        "grid": f"({', '.join(grid)})".replace(".0 ", " "),
    }


def _readings(ours: Side, theirs: Side) -> list[tuple[str, object, object]]:
    """The signals that go into the map, and whose raw numbers stand for something else."""
    used = {*ROLES, *(axis.signal for axis in ours.gp.inputs)} - {"time", "enable"}
    if derived := flow_in_use(ours.signals, ours.evaporator):
        used |= {"compressor", *used_by_flow(ours.signals, derived)}
    if ours.evaporator.source_fluid:
        used.add("source_pressure")
    found: list[tuple[str, object, object]] = [
        (name, _described(ours, name), _described(theirs, name))
        for name in ours.signals
        if name in used and name in theirs.signals and not _read_alike(ours, theirs, name, name)
    ]
    # One flow may take the place of another, but not in another scale.
    flows = ([name for name in FLOWS if name in side.signals] for side in (ours, theirs))
    found += [
        (old, _described(ours, old), f"{new} in {_described(theirs, new)}")
        for old, new in product(*flows)
        if not (old in theirs.signals and new in ours.signals)
        and not _read_alike(ours, theirs, old, new)
    ]
    if ours.signals and theirs.signals:
        sources = dict[str, tuple[str, ...]](_SOURCES)
        if derived and (other := flow_in_use(theirs.signals, theirs.evaporator)):
            used = {*used_by_flow(ours.signals, derived), *used_by_flow(theirs.signals, other)}
            sources["the derived flow"] = tuple(sorted(used))
        for what, roles in sources.items():
            old, new = ([role for role in roles if role in side.signals] for side in (ours, theirs))
            if old != new:
                ways = [f"from {' and '.join(each) or 'no signal'}" for each in (old, new)]
                found.append((what, ways[0], ways[1]))
    return found


def _read_alike(ours: Side, theirs: Side, our_name: str, their_name: str) -> bool:
    def in_si(side: Side, name: str, raw: float) -> float:
        signal = side.signals[name]
        return signal.to_si(side.ambient_pressure)(signal.reading(raw))

    return all(
        math.isclose(in_si(ours, our_name, raw), in_si(theirs, their_name, raw))
        for raw in (0.0, 1.0)
    )


def _described(side: Side, name: str) -> str:
    signal, parts = side.signals[name], [side.signals[name].unit or "a plain number"]
    if signal.scale != 1:
        parts.append(f"with scale {signal.scale:g}")
    if signal.offset:
        parts.append(f"with offset {signal.offset:g}")
    if signal.to_si(1.0) != signal.to_si(0.0):
        parts.append(f"above an ambient_pressure of {side.ambient_pressure / 1e5:g} bar")
    return " ".join(parts)

"""Find the usual mistakes in a configuration by their physics.

If a rig's values look wrong, each usual mistake is undone in turn. Those after which nothing
looks wrong any more are the suspects, and the one nearest to an ordinary rig comes first.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

from kalpha.commissioning.physics.limits import SUPERHEAT, WRONG, excesses
from kalpha.config import units
from kalpha.config.schema import RigConfig
from kalpha.evaporator.conditions import Conditions, FrameReader
from kalpha.evaporator.pauses import Pause, Reason
from kalpha.maps.contradictions import OUTLET_ADVICE, OUTLET_SLACK

UNITS = {
    "pressure": ("bar", "barg", "MPa", "MPag", "kPa", "kPag", "Pa", "psi", "psig"),
    "temperature": ("degC", "K", "degF"),
    "mass flow": ("kg/s", "g/s", "kg/h", "kg/min"),
    "volume flow": ("L/h", "L/min", "L/s", "m^3/h"),
    "enthalpy": ("J/kg", "kJ/kg"),
    "speed": ("Hz", "rpm"),
}
REFRIGERANTS = ("R134a", "R290", "R32", "R410A", "R407C", "R1234ze(E)", "R600a", "R744", "R717")
GRID = "gp.inputs"
# A value within this factor of its range is more likely beyond a guessed grid than in another unit.
_NEAR_THE_GRID = 3.0


class Finding(NamedTuple):
    key: str
    message: str


class _Change(NamedTuple):
    """Another unit for some signals, or with no signals another refrigerant."""

    kind: str
    signals: tuple[str, ...]
    value: str

    def apply(self, rig: RigConfig) -> RigConfig:
        if not self.signals:
            return rig.replace(evaporator=rig.evaporator.replace(refrigerant=self.value))
        changed = {n: rig.signals[n].replace(unit=self.value, gauge=False) for n in self.signals}
        return rig.replace(signals=rig.signals | changed)

    def contradicts(self, rig: RigConfig, stated: Collection[str]) -> bool:
        """A heading's "bar" leaves open whether it is gauge."""
        return any(
            units.differ(self.value, unit := rig.signals[name].unit) or units.says_its_zero(unit)
            for name in self.signals
            if name in stated
        )

    def __str__(self) -> str:
        if not self.signals:
            return f"the refrigerant {self.value}"
        unit, gauge = units.split_gauge(self.value)
        kind = f" ({'gauge' if gauge else 'absolute'})" if self.kind == "pressure" else ""
        return f"{' and '.join(self.signals)} in {unit}{kind}"


_Cure = tuple[tuple[_Change, ...], Conditions]


def diagnose(
    rig: RigConfig, raw: Mapping[str, float], stated: Collection[str] = ()
) -> list[Finding]:
    """What is wrong with these values of a rig. One at rest cannot be judged, and gets nothing.

    `stated` are the signals whose unit a log's headings bear out. Those are doubted last.
    """
    state = FrameReader(rig).read(raw)
    findings = _usual_mistakes(rig, raw, state, stated)
    if all(finding.key == GRID for finding in findings):
        findings = _warm_outlet(state) + findings
    if isinstance(state, Conditions):
        findings += [
            Finding(
                f"signals.{name}", "has no good value. The map can do without; check its sensor"
            )
            for name in rig.measured
            if not math.isfinite(raw[name])
        ]
    return findings


def _warm_outlet(state: Conditions | Pause) -> list[Finding]:
    if isinstance(state, Pause):
        return []
    if (above := state.outlet_above_source) <= OUTLET_SLACK:
        return []
    message = (
        f"the outlet is {above:.1f} K above its heat source, so a sensor or the pressure is wrong. "
        f"{OUTLET_ADVICE}"
    )
    return [Finding("signals", message)]


def _usual_mistakes(
    rig: RigConfig, raw: Mapping[str, float], state: Conditions | Pause, stated: Collection[str]
) -> list[Finding]:
    if isinstance(state, Pause) and state.reason == Reason.BAD_VALUE:
        return [Finding("signals", f"{state.detail}. Check the sensor, and the node's status")]
    symptoms = _symptoms(rig, state)
    if not symptoms or (
        isinstance(state, Pause) and state.reason in (Reason.DISABLED, Reason.DEFROST)
    ):
        return []
    said, changes = "; ".join(symptoms), list(_changes(rig))
    likely = [change for change in changes if not change.contradicts(rig, stated)]
    cures = _fewest_cures(rig, raw, likely)
    nearness = [] if isinstance(state, Pause) else [near for _, near in _outside(rig, state)]
    if len(nearness) == len(symptoms) and (all(nearness) or not cures):
        advice = "It may have been chosen for another signal or run: widen it, or use `kalpha tune`"
        otherwise = f". If the range is right, try {_listed(cures[0][0])}" if cures else ""
        return [Finding(GRID, f"{said}. {advice}{otherwise}")]
    if cures:
        return [_of_cures(said, cures)]
    if len(likely) < len(changes) and (cures := _fewest_cures(rig, raw, changes)):
        advice = "Check that each signal has the right column, and the refrigerant"
        doubt = f"If they are right, the log's heading may be wrong: try {_listed(cures[0][0])}"
        return [Finding("signals", f"{said}. {advice}. {doubt}")]
    if isinstance(state, Pause) and state.reason == Reason.LOW_MASS_FLOW:
        return []
    advice = "No usual mistake explains it: check the signals, the sizes and the rig's state"
    return [Finding("signals", f"{said}. {advice}")]


def _of_cures(symptoms: str, cures: list[_Cure]) -> Finding:
    (best, cured), *others = cures
    first = best[0]
    key = f"signals.{first.signals[0]}" if first.signals else "evaporator.refrigerant"
    message = (
        f"{symptoms}. With {_listed(best)}, superheat is {cured.superheat:.1f} K and "
        f"Kα is {cured.balance:.2f}. Check {'the unit' if first.signals else 'the refrigerant'}"
    )
    rivals = [rival for rival, _ in others if not _is_part_of(rival, best)][:3]
    also = f". These would fit too: {'; '.join(map(_listed, rivals))}" if rivals else ""
    return Finding(key, message + also)


def _fewest_cures(rig: RigConfig, raw: Mapping[str, float], changes: list[_Change]) -> list[_Cure]:
    pairs = (pair for pair in combinations(changes, 2) if pair[0].kind != pair[1].kind)
    return _cures(rig, raw, ((change,) for change in changes)) or _cures(rig, raw, pairs)


def _outside(rig: RigConfig, state: Conditions) -> list[tuple[str, bool]]:
    """Each input that is beyond its range, in words, and whether it is near that."""
    found = []
    for axis in rig.gp.inputs:
        value, (low, high) = rig.to_axis(axis)(state.value(axis.signal)[0]), axis.range
        margin = (high - low) / (axis.points - 1) / 2
        if not low - margin <= value <= high + margin:
            shown, edge = f"{value:.3g} {axis.unit}".strip(), low if value < low else high
            reach = max(min(abs(edge), abs(value)) * (_NEAR_THE_GRID - 1), high - low)
            said = f"{axis.signal} is {shown}, outside the grid's {list(axis.range)}"
            found.append((said, abs(value - edge) <= reach))
    return found


def _symptoms(rig: RigConfig, state: Conditions | Pause) -> list[str]:
    if isinstance(state, Pause):
        return [state.detail]
    found, gp = [said for said, _ in _outside(rig, state)], rig.gp
    excess = excesses(state, WRONG)
    # A superheat inside the grid is meant to be so.
    if not found and any(axis.signal.startswith("superheat") for axis in gp.inputs):
        excess.pop(SUPERHEAT, None)
    found += [f"there is {words}" for words in excess.values()]
    if "condenser_pressure" in state.signals:
        ratio = state.signals["condenser_pressure"] / state.signals["evaporator_pressure"]
        if not 1 < ratio < 20:
            found.append(f"the pressure ratio is {ratio:.3g}")
    if abs(state.balance - gp.prior_mean) > 3 * gp.prior_std or state.balance < gp.prior_mean / 5:
        found.append(
            f"the energy balance gives Kα = {state.balance:.3g} against a prior of "
            f"{gp.prior_mean:g} ± {gp.prior_std:g}"
        )
    return found


def _changes(rig: RigConfig) -> Iterator[_Change]:
    for kind, choices in UNITS.items():
        si = units.si_unit(choices[0])
        names = tuple(name for name, s in rig.measured.items() if units.si_unit(s.unit) == si)
        groups: list[tuple[str, ...]] = [(name,) for name in names]
        if len(names) > 1:
            groups.insert(0, names)
        for group in groups:
            yield from (_Change(kind, group, unit) for unit in choices)
    yield from (_Change("refrigerant", (), name) for name in REFRIGERANTS)


def _cures(
    rig: RigConfig, raw: Mapping[str, float], candidates: Iterator[tuple[_Change, ...]]
) -> list[_Cure]:
    found = []
    for changes in candidates:
        changed = rig
        for change in changes:
            changed = change.apply(changed)
        state = FrameReader(changed).read(raw)
        if isinstance(state, Conditions) and not _symptoms(changed, state):
            found.append((changes, state))

    def oddness(cure: _Cure) -> float:
        changes, state = cure
        # A rig's sensors of one kind mostly share their unit.
        alone = sum(len(change.signals) <= 1 for change in changes)
        subcooling = 0.0 if state.subcooling is None else (state.subcooling - 6) / 8
        balance = (state.balance - rig.gp.prior_mean) / rig.gp.prior_std
        return math.hypot((state.superheat - 7) / 5, subcooling, balance) + alone / 2

    return sorted(found, key=oddness)


def _is_part_of(rival: tuple[_Change, ...], best: tuple[_Change, ...]) -> bool:
    return all(any(r.value == b.value for b in best) for r in rival)


def _listed(changes: tuple[_Change, ...]) -> str:
    return ", and ".join(map(str, changes))

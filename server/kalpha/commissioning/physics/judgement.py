"""Check a configuration against many rows of a log, or against a PLC's one."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from kalpha.commissioning.physics import plausibility
from kalpha.commissioning.physics.diagnosis import GRID, Finding, diagnose
from kalpha.commissioning.physics.limits import ALONE, SAME, UNUSUAL, excesses
from kalpha.commissioning.physics.plausibility import Rows
from kalpha.config import units
from kalpha.config.schema import RigConfig
from kalpha.config.signals import FLOWS, used_by_flow
from kalpha.evaporator.conditions import Conditions, FrameReader
from kalpha.evaporator.pauses import Pause, Reason
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.maps.learned import Array

_ROWS = 400
_AT_REST = (Reason.LOW_MASS_FLOW, Reason.DISABLED, Reason.DEFROST, Reason.BAD_VALUE)
# With fewer usable rows than this share of the running ones, the others are what to judge by.
_ENOUGH = 0.25
# How much less odd the other zero of pressure must be, and that where the unit spells its zero out.
_CLEARLY, _VERY_CLEARLY = 1.2, 3.0
_ALIKE = 0.3
_PRESSURES = ("evaporator_pressure", "condenser_pressure")


class Judgement(NamedTuple):
    rows: int
    usable: int
    values: dict[str, float]
    """The raw values of a typical row."""
    state: Conditions | Pause
    """Of that row."""
    findings: list[Finding]
    remarks: list[str]
    """What the values cannot settle."""
    scatter: Finding | None = None
    """The one of the findings that says why rows are lost, where that is a signal's noise."""

    @property
    def warnings(self) -> list[str]:
        return [*(f"{key}: {message}." for key, message in self.findings), *self.remarks]

    @property
    def unusual(self) -> list[str]:
        """A grid that was proposed from the values holds them, however odd they are."""
        if isinstance(state := self.state, Pause) or self.findings:
            return []
        advice = "is unusual. Check the refrigerant and the pressures."
        odd = list(excesses(state, UNUSUAL).values())[:1]
        return [f"{words[0].upper()}{words[1:]} {advice}" for words in odd]

    @property
    def facts(self) -> list[tuple[str, str]]:
        share = [("Usable", f"{self.usable / self.rows:.0%} of the rows")] if self.rows > 1 else []
        if isinstance(state := self.state, Pause):
            return [*share, ("Not learning", state.detail)]
        facts = [
            ("Evaporation", f"{state.evaporation_temperature - ZERO_CELSIUS:.1f} °C"),
            ("Superheat", f"{state.superheat:.1f} K"),
            ("Source above it", f"{state.temperature_difference:.1f} K"),
        ]
        if state.subcooling is not None:
            facts.append(("Subcooling", f"{state.subcooling:.1f} K"))
        heat = state.balance * state.nominal_heat / 1000
        return [*facts, ("Heat taken in", f"{heat:.3g} kW"), ("Kα", f"{state.balance:.2f}"), *share]


def judge(rig: RigConfig, columns: Mapping[str, Array], stated: Collection[str] = ()) -> Judgement:
    """`columns` has each signal's raw values. See `diagnose` for `stated`."""
    step = len(next(iter(columns.values()))) // _ROWS + 1
    columns = {name: columns[name][::step] for name in rig.measured}
    table = np.column_stack(list(columns.values()))
    raws = [dict(zip(columns, row, strict=True)) for row in table.tolist()]
    states = list(map(FrameReader(rig).read, raws))
    drive = next((name for name in (*FLOWS, "compressor") if name in columns), None)
    rows = plausibility.rows_by(columns[drive] if drive else np.ones(len(table)), most=_ROWS)
    usable = [row for row, state in enumerate(states) if isinstance(state, Conditions)]
    typical = _typical(table, _telling(states, usable, rows))
    raw, state = raws[typical], states[typical]
    findings, remarks = diagnose(rig, raw, stated), list[str]()
    if not usable and not findings and isinstance(state, Pause) and len(table) > 1:
        findings = [Finding("signals", f"the rig runs in no row: {state.detail}")]
    if scatter := _scatter(rig, columns, rows):
        findings = [scatter, *findings]
    elif all(finding.key == GRID for finding in findings) and isinstance(state, Conditions):
        if not drive:
            rows = Rows(np.array(usable), rows.resting)
        of_gauge, remarks = _gauge(rig, columns, rows, raw, state)
        findings = of_gauge or findings
    return Judgement(len(table), len(usable), raw, state, findings, remarks, scatter)


def _scatter(rig: RigConfig, columns: Mapping[str, Array], rows: Rows) -> Finding | None:
    names = "condenser_pressure", "liquid_temperature"
    if not all(name in columns for name in names):
        return None
    pressure, liquid = (_in_si(rig, name, columns[name][rows.running]) for name in names)
    if not (said := plausibility.condenser_scatter(rig.evaporator.refrigerant, pressure, liquid)):
        return None
    is_needed = rig.derived_flow and names[0] in used_by_flow(rig.signals, rig.derived_flow)
    way_out = "Log its mean" if is_needed else "Remove this signal: the map can do without it"
    return Finding(f"signals.{names[0]}", f"{names[0]} {said}. {way_out}")


def _in_si(rig: RigConfig, name: str, raw: Array) -> Array:
    signal = rig.signals[name]
    factor, offset = signal.to_si(rig.ambient_pressure)
    return (raw * signal.scale + signal.offset) * factor + offset


def _telling(states: list[Conditions | Pause], usable: list[int], rows: Rows) -> list[int]:
    """The rows that show what the rig is usually like while it runs."""
    running = rows.running.tolist() or list(range(len(states)))
    paused = {row: state.reason for row in running if isinstance(state := states[row], Pause)}
    wrong = {row: reason for row, reason in paused.items() if reason not in _AT_REST}
    if usable and len(usable) >= _ENOUGH * (len(usable) + len(wrong)):
        return usable
    ((commonest, _),) = Counter((wrong or paused).values()).most_common(1)
    return [row for row, reason in paused.items() if reason == commonest]


def _typical(table: Array, rows: list[int]) -> int:
    """A real row, since the medians of a rig that has two modes may belong to neither."""
    values = np.nan_to_num(table[rows], posinf=0, neginf=0)
    distances = np.abs(values - np.median(values, axis=0))
    return rows[int(np.argmin((distances / (distances.mean(axis=0) + 1e-12)).sum(axis=1)))]


def _gauge(
    rig: RigConfig,
    columns: Mapping[str, Array],
    rows: Rows,
    raw: Mapping[str, float],
    state: Conditions,
) -> tuple[list[Finding], list[str]]:
    """Gauge for absolute often leaves every row usable, and moves Kα by a quarter."""
    names = tuple(name for name in _PRESSURES if name in rig.signals)
    if "evaporator_pressure" not in names:
        return [], []
    signal = rig.signals["evaporator_pressure"]
    is_gauge = signal.gauge or units.split_gauge(signal.unit)[1]
    is_spelt = is_gauge or units.says_its_zero(signal.unit)
    trials = {group: _flipped(rig, group) for group in (names, names[:1])}
    oddness = {group: _oddness(trial, columns, rows) for group, trial in trials.items()}
    group = min(oddness, key=oddness.__getitem__)
    other = FrameReader(trials[group]).read(raw)
    gain = _oddness(rig, columns, rows) - oddness[group]
    if isinstance(other, Pause) or gain < -_ALIKE:
        return [], []
    effect = (
        f"With {' and '.join(group)} as {'absolute' if is_gauge else 'gauge'}, superheat is "
        f"{other.superheat:.1f} K, not {state.superheat:.1f} K, and Kα is {other.balance:.2f}, not "
        f"{state.balance:.2f}"
    )
    plain = units.split_gauge(signal.unit)[0]
    advice = f'Look at the sensor\'s plate, and write "{plain}g" or "{plain}a"'
    if gain > (_VERY_CLEARLY if is_spelt else _CLEARLY):
        return [
            Finding("signals.evaporator_pressure", f"{effect}, which fits better. {advice}")
        ], []
    if is_spelt or not units.says_its_zero(f"{plain}g"):
        return [], []
    return [], [f"The values do not tell gauge from absolute. {effect}. {advice}."]


def _flipped(rig: RigConfig, names: tuple[str, ...]) -> RigConfig:
    changed = {}
    for name in names:
        plain, is_gauge = units.split_gauge((signal := rig.signals[name]).unit)
        changed[name] = signal.replace(unit=plain, gauge=not (is_gauge or signal.gauge))
    return rig.replace(signals=rig.signals | changed)


def _oddness(rig: RigConfig, columns: Mapping[str, Array], rows: Rows) -> float:
    celsius = {}
    for name in rig.measured:
        if name in ALONE or name == "evaporation_temperature":
            si = _in_si(rig, name, columns[name])
            if name in _PRESSURES:
                celsius[name] = plausibility.saturated(rig.evaporator.refrigerant, name, si)
            else:
                celsius[name] = si - ZERO_CELSIUS
    cost = plausibility.oddness(celsius, rows)
    if "evaporation_temperature" in celsius:
        difference = celsius["evaporator_pressure"] - celsius["evaporation_temperature"]
        cost += SAME.cost(difference[rows.running])
    return cost

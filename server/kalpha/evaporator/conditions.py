"""What a frame says of the evaporator, or why nothing can be learned from it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array
from kalpha.config.schema import RigConfig
from kalpha.config.signals import FLOWS, used_by_flow
from kalpha.evaporator import states
from kalpha.evaporator.flow import ABSENT, flow_of
from kalpha.evaporator.pauses import Pause
from kalpha.evaporator.records import STATES, Records, conditions_with, example, leading
from kalpha.evaporator.states import FAULTS, NOTE, WORKED_OUT
from kalpha.fluids import curves
from kalpha.fluids.refrigerant import Saturation
from kalpha.fluids.tables import properties_of
from rgpdkf.jit import entry_point

# A steady balance this many σ_K above the prior mean is a wrong number, not a good evaporator.
_IMPLAUSIBLE_SIGMAS = 20


class Conditions(NamedTuple):
    """One frame in SI: enthalpies in J/kg, temperatures in K, flows in kg/s, times in s."""

    signals: Mapping[str, float]
    saturation: Saturation
    mass_flow: float
    inlet_enthalpy: float
    outlet_enthalpy: float
    superheat: float
    subcooling: float | None
    heat_capacity: float
    evaporation_temperature: float
    temperature_difference: float
    outlet_above_source: float
    run_time: float
    """Of a frame by itself it is not known, and 0."""
    nominal_heat: float
    """α A (T_source - T_evap): the heat flow at Kα = 1, in W."""

    @property
    def balance(self) -> float:
        """Kα by the steady energy balance: ṁ (h_out - h_in) / (α A (T_source - T_evap))."""
        return self.mass_flow * (self.outlet_enthalpy - self.inlet_enthalpy) / self.nominal_heat

    def value(self, name: str) -> tuple[float, float]:
        """A GP input in SI, and its slope by the outlet enthalpy, which the filter knows better."""
        if name == "superheat_enthalpy":
            return self.outlet_enthalpy - self.saturation.dew_enthalpy, 1.0
        if name == "superheat":
            return self.superheat, 1 / self.heat_capacity
        return self.signals[name] if name in self.signals else getattr(self, name), 0.0


class FrameReader:
    """Works out the refrigerant's states from one rig's raw values."""

    def __init__(self, rig: RigConfig) -> None:
        self._rig, self._names = rig, list(rig.measured)
        self.row = conditions_with(len(self._names))
        self._fluid = properties_of(rig.evaporator.refrigerant)
        self._setup = _setup(rig, self._fluid.critical_pressure)
        self._si = np.zeros(len(self._names) + len(WORKED_OUT))
        self._notes = np.zeros(len(FAULTS), NOTE)
        raw, out, notes = np.zeros((4, 4))[::2, ::2], example(STATES), self._notes
        self._work_out = entry_point(
            states.work_out, self._setup, self._fluid.tables, raw, self._si, out, notes, 0
        )
        self._mark_stuck = None
        if self._setup.signals["stuck_after"].any():
            self._mark_stuck = entry_point(
                states.mark_stuck, self._setup.signals, np.zeros((0, 2)), raw, out, notes
            )

    def read(self, raw: Mapping[str, float]) -> Conditions | Pause:
        """One frame by itself. `raw` has each signal's number, before its scale and unit."""
        rows = np.zeros(1, self.row)
        rows["raw"] = [raw[name] for name in self._names]
        if pauses := self.fill_in(rows):
            return pauses[0]
        now, si = dict(zip(STATES.names or (), rows.item(), strict=False)), self._si.tolist()
        signals = dict(zip(self._names, si, strict=False))
        now |= dict(zip(WORKED_OUT, si[len(signals) :], strict=True))
        source = now["evaporation_temperature"] + now["temperature_difference"]
        signals.setdefault("source_temperature", source)
        now["signals"] = signals | {key: now[key] for key in ("evaporator_pressure", "mass_flow")}
        now["saturation"] = Saturation._make(now[name] for name in Saturation._fields)
        now["subcooling"] = None if math.isnan(now["subcooling"]) else now["subcooling"]
        return Conditions._make(now[name] for name in Conditions._fields)

    def fill_in(self, rows: Records, changed: Array | None = None) -> list[Pause]:
        """Work out rows that have their raw values and are zero from `pause` on. Returns the last
        pause of each kind, the latest last. With `changed` and the rows' times, it also finds
        stuck signals; see `states.mark_stuck`."""
        raw, out, notes, done = rows["raw"], leading(rows, STATES), self._notes, 0
        notes["frame"] = 0
        if self._mark_stuck and changed is not None:
            self._mark_stuck(self._setup.signals, changed, raw, out, notes)
        with self._fluid.lock:
            while True:
                tables = self._fluid.tables
                done = self._work_out(self._setup, tables, raw, self._si, out, notes, done)
                if done == len(rows):
                    break
                self._fluid.supply()
        found = sorted((note, kind) for kind, note in enumerate(notes.tolist()) if note[0])
        return [
            self._pause(kind, self._names[int(place)], raw[int(frame) - 1, int(place)], number)
            for (frame, place, number), kind in found
        ]

    def _pause(self, kind: int, name: str, raw: float, number: float) -> Pause:
        (reason, text), signal = FAULTS[kind], self._rig.signals[name]
        assert reason
        reading = f"{name} {signal.reading(float(raw)):.4g} {signal.unit}".rstrip()
        fluid = self._rig.evaporator.refrigerant
        detail = text.format(signal=name, reading=reading, number=number, refrigerant=fluid)
        return Pause(reason, detail)


def needed_signals(rig: RigConfig) -> set[str]:
    """The signals without which a frame is rejected. Any other may lack its value."""
    guards = (name for name, signal in rig.measured.items() if signal.limits)
    flow = used_by_flow(rig.signals, rig.derived_flow) if rig.derived_flow else FLOWS
    return {*_places(rig), *flow, *guards, *(axis.signal for axis in rig.gp.inputs)}


def _places(rig: RigConfig) -> dict[str, int]:
    """Of the signals that have one of the roles of `states.Places`."""
    is_own = {"defrost": not rig.has_defrost, "source_pressure": not rig.evaporator.source_fluid}
    return {
        name: index
        for index, name in enumerate(rig.measured)
        if name in states.Places._fields and not is_own.get(name)
    }


def _setup(rig: RigConfig, critical_pressure: float) -> states.Setup:
    names, settings, needed, roles = (
        list(rig.measured),
        rig.evaporator,
        needed_signals(rig),
        _places(rig),
    )
    signals = [
        (
            *signal.reading,
            *signal.to_si(rig.ambient_pressure),
            *(signal.limits or (-math.inf, math.inf)),
            signal.stuck_after or 0.0,
            name in needed,
        )
        for name, signal in rig.measured.items()
    ]
    place = {name: index for index, name in enumerate(names)}
    place.pop("mass_flow", None)  # its signal may be a volume flow
    inputs = {name: len(names) + index for index, name in enumerate(WORKED_OUT)}
    inputs |= {"run_time": ABSENT} | place
    source_fluid = settings.source_fluid
    return states.Setup(
        signals=np.array(signals, states.SIGNAL),
        places=states.Places._make(roles.get(role, ABSENT) for role in states.Places._fields),
        flow=flow_of(rig),
        source_curve=curves.condensing(source_fluid) if source_fluid else curves.NO_CURVE,
        conductance=float(settings.alpha * settings.area),
        critical_pressure=float(critical_pressure),
        min_mass_flow=float(settings.min_mass_flow),
        min_superheat=float(settings.min_superheat),
        min_temperature_difference=float(settings.min_temperature_difference),
        highest_balance=float(rig.gp.prior_mean + _IMPLAUSIBLE_SIGMAS * rig.gp.prior_std),
        inputs=np.array([inputs[axis.signal] for axis in rig.gp.inputs], np.int64),
        to_axes=np.array([rig.to_axis(axis) for axis in rig.gp.inputs], np.float64),
    )

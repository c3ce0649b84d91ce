"""What a frame says of the evaporator, or why nothing can be learned from it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array
from kalpha.config.schema import RigConfig
from kalpha.config.signals import FLOWS
from kalpha.evaporator import states
from kalpha.evaporator.pauses import Pause
from kalpha.evaporator.records import STATES, Records, conditions_with, example, leading
from kalpha.evaporator.states import ABSENT, FAULTS, NOTE, WORKED_OUT
from kalpha.fluids.refrigerant import Saturation
from kalpha.fluids.tables import properties_of
from rgpdkf.jit import entry_point

# A steady balance this many σ_K above the prior mean is a wrong number, not a good evaporator.
_IMPLAUSIBLE_SIGMAS = 20


class Conditions(NamedTuple):
    """One frame in SI."""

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
    nominal_heat: float
    """α A (T_source - T_evap): the heat flow at Kα = 1."""

    @property
    def balance(self) -> float:
        """The Kα that would hold this frame in a steady state."""
        return self.mass_flow * (self.outlet_enthalpy - self.inlet_enthalpy) / self.nominal_heat

    def value(self, name: str) -> tuple[float, float]:
        """A GP input in SI, and its slope by the outlet enthalpy, which the filter knows better."""
        if name == "superheat_enthalpy":
            return self.outlet_enthalpy - self.saturation.dew_enthalpy, 1.0
        if name == "superheat":
            return self.superheat, 1 / self.heat_capacity
        return self.signals[name] if name in self.signals else getattr(self, name), 0.0


class FrameReader:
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
        """One frame by itself."""
        rows = np.zeros(1, self.row)
        rows["raw"] = [raw[name] for name in self._names]
        if pauses := self.fill_in(rows):
            return pauses[0]
        now, si = dict(zip(STATES.names or (), rows.item(), strict=False)), self._si.tolist()
        signals = dict(zip(self._names, si, strict=False))
        now |= dict(zip(WORKED_OUT, si[len(signals) :], strict=True))
        now["signals"] = signals | {"evaporator_pressure": now["evaporator_pressure"]}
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


def _setup(rig: RigConfig, critical_pressure: float) -> states.Setup:
    names, settings = list(rig.measured), rig.evaporator
    signals = [
        (
            *signal.reading,
            *signal.to_si(rig.ambient_pressure),
            *(signal.limits or (-math.inf, math.inf)),
            signal.stuck_after or 0.0,
        )
        for signal in rig.measured.values()
    ]
    place = {name: index for index, name in enumerate(names)}
    flows = [place[name] for name in FLOWS if name in place] or [ABSENT]
    roles = place | {"first_flow": flows[0], "last_flow": flows[-1]}
    inputs = {name: len(names) + index for index, name in enumerate(WORKED_OUT)} | place
    flow = states.Flow(states.MEASURED_FLOW, 0.0, 0.0, 0.0, 0.0)
    if derived := settings.derived_flow:
        flow = states.Flow(
            method=states.BY_CONDENSER if derived.method == "condenser" else states.BY_DISPLACEMENT,
            swept=float(derived.volumetric_efficiency * (derived.displacement or 0.0)),
            speed=float(derived.speed or 0.0),
            water_density=float(derived.water_density),
            water_heat_capacity=float(derived.water_heat_capacity),
        )
    return states.Setup(
        signals=np.array(signals, states.SIGNAL),
        places=states.Places._make(roles.get(role, ABSENT) for role in states.Places._fields),
        flow=flow,
        conductance=float(settings.alpha * settings.area),
        critical_pressure=float(critical_pressure),
        min_mass_flow=float(settings.min_mass_flow),
        min_superheat=float(settings.min_superheat),
        min_temperature_difference=float(settings.min_temperature_difference),
        highest_balance=float(rig.gp.prior_mean + _IMPLAUSIBLE_SIGMAS * rig.gp.prior_std),
        inputs=np.array([inputs[axis.signal] for axis in rig.gp.inputs], np.int64),
        to_axes=np.array([rig.to_axis(axis) for axis in rig.gp.inputs], np.float64),
    )

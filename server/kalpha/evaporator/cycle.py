"""The refrigerant's cycle as the signals show it, with what had to be assumed. All is SI."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Literal

from pydantic import BaseModel, Field

from kalpha.config import units
from kalpha.config.schema import RigConfig
from kalpha.config.signals import FLOWS, is_by_volume
from kalpha.evaporator.pauses import Pause
from kalpha.fluids.chart import Chart

POWER = "electrical_power"

Signals = Mapping[str, float]
Corner = Literal["suction", "discharge", "liquid", "inlet"]


class State(BaseModel):
    """The refrigerant at one corner of the cycle."""

    pressure: float = Field(description="Absolute, in Pa.")
    enthalpy: float = Field(description="In J/kg, on CoolProp's reference state.")
    temperature: float | None = Field(default=None, description="In K.")
    assumed: str | None = Field(default=None, description="What was not measured.")


class Cycle(BaseModel):
    """A figure is null unless it follows from what is measured."""

    states: dict[Corner, State] = Field(
        default={},
        description="After the evaporator, the compressor, the condenser and the valve.",
    )
    transcritical: bool = False
    dew_temperature: float | None = Field(default=None, description="In the evaporator, in K.")
    bubble_temperature: float | None = Field(default=None, description="In the condenser, in K.")
    superheat: float | None = Field(default=None, description="Above the dew point, in K.")
    subcooling: float | None = Field(default=None, description="Below the bubble point, in K.")
    pressure_ratio: float | None = None
    mass_flow: float | None = Field(default=None, description="In kg/s.")
    cooling_capacity: float | None = Field(default=None, description="The evaporator's, in W.")
    heating_capacity: float | None = Field(default=None, description="The condenser's, in W.")
    electrical_power: float | None = Field(default=None, description="In W.")
    cooling_cop: float | None = None
    heating_cop: float | None = None
    notes: list[str] = Field(default=[], description="Why something is missing or less sure.")


class CycleReader:
    """Unlike `FrameReader` it shows what it can of any frame, also of a rig that is flooding."""

    def __init__(self, rig: RigConfig) -> None:
        self.chart, self._rig = Chart(rig.evaporator.refrigerant), rig
        self._deriving = None
        if rig.derived_flow or is_by_volume(rig.signals):
            from kalpha.evaporator.conditions import FrameReader  # the service's only use of Numba

            self._deriving = FrameReader(rig)

    def read(self, values: Signals) -> Cycle:
        """`values` are in the signals' own units. One that is missing or NaN is not known."""
        rig, cycle = self._rig, Cycle()
        signals = {
            name: si
            for name, value in values.items()
            if math.isfinite(si := rig.signals[name].to_si(rig.ambient_pressure)(value))
        }
        cycle.notes += [
            f"{name} has no good value." for name in rig.measured if name not in signals
        ]
        for place, step in {
            "after the evaporator": self._suction,
            "before the valve": self._liquid,
            "after the compressor": self._discharge,
        }.items():
            try:
                step(cycle, signals)
            except KeyError:
                pass  # a signal has no good value, which is noted
            except ValueError:
                fluid = rig.evaporator.refrigerant
                cycle.notes.append(f"The signals {place} are not possible for {fluid}.")
        self._figures(cycle, signals, values)
        return cycle

    def _low_pressure(self, signals: Signals) -> tuple[float, str | None]:
        if "evaporator_pressure" in self._rig.signals:
            return signals["evaporator_pressure"], None
        pressure = self.chart.saturation_pressure(signals["evaporation_temperature"], dew=True)
        return pressure, "The pressure is that of the evaporation temperature."

    def _suction(self, cycle: Cycle, signals: Signals) -> None:
        pressure, assumed = self._low_pressure(signals)
        ends = self.chart.saturation(pressure)
        cycle.dew_temperature = dew = ends.dew_temperature
        if "outlet_enthalpy" in self._rig.signals:
            enthalpy = signals["outlet_enthalpy"]
            temperature = self._vapour_temperature(pressure, enthalpy, dew)
        else:
            temperature = signals["outlet_temperature"]
            enthalpy = self.chart.vapour(max(temperature, dew), pressure).enthalpy
            if temperature <= dew:
                assumed = "Without superheat the vapour may be wet. It is drawn as saturated."
        cycle.superheat = temperature - dew
        cycle.states["suction"] = State(
            pressure=pressure, enthalpy=enthalpy, temperature=temperature, assumed=assumed
        )

    def _vapour_temperature(self, pressure: float, enthalpy: float, dew: float) -> float:
        temperature = dew
        for _ in range(4):  # Newton's steps
            vapour = self.chart.vapour(temperature, pressure)
            temperature = max(
                dew, temperature + (enthalpy - vapour.enthalpy) / vapour.heat_capacity
            )
        return temperature

    def _liquid(self, cycle: Cycle, signals: Signals) -> None:
        """Before the valve, and after it."""
        pressure, temperature = signals.get("condenser_pressure"), signals.get("liquid_temperature")
        assumed, is_given = None, "inlet_enthalpy" in self._rig.signals
        if pressure is not None:
            cycle.bubble_temperature = boiling = self.chart.boiling_point(pressure)
            cycle.transcritical = boiling is None
            if boiling is not None and temperature is not None:
                cycle.subcooling = boiling - temperature
        if is_given:
            enthalpy = signals["inlet_enthalpy"]
        elif pressure is None:
            enthalpy = self.chart.liquid_enthalpy(signals["liquid_temperature"], None)
            pressure = self.chart.saturation_pressure(signals["liquid_temperature"], dew=False)
            assumed = "Without condenser_pressure, the liquid is taken as saturated."
        elif cycle.subcooling is not None and cycle.subcooling <= 0:
            enthalpy = self.chart.saturation(pressure).bubble_enthalpy
            assumed = "Without subcooling the liquid may hold vapour. It is drawn as saturated."
        else:
            enthalpy = self.chart.liquid_enthalpy(signals["liquid_temperature"], pressure)
        if pressure is not None:
            cycle.states["liquid"] = State(
                pressure=pressure, enthalpy=enthalpy, temperature=temperature, assumed=assumed
            )
        if suction := cycle.states.get("suction"):
            ends = self.chart.saturation(suction.pressure)
            glide = ends.dew_temperature - ends.bubble_temperature
            is_wet = ends.bubble_enthalpy <= enthalpy <= ends.dew_enthalpy
            boiling = ends.bubble_temperature + glide * ends.quality(enthalpy)
            cycle.states["inlet"] = State(
                pressure=suction.pressure,
                enthalpy=enthalpy,
                temperature=boiling if is_wet else None,
                assumed=None
                if is_given
                else "The valve keeps the enthalpy, and the evaporator loses no pressure.",
            )

    def _discharge(self, cycle: Cycle, signals: Signals) -> None:
        if "condenser_pressure" not in signals:
            return
        pressure, suction = signals["condenser_pressure"], cycle.states.get("suction")
        if suction:
            cycle.pressure_ratio = pressure / suction.pressure
        if "discharge_temperature" in signals:
            temperature, assumed = signals["discharge_temperature"], None
            dew = -math.inf
            with suppress(ValueError):  # above the dome
                dew = self.chart.saturation(pressure).dew_temperature
            if temperature <= dew:
                assumed = "The discharge is not superheated. It is drawn as saturated."
            enthalpy = self.chart.vapour(max(temperature, dew), pressure).enthalpy
            cycle.states["discharge"] = State(
                pressure=pressure, enthalpy=enthalpy, temperature=temperature, assumed=assumed
            )
        elif suction and pressure > suction.pressure:
            assert suction.temperature and cycle.dew_temperature
            start = max(suction.temperature, cycle.dew_temperature)
            cycle.states["discharge"] = State(
                pressure=pressure,
                enthalpy=self.chart.compressed(start, suction.pressure, pressure),
                assumed="Without discharge_temperature, the compression is drawn as isentropic. "
                "The real one ends further right.",
            )

    def _figures(self, cycle: Cycle, signals: Signals, values: Signals) -> None:
        flow = cycle.mass_flow = self._mass_flow(cycle, signals, values)
        suction, inlet = cycle.states.get("suction"), cycle.states.get("inlet")
        discharge = cycle.states.get("discharge")
        # Inside the dome, a temperature and a pressure do not tell the enthalpy.
        is_liquid = cycle.subcooling is None or cycle.subcooling > 0
        if flow is not None and inlet and (is_liquid or not inlet.assumed):
            if suction and (cycle.superheat or 0) > 0:
                cycle.cooling_capacity = flow * (suction.enthalpy - inlet.enthalpy)
            if discharge and not discharge.assumed:
                cycle.heating_capacity = flow * (discharge.enthalpy - inlet.enthalpy)
        if POWER not in signals:
            return
        if not units.same_kind(units.si_unit(self._rig.signals[POWER].unit), "W"):
            cycle.notes.append(f'For a COP, give {POWER} a unit of power, such as "kW".')
            return
        cycle.electrical_power = power = signals[POWER]
        if power > 0:
            cycle.cooling_cop = cycle.cooling_capacity and cycle.cooling_capacity / power
            cycle.heating_cop = cycle.heating_capacity and cycle.heating_capacity / power

    def _mass_flow(self, cycle: Cycle, signals: Signals, values: Signals) -> float | None:
        if not self._deriving:
            flows = [signals.get(name, math.nan) for name in FLOWS if name in self._rig.signals]
            return None if math.isnan(sum(flows)) else sum(flows) / len(flows)
        raw = {
            name: signal.reading.inverse()(values.get(name, math.nan))
            for name, signal in self._rig.measured.items()
        }
        conditions = self._deriving.read(raw)
        if isinstance(conditions, Pause):
            cycle.notes.append(f"The mass flow cannot be derived: {conditions.detail}.")
            return None
        cycle.notes.append("The mass flow is derived, and so are the capacities.")
        return conditions.mass_flow

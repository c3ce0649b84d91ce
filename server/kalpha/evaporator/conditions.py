"""What a frame says of the evaporator, or why nothing can be learned from it."""

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from kalpha.config.schema import RigConfig
from kalpha.config.signals import FLOWS
from kalpha.fluids.refrigerant import Refrigerant, Saturation

# Sensor error that is put up with before a state counts as impossible, in K.
_LIQUID_SLACK = 1.0
_OUTLET_SLACK = 10.0
# A steady balance this many σ_K above the prior mean is a wrong number, not a good evaporator.
_IMPLAUSIBLE_SIGMAS = 20


class Reason(StrEnum):
    BAD_VALUE = "bad_value"
    IMPLAUSIBLE = "implausible"
    WILD_VALUE = "wild_value"
    STUCK = "stuck"
    DISABLED = "disabled"
    LOW_MASS_FLOW = "low_mass_flow"
    NO_SUPERHEAT = "no_superheat"
    NO_SUBCOOLING = "no_subcooling"
    LOW_TEMPERATURE_DIFFERENCE = "low_temperature_difference"
    OUTSIDE_GRID = "outside_grid"
    STEP_TOO_LONG = "step_too_long"
    STARTING = "starting"
    SWITCHED_OFF = "switched_off"


# These say that the frame is wrong. The others say that the rig has nothing to teach just now.
REJECTIONS = frozenset({Reason.BAD_VALUE, Reason.IMPLAUSIBLE})


class Pause(NamedTuple):
    reason: Reason
    detail: str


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
        self._rig, self._settings = rig, rig.evaporator
        self._fluid = Refrigerant(rig.evaporator.refrigerant)
        self._signals = [
            (name, *signal.reading, signal.limits, *signal.to_si(rig.ambient_pressure))
            for name, signal in rig.measured.items()
        ]
        self._flows = [name for name in FLOWS if name in rig.signals]
        self._ceiling = rig.gp.prior_mean + _IMPLAUSIBLE_SIGMAS * rig.gp.prior_std

    def read(self, raw: Mapping[str, float]) -> Conditions | Pause:
        signals = {}
        for name, scale, offset, limits, to_si, si_offset in self._signals:
            value = raw[name] * scale + offset
            signals[name] = si = value * to_si + si_offset
            if not math.isfinite(si):
                return Pause(Reason.BAD_VALUE, f"{name} has no good value")
            if limits and not limits[0] <= value <= limits[1]:
                return Pause(Reason.IMPLAUSIBLE, f"{self._show(raw, name)} is outside its limits")
        if signals.get("enable") == 0:
            return Pause(Reason.DISABLED, "the PLC's enable signal is off")
        for name in self._flows:
            if signals[name] < self._settings.min_mass_flow:
                detail = f"{self._show(raw, name)} is below min_mass_flow"
                return Pause(Reason.LOW_MASS_FLOW, detail)
        return self._thermodynamics(raw, signals)

    def _thermodynamics(
        self, raw: Mapping[str, float], signals: Mapping[str, float]
    ) -> Conditions | Pause:
        fluid, settings = self._fluid, self._settings
        source, stands_in = signals["source_temperature"], "evaporator_pressure" not in signals
        outlet_name = "outlet_enthalpy" if "outlet_enthalpy" in signals else "outlet_temperature"
        suspect, subcooling = "evaporator_pressure", None
        try:
            if stands_in:  # as the dew point, which is what a controller counts superheat from
                suspect = "evaporation_temperature"
                signals = {**signals, "evaporator_pressure": fluid.dew_pressure(signals[suspect])}
            pressure = signals["evaporator_pressure"]
            saturation = fluid.saturation(pressure)
            dew, suspect = saturation.dew_temperature, outlet_name
            if outlet_name == "outlet_enthalpy":
                outlet, (_, capacity, density) = signals[outlet_name], fluid.vapour(dew, pressure)
                superheat = (outlet - saturation.dew_enthalpy) / capacity
                density *= dew / (dew + max(superheat, 0.0))
            else:
                superheat = signals[outlet_name] - dew
                outlet, capacity, density = fluid.vapour(dew + max(superheat, 0.0), pressure)
            if not superheat > settings.min_superheat:
                detail = f"superheat is {superheat:.1f} K, not above min_superheat"
                return Pause(Reason.NO_SUPERHEAT, detail)
            if "inlet_enthalpy" in signals:
                inlet, suspect = signals["inlet_enthalpy"], "inlet_enthalpy"
            else:
                liquid, condenser = signals["liquid_temperature"], signals.get("condenser_pressure")
                suspect = "condenser_pressure"
                boiling = None if condenser is None else fluid.boiling_point(condenser)
                subcooling = None if boiling is None else boiling - liquid
                if subcooling is not None and subcooling < -_LIQUID_SLACK:
                    detail = f"the liquid line is {-subcooling:.1f} K above its boiling point"
                    return Pause(Reason.NO_SUBCOOLING, detail)
                suspect = "liquid_temperature"
                inlet = fluid.liquid_enthalpy(liquid, condenser)
            if not inlet < saturation.dew_enthalpy:
                raise ValueError("nothing is left to evaporate")
            suspect = "discharge_temperature"
            flow = self._mass_flow(signals, density, inlet)
        except ValueError:
            detail = f"{self._show(raw, suspect)} is not possible for {settings.refrigerant}"
            return Pause(Reason.IMPLAUSIBLE, detail)
        if flow < settings.min_mass_flow:
            detail = f"the derived mass flow {1000 * flow:.3g} g/s is below min_mass_flow"
            return Pause(Reason.LOW_MASS_FLOW, detail)
        evaporation = saturation.mean_temperature(inlet)
        if not stands_in:
            evaporation = signals.get("evaporation_temperature", evaporation)
        difference = source - evaporation
        if difference < settings.min_temperature_difference:
            detail = f"the source is only {difference:.1f} K warmer than the refrigerant"
            return Pause(Reason.LOW_TEMPERATURE_DIFFERENCE, detail)
        if dew + superheat > source + _OUTLET_SLACK:
            detail = (
                f"superheat is {superheat:.0f} K, and the outlet is warmer than its heat source"
            )
            return Pause(Reason.IMPLAUSIBLE, detail)
        conditions = Conditions(
            signals=signals,
            saturation=saturation,
            mass_flow=flow,
            inlet_enthalpy=inlet,
            outlet_enthalpy=outlet,
            superheat=superheat,
            subcooling=subcooling,
            heat_capacity=capacity,
            evaporation_temperature=evaporation,
            temperature_difference=difference,
            nominal_heat=settings.alpha * settings.area * difference,
        )
        if not conditions.balance < self._ceiling:
            return Pause(
                Reason.IMPLAUSIBLE,
                f"the energy balance gives Kα = {conditions.balance:.3g}, far beyond the prior: "
                "check the mass flow's unit, area and alpha",
            )
        if not (inlet > saturation.bubble_enthalpy - 1e6 and difference < 500):
            return Pause(Reason.IMPLAUSIBLE, "the inlet or the source is far out of any range")
        return conditions

    def _mass_flow(
        self, signals: Mapping[str, float], suction_density: float, liquid: float
    ) -> float:
        derived = self._settings.derived_flow
        if derived is None:
            return (signals[self._flows[0]] + signals[self._flows[-1]]) / 2  # of one, or of two
        if derived.method == "displacement":
            swept = (derived.displacement or 0.0) * (derived.speed or signals["compressor"])
            return derived.volumetric_efficiency * swept * suction_density
        water = signals.get("condenser_water_mass_flow")
        if water is None:
            water = signals["condenser_water_volume_flow"] * derived.water_density
        warming = (
            signals["condenser_water_outlet_temperature"]
            - signals["condenser_water_inlet_temperature"]
        )
        gas = self._fluid.vapour(signals["discharge_temperature"], signals["condenser_pressure"])
        if not gas.enthalpy > liquid:
            raise ValueError("the condenser would take in heat")
        return water * derived.water_heat_capacity * warming / (gas.enthalpy - liquid)

    def _show(self, raw: Mapping[str, float], name: str) -> str:
        signal = self._rig.signals[name]
        return f"{name} {signal.reading(raw[name]):.4g} {signal.unit}".rstrip()

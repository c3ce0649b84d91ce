"""An R134a evaporator between a stepper valve and a compressor. All values are our own.

It has what the estimator's model leaves out: pressure as a state, stored mass M = V ρ(h, p),
and different flows at its two ends.

    dM/dt             = ṁ_valve - ṁ_compressor
    M dh/dt - V dp/dt = ṁ_valve (h_in - h) - ṁ_compressor (h_out - h) + Kα α A (T_source - T_sat)
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kalpha.fluids.refrigerant import Refrigerant

Value = TypeVar("Value", float, NDArray[np.float64])

REFRIGERANT = "R134a"
VOLUME = 0.04  # m³
CONDUCTANCE = 250.0  # α A in W/K
DISPLACEMENT = 55e-6  # m³ a turn
VALVE_STEPS = 2000
VALVE_SPEED = 200.0  # steps a second
VALVE_AREA = 2.2e-6  # m², fully open
LIQUID_DENSITY = 1190.0  # kg/m³
SENSOR_LAG = 2.0  # s
ZERO_CELSIUS = 273.15


def true_kalpha(speed: Value, superheat_enthalpy: Value) -> Value:
    """The map to be found, from speed in Hz and superheat enthalpy in kJ/kg."""
    flow, dry = (speed - 50) / 20, (superheat_enthalpy - 7) / 4
    boiling = 1 + 0.22 * flow - 0.06 * flow**2
    return boiling * (1 - 0.11 * dry - 0.035 * dry**2) + 0.02 * flow * dry


def valve_capacity(condenser_pressure: float, pressure: float) -> float:
    """The flow through the fully open valve."""
    return VALVE_AREA * math.sqrt(LIQUID_DENSITY * max(condenser_pressure - pressure, 0.0))


class Truth(NamedTuple):
    """The plant at one moment, in SI, free of noise."""

    speed: float
    pressure: float
    condenser_pressure: float
    source_temperature: float
    liquid_temperature: float
    sensor_temperature: float
    valve_flow: float
    compressor_flow: float
    superheat_enthalpy: float
    kalpha: float


class Plant:
    def __init__(
        self, speed: float, superheat_enthalpy: float, kalpha: Callable[[float, float], float]
    ) -> None:
        """Start in the steady state of this speed and superheat. `kalpha` is as `true_kalpha`."""
        self._fluid, self._kalpha = Refrigerant(REFRIGERANT), kalpha
        self._time, self._speed, self._sensor, self._valve = 0.0, speed, 0.0, 0.0
        low, high = 1e5, 6e5
        for _ in range(40):  # the pressure at which the compressor carries away all heat
            self._pressure = (low + high) / 2
            outlet = self._fluid.saturation(self._pressure).dew_enthalpy + superheat_enthalpy
            self._enthalpy = (self._surroundings()[3] + outlet) / 2
            truth, _, heat, inlet, self._sensor = self._look()
            if heat > truth.compressor_flow * (outlet - inlet):
                low = self._pressure
            else:
                high = self._pressure
        capacity = valve_capacity(truth.condenser_pressure, self._pressure)
        self._valve = VALVE_STEPS * truth.compressor_flow / capacity

    @property
    def valve_position(self) -> int:
        return round(self._valve)

    def step(self, dt: float, speed: float, valve_target: int) -> Truth:
        """Advance by `dt`, and return the plant as it was at the start of the step."""
        truth, density, heat, inlet, outlet_temperature = self._look()
        pressure, enthalpy = self._pressure, self._enthalpy
        by_enthalpy = self._fluid.saturation(pressure).density(enthalpy + 1) - density
        by_pressure = self._fluid.saturation(pressure + 1).density(enthalpy) - density
        filling = (truth.valve_flow - truth.compressor_flow) / VOLUME
        flows = truth.valve_flow + truth.compressor_flow
        heating = (flows * (inlet - enthalpy) + heat) / VOLUME
        pressure_rate = (filling - by_enthalpy * heating / density) / (
            by_pressure + by_enthalpy / density
        )
        self._pressure += dt * pressure_rate
        self._enthalpy += dt * (heating + pressure_rate) / density
        self._sensor += (outlet_temperature - self._sensor) * -math.expm1(-dt / SENSOR_LAG)
        travel = VALVE_SPEED * dt
        self._valve += min(max(valve_target - self._valve, -travel), travel)
        self._speed, self._time = speed, self._time + dt
        return truth

    def _surroundings(self) -> tuple[float, float, float, float]:
        """Source temperature, condenser pressure, and the liquid's temperature and enthalpy."""
        source = ZERO_CELSIUS + 20 + 0.5 * math.sin(self._time / 37)
        condenser = 10e5 + 3e3 * (self._speed - 50) + 1e4 * math.sin(self._time / 23)
        liquid = ZERO_CELSIUS + 30 + 0.4 * math.sin(self._time / 51)
        return source, condenser, liquid, self._fluid.liquid_enthalpy(liquid, condenser)

    def _look(self) -> tuple[Truth, float, float, float, float]:
        """The truth, with density, heat flow, inlet enthalpy and outlet temperature."""
        source, condenser, liquid, inlet = self._surroundings()
        pressure, saturation = self._pressure, self._fluid.saturation(self._pressure)
        outlet = 2 * self._enthalpy - inlet
        superheat = outlet - saturation.dew_enthalpy
        temperature, suction = saturation.dew_temperature, saturation.density(outlet)
        if superheat > 0:
            temperature += superheat / 900
            vapour = self._fluid.vapour(temperature, pressure)  # one Newton step is enough
            temperature += (outlet - vapour.enthalpy) / vapour.heat_capacity
            suction = vapour.density
        efficiency = 0.95 - 0.03 * condenser / pressure
        kalpha = self._kalpha(self._speed, min(max(superheat / 1000, 0.0), 16.0))
        truth = Truth(
            speed=self._speed,
            pressure=pressure,
            condenser_pressure=condenser,
            source_temperature=source,
            liquid_temperature=liquid,
            sensor_temperature=self._sensor,
            valve_flow=round(self._valve) / VALVE_STEPS * valve_capacity(condenser, pressure),
            compressor_flow=efficiency * DISPLACEMENT * self._speed * suction,
            superheat_enthalpy=superheat,
            kalpha=kalpha,
        )
        heat = kalpha * CONDUCTANCE * (source - saturation.dew_temperature)
        return truth, saturation.density(self._enthalpy), heat, inlet, temperature

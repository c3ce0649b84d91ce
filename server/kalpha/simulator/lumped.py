"""An R134a evaporator with one mean enthalpy, and a known Kα. It settles within seconds.

It is built on the estimator's own equation, so it cannot show where that is wrong; `coil` can.
It has what the estimator's model leaves out: pressure as a state, stored mass M = V ρ(h, p),
and different flows at its two ends.

    dM/dt             = ṁ_valve - ṁ_compressor
    M dh/dt - V dp/dt = ṁ_valve (h_in - h) - ṁ_compressor (h_out - h) + Kα α A (T_source - T_sat)
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kalpha.fluids.refrigerant import Refrigerant
from kalpha.simulator.hardware import (
    CONDUCTANCE,
    DISPLACEMENT,
    REFRIGERANT,
    SENSOR_LAG,
    Climate,
    Truth,
    Valve,
)

Value = TypeVar("Value", float, NDArray[np.float64])

VOLUME = 0.04  # m³


def true_kalpha(speed: Value, superheat_enthalpy: Value) -> Value:
    """The map to be found, from speed in Hz and superheat enthalpy in kJ/kg."""
    flow, dry = (speed - 50) / 20, (superheat_enthalpy - 7) / 4
    boiling = 1 + 0.22 * flow - 0.06 * flow**2
    return boiling * (1 - 0.11 * dry - 0.035 * dry**2) + 0.02 * flow * dry


class LumpedPlant:
    def __init__(
        self,
        speed: float,
        superheat_enthalpy: float,
        climate: Climate,
        kalpha: Callable[[float, float], float] = true_kalpha,
    ) -> None:
        """Start in the steady state of this speed and superheat. `kalpha` is as `true_kalpha`."""
        self._fluid, self._climate, self._kalpha = Refrigerant(REFRIGERANT), climate, kalpha
        self._time, self._speed, self._sensor = 0.0, speed, 0.0
        self.valve = Valve(0.0, 1.0, 0.0)
        inlet = self._climate.around(self._fluid, 0.0, speed).inlet_enthalpy
        low, high = 1e5, 6e5
        for _ in range(40):  # the pressure at which the compressor carries away all heat
            self._pressure = (low + high) / 2
            outlet = self._fluid.saturation(self._pressure).dew_enthalpy + superheat_enthalpy
            self._enthalpy = (inlet + outlet) / 2
            truth, _, heat, self._sensor = self._look(heat_left=1.0)
            if heat > truth.compressor_flow * (outlet - inlet):
                low = self._pressure
            else:
                high = self._pressure
        self.valve = Valve(truth.compressor_flow, truth.around.condenser_pressure, self._pressure)

    def step(self, dt: float, speed: float, valve_target: int, heat_left: float) -> Truth:
        truth, density, heat, outlet_temperature = self._look(heat_left)
        pressure, enthalpy = self._pressure, self._enthalpy
        by_enthalpy = self._fluid.saturation(pressure).density(enthalpy + 1) - density
        by_pressure = self._fluid.saturation(pressure + 1).density(enthalpy) - density
        filling = (truth.valve_flow - truth.compressor_flow) / VOLUME
        flows = truth.valve_flow + truth.compressor_flow
        heating = (flows * (truth.around.inlet_enthalpy - enthalpy) + heat) / VOLUME
        pressure_rate = (filling - by_enthalpy * heating / density) / (
            by_pressure + by_enthalpy / density
        )
        self._pressure += dt * pressure_rate
        self._enthalpy += dt * (heating + pressure_rate) / density
        self._sensor += (outlet_temperature - self._sensor) * -math.expm1(-dt / SENSOR_LAG)
        self.valve.move(valve_target, dt)
        self._speed, self._time = speed, self._time + dt
        return truth

    def _look(self, heat_left: float) -> tuple[Truth, float, float, float]:
        """The truth, with density, heat flow and outlet temperature."""
        around = self._climate.around(self._fluid, self._time, self._speed)
        pressure, saturation = self._pressure, self._fluid.saturation(self._pressure)
        outlet = 2 * self._enthalpy - around.inlet_enthalpy
        superheat = outlet - saturation.dew_enthalpy
        temperature, suction = saturation.dew_temperature, saturation.density(outlet)
        if superheat > 0:
            temperature += superheat / 900
            vapour = self._fluid.vapour(temperature, pressure)  # one Newton step is enough
            temperature += (outlet - vapour.enthalpy) / vapour.heat_capacity
            suction = vapour.density
        efficiency = 0.95 - 0.03 * around.condenser_pressure / pressure
        kalpha = heat_left * self._kalpha(self._speed, min(max(superheat / 1000, 0.0), 16.0))
        truth = Truth(
            speed=self._speed,
            pressure=pressure,
            around=around,
            sensor_temperature=self._sensor,
            valve_flow=self.valve.flow(around.condenser_pressure, pressure),
            compressor_flow=efficiency * DISPLACEMENT * self._speed * suction,
            superheat_enthalpy=superheat,
            kalpha=kalpha,
        )
        heat = kalpha * CONDUCTANCE * (around.source_temperature - saturation.dew_temperature)
        return truth, saturation.density(self._enthalpy), heat, temperature

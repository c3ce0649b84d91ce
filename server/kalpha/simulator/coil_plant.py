"""The coil as a plant for the simulated PLC, with its true map."""

from functools import cache

import numpy as np

from kalpha.arrays import Array
from kalpha.fluids.refrigerant import Refrigerant
from kalpha.simulator import coil
from kalpha.simulator.hardware import REFRIGERANT, SENSOR_LAG, Climate, Truth, Valve
from rgpdkf.jit import entry_point

# Near enough for a start, in J/kg/K.
_VAPOUR_HEAT_CAPACITY = 900.0
_DEGREES = (4, 3)


class CoilPlant:
    def __init__(self, speed: float, superheat_enthalpy: float, climate: Climate) -> None:
        self._fluid, self._climate, self._time = Refrigerant(REFRIGERANT), climate, 0.0
        around = self._climate.around(self._fluid, 0.0, speed)
        design = coil.Design(sensor_lag=SENSOR_LAG)
        self._coil = coil.settled(design, around, speed, superheat_enthalpy / _VAPOUR_HEAT_CAPACITY)
        state = self._coil.state[0]
        self.valve = Valve(state["compressor_flow"], around.condenser_pressure, state["pressure"])
        self._advance = entry_point(coil.advance, self._coil, around, 0.0, 0.0, 0.0, 0.0)

    def step(self, dt: float, speed: float, valve_target: int, heat_left: float) -> Truth:
        state, around = self._coil.state[0], self._climate.around(self._fluid, self._time, speed)
        pressure = float(state["pressure"])
        truth = Truth(
            speed=speed,
            pressure=pressure,
            around=around,
            sensor_temperature=float(state["sensor"]),
            valve_flow=self.valve.flow(around.condenser_pressure, pressure),
            compressor_flow=float(state["compressor_flow"]),
            superheat_enthalpy=coil.superheat_enthalpy(self._coil),
            kalpha=None,
        )
        self._advance(self._coil, around, float(speed), truth.valve_flow, heat_left, dt)
        self.valve.move(valve_target, dt)
        self._time += dt
        return truth


def true_kalpha(speed: Array, superheat_enthalpy: Array) -> Array:
    terms = np.polynomial.polynomial.polyvander2d(*_scaled(speed, superheat_enthalpy), _DEGREES)
    return np.reshape(terms @ _coil_polynomial(), np.shape(speed))


@cache
def _coil_polynomial() -> Array:
    """Letting the coil settle takes milliseconds a point, so a surface is fitted to a few."""
    fluid, rows = Refrigerant(REFRIGERANT), []
    for speed in np.linspace(30, 70, 6):
        around = Climate().around(fluid, 0.0, speed)
        for superheat in np.linspace(3, 13, 6):
            settled = coil.settled(coil.Design(), around, speed, superheat)
            enthalpy = coil.superheat_enthalpy(settled) / 1000
            rows.append((speed, enthalpy, coil.balance(settled, around)))
    speeds, enthalpies, kalphas = np.array(rows).T
    terms = np.polynomial.polynomial.polyvander2d(*_scaled(speeds, enthalpies), _DEGREES)
    return np.asarray(np.linalg.lstsq(terms, kalphas)[0], dtype=np.float64)


def _scaled(speed: Array, superheat_enthalpy: Array) -> tuple[Array, Array]:
    return (speed - 50) / 20, (superheat_enthalpy - 7) / 4

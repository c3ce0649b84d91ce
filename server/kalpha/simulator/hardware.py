"""What both simulated evaporators are built into: a stepper valve, a compressor and sensors."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from kalpha.fluids.refrigerant import ZERO_CELSIUS, Refrigerant

REFRIGERANT = "R134a"
CONDUCTANCE = 250.0  # the nominal α A in W/K
DISPLACEMENT = 55e-6  # m³ a turn
VALVE_STEPS = 2000
SENSOR_LAG = 2.0  # s
_VALVE_SPEED = 200.0  # steps a second
_VALVE_AREA = 2.2e-6  # m², fully open
_LIQUID_DENSITY = 1190.0  # kg/m³


class Surroundings(NamedTuple):
    source_temperature: float
    condenser_pressure: float
    liquid_temperature: float
    inlet_enthalpy: float


@dataclass
class Climate:
    """What the lab gives the rig. It wanders a little."""

    source_temperature: float = ZERO_CELSIUS + 20
    """Its set point, in K."""
    wander: float = 1.0
    """As a share of the usual."""

    def around(self, fluid: Refrigerant, time: float, speed: float) -> Surroundings:
        source = self.source_temperature + self.wander * 0.5 * math.sin(time / 37)
        condenser = 10e5 + 3e3 * (speed - 50) + self.wander * 1e4 * math.sin(time / 23)
        liquid = ZERO_CELSIUS + 30 + self.wander * 0.4 * math.sin(time / 51)
        return Surroundings(source, condenser, liquid, fluid.liquid_enthalpy(liquid, condenser))


class Truth(NamedTuple):
    """A plant at one moment, in SI, free of noise."""

    speed: float
    pressure: float
    around: Surroundings
    sensor_temperature: float
    valve_flow: float
    compressor_flow: float
    superheat_enthalpy: float
    kalpha: float | None
    """None for a plant that has no Kα in it."""


class Valve:
    def __init__(self, flow: float, condenser_pressure: float, pressure: float) -> None:
        """As far open as this flow needs."""
        self._steps = VALVE_STEPS * flow / valve_capacity(condenser_pressure, pressure)

    @property
    def position(self) -> int:
        return round(self._steps)

    def flow(self, condenser_pressure: float, pressure: float) -> float:
        return self.position / VALVE_STEPS * valve_capacity(condenser_pressure, pressure)

    def move(self, target: int, dt: float) -> None:
        travel = _VALVE_SPEED * dt
        self._steps += min(max(target - self._steps, -travel), travel)


class Plant(Protocol):
    valve: Valve

    def step(self, dt: float, speed: float, valve_target: int, heat_left: float) -> Truth:
        """Advance by `dt`, and return the plant as it was at the start of the step.

        `heat_left` is the share of the heat transfer that frost has left.
        """


def valve_capacity(condenser_pressure: float, pressure: float) -> float:
    """The flow through the fully open valve."""
    return _VALVE_AREA * math.sqrt(_LIQUID_DENSITY * max(condenser_pressure - pressure, 0.0))

"""The PLC's superheat control: the paper's model inversion, with an integrator on Kα."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from kalpha.fluids.refrigerant import ZERO_CELSIUS, Refrigerant
from kalpha.maps import coefficients
from kalpha.simulator import hardware, lumped

_SMOOTHING = 0.3  # s
# The integrator waits while the valve is this many dead bands behind its target.
_WINDUP = 4


class Gains(NamedTuple):
    proportional: float
    """Of the superheat error's decay, in 1/s."""
    integral: float
    """In 1/s²."""
    dead_band: float
    """In valve steps."""


class Controller:
    """With a deployed map, Kα = map(speed, set point) + integrator. Without, the map is 0."""

    def __init__(self, kalpha: float, gains: Gains) -> None:
        self.version = 0
        """Of the map in force; 0 for none."""
        self.kalpha = self._integrator = kalpha
        self.error = 0.0
        """Measured less wanted superheat enthalpy, in J/kg."""
        self._fluid, self._gains = Refrigerant(hardware.REFRIGERANT), gains
        self._map: Callable[[tuple[float, float]], float] = _no_map
        self._changed = False
        self._opening: float | None = None
        self._pressure: float | None = None
        self._target = 0

    def offer(self, version: int, block: Sequence[float], check: float) -> None:
        """Take a copy of a new map, if it is whole. Version 0 withdraws the map."""
        if version == self.version or (
            version and not coefficients.is_whole(version, block, check)
        ):
            return
        self._map = (
            lru_cache(1)(partial(coefficients.evaluate, tuple(block))) if version else _no_map
        )
        self.version, self._changed = version, True

    def valve_target(self, dt: float, tags: Mapping[str, float], set_point: float) -> int:
        """The valve position for this superheat enthalpy in J/kg, from the PLC's own tags."""
        pressure, condenser = tags["EvaporatorPressure"] * 1e5, tags["CondenserPressure"] * 1e5
        saturation = self._fluid.saturation(pressure)
        superheat = self._superheat_enthalpy(dt, pressure, tags["OutletTemperature"])
        outlet = saturation.dew_enthalpy + superheat
        inlet = self._fluid.liquid_enthalpy(tags["LiquidTemperature"] + ZERO_CELSIUS, condenser)
        half_mass = lumped.VOLUME * saturation.density((inlet + outlet) / 2) / 2
        difference = tags["SourceTemperature"] + ZERO_CELSIUS - saturation.dew_temperature
        nominal_heat = hardware.CONDUCTANCE * difference

        error = superheat - set_point
        self.error = error
        feedforward = self._map((tags["CompressorSpeed"], set_point / 1000))
        if self._changed:  # the integrator takes up the difference, so that nothing bumps
            self._integrator, self._changed = self.kalpha - feedforward, False
        if abs(self._target - tags["ValvePosition"]) <= _WINDUP * self._gains.dead_band:
            self._integrator += dt * self._gains.integral * error * half_mass / nominal_heat
        self.kalpha = feedforward + self._integrator
        heat = self.kalpha * nominal_heat + half_mass * self._gains.proportional * error
        mean_flow = heat / (outlet - inlet)
        valve_flow = 2 * mean_flow - tags["CompressorMassFlow"] / 1000
        opening = hardware.VALVE_STEPS * valve_flow / hardware.valve_capacity(condenser, pressure)

        smoothed = opening if self._opening is None else self._opening
        self._opening = smoothed + (opening - smoothed) * dt / _SMOOTHING
        # Only to the dead band's edge: a jump to its middle would be undone by the next noise.
        band = self._gains.dead_band
        self._target = round(min(max(self._target, self._opening - band), self._opening + band))
        return min(max(self._target, 0), hardware.VALVE_STEPS)

    def _superheat_enthalpy(self, dt: float, pressure: float, outlet_celsius: float) -> float:
        """The pressure gets the outlet sensor's lag. A prompt saturation temperature, taken from a
        lagging outlet, would show every change of speed as superheat that is not there."""
        lagged = pressure if self._pressure is None else self._pressure
        self._pressure = lagged = lagged + (pressure - lagged) * dt / hardware.SENSOR_LAG
        saturation = self._fluid.saturation(lagged)
        temperature = max(outlet_celsius + ZERO_CELSIUS, saturation.dew_temperature)
        return self._fluid.vapour(temperature, lagged).enthalpy - saturation.dew_enthalpy


def _no_map(_: tuple[float, float]) -> float:
    return 0.0

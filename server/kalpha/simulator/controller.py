"""The PLC's superheat control: the paper's model inversion, with an integrator on Kα."""

from collections.abc import Mapping

from kalpha.refrigerant import Refrigerant
from kalpha.simulator import plant

_GAIN = 1.0  # 1/s, of the superheat error's decay
_INTEGRAL_GAIN = 0.3  # 1/s²
_SMOOTHING = 0.3  # s
_DEAD_BAND = 1.5  # valve steps


class Controller:
    def __init__(self, kalpha: float) -> None:
        self._fluid = Refrigerant(plant.REFRIGERANT)
        self._kalpha = kalpha
        self._opening: float | None = None
        self._target = 0

    def valve_target(self, dt: float, tags: Mapping[str, float], set_point: float) -> int:
        """The valve position for this superheat enthalpy in J/kg, from the PLC's own tags."""
        pressure, condenser = tags["EvaporatorPressure"] * 1e5, tags["CondenserPressure"] * 1e5
        saturation = self._fluid.saturation(pressure)
        dew = saturation.dew_temperature
        temperature = max(tags["OutletTemperature"] + plant.ZERO_CELSIUS, dew)
        outlet = self._fluid.vapour(temperature, pressure).enthalpy
        liquid = tags["LiquidTemperature"] + plant.ZERO_CELSIUS
        inlet = self._fluid.liquid_enthalpy(liquid, condenser)
        half_mass = plant.VOLUME * saturation.density((inlet + outlet) / 2) / 2
        nominal_heat = plant.CONDUCTANCE * (tags["SourceTemperature"] + plant.ZERO_CELSIUS - dew)

        error = outlet - saturation.dew_enthalpy - set_point
        self._kalpha += dt * _INTEGRAL_GAIN * error * half_mass / nominal_heat
        mean_flow = (self._kalpha * nominal_heat + half_mass * _GAIN * error) / (outlet - inlet)
        valve_flow = 2 * mean_flow - tags["CompressorMassFlow"] / 1000
        opening = plant.VALVE_STEPS * valve_flow / plant.valve_capacity(condenser, pressure)

        smoothed = opening if self._opening is None else self._opening
        self._opening = smoothed + (opening - smoothed) * dt / _SMOOTHING
        if abs(self._opening - self._target) > _DEAD_BAND:
            self._target = min(max(round(self._opening), 0), plant.VALVE_STEPS)
        return self._target

"""The lines of a refrigerant's pressure-enthalpy chart, and the states that only a chart needs."""

import math
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy  # which loads `optimize` when it is first used

from kalpha.fluids.refrigerant import ZERO_CELSIUS, Refrigerant, Saturation

_LOWEST_PRESSURE = 0.1e5
# Of the critical pressure. A CO₂ gas cooler runs at up to 1.8 times that.
_HIGHEST_PRESSURE = 2.5
# Isotherms are this many K apart, and reach the hotter of these: a discharge temperature, and so
# many K above the critical point.
_ISOTHERM_STEP, _HOTTEST, _BEYOND_CRITICAL = 10, ZERO_CELSIUS + 160, 60.0


class Place(NamedTuple):
    """A point of the diagram, in Pa and J/kg."""

    pressure: float
    enthalpy: float


class Chart(Refrigerant):
    """A refrigerant with the lines of its pressure-enthalpy diagram."""

    @cached_property
    def dome(self) -> list[Place]:
        """Up the bubble line and down the dew line."""
        bubble = [Place(pressure, ends.bubble_enthalpy) for pressure, ends in self._saturated_line]
        dew = [Place(pressure, ends.dew_enthalpy) for pressure, ends in self._saturated_line]
        return [*bubble, *reversed(dew)]

    @cached_property
    def isotherms(self) -> dict[int, list[Place]]:
        """By their temperature in °C, each from its highest pressure down."""
        coldest = self._saturated_line[0][1].dew_temperature - ZERO_CELSIUS
        hottest = max(_HOTTEST, self._critical_temperature + _BEYOND_CRITICAL) - ZERO_CELSIUS
        steps = range(math.ceil(coldest / _ISOTHERM_STEP), int(hottest / _ISOTHERM_STEP) + 1)
        lines = {
            k * _ISOTHERM_STEP: self._isotherm(k * _ISOTHERM_STEP + ZERO_CELSIUS) for k in steps
        }
        return {celsius: line for celsius, line in lines.items() if line}

    def saturation_pressure(self, temperature: float, *, dew: bool) -> float:
        """At which this is the dew temperature, or else the bubble temperature."""

        def excess(ends: Saturation) -> float:
            return (ends.dew_temperature if dew else ends.bubble_temperature) - temperature

        for (lower, below), (upper, above) in pairwise(self._saturated_line):
            if excess(below) <= 0 <= excess(above):
                return float(
                    scipy.optimize.brentq(lambda p: excess(self.saturation(p)), lower, upper)
                )
        raise ValueError("there is no two-phase region at this temperature")

    def compressed(self, temperature: float, pressure: float, to_pressure: float) -> float:
        """The enthalpy of vapour after an isentropic compression."""
        entropy = self._single_phase(self._gas, temperature, pressure).smass()
        if to_pressure < self._saturated_line[-1][0]:
            temperature = self.saturation(to_pressure).dew_temperature
            dew = self._single_phase(self._gas, temperature, to_pressure)
            if entropy < dew.smass():  # some fluids end inside the dome, where dh = T ds
                return float(dew.hmass() - temperature * (dew.smass() - entropy))

        def excess(trial: float) -> float:
            return float(self._single_phase(self._gas, trial, to_pressure).smass() - entropy)

        coldest = temperature
        if to_pressure >= self._saturated_line[-1][0]:
            coldest = self._critical_temperature + 1
        end = scipy.optimize.brentq(excess, coldest, self._max_temperature, xtol=1e-4)
        return self.vapour(end, to_pressure).enthalpy

    @cached_property
    def _saturated_line(self) -> list[tuple[float, Saturation]]:
        """In ever shorter steps towards the critical point, where the dome turns."""
        top = self.critical_pressure
        pressures = [
            *np.geomspace(_LOWEST_PRESSURE, 0.8 * top, 50, endpoint=False).tolist(),
            *(top * (1 - np.geomspace(0.2, 2e-4, 16))).tolist(),
        ]
        line: list[tuple[float, Saturation]] = []
        for pressure in pressures:
            with suppress(ValueError):  # below the triple point, or too near the critical one
                ends = self._solve(pressure)
                if not line or _follows(ends, line[-1][1]):
                    line.append((pressure, ends))
        return line

    def _isotherm(self, temperature: float) -> list[Place]:
        top, lowest = _HIGHEST_PRESSURE * self.critical_pressure, self._saturated_line[0][0]
        try:
            bubble = self.saturation_pressure(temperature, dew=False)
            dew = self.saturation_pressure(temperature, dew=True)
        except ValueError:  # it passes above the dome
            if temperature < self._critical_temperature:
                return []
            knee = self.critical_pressure / 2
            pressures = [
                *np.geomspace(top, knee, 30, endpoint=False),
                *np.geomspace(knee, lowest, 14),
            ]
            return self._along(temperature, pressures, liquid=False)
        return [
            *self._along(temperature, list(np.geomspace(top, bubble, 8)[:-1]), liquid=True),
            Place(bubble, self.saturation(bubble).bubble_enthalpy),
            Place(dew, self.saturation(dew).dew_enthalpy),
            # Most of the bend is next to the dome.
            *self._along(
                temperature,
                list(dew * (lowest / dew) ** np.linspace(0, 1, 14)[1:] ** 2),
                liquid=False,
            ),
        ]

    def _along(self, temperature: float, pressures: list[float], *, liquid: bool) -> list[Place]:
        line = []
        for pressure in map(float, pressures):
            with suppress(ValueError):
                state = self._liquid if liquid else self._gas
                enthalpy = self._single_phase(state, temperature, pressure).hmass()
                line.append(Place(pressure, enthalpy))
        return line


def _follows(ends: Saturation, below: Saturation) -> bool:
    """Next to the critical point, CoolProp may settle on a wrong root. The dome only narrows."""
    return ends.bubble_enthalpy > below.bubble_enthalpy and ends.dew_density > below.dew_density

"""Refrigerant properties from CoolProp. Its refusals are `ValueError`s.

Pressures are absolute and in Pa, temperatures in K, enthalpies in J/kg on CoolProp's reference
state, heat capacities in J/kg/K, and densities in kg/m³.
"""

import itertools
import math
import os
import re
import sys
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kalpha.errors import suggest
from kalpha.fluids.boundary import Boundary, Point

ZERO_CELSIUS = 273.15

# The saturation curve is held in this many pieces for each factor e of the pressure.
_PIECES = 32
_TOLERANCE = 1e-8
# Shares of the critical pressure. Above the first, a liquid cannot be even 1 K beyond its boiling
# point. Above the second, CoolProp's solver for the saturation curve can fail.
_NO_METASTABLE_LIQUID = 0.8
_NEAR_CRITICAL = 0.99
# The densities among which a state is searched for, as multiples of the critical density.
_DENSITIES = np.linspace(1e-6, 3.6, 73).tolist()


class Saturation(NamedTuple):
    """The two ends of the two-phase region at one pressure. They differ by a blend's glide."""

    bubble_temperature: float
    bubble_enthalpy: float
    bubble_density: float
    dew_temperature: float
    dew_enthalpy: float
    dew_density: float

    def quality(self, enthalpy: float) -> float:
        """The vapour's share of the mass: (h - h_bubble) / (h_dew - h_bubble), within 0 to 1."""
        share = (enthalpy - self.bubble_enthalpy) / (self.dew_enthalpy - self.bubble_enthalpy)
        return min(max(share, 0.0), 1.0)

    def density(self, enthalpy: float) -> float:
        """Of a homogeneous mixture of the two phases: 1 / ρ = x / ρ_dew + (1 - x) / ρ_bubble."""
        quality = self.quality(enthalpy)
        return 1 / (quality / self.dew_density + (1 - quality) / self.bubble_density)


class Vapour(NamedTuple):
    """A superheated state. The heat capacity is that at constant pressure."""

    enthalpy: float
    heat_capacity: float
    density: float


class Refrigerant:
    """One fluid. Each phase keeps its own `AbstractState`, which spares CoolProp the search."""

    def __init__(self, name: str) -> None:
        self._cp = cp = coolprop()
        fluid = _known_fluids().get(plain_name(name))
        if fluid is None:
            usual = 'Use its CoolProp name, such as "R134a", "R290" or "R454B"'
            raise ValueError(f"{name!r} is unknown. {suggest(name, _names(), usual)}")
        try:
            self._free, self._gas, self._liquid = (
                cp.AbstractState("HEOS", fluid) for _ in range(3)
            )
            is_blend = len(self._free.fluid_names()) > 1
            self._blend = (Boundary(cp, fluid, 0), Boundary(cp, fluid, 1)) if is_blend else None
        except ValueError as error:
            raise ValueError(f"CoolProp has no data for {name!r}: {error}") from None
        self._cubics: dict[float, list[list[float]] | None] = {}
        self._gas.specify_phase(cp.iphase_gas)
        self._liquid.specify_phase(cp.iphase_liquid)
        self._min_temperature, self._max_temperature = self._free.Tmin(), self._free.Tmax()
        self.critical_pressure: float
        self._critical_temperature: float
        if self._blend:  # where its two lines end, which is within 1 % of the critical point
            self.critical_pressure = min(line.highest_pressure for line in self._blend)
            self._critical_temperature = self._blend[0].highest_temperature
        else:
            self.critical_pressure = self._free.p_critical()
            self._critical_temperature = self._free.T_critical()

    def saturation(self, pressure: float) -> Saturation:
        """Interpolated, since solving for it takes many times longer than the rest of a frame."""
        cubics, t = self._piece(pressure)
        if cubics:
            return Saturation._make([a + t * (b + t * (c + t * d)) for a, b, c, d in cubics])
        return self._solve(pressure)

    def boiling_point(self, pressure: float) -> float | None:
        """The bubble temperature, or None above the critical pressure."""
        if pressure >= self.critical_pressure:
            return None
        if pressure > (last := _NEAR_CRITICAL * self.critical_pressure):
            temperatures = self.saturation(last).bubble_temperature, self._critical_temperature
            return float(np.interp(pressure, (last, self.critical_pressure), temperatures))
        cubics, t = self._piece(pressure)
        if cubics:
            a, b, c, d = cubics[0]
            return a + t * (b + t * (c + t * d))
        return self._solve(pressure).bubble_temperature

    def dew_pressure(self, temperature: float) -> float:
        """The pressure at which the last liquid evaporates at this temperature."""
        self._check(temperature)
        if temperature >= self._critical_temperature:
            raise ValueError("it is above the critical temperature")
        if not self._blend:
            self._free.update(self._cp.QT_INPUTS, 1, temperature)
            return float(self._free.p())
        near = self._blend[1].pressure_near
        pressure = near(temperature)
        for _ in range(3):  # each takes out nearly all of the interpolation's error
            pressure *= near(temperature) / near(self.saturation(pressure).dew_temperature)
        return pressure

    def vapour(self, temperature: float, pressure: float) -> Vapour:
        """The state of the gas. It is taken to be gas even a little below its dew point."""
        state = self._single_phase(self._gas, temperature, pressure)
        return Vapour(state.hmass(), state.cpmass(), state.rhomass())

    def liquid_enthalpy(self, temperature: float, pressure: float | None) -> float:
        """The enthalpy that `liquid` gives."""
        return self.liquid(temperature, pressure)[0]

    def liquid(self, temperature: float, pressure: float | None) -> tuple[float, float]:
        """Its enthalpy and density. Without a pressure, it is saturated: that moves them little."""
        self._check(temperature)
        if pressure is None:
            if temperature >= self._critical_temperature:
                raise ValueError("it is above the critical temperature")
            if not self._blend:
                self._free.update(self._cp.QT_INPUTS, 0, temperature)
                return self._free.hmass(), self._free.rhomass()
            near = self._blend[0].pressure_near
            pressure = near(temperature)
            pressure *= pressure / near(self.boiling_point(pressure) or temperature)  # its error
        if pressure > _NO_METASTABLE_LIQUID * self.critical_pressure:
            boiling = self.boiling_point(pressure)
            if boiling is not None and temperature > boiling:  # by a sensor's error
                temperature = boiling
        state = self._single_phase(self._liquid, temperature, pressure)
        return state.hmass(), state.rhomass()

    def _single_phase(self, state: Any, temperature: float, pressure: float) -> Any:
        """`state` is `_gas` or `_liquid`. Returns a state at this temperature and pressure."""
        self._check(temperature)
        with suppress(ValueError):
            if pressure < _NEAR_CRITICAL * self.critical_pressure:
                state.update(self._cp.PT_INPUTS, pressure, temperature)
                return state
            if pressure > self.critical_pressure and not self._blend:
                self._free.update(self._cp.PT_INPUTS, pressure, temperature)
                return self._free
        self._search_density(state, temperature, pressure)
        return state

    def _search_density(self, state: Any, temperature: float, pressure: float) -> None:
        """Slow but sure: along the isotherm from its liquid or its gas end, and then bisection."""
        sign = -1 if state is self._liquid else 1

        def overshoot(density: float) -> float:
            state.update(self._cp.DmolarT_INPUTS, density * state.rhomolar_reducing(), temperature)
            return float(sign * (state.p() - pressure))

        densities = _DENSITIES[::sign]
        before = overshoot(densities[0])
        if not before < 0:
            raise ValueError("the pressure is outside the fluid's range")
        for short, beyond in itertools.pairwise(densities):
            if (now := overshoot(beyond)) >= 0:
                for _ in range(40):
                    middle = (short + beyond) / 2
                    short, beyond = (middle, beyond) if overshoot(middle) < 0 else (short, middle)
                return
            if now < before and pressure < _NEAR_CRITICAL * self.critical_pressure:
                break  # the isotherm turns back: this phase ends here
            before = now
        raise ValueError("there is no such state in this phase")

    def _piece(self, pressure: float) -> tuple[list[list[float]] | None, float]:
        """The cubics around a pressure, one for each property, and its place t from 0 to 1."""
        if not 0 < pressure < math.inf:
            raise ValueError("an absolute pressure must be positive")
        piece, t = divmod(math.log(pressure) * _PIECES, 1.0)
        if piece not in self._cubics:
            self._cubics[piece] = self._fit(piece)
        return self._cubics[piece], t

    def _solve(self, pressure: float) -> Saturation:
        bubble, dew = self._saturated(pressure, quality=0), self._saturated(pressure, quality=1)
        self._check(bubble.temperature)
        if not dew.enthalpy > bubble.enthalpy:
            raise ValueError("there is no two-phase region")
        return Saturation(*bubble, *dew)

    def _saturated(self, pressure: float, quality: int) -> Point:
        if self._blend:
            return self._blend[quality].at_pressure(pressure)
        self._free.update(self._cp.PQ_INPUTS, pressure, quality)
        return Point(self._free.T(), self._free.hmass(), self._free.rhomass())

    def _fit(self, piece: float) -> list[list[float]] | None:
        """A cubic for each property; None where they miss the piece's middle, or it has an end."""
        places = np.array([0, 1, 0.25, 0.75, 0.5])
        try:
            *nodes, middle = (self._solve(math.exp((piece + t) / _PIECES)) for t in places)
        except (ValueError, OverflowError):
            return None
        cubics = np.linalg.solve(np.vander(places[:4], increasing=True), nodes)
        fits = np.allclose(0.5 ** np.arange(4) @ cubics, middle, rtol=_TOLERANCE, atol=0)
        return cubics.T.tolist() if fits else None

    def _check(self, temperature: float) -> None:
        if not self._min_temperature <= temperature <= self._max_temperature:
            raise ValueError("the temperature is outside the fluid's range")


@cache
def coolprop() -> Any:
    """Without its own curves for every fluid, which take seconds to load. It says so on stdout."""
    if "CoolProp" not in sys.modules:
        os.environ["COOLPROP_DISABLE_SUPERANCILLARIES_ENTIRELY"] = "1"
    stdout, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 1)
        from CoolProp import CoolProp
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)
        os.close(nowhere)
    return CoolProp


def plain_name(name: str) -> str:
    """The same for "R-454b", "R454B" and "R454B.mix"."""
    return re.sub(r"[-\s]|\.MIX$", "", name.upper())


def same_fluid(first: str, second: str) -> bool:
    """Also for two names of one fluid, such as "R744" and "CO2"."""
    first, second = plain_name(first), plain_name(second)
    return first == second or _known_fluids().get(first, first) == _known_fluids().get(
        second, second
    )


@cache
def _names() -> dict[str, str]:
    """CoolProp's own name for each name that a user may give. Pure fluids win over blends."""
    cp = coolprop()
    blends = cp.get_global_param_string("predefined_mixtures").split(",")
    names = {blend.removesuffix(".mix"): blend for blend in blends if blend.endswith(".mix")}
    for fluid in cp.get_global_param_string("fluids_list").split(","):
        aliases = cp.get_fluid_param_string(fluid, "aliases").split(",")
        names |= {alias: fluid for alias in (*aliases, fluid) if alias[:1].isalpha()}
    return names


@cache
def _known_fluids() -> dict[str, str]:
    return {plain_name(name): fluid for name, fluid in _names().items()}

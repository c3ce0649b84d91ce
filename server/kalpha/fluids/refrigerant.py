"""Refrigerant properties from CoolProp, in SI. Its refusals are `ValueError`s."""

import math
import os
import re
import sys
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kalpha.errors import suggest

# The saturation curve is held in this many pieces for each factor e of the pressure.
_PIECES = 32
_TOLERANCE = 1e-8


class Saturation(NamedTuple):
    """The two ends of the two-phase region at one pressure. They differ by a blend's glide."""

    bubble_temperature: float
    bubble_enthalpy: float
    bubble_density: float
    dew_temperature: float
    dew_enthalpy: float
    dew_density: float

    def quality(self, enthalpy: float) -> float:
        share = (enthalpy - self.bubble_enthalpy) / (self.dew_enthalpy - self.bubble_enthalpy)
        return min(max(share, 0.0), 1.0)

    def density(self, enthalpy: float) -> float:
        """Of a homogeneous mixture of the two phases."""
        quality = self.quality(enthalpy)
        return 1 / (quality / self.dew_density + (1 - quality) / self.bubble_density)

    def mean_temperature(self, inlet_enthalpy: float) -> float:
        """Midway between the inlet and the dew point, for a glide that is linear in quality."""
        glide = self.dew_temperature - self.bubble_temperature
        return self.dew_temperature - glide * (1 - self.quality(inlet_enthalpy)) / 2


class Vapour(NamedTuple):
    enthalpy: float
    heat_capacity: float
    density: float


class Refrigerant:
    """One fluid. Each phase keeps its own `AbstractState`, which spares CoolProp the search."""

    def __init__(self, name: str) -> None:
        self._cp = cp = _coolprop()
        fluid = _known_fluids().get(plain_name(name))
        if fluid is None:
            usual = 'Use its CoolProp name, such as "R134a", "R290" or "R454B"'
            raise ValueError(f"{name!r} is unknown. {suggest(name, _names(), usual)}")
        try:
            self._free, self._gas, self._liquid = (
                cp.AbstractState("HEOS", fluid) for _ in range(3)
            )
        except ValueError as error:
            raise ValueError(f"CoolProp has no data for {name!r}: {error}") from None
        self._cubics: dict[float, list[list[float]] | None] = {}
        self._gas.specify_phase(cp.iphase_gas)
        self._liquid.specify_phase(cp.iphase_liquid)
        self._min_temperature, self._max_temperature = self._free.Tmin(), self._free.Tmax()
        # A blend's critical point takes CoolProp seconds to find; its reducing point is near it.
        blend = len(self._free.fluid_names()) > 1
        self._critical = self._free.T_reducing() if blend else self._free.T_critical()
        self._critical_pressure = float("inf") if blend else self._free.p_critical()

    def saturation(self, pressure: float) -> Saturation:
        """Interpolated, since solving for it takes many times longer than the rest of a frame."""
        cubics, t = self._piece(pressure)
        if cubics:
            return Saturation._make([a + t * (b + t * (c + t * d)) for a, b, c, d in cubics])
        return self._solve(pressure)

    def boiling_point(self, pressure: float) -> float | None:
        """The bubble temperature, or None above the critical pressure."""
        if pressure >= self._critical_pressure:
            return None
        cubics, t = self._piece(pressure)
        if cubics:
            a, b, c, d = cubics[0]
            return a + t * (b + t * (c + t * d))
        return self._solve(pressure).bubble_temperature

    def vapour(self, temperature: float, pressure: float) -> Vapour:
        self._check(temperature)
        self._gas.update(self._cp.PT_INPUTS, pressure, temperature)
        return Vapour(self._gas.hmass(), self._gas.cpmass(), self._gas.rhomass())

    def liquid_enthalpy(self, temperature: float, pressure: float | None) -> float:
        """Without a pressure, that of saturated liquid: pressure moves it little."""
        self._check(temperature)
        if pressure is None:
            if temperature >= self._critical:
                raise ValueError("it is above the critical temperature")
            self._free.update(self._cp.QT_INPUTS, 0, temperature)
            return float(self._free.hmass())
        state = self._free if pressure >= self._critical_pressure else self._liquid
        state.update(self._cp.PT_INPUTS, pressure, temperature)
        return float(state.hmass())

    def _piece(self, pressure: float) -> tuple[list[list[float]] | None, float]:
        """The cubics around a pressure, and its place in their piece."""
        if not 0 < pressure < math.inf:
            raise ValueError("an absolute pressure must be positive")
        piece, t = divmod(math.log(pressure) * _PIECES, 1.0)
        if piece not in self._cubics:
            self._cubics[piece] = self._fit(piece)
        return self._cubics[piece], t

    def _solve(self, pressure: float) -> Saturation:
        state = self._free
        state.update(self._cp.PQ_INPUTS, pressure, 0)
        bubble = state.T(), state.hmass(), state.rhomass()
        state.update(self._cp.PQ_INPUTS, pressure, 1)
        self._check(bubble[0])
        if not state.hmass() > bubble[1]:
            raise ValueError("there is no two-phase region")
        return Saturation(*bubble, state.T(), state.hmass(), state.rhomass())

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
def _coolprop() -> Any:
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


@cache
def _names() -> dict[str, str]:
    """CoolProp's own name for each name that a user may give. Pure fluids win over blends."""
    cp = _coolprop()
    blends = cp.get_global_param_string("predefined_mixtures").split(",")
    names = {blend.removesuffix(".mix"): blend for blend in blends if blend.endswith(".mix")}
    for fluid in cp.get_global_param_string("fluids_list").split(","):
        aliases = cp.get_fluid_param_string(fluid, "aliases").split(",")
        names |= {alias: fluid for alias in (*aliases, fluid) if alias[:1].isalpha()}
    return names


@cache
def _known_fluids() -> dict[str, str]:
    return {plain_name(name): fluid for name, fluid in _names().items()}

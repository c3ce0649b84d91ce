"""A fluid's bubble line or dew line, followed from an easy pressure to both of its ends.

From its own starting values, CoolProp's flash of a blend fails in bands of ordinary condenser
pressures, and at some others it settles on a wrong root. From a neighbour's solution it does
neither. So the line is walked once in small steps, and each later flash starts from that walk.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Where the walk may begin, in Pa. The first at which CoolProp needs no help is taken.
_ANCHORS = (2e5, 3e5, 1e5, 5e5, 10e5)
_LOWEST_PRESSURE = 1e3
# Steps in ln p. They are halved after a failure, and the line ends where the shortest fails.
_LONGEST_STEP, _SHORTEST_STEP = 0.1, 1e-4
# How far a solution may be from its starting values, in ln T and ln ρ, and be the same root.
_SAME_ROOT = 0.03
# Nearer to the critical point than this ratio of the densities, the two phases count as one.
_DISTINCT_PHASES = 1.1

Solution = NDArray[np.float64]
"""The logarithms of T, of the liquid's and the vapour's molar density, and of the mole fractions
in the liquid and in the vapour. In these the line is nearly straight."""


class Point(NamedTuple):
    """One saturated phase, in K, J/kg and kg/m³."""

    temperature: float
    enthalpy: float
    density: float


class Boundary:
    """One fluid's bubble line or dew line."""

    def __init__(self, coolprop: Any, fluid: str, quality: int) -> None:
        """`quality` is 0 for the bubble line, and 1 for the dew line."""
        self._cp, self._quality = coolprop, quality
        self._state = coolprop.AbstractState("HEOS", fluid)
        anchor = self._anchor()
        below, above = self._walk(anchor, -1), self._walk(anchor, +1)
        log_pressures, solutions = zip(*below[:0:-1], *above, strict=True)
        self._log_pressures, self._solutions = np.array(log_pressures), np.array(solutions)
        self.highest_pressure = math.exp(log_pressures[-1])
        self.highest_temperature = math.exp(self._solutions[:, 0].max())

    def at_pressure(self, pressure: float) -> Point:
        """The saturated phase at this pressure in Pa. Beyond the line, it is a `ValueError`."""
        log_pressure, known = math.log(pressure), self._log_pressures
        if not known[0] <= log_pressure <= known[-1]:
            raise ValueError("there is no two-phase region")
        guess = np.array([np.interp(log_pressure, known, column) for column in self._solutions.T])
        self._flash(log_pressure, guess)
        return Point(self._state.T(), self._state.hmass(), self._state.rhomass())

    def pressure_near(self, temperature: float) -> float:
        """Roughly the pressure in Pa at this temperature in K. ln p is nearly straight in 1/T."""
        temperatures = np.maximum.accumulate(np.exp(self._solutions[:, 0]))
        return math.exp(np.interp(-1 / temperature, -1 / temperatures, self._log_pressures))

    def _anchor(self) -> tuple[float, Solution]:
        for pressure in _ANCHORS:
            try:
                self._state.update(self._cp.PQ_INPUTS, pressure, self._quality)
                return math.log(pressure), self._flash(math.log(pressure), self._solution())
            except ValueError:
                continue
        raise ValueError("its saturation curve cannot be found")

    def _walk(self, anchor: tuple[float, Solution], direction: int) -> list[tuple[float, Solution]]:
        """Each step starts from the straight line through the last two."""
        walked, step, slope = [anchor], _LONGEST_STEP / 8, np.zeros_like(anchor[1])
        while step >= _SHORTEST_STEP and walked[-1][0] > math.log(_LOWEST_PRESSURE):
            log_pressure, last = walked[-1]
            log_pressure += direction * step
            try:
                solution = self._flash(log_pressure, last + slope * step)
            except ValueError:
                step /= 2
                continue
            walked.append((log_pressure, solution))
            slope, step = (solution - last) / step, min(1.5 * step, _LONGEST_STEP)
        return walked

    def _flash(self, log_pressure: float, guess: Solution) -> Solution:
        start, values = self._cp.PyGuessesStructure(), np.exp(guess)
        start.T, start.rhomolar_liq, start.rhomolar_vap = values[:3].tolist()
        start.x, start.y = ((part / part.sum()).tolist() for part in np.split(values[3:], 2))
        start.p = math.exp(log_pressure)
        self._state.update_with_guesses(self._cp.PQ_INPUTS, start.p, self._quality, start)
        solution = self._solution()
        if not np.abs(solution - guess)[:3].max() < _SAME_ROOT:
            raise ValueError("the flash has left the saturation curve")
        if not solution[1] - solution[2] > math.log(_DISTINCT_PHASES):
            raise ValueError("there is no two-phase region")
        return solution

    def _solution(self) -> Solution:
        state, density = self._state, self._cp.iDmolar
        values = [
            state.T(),
            state.saturated_liquid_keyed_output(density),
            state.saturated_vapor_keyed_output(density),
            *state.mole_fractions_liquid(),
            *state.mole_fractions_vapor(),
        ]
        return np.array([math.log(value) for value in values])

"""Refrigerant properties for compiled code: polynomials through CoolProp's values, cell by cell.

A cell is fitted when a state first falls into it, and what it holds depends on its place alone. So
no result depends on what was looked up before. Where the polynomial misses CoolProp, as near the
critical point, or where part of the cell is no possible state, CoolProp is asked for each state.

Compiled code cannot call CoolProp. A look-up that needs it leaves its state in `Tables.wanted`,
and the caller has `Properties.supply` answer it, and tries again.
"""

import atexit
import math
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpha.fluids.refrigerant import Refrigerant
from rgpdkf.jit import inlined

Array = NDArray[np.float64]
Three = tuple[float, float, float]

# The tables, each with three values in SI. What a table lacks is 0 or NaN.
#   BUBBLE, DEW, CONDENSER_DEW           T, h, ρ      by the pressure
#   BOILING                              T            by the pressure
#   SUCTION, DISCHARGE, RATED_SUCTION    h, c_p, ρ    by both
#   LIQUID                               h, ρ         by both
#   SATURATED_LIQUID                     h, ρ         by the temperature
#   DEW_PRESSURE                         p            by the temperature
BUBBLE, DEW, BOILING, SUCTION, DISCHARGE, LIQUID, SATURATED_LIQUID, DEW_PRESSURE = range(8)
CONDENSER_DEW, RATED_SUCTION = range(8, 10)
_TABLES = 10
# A cell spans this share of a factor e in the pressure, and so many kelvin.
_LOG_STEP, _KELVIN_STEP = 1 / 16, 5.0
_COLUMNS, _ROWS = 300, 120  # up to 1,390 bar and 600 K
_TERMS = 5
_NODES = (1 - np.cos(np.linspace(0, math.pi, _TERMS))) / 2
_FROM_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))
# Midway between the nodes, where a polynomial is furthest off.
_CHECKS = ((0.05, 0.32), (0.32, 0.95), (0.68, 0.05), (0.95, 0.68))
# What a cell may be off by: in K, in J/kg, and as a share of any other value.
_KELVIN, _ENTHALPY, _SHARE = (1e-5, 0.0), (0.02, 0.0), (0.0, 1e-6)
_HEAT_CAPACITY, _LIQUID_DENSITY = (0.0, 1e-5), (0.0, 1e-4)
_UNKNOWN, _NO_FIT = 0, -1
_NONE = -1.0


class Tables(NamedTuple):
    """One fluid's tables, in the form that compiled code reads."""

    cells: NDArray[np.int32]
    """By table, pressure and temperature: the cell's place in `polynomials`, if it has one."""
    polynomials: Array
    """By cell, value, power of the pressure and power of the temperature."""
    answers: Array
    """For each table, the last state that CoolProp was asked for, and its three values."""
    wanted: Array
    """A table or `_NONE`, a pressure, a temperature, and their cell's column and row or -1."""


@inlined
def by_pressure(tables: Tables, table: int, pressure: float) -> Three:
    """A table's three values at a pressure in Pa.

    All are NaN where there is no such state, or while it is `wanted`.
    """
    return _look_up(tables, table, pressure, 0.0, _TERMS, 1)


@inlined
def by_temperature(tables: Tables, table: int, temperature: float) -> Three:
    """As `by_pressure`, at a temperature in K."""
    return _look_up(tables, table, 1.0, temperature, 1, _TERMS)


@inlined
def by_both(tables: Tables, table: int, pressure: float, temperature: float) -> Three:
    """As `by_pressure`, at a pressure in Pa and a temperature in K."""
    return _look_up(tables, table, pressure, temperature, _TERMS, _TERMS)


@inlined
def on_curve(curve: Array, x: float) -> float:
    """Of one of `curves`. NaN beyond its ends."""
    place = (x - curve[0, 0]) / (curve[0, 1] - curve[0, 0])
    if not 0 <= place < curve.shape[1] - 1:
        return math.nan
    index = int(place)
    return float(curve[1, index] + (place - index) * (curve[1, index + 1] - curve[1, index]))


@inlined
def _look_up(
    tables: Tables, table: int, pressure: float, temperature: float, x_terms: int, y_terms: int
) -> Three:
    if not (0 < pressure < math.inf and 0 <= temperature < math.inf):
        return math.nan, math.nan, math.nan
    x, y = math.log(pressure) / _LOG_STEP, temperature / _KELVIN_STEP
    column, row = -1, -1
    if 0 <= x < _COLUMNS and y < _ROWS:
        column, row = int(x), int(y)
        cell = tables.cells[table, column, row]
        if cell > 0:
            first = second = third = 0.0
            terms = tables.polynomials[cell]
            for i in range(x_terms - 1, -1, -1):
                a = b = c = 0.0
                for j in range(y_terms - 1, -1, -1):
                    a = a * (y - row) + terms[0, i, j]
                    b = b * (y - row) + terms[1, i, j]
                    c = c * (y - row) + terms[2, i, j]
                first = first * (x - column) + a
                second = second * (x - column) + b
                third = third * (x - column) + c
            return first, second, third
    answer, wanted = tables.answers[table], tables.wanted
    if answer[0] == pressure and answer[1] == temperature:
        return answer[2], answer[3], answer[4]
    if wanted[0] == _NONE:
        wanted[0], wanted[1], wanted[2] = table, pressure, temperature
        wanted[3], wanted[4] = column, row
    return math.nan, math.nan, math.nan


class _Source(NamedTuple):
    values: Callable[[float, float], Sequence[float]]
    """At a pressure and a temperature."""
    tolerances: tuple[tuple[float, float], ...]
    """For each value, an absolute one and a relative one."""
    needs_pressure: bool = True
    needs_temperature: bool = True


def _sources(fluid: Refrigerant) -> dict[int, _Source]:
    saturated = _KELVIN, _ENTHALPY, _SHARE
    vapour = _Source(lambda p, t: fluid.vapour(t, p), (_ENTHALPY, _HEAT_CAPACITY, _SHARE))
    dew = _Source(lambda p, _: fluid.saturation(p)[3:], saturated, needs_temperature=False)
    liquid = _ENTHALPY, _LIQUID_DENSITY
    return {
        BUBBLE: _Source(lambda p, _: fluid.saturation(p)[:3], saturated, needs_temperature=False),
        BOILING: _Source(
            lambda p, _: [fluid.boiling_point(p) or math.nan], (_KELVIN,), needs_temperature=False
        ),
        # A table for each use, since a frame may need an answer from CoolProp for each.
        DEW: dew,
        CONDENSER_DEW: dew,
        RATED_SUCTION: vapour,
        SUCTION: vapour,
        DISCHARGE: vapour,
        LIQUID: _Source(lambda p, t: fluid.liquid(t, p), liquid),
        SATURATED_LIQUID: _Source(lambda _, t: fluid.liquid(t, None), liquid, needs_pressure=False),
        DEW_PRESSURE: _Source(
            lambda _, t: [fluid.dew_pressure(t)], ((0.0, 1e-7),), needs_pressure=False
        ),
    }


class Properties:
    """One fluid's tables. Hold `lock` from a look-up until it has been answered."""

    def __init__(self, name: str) -> None:
        fluid = Refrigerant(name)
        self.critical_pressure, self.lock = fluid.critical_pressure, threading.Lock()
        self.tables = Tables(
            cells=np.zeros((_TABLES, _COLUMNS, _ROWS), np.int32),
            polynomials=np.zeros((64, 3, _TERMS, _TERMS)),
            answers=np.full((_TABLES, 5), np.nan),
            wanted=np.full(5, _NONE),
        )
        self._sources, self._fitted = _sources(fluid), 0
        atexit.register(self._sources.clear)  # CoolProp reports what outlives it as a leak

    def supply(self) -> None:
        """Answer what is wanted. `tables` may be another afterwards."""
        number, pressure, temperature, x, y = self.tables.wanted.tolist()
        self.tables.wanted[0] = _NONE
        table, column, row = int(number), int(x), int(y)
        source, cells = self._sources[table], self.tables.cells[table]
        if column >= 0 and cells[column, row] == _UNKNOWN:
            polynomial = _fit(source, column, row)
            cells[column, row] = _NO_FIT if polynomial is None else self._keep(polynomial)
            return
        answer = self.tables.answers[table]
        answer[:] = pressure, temperature, math.nan, math.nan, math.nan
        try:
            values = source.values(pressure, temperature)
        except (ValueError, OverflowError):
            return
        answer[2 : 2 + len(values)] = values

    def _keep(self, polynomial: Array) -> int:
        self._fitted += 1
        kept = self.tables.polynomials
        if self._fitted == len(kept):
            kept = np.concatenate([kept, np.zeros_like(kept)])
            self.tables = self.tables._replace(polynomials=kept)
        values, x_terms, y_terms = polynomial.shape
        kept[self._fitted, :values, :x_terms, :y_terms] = polynomial
        return self._fitted


@cache
def properties_of(name: str) -> Properties:
    """One for each fluid in a process, so that no cell is fitted twice."""
    return Properties(name)


@inlined
def is_waiting(tables: Tables) -> bool:
    """Whether a look-up needs CoolProp. Results since then mean nothing."""
    return bool(tables.wanted[0] != _NONE)


def _fit(source: _Source, column: int, row: int) -> Array | None:
    """By value and the two powers. None if it is not within the tolerances."""

    def exact(x: float, y: float) -> Sequence[float]:
        return source.values(math.exp((column + x) * _LOG_STEP), (row + y) * _KELVIN_STEP)

    (xs, from_xs), (ys, from_ys) = (
        (_NODES, _FROM_NODES) if needed else (np.zeros(1), np.eye(1))
        for needed in (source.needs_pressure, source.needs_temperature)
    )
    try:
        nodes = np.array([[exact(x, y) for y in ys.tolist()] for x in xs.tolist()])
        checks = np.array([exact(x, y) for x, y in _CHECKS])
    except (ValueError, OverflowError):
        return None
    polynomial: Array = np.einsum("ia,jb,abv->vij", from_xs, from_ys, nodes)
    x, y = np.array(_CHECKS).T
    powers = np.vander(x, len(xs), increasing=True), np.vander(y, len(ys), increasing=True)
    misses = np.einsum("vij,ci,cj->cv", polynomial, *powers) - checks
    absolute, relative = np.array(source.tolerances).T
    return polynomial if (np.abs(misses) <= absolute + relative * np.abs(checks)).all() else None

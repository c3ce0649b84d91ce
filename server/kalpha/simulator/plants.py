"""The simulated evaporators to choose from, each with the PLC settings that suit it."""

from collections.abc import Callable
from typing import NamedTuple

from kalpha.arrays import Array
from kalpha.simulator import lumped
from kalpha.simulator.controller import Gains
from kalpha.simulator.hardware import Climate, Plant


class Bench(NamedTuple):
    plant: Callable[[float, float, Climate], Plant]
    """Makes one that rests at a speed in Hz and a superheat enthalpy in J/kg."""
    true_kalpha: Callable[[Array, Array], Array]
    """By speed in Hz and superheat enthalpy in kJ/kg."""
    hold: float
    """How many seconds the PLC's profile gives each operating point."""
    gains: Gains
    """From benchmarks/controller_tuning.py."""


LUMPED = Bench(lumped.LumpedPlant, lumped.true_kalpha, hold=15.0, gains=Gains(2.0, 0.6, 2.0))


def bench_named(name: str) -> Bench:
    if name == "lumped":
        return LUMPED
    from kalpha.simulator import coil_plant  # only the coil needs Numba and SciPy

    gains = Gains(proportional=4.5, integral=0.36, dead_band=10.0)
    return Bench(coil_plant.CoilPlant, coil_plant.true_kalpha, hold=60.0, gains=gains)

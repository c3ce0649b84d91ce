"""What is usual for a running refrigerant circuit. Proposals and checks all go by this.

A pressure counts as its saturation temperature, so all is in °C and K.
"""

from typing import NamedTuple

import numpy as np

from kalpha.evaporator.conditions import Conditions
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.maps.learned import Array

_FURTHEST = 12.0  # steps beyond a band, which costs 5


class Band(NamedTuple):
    """What is usual, and the steps below and above it in which things get odd."""

    low: float
    high: float
    below: float
    above: float

    def cost(self, values: Array) -> float:
        """Roughly minus the logarithm of a chance: 0 is usual, 1 is odd, 3 is hard to believe."""
        known = values[np.isfinite(values)]
        if not len(known):
            return 0.0
        beyond = np.maximum((self.low - known) / self.below, (known - self.high) / self.above)
        return float(np.log1p(np.clip(beyond, 0, _FURTHEST) ** 2).mean())


EVAPORATION = Band(low=-30, high=20, below=10, above=15)
SUPERHEAT = Band(low=1, high=10, below=0.7, above=4)
SOURCE_DIFFERENCE = Band(low=3, high=20, below=1, above=8)
SUBCOOLING = Band(low=0, high=12, below=1, above=6)

ALONE = {
    "evaporator_pressure": EVAPORATION,
    "condenser_pressure": Band(20, 70, 8, 15),
    "outlet_temperature": Band(-25, 35, 10, 15),
    "source_temperature": Band(-20, 40, 10, 15),
    "liquid_temperature": Band(15, 65, 5, 15),
    "discharge_temperature": Band(35, 120, 8, 15),
    "condenser_water_inlet_temperature": Band(5, 65, 5, 15),
    "condenser_water_outlet_temperature": Band(10, 75, 5, 15),
}
# The first less the second.
DIFFERENCES = {
    ("outlet_temperature", "evaporator_pressure"): SUPERHEAT,
    ("source_temperature", "evaporator_pressure"): SOURCE_DIFFERENCE,
    ("source_temperature", "outlet_temperature"): Band(0, 20, 2, 10),
    ("condenser_pressure", "evaporator_pressure"): Band(15, 65, 4, 10),
    ("condenser_pressure", "liquid_temperature"): SUBCOOLING,
    ("liquid_temperature", "evaporator_pressure"): Band(12, 60, 4, 10),
    ("liquid_temperature", "source_temperature"): Band(4, 60, 4, 10),
    ("discharge_temperature", "condenser_pressure"): Band(3, 55, 2, 15),
    ("discharge_temperature", "liquid_temperature"): Band(8, 70, 2, 15),
    ("condenser_water_outlet_temperature", "condenser_water_inlet_temperature"): Band(
        1, 15, 0.5, 8
    ),
    ("condenser_pressure", "condenser_water_outlet_temperature"): Band(-3, 12, 2, 5),
    ("liquid_temperature", "condenser_water_inlet_temperature"): Band(-1, 15, 1, 5),
}
# Against a temperature that a controller has worked out from the same pressure.
SAME = Band(-0.7, 0.7, 0.7, 0.7)

# Above these, a value is worth a warning; and above these, it points to a mistake.
UNUSUAL = {SUPERHEAT: 15.0, SOURCE_DIFFERENCE: 30.0, SUBCOOLING: 18.0, EVAPORATION: 30.0}
WRONG = {SUPERHEAT: 15.0, SOURCE_DIFFERENCE: 40.0, SUBCOOLING: 25.0}


def excesses(state: Conditions, limits: dict[Band, float]) -> dict[Band, str]:
    """In words, what lies above its limit."""
    values = {
        SUPERHEAT: ("a superheat of {:.0f} K", state.superheat),
        SOURCE_DIFFERENCE: (
            "a source {:.0f} K above the refrigerant",
            state.temperature_difference,
        ),
        SUBCOOLING: ("a subcooling of {:.0f} K", state.subcooling or 0),
        EVAPORATION: ("evaporation at {:.0f} °C", state.evaporation_temperature - ZERO_CELSIUS),
    }
    return {
        band: words.format(value)
        for band, (words, value) in values.items()
        if band in limits and value > limits[band]
    }

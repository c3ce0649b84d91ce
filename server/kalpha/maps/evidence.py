"""The measurements that are kept with a map, to show it against and to judge it by."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from kalpha.config.estimator import GRID_MARGIN, MAX_INPUTS, GPConfig
from kalpha.maps.arrays import Array, record

Observations = NDArray[np.void]


def observation(signals: int) -> np.dtype[np.void]:
    """Means over a steady point or a visit, in SI. NaN stands for what is not known."""
    return record(
        "start",  # seconds since 1970, or since the start of a log that has no dates
        "end",
        "utc_offset",  # of the clock on the lab's wall
        "seconds",
        "learned",  # the share of it that the map learned from
        "kalpha",  # by the energy balance; in a visit that never settled, less the storage
        "scatter",  # the standard deviation of its means over five seconds, or of its rows
        "error",  # of `kalpha`, as a standard deviation
        "forecast",  # of a visit: by the map as it was when the rig arrived
        "forecast_std",
        "capacity",
        "superheat",
        "subcooling",
        "evaporation_temperature",
        "temperature_difference",
        point=MAX_INPUTS,  # in the axes' units
        signals=signals,  # each in its own unit
    )


class Systematic(BaseModel):
    """What the signals' stated accuracies allow the map to be off by. It is not in the band."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    share: float = Field(description="Of Kα: the RMS over the points measured.")
    by_signal: dict[str, float] = Field(description="Each one's part; their squares add up.")
    at_steady_points: list[float | None] = Field(description="In Kα, for each of them.")

    def __str__(self) -> str:
        largest = max(self.by_signal, key=self.by_signal.__getitem__, default="none")
        return (
            f"±{100 * self.share:.1f} % of Kα by the sensors' accuracies, most of it from {largest}"
        )


@dataclass(frozen=True, eq=False)
class Evidence:
    signals: tuple[str, ...] = ()
    """The names of the observations' `signals`."""
    steady: Observations = field(default_factory=lambda: np.zeros(0, observation(0)))
    visits: Observations = field(default_factory=lambda: np.zeros(0, observation(0)))
    seconds: float = 0.0
    """Of all that was looked at, with learning on or off."""
    outlet_above_source: tuple[float, float] = (0.0, 0.0)
    """For how many of those seconds, and by how much in K s."""

    def of_signals(self, names: Sequence[str]) -> "Evidence":
        """For a configuration in which signals may have been added or removed."""

        def adapted(old: Observations) -> Observations:
            new = np.zeros(len(old), observation(len(names)))
            for name in (new.dtype.names or ())[:-1]:
                new[name] = old[name]
            for index, name in enumerate(names):
                known = name in self.signals
                new["signals"][:, index] = (
                    old["signals"][:, self.signals.index(name)] if known else np.nan
                )
            return new

        return replace(
            self, signals=tuple(names), steady=adapted(self.steady), visits=adapted(self.visits)
        )


def points_of(observations: Observations | np.void, gp: GPConfig) -> Array:
    return np.asarray(np.asarray(observations["point"])[..., : len(gp.inputs)])


def in_spacings(points: Array, gp: GPConfig) -> Array:
    """From the grid's lowest corner."""
    lower, upper = np.array([axis.range for axis in gp.inputs]).T
    return np.asarray((points - lower) / (upper - lower) * [axis.points - 1 for axis in gp.inputs])


def on_the_grid(observations: Observations, gp: GPConfig) -> NDArray[np.bool_]:
    places, last = in_spacings(points_of(observations, gp), gp), [a.points - 1 for a in gp.inputs]
    return np.asarray(((places >= -GRID_MARGIN) & (places - GRID_MARGIN <= last)).all(axis=-1))

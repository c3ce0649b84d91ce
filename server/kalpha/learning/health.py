"""How well the map and the filter fit the last minute or so."""

import math

import numpy as np
from pydantic import BaseModel, Field

from kalpha.config.schema import RigConfig
from kalpha.evaporator.records import named
from kalpha.maps.learned import Array

_WINDOW = 60.0  # s
_LEAST_FRAMES = 100


class Health(BaseModel):
    """Over the frames with an estimate; those older than a minute, or 100 frames, fade out."""

    inside_band: float = Field(
        description="Share of the short-memory Kα within 2σ of the map, by the errors of both."
    )
    innovation_size: float = Field(description="RMS innovation over its expected spread; about 1.")
    innovation_correlation: float = Field(description="From one frame to the next; 0 is white.")
    outside_grid: float = Field(description="Share of the frames outside the grid.")


class HealthMeter:
    """Keeps fading sums over the estimates, from which `Health` follows."""

    def __init__(self, rig: RigConfig, frames: float | None = None) -> None:
        """`frames` is how many it remembers, if not the usual."""
        self._frames = frames or max(_WINDOW / rig.cycle, _LEAST_FRAMES)
        self._lower, self._upper = np.array([axis.range for axis in rig.gp.inputs]).T
        self._sums, self._last = np.zeros(5), 0.0

    def add(self, estimates: Array) -> None:
        """Take estimates of shape (frames, columns), as `Pipeline.process` gives them."""
        stepped = np.isfinite(named(estimates)["kalpha"])
        column = named(estimates if stepped.all() else estimates[stepped])
        if not (count := len(column["kalpha"])):
            return
        spread = np.hypot(column["kalpha_std"], column["recent_kalpha_std"])
        inside = np.abs(column["recent_kalpha"] - column["kalpha"]) <= 2 * spread
        outside = np.zeros(count, bool)
        for values, lower, upper in zip(column["point"].T, self._lower, self._upper, strict=True):
            outside |= (values < lower) | (values > upper)
        scaled = column["innovation"] / column["innovation_std"]
        lagged = scaled[1:] @ scaled[:-1] + scaled[0] * self._last
        self._sums *= math.exp(-count / self._frames)
        self._sums += np.array([count, inside.sum(), scaled @ scaled, lagged, outside.sum()])
        self._last = scaled[-1]

    @property
    def health(self) -> Health | None:
        """None until a frame has had an estimate."""
        count, inside, squares, lagged, outside = self._sums.tolist()
        if not count:
            return None
        return Health(
            inside_band=inside / count,
            innovation_size=math.sqrt(squares / count),
            innovation_correlation=min(max(lagged / squares, -1), 1) if squares else 0.0,
            outside_grid=outside / count,
        )

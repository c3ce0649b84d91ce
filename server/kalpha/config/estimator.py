"""The tables that define a map: the evaporator, the Gaussian process and the filter.

Model files embed these tables, so whatever they once accepted they must accept for good.
"""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from kalpha.config.fields import KeyMistake, Number, Quantity, Range, Table
from rgpdkf import Axis, GridGP

# A map's covariance is copied to the service, stored and downloaded whole.
MAX_GRID_POINTS = 1300


class EvaporatorConfig(Table):
    refrigerant: str
    volume: Annotated[float, Quantity("m^3", "0.02 m^3")]
    area: Annotated[float, Quantity("m^2", "2 m^2")]
    alpha: Annotated[float, Quantity("W/m^2/K", "150 W/m^2/K")]
    sensor_lag: Annotated[float, Quantity("s", "3 s", zero=True)] = 0.0
    min_superheat: Annotated[float, Quantity("K", "1 K", zero=True)] = 1.0
    min_mass_flow: Annotated[float, Quantity("kg/s", "5 g/s")] = 0.001
    min_temperature_difference: Annotated[float, Quantity("K", "1 K")] = 1.0
    discretization: Literal["exact", "euler"] = "exact"


class InputConfig(Table):
    signal: str
    unit: str = ""
    range: Range
    points: Annotated[int, Field(strict=True, ge=2)]


class GPConfig(Table):
    inputs: Annotated[tuple[InputConfig, ...], Field(min_length=1, max_length=4)]
    prior_mean: Number = 1.0
    prior_std: Annotated[Number, Field(gt=0)] = 0.5
    length_scale: Annotated[Number, Field(gt=0)] = 1.41
    residual_std: Annotated[Number, Field(ge=0)] = 0.05
    drift_std: Annotated[Number, Field(ge=0)] = 0.0

    def build(self) -> GridGP:
        return GridGP(
            [Axis(*axis.range, axis.points) for axis in self.inputs],
            prior_mean=self.prior_mean,
            prior_std=self.prior_std,
            length_scale=self.length_scale,
            residual_std=self.residual_std,
            drift_std=self.drift_std,
        )

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        names = [axis.signal for axis in self.inputs]
        if len(set(names)) < len(names):
            raise KeyMistake("inputs", "names a signal twice. Give each input its own signal")
        size = math.prod(axis.points for axis in self.inputs)
        if size > MAX_GRID_POINTS:
            raise KeyMistake(
                "inputs",
                f"the grid has {size:,} points, and the limit is {MAX_GRID_POINTS:,}. "
                "Use fewer points; 5 to 8 for each input is usual",
            )
        self.build()
        return self


class FilterConfig(Table):
    measurement_std: Annotated[float, Quantity("J/kg", "100 J/kg")] = 100.0
    process_std: Annotated[float, Quantity("J/kg", "100 J/kg", zero=True)] = 100.0

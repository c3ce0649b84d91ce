"""The tables that define a map: the evaporator, the Gaussian process and the filter.

Model files embed these tables, so whatever they once accepted they must accept for good.
"""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from kalpha.config.fields import GrownTable, KeyMistake, Number, Quantity, Range, Table
from kalpha.config.flow import DerivedFlow
from rgpdkf import Axis, GridGP

# A map's covariance is copied to the service, stored and downloaded whole.
MAX_GRID_POINTS = 1300
MAX_INPUTS = 4
# Data up to this many spacings beyond the grid still teach the map its edge.
GRID_MARGIN = 0.5
# A monotonic map takes O(N³) each time that it is shown.
MAX_MONOTONIC_POINTS = 256
# A usual volume for an evaporator's α A, in m³ for each W/K. The map hardly depends on it.
_VOLUME_PER_CONDUCTANCE = 5e-5


class EvaporatorConfig(GrownTable):
    FIRST_KEYS = ("derived_flow",)

    refrigerant: str
    volume: Annotated[float, Quantity("m^3", "0.02 m^3")]
    area: Annotated[float, Quantity("m^2", "2 m^2")]
    alpha: Annotated[float, Quantity("W/m^2/K", "150 W/m^2/K")]
    sensor_lag: Annotated[float, Quantity("s", "3 s", zero=True)] = 0.0
    min_superheat: Annotated[float, Quantity("K", "1 K", zero=True)] = 1.0
    min_mass_flow: Annotated[float, Quantity("kg/s", "5 g/s")] = 0.001
    min_temperature_difference: Annotated[float, Quantity("K", "1 K")] = 1.0
    discretization: Literal["exact", "euler"] = "exact"
    derived_flow: DerivedFlow | None = None
    source_fluid: str | None = None

    @property
    def conductance(self) -> float:
        """α A, in W/K."""
        return float(self.area * self.alpha)


class InputConfig(Table):
    signal: str
    unit: str = ""
    range: Range
    points: Annotated[int, Field(strict=True, ge=2)]
    monotonic: Literal["increasing", "decreasing"] | None = None


def _number_or_auto(value: object) -> object:
    if value != "auto" and not (type(value) in (int, float) and 0 <= value < math.inf):  # type: ignore[operator]
        raise ValueError(f'must be "auto", or a number from 0 up without quotes, not {value!r}')
    return value


class GPConfig(Table):
    inputs: Annotated[tuple[InputConfig, ...], Field(min_length=1, max_length=MAX_INPUTS)]
    prior_mean: Number = 1.0
    prior_std: Annotated[Number, Field(gt=0)] = 0.5
    length_scale: Annotated[Number, Field(gt=0)] = 1.41
    residual_std: Annotated[float | Literal["auto"], BeforeValidator(_number_or_auto)] = 0.05
    drift_std: Annotated[Number, Field(ge=0)] = 0.0

    @property
    def size(self) -> int:
        return math.prod(axis.points for axis in self.inputs)

    def build(self, learned_residual: float | None = None) -> GridGP:
        auto = learned_residual or self.prior_std / 10
        return GridGP(
            [Axis(*axis.range, axis.points) for axis in self.inputs],
            prior_mean=self.prior_mean,
            prior_std=self.prior_std,
            length_scale=self.length_scale,
            residual_std=auto if self.residual_std == "auto" else self.residual_std,
            drift_std=self.drift_std,
        )

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        names = [axis.signal for axis in self.inputs]
        if len(set(names)) < len(names):
            raise KeyMistake("inputs", "names a signal twice. Give each input its own signal")
        held = any(axis.monotonic for axis in self.inputs)
        limit = MAX_MONOTONIC_POINTS if held else MAX_GRID_POINTS
        if self.size > limit:
            raise KeyMistake(
                "inputs",
                f"the grid has {self.size:,} points, and the limit is {limit:,}"
                f"{' with monotonic' * held}. Use fewer points; 5 to 8 for each input is usual",
            )
        self.build()
        return self


class FilterConfig(Table):
    method: Literal["adaptive", "paper"] = "adaptive"
    measurement_std: Annotated[float, Quantity("J/kg", "100 J/kg")] = 100.0
    process_std: Annotated[float, Quantity("J/kg", "100 J/kg", zero=True)] = 100.0
    memory: Annotated[float, Quantity("s", "1 s")] = 1.0
    gate: Annotated[Number, Field(ge=0)] = 8.0


def with_defaults(rig: Any) -> Any:
    """A rig's table as it was written, with the defaults that only the adaptive method has."""
    if not isinstance(rig, dict):
        return rig
    filter_, gp, evaporator = (rig.get(key, {}) for key in ("filter", "gp", "evaporator"))
    if not all(isinstance(table, dict) for table in (filter_, gp, evaporator)):
        return rig
    if filter_.get("method") == "paper":
        return rig
    defaults = {"gp": {"residual_std": "auto"} | gp} if gp else {}
    if evaporator and "volume" not in evaporator:
        try:
            sized = EvaporatorConfig.model_validate(evaporator | {"volume": "1 L"})
            volume = f"{_VOLUME_PER_CONDUCTANCE * sized.area * sized.alpha:.3g} m^3"
        except ValidationError:  # it will be reported, with its key
            volume = "1 L"
        defaults["evaporator"] = evaporator | {"volume": volume}
    return rig | defaults

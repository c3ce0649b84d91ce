"""Records as a model file holds them: steady points one by one, and other tables by column."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from kalpha.config.estimator import MAX_INPUTS
from kalpha.config.fields import KeyMistake
from kalpha.maps.arrays import by_field, with_nulls
from kalpha.maps.evidence import Evidence, Observations, observation

Columns = dict[str, list[float | None]]
"""Flat lists by name. Null stands for NaN."""

_LARGEST = 1e12
_Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]
_Size = Annotated[float, Field(ge=0, le=_LARGEST)]


class SteadyPoint(BaseModel):
    """Means over an interval in which the rig had settled. They owe nothing to the filter."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    start: _Number = Field(description="Seconds since 1970, or of a log that has no dates.")
    end: _Number
    utc_offset: float = Field(ge=-86000, le=86000, description="Of the lab's clock, in seconds.")
    seconds: _Size = Field(description="Of data. A short disturbance in between is left out.")
    learned: _Size = Field(description="The share of them that the map learned from.")
    point: list[_Number] = Field(max_length=MAX_INPUTS, description="The GP's inputs.")
    kalpha: _Number = Field(gt=0, description="By the energy balance.")
    scatter: _Size = Field(description="The std of its means over 5 s, or of slower rows.")
    error: _Size = Field(description="The std of `kalpha` itself, by that scatter.")
    capacity: _Number = Field(description="In W.")
    superheat: _Number = Field(description="In K.")
    subcooling: _Number | None = Field(description="In K, where the condenser's pressure is known.")
    evaporation_temperature: _Number = Field(description="In K.")
    temperature_difference: _Number = Field(description="From source to refrigerant, in K.")
    signals: dict[str, float | None] = Field(description="Each in its configured unit.")


def steady_points(evidence: Evidence, inputs: int) -> list[SteadyPoint]:
    points = []
    for row in evidence.steady:
        fields = {name: row[name].tolist() for name in SteadyPoint.model_fields}
        fields["point"] = fields["point"][:inputs]
        fields["signals"] = dict(zip(evidence.signals, with_nulls(row["signals"]), strict=True))
        fields["subcooling"] = None if math.isnan(row["subcooling"]) else fields["subcooling"]
        points.append(SteadyPoint.model_construct(**fields))
    return points


def observations(points: Sequence[SteadyPoint], signals: Sequence[str]) -> Observations:
    rows = np.zeros(len(points), observation(len(signals)))
    for index, point in enumerate(points):
        fields = dict(point) | {
            "point": point.point + [0.0] * (MAX_INPUTS - len(point.point)),
            "signals": [point.signals.get(name) for name in signals],
        }
        for name, value in fields.items():
            rows[name][index] = np.array(value, dtype=np.float64)
    return rows


def columns(records: NDArray[np.void]) -> Columns:
    return {name: with_nulls(values.ravel()) for name, values in by_field(records).items()}


def records(
    stored: Mapping[str, list[float | None]], dtype: np.dtype[np.void], key: str
) -> NDArray[np.void]:
    """`key` names the table in an error."""
    table = np.zeros(len(stored.get("end", ())), dtype)
    for name, column in by_field(table).items():
        values = np.array(stored.get(name, ()), dtype=np.float64)
        least = 1e-9 if name in ("seconds", "weight") else -_LARGEST
        sound = (least < values) & (values < _LARGEST) | (name in ("subcooling", "signals"))
        if values.size != column.size or not sound.all():
            raise KeyMistake(f"{key}.{name}", "is damaged. Export the model again")
        column[...] = values.reshape(column.shape)
    return table

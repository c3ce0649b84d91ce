"""The observations and the error model, as a model file holds them."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from kalpha.arrays import Records, by_field, with_nulls
from kalpha.config.estimator import MAX_INPUTS, GPConfig
from kalpha.config.fields import KeyMistake
from kalpha.maps.checks import predicted_balance
from kalpha.maps.learned import Learned
from kalpha.maps.meaning import Side
from kalpha.observations.errormodel import TERMS, ErrorModel, ErrorSizes
from kalpha.observations.table import QUANTITIES, ROW, Table, row_with, steady_error

Columns = dict[str, list[float | None]]
"""Flat lists by name. Null stands for NaN."""

_LARGEST = 1e12
_Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]
_Size = Annotated[float, Field(ge=0, le=_LARGEST)]
_Positive = Annotated[float, Field(gt=1e-12, le=_LARGEST)]
_EachTerm = Annotated[list[_Number], Field(min_length=len(TERMS), max_length=len(TERMS))]
# Columns that must be above zero, and those that may be null.
_POSITIVE = ("seconds", "frames", "capacity", "temperature_difference")
_UNKNOWN = ("subcooling", "mass_flow", "superheat_enthalpy", "run_time")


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
    held_out: _Number | None = Field(
        default=None, description="Kα as predicted without this visit. Null off the grid."
    )
    held_out_std: _Size | None = None


class Observations(BaseModel):
    """The table. `kalpha.observations.table` describes its columns."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    signals: list[str] = []
    noise: list[_Size] = Field(default=[], description="Of each quantity, then of each signal.")
    resolution: _Size = Field(default=0.0, description="Of the evaporation temperature, in K.")
    columns: Columns = {}

    @classmethod
    def of(cls, table: Table) -> "Observations":
        return cls.model_construct(
            signals=list(table.signals),
            noise=table.noise.tolist(),
            resolution=table.resolution,
            columns={name: with_nulls(each.ravel()) for name, each in by_field(table.rows).items()},
        )

    def table(self, side: Side) -> Table:
        rows = records(self.columns, row_with(len(self.signals)), "observations.columns")
        if not len(rows):
            return Table()
        known = {*self.signals, *QUANTITIES} >= {axis.signal for axis in side.gp.inputs}
        sized = len(self.noise) == len(QUANTITIES) + len(self.signals)
        if not (known and sized and set(self.signals) <= set(side.signals)):
            raise KeyMistake("observations", "do not fit the signals. Export the model again")
        return Table(
            rows=rows,
            noise=np.array(self.noise),
            resolution=self.resolution,
            signals={name: side.signals[name] for name in self.signals},
            ambient_pressure=side.ambient_pressure,
            conductance=side.evaporator.conductance,
        )


class Errors(BaseModel):
    """How far the paper's dynamics can be trusted on this rig. Times are in seconds."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    storage_time: _Positive = Field(description="The scale of the storage that they lack.")
    storage: _EachTerm = Field(description="A coefficient for each of its terms.")
    storage_cov: Annotated[list[_EachTerm], Field(min_length=len(TERMS), max_length=len(TERMS))]
    passing: _Size = Field(description="The error in a transient, over the activity.")
    passing_life: _Positive = Field(description="How long that error lasts.")
    lasting: _Positive = Field(description="The error that stays while the rig stays at one point.")
    noise: _Size = Field(description="Of a mean over 10 s.")
    active_noise: _Size = Field(description="More of that, over the activity.")
    lasting_life: _Positive = ErrorSizes().lasting_life
    frost_pace: _Size = Field(
        default=ErrorSizes().frost_pace, description="By how much runs differ at the longest time."
    )
    lasting_reach: _Positive = Field(
        default=ErrorSizes().lasting_reach, description="In quarters of the inputs' ranges."
    )

    @classmethod
    def of(cls, errors: ErrorModel) -> "Errors":
        storage, storage_cov = errors.storage.tolist(), errors.storage_cov.tolist()
        return cls(**errors.sizes._asdict(), storage=storage, storage_cov=storage_cov)

    def model(self) -> ErrorModel:
        sizes = ErrorSizes._make(getattr(self, name) for name in ErrorSizes._fields)
        return ErrorModel(sizes, np.array(self.storage), np.array(self.storage_cov))


def steady_points(learned: Learned, gp: GPConfig) -> list[SteadyPoint]:
    table, points = learned.table, []
    stays = {stay["number"]: stay for stay in learned.assessment(gp).stays}
    rows = table.steady
    columns = zip(rows, table.points(rows, gp), table.kalpha(rows), steady_error(rows), strict=True)
    for row, point, kalpha, error in columns:
        if not np.isfinite(point).all():  # it is from before an input was measured
            continue
        fields = {
            name: row[name].item() for name in SteadyPoint.model_fields if name in (ROW.names or ())
        }
        raw = zip(table.signals.items(), row["signals"].tolist(), strict=True)
        signals = {name: _or_null(signal.reading(value)) for (name, signal), value in raw}
        fields |= {"subcooling": _or_null(fields["subcooling"]), "signals": signals}
        for name, value in {"kalpha": 1, "scatter": row["scatter"], "error": error}.items():
            fields[name] = float(f"{kalpha * value:.6g}")
        if (stay := stays.get(row["stay"])) is not None:
            fields["held_out"] = _or_null(predicted_balance(stay, kalpha))
            fields["held_out_std"] = _or_null(stay["predicted_std"])
        points.append(SteadyPoint.model_construct(point=[*map(_or_null, point)], **fields))
    return points


def _or_null(value: float) -> Any:
    return float(f"{value:.7g}") if math.isfinite(value) else None


def records(stored: Columns, dtype: np.dtype[np.void], key: str) -> Records:
    """`key` names the table in an error."""
    table = np.zeros(len(stored.get("end", ())), dtype)
    for name, column in by_field(table).items():
        values = np.array(stored.get(name, ()), dtype=np.float64)
        least = 1e-9 if name in _POSITIVE else -_LARGEST
        sound = (least < values) & (values < _LARGEST) | (np.isnan(values) & (name in _UNKNOWN))
        if values.size != column.size or not (sound.all() or name == "signals"):
            raise KeyMistake(f"{key}.{name}", "is damaged. Export the model again")
        column[...] = values.reshape(column.shape)
    return table

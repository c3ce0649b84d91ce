"""The model file: a learned map, with all that is needed to evaluate it and to learn on."""

import json
import math
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from kalpha.config.estimator import EvaporatorConfig, FilterConfig, GPConfig
from kalpha.config.fields import KeyMistake
from kalpha.config.messages import explain
from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.files import read_text
from rgpdkf import GPMap

Array = NDArray[np.float64]

FORMAT = "kalpha-model"
VERSION = 1


class Prediction(NamedTuple):
    mean: Array
    std: Array
    clamped: NDArray[np.bool_]


class Learned(NamedTuple):
    """A map and the data behind it, as arrays: cheap to copy between processes."""

    weights: Array
    weight_cov: Array
    seconds: Array
    """Rig time learned from, by the nearest grid point."""
    frames: int

    @classmethod
    def nothing(cls, gp: GPConfig) -> Self:
        size = math.prod(axis.points for axis in gp.inputs)
        return cls(np.zeros(size), np.eye(size), np.zeros(size), 0)

    def map(self, gp: GPConfig) -> GPMap:
        return GPMap(gp.build(), self.weights, self.weight_cov)

    def same_as(self, other: Self) -> bool:
        return self.frames == other.frames and np.array_equal(self.weights, other.weights)


def predict(gp_map: GPMap, points: ArrayLike) -> Prediction:
    """Kα at points of shape (n, inputs), each clamped to the grid."""
    axes = gp_map.gp.axes
    given = np.asarray(points, dtype=np.float64).reshape(-1, len(axes))
    inside = np.clip(given, [axis.lower for axis in axes], [axis.upper for axis in axes])
    return Prediction(*gp_map.evaluate(inside), (inside != given).any(axis=1))


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Weights(_Part):
    """The map itself, in the coordinates where its prior is N(0, I)."""

    mean: list[float]
    covariance: list[list[float]]


class GridValues(_Part):
    """Kα at the grid points, for reading. They follow from `weights` and are not read back."""

    mean: list[float]
    std: list[float]


class Data(_Part):
    frames: int = Field(ge=0, description="Frames learned from.")
    seconds: list[float] = Field(description="Rig time learned from, by the nearest grid point.")


class Origin(_Part):
    """The snapshot that the file was exported from."""

    id: int
    name: str
    note: str
    created_at: datetime


class ModelFile(_Part):
    """In every flat list over the grid, the first input varies fastest."""

    format: Literal["kalpha-model"]
    version: Literal[1]
    rig: str
    snapshot: Origin | None = None
    evaporator: EvaporatorConfig
    filter: FilterConfig
    gp: GPConfig
    data: Data
    grid_values: GridValues
    weights: Weights

    @classmethod
    def of(cls, name: str, rig: RigConfig, learned: Learned) -> Self:
        gp_map = learned.map(rig.gp)
        mean, std = gp_map.evaluate(gp_map.gp.points)
        return cls(
            format="kalpha-model",
            version=1,
            rig=name,
            evaporator=rig.evaporator,
            filter=rig.filter,
            gp=rig.gp,
            data=Data(frames=learned.frames, seconds=learned.seconds.tolist()),
            grid_values=GridValues(mean=mean.tolist(), std=std.tolist()),
            weights=Weights(mean=learned.weights.tolist(), covariance=learned.weight_cov.tolist()),
        )

    @cached_property
    def map(self) -> GPMap:
        return GPMap(self.gp.build(), self.weights.mean, self.weights.covariance)

    @property
    def learned(self) -> Learned:
        seconds = np.array(self.data.seconds)
        return Learned(self.map.weights, self.map.weight_cov, seconds, self.data.frames)

    def differences(self, rig: RigConfig) -> list[str]:
        """The settings in which `rig` gives these weights another meaning."""
        meaning = {
            "evaporator": ("refrigerant", "area", "alpha"),
            "gp": ("inputs", "prior_mean", "prior_std", "length_scale"),
        }
        found = []
        for table, keys in meaning.items():
            ours, theirs = (getattr(side, table).model_dump(mode="json") for side in (self, rig))
            found += [
                f"{table}.{key} is {_show(ours[key])} in the map, {_show(theirs[key])} in the rig"
                for key in keys
                if ours[key] != theirs[key]
            ]
        return found

    @model_validator(mode="after")
    def _fits_its_grid(self) -> Self:
        try:
            size = self.map.gp.size
        except ValueError as error:
            raise KeyMistake("weights", f"{error}. The file is damaged; export it again") from None
        if len(self.data.seconds) != size:
            raise KeyMistake("data.seconds", f"must have {size} entries, one for each grid point")
        return self


def _show(value: object) -> str:
    if not isinstance(value, list):
        return str(value)
    axis = "{signal} {range[0]:g} to {range[1]:g} {unit} in {points} points"
    return f"({', '.join(axis.format(**settings) for settings in value)})"


def parse(text: str, source: object) -> ModelFile:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise KalphaError(f"{source}: is not JSON: {error}. Export the model again.") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise KalphaError(
            f"{source}: is not a kalpha model. Use a snapshot's JSON export, or the output of "
            "`kalpha replay`."
        )
    if isinstance(data.get("version"), int) and data["version"] > VERSION:
        raise KalphaError(
            f"{source}: has format version {data['version']}, and this kalpha reads up to "
            f"{VERSION}. Upgrade kalpha."
        )
    try:
        return ModelFile.model_validate(data)
    except ValidationError as error:
        raise explain(source, error) from None


def read(path: Path) -> ModelFile:
    return parse(read_text(path), path)

"""The model file: a learned map, with all that is needed to evaluate it and to learn on."""

from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, model_validator
from pydantic_core import from_json

from kalpha.config.estimator import EvaporatorConfig, FilterConfig, GPConfig
from kalpha.config.fields import KeyMistake
from kalpha.config.messages import explain
from kalpha.config.schema import RIG_NAME, RigConfig
from kalpha.errors import KalphaError
from kalpha.files import read_text
from kalpha.fluids.refrigerant import plain_name
from kalpha.maps.learned import Learned
from rgpdkf import GPMap

FORMAT = "kalpha-model"
VERSION = 1

# The settings that say what Kα is, and those that say what a map's weights are.
MEANING = ("refrigerant", "area", "alpha", "derived_flow", "signals")
BASIS = ("grid", "prior_mean", "prior_std", "length_scale")


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Weights(_Part):
    """A map, in the coordinates where its prior is N(0, I)."""

    mean: list[Annotated[float, Field(ge=-1e9, le=1e9)]]
    covariance: list[list[float]]


class GridValues(_Part):
    """Kα at the grid points, for reading. They follow from `weights` and are not read back."""

    mean: list[float]
    std: list[float]


class Data(_Part):
    frames: int = Field(ge=0, lt=2**53, description="Frames learned from.")
    seconds: list[Annotated[float, Field(ge=0, le=1e12)]] = Field(
        description="Rig time learned from, by the nearest grid point."
    )


class Resume(_Part):
    """What learning goes on from. Evaluating the map needs none of it."""

    mean: list[float] | None = Field(
        default=None, description="Of the weights by the data alone, where the map is monotonic."
    )
    memory: dict[str, list[float]] = Field(
        default={}, description="The filter's state after its last frame."
    )


class Origin(_Part):
    """The snapshot that the file was exported from."""

    id: int
    name: str
    note: str
    created_at: datetime
    actor: str
    continued_from: int | None = None


class ModelFile(_Part):
    """A Kα map. In every flat list over the grid, the first input varies fastest."""

    format: Literal["kalpha-model"]
    version: Literal[1]
    rig: str = Field(pattern=f"^{RIG_NAME}$")
    snapshot: Origin | None = None
    imported_from: Origin | None = Field(default=None, description="In another database.")
    source: dict[str, JsonValue] = Field(
        default={}, description="The rest of the rig's configuration: where the data came from."
    )
    evaporator: EvaporatorConfig
    filter: FilterConfig
    gp: GPConfig
    residual_std: float = Field(ge=0, description="σ_r of this map, configured or learned.")
    data: Data
    grid_values: GridValues
    weights: Weights
    resume: Resume = Resume()

    @classmethod
    def of(cls, name: str, rig: RigConfig, learned: Learned) -> Self:
        gp_map = learned.map(rig.gp)
        mean, std = gp_map.evaluate(gp_map.gp.points)
        held = any(axis.monotonic for axis in rig.gp.inputs)
        source = {"cycle": True, "ambient_pressure": True, "signals": True, "opcua": {"endpoint"}}
        return cls(
            format="kalpha-model",
            version=1,
            rig=name,
            source=rig.model_dump(mode="json", include=source, exclude_none=True),  # type: ignore[arg-type]
            evaporator=rig.evaporator,
            filter=rig.filter,
            gp=rig.gp,
            residual_std=gp_map.gp.residual_std,
            data=Data(frames=learned.frames, seconds=learned.seconds.tolist()),
            grid_values=GridValues(mean=mean.tolist(), std=std.tolist()),
            weights=Weights(mean=gp_map.weights.tolist(), covariance=gp_map.weight_cov.tolist()),
            resume=Resume(
                mean=learned.weights.tolist() if held else None,
                memory={key: array.ravel().tolist() for key, array in learned.memory.items()},
            ),
        )

    @cached_property
    def map(self) -> GPMap:
        gp = self.gp.replace(residual_std=self.residual_std).build()
        return GPMap(gp, self.weights.mean, self.weights.covariance)

    @cached_property
    def learned(self) -> Learned:
        return Learned(
            np.array(self.resume.mean or self.weights.mean),
            self.map.weight_cov,
            np.array(self.data.seconds),
            self.data.frames,
            self.residual_std if self.gp.residual_std == "auto" else None,
            {key: np.array(values) for key, values in self.resume.memory.items()},
        )

    def differences(
        self, other: "RigConfig | ModelFile", keys: tuple[str, ...] = MEANING + BASIS
    ) -> str:
        """Where the other's settings are not this map's, as a text that is empty if nowhere."""
        ours, theirs = _settings(self), _settings(other)
        there = "the rig" if isinstance(other, RigConfig) else "the other"
        if "grid" in keys:  # it names the signals too
            keys = tuple(key for key in keys if key != "signals")
        return "; ".join(
            f"{key} is {ours[key]} in the map, {theirs[key]} in {there}"
            for key in keys
            if ours[key] != theirs[key]
        )

    @model_validator(mode="after")
    def _fits_its_grid(self) -> Self:
        try:
            self.map  # noqa: B018
        except ValueError as error:
            raise KeyMistake("weights", f"{error}. The file is damaged; export it again") from None
        for key, values in ("data.seconds", self.data.seconds), ("resume.mean", self.resume.mean):
            if values is not None and len(values) != self.gp.size:
                raise KeyMistake(key, f"must have {self.gp.size} entries, one for each grid point")
        return self


def _settings(side: RigConfig | ModelFile) -> dict[str, object]:
    inputs = side.gp.inputs
    grid = (
        f"{a.signal} {a.range[0]!r} to {a.range[1]!r} {a.unit} in {a.points} points" for a in inputs
    )
    return {
        **side.evaporator.model_dump(mode="json"),
        **side.gp.model_dump(mode="json"),
        "refrigerant": plain_name(side.evaporator.refrigerant),
        "signals": f"({', '.join(f'{axis.signal} {axis.unit}'.strip() for axis in inputs)})",
        "grid": f"({', '.join(grid)})".replace(".0 ", " "),
    }


def schema() -> dict[str, Any]:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **ModelFile.model_json_schema(),
    }


def parse(text: str, source: object) -> ModelFile:
    try:
        data = from_json(text)
    except ValueError as error:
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

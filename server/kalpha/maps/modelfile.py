"""The model file: a learned map, with all that is needed to evaluate it and to learn on."""

from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    SerializerFunctionWrapHandler,
    ValidationError,
    model_serializer,
    model_validator,
)
from pydantic_core import from_json

from kalpha.config.estimator import EvaporatorConfig, FilterConfig, GPConfig
from kalpha.config.fields import KeyMistake
from kalpha.config.messages import explain
from kalpha.config.schema import RigConfig, RigName
from kalpha.errors import KalphaError
from kalpha.files import read_text
from kalpha.fluids.refrigerant import plain_name
from kalpha.maps import version1
from kalpha.maps.errormodel import ErrorModel
from kalpha.maps.learned import BLOCK, Learned
from rgpdkf import GPMap

FORMAT = "kalpha-model"
VERSION = 2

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
    blocks: dict[str, list[float]] = Field(
        default={}, description="Means over the data that were learned from, by column."
    )
    first_guess: list[float] | None = Field(
        default=None, description="Kα at the grid points, of a map by the paper's method."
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
    version: Literal[1, 2]
    rig: RigName
    snapshot: Origin | None = None
    imported_from: Origin | None = Field(default=None, description="In another database.")
    source: dict[str, JsonValue] = Field(
        default={}, description="The rest of the rig's configuration: where the data came from."
    )
    evaporator: EvaporatorConfig
    filter: FilterConfig
    gp: GPConfig = Field(description="With the length scale that the weights belong to.")
    residual_std: float = Field(ge=0, description="σ_r of this map, configured or learned.")
    errors: ErrorModel | None = Field(
        default=None, description="Null for a map by the paper's method, and for the prior."
    )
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
            version=2,
            rig=name,
            source=rig.model_dump(mode="json", include=source, exclude_none=True),  # type: ignore[arg-type]
            evaporator=rig.evaporator,
            filter=rig.filter,
            gp=learned.basis(rig.gp),
            residual_std=gp_map.gp.residual_std,
            errors=learned.errors,
            data=Data(frames=learned.frames, seconds=learned.seconds.tolist()),
            grid_values=GridValues(mean=mean.tolist(), std=std.tolist()),
            weights=Weights(mean=gp_map.weights.tolist(), covariance=gp_map.weight_cov.tolist()),
            resume=Resume(
                mean=learned.weights.tolist() if held else None,
                memory={key: array.ravel().tolist() for key, array in learned.memory.items()},
                blocks={name: learned.blocks[name].ravel().tolist() for name in BLOCK.names or ()},
                first_guess=None if learned.first_guess is None else learned.first_guess.tolist(),
            ),
        )

    @cached_property
    def map(self) -> GPMap:
        gp = self.gp.replace(residual_std=self.residual_std).build()
        return GPMap(gp, self.weights.mean, self.weights.covariance)

    @cached_property
    def learned(self) -> Learned:
        resume, memory = self.resume, self.resume.memory
        if self.version == 1:
            memory = version1.memory(memory, len(self.gp.inputs))
        return Learned(
            weights=np.array(resume.mean or self.weights.mean),
            weight_cov=self.map.weight_cov,
            seconds=np.array(self.data.seconds),
            frames=self.data.frames,
            residual_std=self.residual_std,
            length_scale=self.gp.length_scale,
            errors=self.errors,
            blocks=_blocks(resume.blocks),
            first_guess=np.array(resume.first_guess) if resume.first_guess else None,
            memory={key: np.array(values) for key, values in memory.items()},
        )

    def differences(
        self, other: "RigConfig | ModelFile", keys: tuple[str, ...] = MEANING + BASIS
    ) -> str:
        """Where the other's settings are not this map's, as a text that is empty if nowhere."""
        ours, theirs = _settings(self), _settings(other)
        there = "the rig" if isinstance(other, RigConfig) else "the other"
        if "grid" in keys:  # it names the signals too
            keys = tuple(key for key in keys if key != "signals")
        if other.filter.method == "adaptive":  # it finds its own
            keys = tuple(key for key in keys if key != "length_scale")
        return "; ".join(
            f"{key} is {ours[key]} in the map, {theirs[key]} in {there}"
            for key in keys
            if ours[key] != theirs[key]
        )

    @model_validator(mode="before")
    @classmethod
    def _read_version_1(cls, data: Any) -> Any:
        old = isinstance(data, dict) and data.get("version") == 1
        return version1.with_its_method(data) if old else data

    @model_serializer(mode="wrap")
    def _write_version_1(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """As it was read, so that the release that made it can read it too.

        With a return type, pydantic would put that in the place of the model's schema.
        """
        data = write(self)
        if self.version == 1:
            data.pop("errors", None)
            data.get("filter", {}).pop("method", None)
            for key in ("blocks", "first_guess"):
                data.get("resume", {}).pop(key, None)
        return data

    @model_validator(mode="after")
    def _fits_its_grid(self) -> Self:
        try:
            self.map  # noqa: B018
        except ValueError as error:
            raise KeyMistake("weights", f"{error}. The file is damaged; export it again") from None
        _blocks(self.resume.blocks)
        for key, values in {
            "data.seconds": self.data.seconds,
            "resume.mean": self.resume.mean,
            "resume.first_guess": self.resume.first_guess,
        }.items():
            if values is not None and len(values) != self.gp.size:
                raise KeyMistake(key, f"must have {self.gp.size} entries, one for each grid point")
        return self


def _blocks(columns: dict[str, list[float]]) -> NDArray[np.void]:
    blocks = np.zeros(len(columns.get("end", ())), BLOCK)
    for name in BLOCK.names or ():
        values = np.array(columns.get(name, ()))
        least = 1e-9 if name in ("seconds", "weight") else -1e12
        if values.size != blocks[name].size or not np.all((least < values) & (values < 1e12)):
            raise KeyMistake(f"resume.blocks.{name}", "is damaged. Export the model again")
        blocks[name] = values.reshape(blocks[name].shape)
    return blocks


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

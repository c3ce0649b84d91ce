"""The model file: a learned map, with all that is needed to evaluate it and to learn on."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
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

from kalpha.arrays import with_nulls
from kalpha.config.estimator import EvaporatorConfig, FilterConfig, GPConfig
from kalpha.config.fields import KeyMistake, Quantity
from kalpha.config.messages import explain
from kalpha.config.schema import RigConfig, RigName
from kalpha.config.signals import SignalConfig
from kalpha.errors import KalphaError
from kalpha.files import read_text
from kalpha.maps import meaning, stored, version1, version2
from kalpha.maps.first_guess import FirstGuess
from kalpha.maps.learned import Learned, Systematic
from kalpha.maps.meaning import BASIS, DEFINITION, MEANING, Side
from kalpha.maps.stored import Columns, Errors, Observations, SteadyPoint
from kalpha.maps.verdict import NO_EVIDENCE_KEPT, Verdict
from kalpha.observations.errormodel import untried
from kalpha.observations.table import INHERITED, Table
from rgpdkf import GPMap

FORMAT = "kalpha-model"
VERSION = 3

# For each version, the keys that it lacks. In a list, each entry lacks them.
_ADDED_IN_3 = {
    "observations": True,
    "verdict": {"region", "proposals"},
    "errors": {"lasting_life", "lasting_reach", "frost_pace"},
    "steady_points": {"held_out", "held_out_std"},
    "resume": {"first_guess_information", "first_guess_residual"},
}
_LACKS: dict[int, dict[str, Any]] = {
    1: _ADDED_IN_3
    | dict.fromkeys(("errors", "systematic", "steady_points", "checks", "written"), True)
    | {"filter": {"method"}, "resume": {"blocks", "first_guess", *_ADDED_IN_3["resume"]}},  # type: ignore[misc]
    2: _ADDED_IN_3,
    3: {"checks": True, "resume": {"blocks"}},
}

_Size = Annotated[float, Field(ge=0, le=1e15)]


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
    memory: Columns = Field(default={}, description="The filter's state after its last frame.")
    blocks: Columns = Field(default={}, description="Of version 2 only.")
    first_guess: list[float] | None = Field(
        default=None, description="Kα at the grid points, of a map that learning went on from."
    )
    first_guess_information: list[list[Annotated[float, Field(ge=-1e30, le=1e30)]]] = Field(
        default=[], description="What that map knew, as measurements with a variance of 1."
    )
    first_guess_residual: tuple[_Size, _Size] = Field(
        default=(0.0, 0.0), description="Its σ_r, and the seconds that it had learned from."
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
    version: Literal[1, 2, 3]
    rig: RigName = Field(description="That it was learned on.")
    verdict: Verdict = NO_EVIDENCE_KEPT
    systematic: Systematic | None = Field(default=None, description="Where accuracies are stated.")
    snapshot: Origin | None = None
    imported_from: Origin | None = Field(default=None, description="In another database.")
    source: dict[str, JsonValue] = Field(
        default={}, description="The rest of the rig's configuration: where the data came from."
    )
    evaporator: EvaporatorConfig
    filter: FilterConfig
    gp: GPConfig = Field(description="With the length scale that the weights belong to.")
    written: dict[str, str] = Field(
        default={}, description="Quantities as the configuration spelt them, for display only."
    )
    residual_std: float = Field(ge=0, description="σ_r of this map, configured or learned.")
    errors: Errors | None = Field(
        default=None, description="Null for a map by the paper's method, and for the prior."
    )
    data: Data
    grid_values: GridValues
    steady_points: list[SteadyPoint] = Field(default=[], max_length=10_000)
    observations: Observations = Observations()
    checks: version2.Checks = version2.Checks()
    weights: Weights
    resume: Resume = Resume()

    @classmethod
    def of(cls, name: str, rig: RigConfig, learned: Learned) -> Self:
        gp_map, guess = learned.map(rig.gp), learned.first_guess
        mean, std = gp_map.evaluate(gp_map.gp.points)
        held = any(axis.monotonic for axis in rig.gp.inputs)
        source = {"cycle": True, "ambient_pressure": True, "signals": True, "opcua": {"endpoint"}}
        return cls(
            format="kalpha-model",
            version=3,
            rig=name,
            verdict=learned.verdict(rig.gp),
            systematic=learned.systematic,
            source=rig.model_dump(mode="json", include=source, exclude_none=True),  # type: ignore[arg-type]
            evaporator=rig.evaporator,
            filter=rig.filter,
            gp=learned.basis(rig.gp),
            written=rig.evaporator.written("evaporator") | rig.filter.written("filter"),
            residual_std=gp_map.gp.residual_std,
            errors=Errors.of(learned.errors) if learned.errors else None,
            data=Data(frames=learned.frames, seconds=learned.seconds.tolist()),
            grid_values=GridValues(mean=mean.tolist(), std=std.tolist()),
            steady_points=stored.steady_points(learned, rig.gp),
            observations=Observations.of(learned.table),
            weights=Weights(mean=gp_map.weights.tolist(), covariance=gp_map.weight_cov.tolist()),
            resume=Resume(
                mean=learned.weights.tolist() if held else None,
                memory={key: with_nulls(array.ravel()) for key, array in learned.memory.items()},
                first_guess=guess.values.tolist() if guess else None,
                first_guess_information=guess.information.tolist() if guess else [],
                first_guess_residual=(guess.residual_std, guess.seconds) if guess else (0.0, 0.0),
            ),
        )

    @cached_property
    def map(self) -> GPMap:
        gp = self.gp.replace(residual_std=self.residual_std).build()
        return GPMap(gp, self.weights.mean, self.weights.covariance)

    @cached_property
    def learned(self) -> Learned:
        """To evaluate and to judge. To go on from, see `learned_for`."""
        resume, memory = self.resume, self.resume.memory
        if self.version == 1:
            memory = version1.memory(memory, len(self.gp.inputs))
        errors, guess = self.errors.model() if self.errors else None, None
        if self.version == 2:
            sizes = (errors or untried(self.gp)).sizes
            table = version2.table(self.steady_points, self.checks, self.side, sizes)
        else:
            table = self.observations.table(self.side)
        if resume.first_guess:
            information = np.reshape(resume.first_guess_information, (-1, self.gp.size))
            guess = FirstGuess(
                np.array(resume.first_guess), information, *resume.first_guess_residual
            )
        return Learned(
            weights=np.array(resume.mean or self.weights.mean),
            weight_cov=self.map.weight_cov,
            seconds=np.array(self.data.seconds),
            frames=self.data.frames,
            residual_std=self.residual_std,
            length_scale=self.gp.length_scale,
            errors=errors,
            table=table,
            first_guess=guess,
            systematic=self.systematic,
            memory={key: np.array(values, dtype=np.float64) for key, values in memory.items()},
        )

    def with_bookmarks(self, bookmarks: dict[str, JsonValue]) -> Self:
        """For a checkpoint: where each device goes on after the last frame that this map has."""
        source = self.source | {"bookmarks": bookmarks}
        return self.model_copy(update={"source": source}) if bookmarks else self

    def without_bookmarks(self) -> tuple[Self, dict[str, JsonValue]]:
        """And those that it had."""
        source = dict(self.source)
        found = source.pop("bookmarks", None)
        return self.model_copy(update={"source": source}), found if isinstance(found, dict) else {}

    def judged_anew(self) -> Self:
        """With the verdict that its own map and observations give, whatever the file says."""
        gp = self.gp.replace(inputs=tuple(axis.replace(monotonic=None) for axis in self.gp.inputs))
        as_exported = replace(self.learned, weights=self.map.weights)
        return self.model_copy(update={"verdict": as_exported.verdict(gp)})

    @cached_property
    def side(self) -> Side:
        source = _Source.model_validate(self.source)
        endpoint = str(source.opcua.get("endpoint") or "")
        evaporator = self.evaporator.rounded()
        return Side(evaporator, self.gp, source.signals, source.ambient_pressure, endpoint)

    def differences(
        self, other: "RigConfig | ModelFile", keys: tuple[str, ...] = MEANING + BASIS
    ) -> str:
        """Where the other's settings are not this map's, as a text that is empty if nowhere."""
        if other.filter.method == "adaptive":  # it finds its own
            keys = tuple(key for key in keys if key != "length_scale")
        if isinstance(other, RigConfig):
            return meaning.differences(self.side, _side(other), keys, there="the rig")
        return meaning.differences(self.side, other.side, keys, there="the other")

    def other_sources(self, rig: RigConfig) -> list[str]:
        warning = meaning.other_sources(self.side, _side(rig))
        return [warning] if warning else []

    def learned_for(self, name: str) -> Learned:
        """For this rig to go on from. Another rig's measurements vouch for nothing here."""
        learned = self.learned
        if name != self.rig:
            learned = replace(learned, table=Table(), systematic=None, memory={})
        if not self.data.frames or (name == self.rig and self._has_its_observations):
            return learned
        rows, seconds = learned.table.rows.copy(), sum(self.data.seconds)
        rows["kind"] = INHERITED
        guess = FirstGuess.of(learned.by_data(self.gp), seconds, trusted=self.errors is not None)
        return replace(learned, table=replace(learned.table, rows=rows), first_guess=guess)

    @property
    def is_made_of_its_table(self) -> bool:
        return self._has_its_observations and not self.resume.first_guess

    @property
    def _has_its_observations(self) -> bool:
        """Whether its table and its first guess are all that the map was made of."""
        is_whole = self.resume.memory and self.observations.noise
        return self.version >= 3 and bool(is_whole)

    def notes_on_going_on(self, name: str, rig: RigConfig) -> list[str]:
        """What is worth saying when this rig goes on from the map."""
        if not self.data.frames:
            return []
        notes = self.other_sources(rig)
        if name != self.rig:
            notes.append(f"The map was learned on the rig {self.rig!r}, and must be checked anew.")
        has_table = name == self.rig and self.is_made_of_its_table
        if self.errors is None and rig.filter.method == "adaptive" and not has_table:
            notes.append(
                "The map was learned by the paper's method, whose band is too narrow where an "
                "evaporator stores heat. Once learning goes on, it serves only as a first guess, "
                "and the band starts wide again."
            )
        return notes

    @model_validator(mode="before")
    @classmethod
    def _read_version_1(cls, data: Any) -> Any:
        old = isinstance(data, dict) and data.get("version") == 1
        return version1.with_its_method(data) if old else data

    @model_serializer(mode="wrap")
    def _write_its_version(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """As it was read, so that the release that made it can read it too.

        With a return type, pydantic would put that in the place of the model's schema.
        """
        data = write(self)
        for key, lacking in _LACKS[self.version].items():
            if lacking is True:
                data.pop(key, None)
            elif part := data.get(key):
                for entry, name in product(part if isinstance(part, list) else [part], lacking):
                    entry.pop(name, None)
        return data

    @model_validator(mode="after")
    def _fits_its_grid(self) -> Self:
        try:
            self.map  # noqa: B018
        except ValueError as error:
            raise KeyMistake("weights", f"{error}. The file is damaged; export it again") from None
        if any(len(steady.point) != len(self.gp.inputs) for steady in self.steady_points):
            raise KeyMistake("steady_points", "each point must have a value for each input")
        try:
            self.side  # noqa: B018
        except ValidationError:
            raise KeyMistake("source", "is damaged. Export the model again") from None
        for key, values in {
            "data.seconds": self.data.seconds,
            "resume.mean": self.resume.mean,
            "resume.first_guess": self.resume.first_guess,
        }.items():
            if values is not None and len(values) != self.gp.size:
                raise KeyMistake(key, f"must have {self.gp.size} entries, one for each grid point")
        if any(len(row) != self.gp.size for row in self.resume.first_guess_information):
            raise KeyMistake("resume.first_guess_information", "does not fit the grid")
        self.learned  # noqa: B018
        return self


class _Source(BaseModel):
    signals: dict[str, SignalConfig] = {}
    ambient_pressure: Annotated[float, Quantity("Pa", "1 bar")] = 101325.0
    opcua: dict[str, JsonValue] = {}


def _side(rig: RigConfig) -> Side:
    endpoint = rig.opcua.endpoint if rig.opcua else None
    return Side(rig.evaporator.rounded(), rig.gp, rig.signals, rig.ambient_pressure, endpoint)


def comparable_by(rig_name: str, model: ModelFile) -> tuple[str, ...]:
    """The keys in which a map must agree with a rig, for their Kα to be compared.

    Another rig has its own sensors and scales. On the same rig, others are a correction.
    """
    return MEANING if model.rig == rig_name else DEFINITION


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


def is_one(path: Path) -> bool:
    """Whether the file begins as kalpha writes a model."""
    with suppress(OSError), path.open("rb") as file:
        return re.match(rb'\W*format":\s*"kalpha-model"', file.read(100)) is not None
    return False


def read(path: Path) -> ModelFile:
    return parse(read_text(path), path)

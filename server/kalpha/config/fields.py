"""The kinds of value that a configuration's tables are made of."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from kalpha.config import units
from kalpha.config.ranges import check_range
from kalpha.errors import suggest


class KeyMistake(ValueError):
    """A mistake in one key below the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Written(float):
    """A quantity in SI that remembers its text in the configuration file.

    It compares as its number, and a value that takes its place brings no text along.
    """

    text: str


class Table(BaseModel):
    """A TOML table. A key that it does not know is a mistake, never ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                known = f"The keys here are {', '.join(cls.model_fields)}."
                raise KeyMistake(key, f"unknown key. {suggest(key, cls.model_fields, known)}")
        return data

    def replace(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def written(self, name: str) -> dict[str, str]:
        """The file's text of each quantity, by its dotted key below the table's `name`."""
        texts: dict[str, str] = {}
        for key, value in self:
            if isinstance(value, Table):
                texts |= value.written(f"{name}.{key}")
            elif isinstance(value, Written):
                texts[f"{name}.{key}"] = value.text
        return texts

    def rounded(self) -> Self:
        """For comparing: "2.3 m^2" and "23000 cm^2" differ in their last bit."""
        changes: dict[str, object] = {}
        for key, value in self:
            if isinstance(value, Table):
                changes[key] = value.rounded()
            elif isinstance(value, float):
                changes[key] = float(f"{value:.12g}")
        return self.replace(**changes)


class GrownTable(Table):
    """One that model files embed, and that has gained optional keys. These are written only where
    they are set, so a file that has none of them reads as it always did, in any release."""

    FIRST_KEYS: ClassVar[tuple[str, ...]] = ()
    """The optional keys that are written as null."""

    @model_serializer(mode="wrap")
    def _without_unset(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """With a return type, pydantic would put that in the place of the table's schema."""
        return {k: v for k, v in write(self).items() if v is not None or k in self.FIRST_KEYS}


def folder_of_file(info: ValidationInfo) -> Path | None:
    """Of the configuration file being read. None for tables out of a model file or a recording."""
    folder: Path | None = (info.context or {}).get("folder")
    return folder


@dataclass(frozen=True)
class Quantity:
    """Marks a float that is written as text with a unit, and held in SI. See also `ranges`."""

    si: str
    example: str
    _: KW_ONLY
    zero: bool = False
    per_turn: bool = False
    absolute: bool = False

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        text = core_schema.str_schema()
        return core_schema.with_info_plain_validator_function(
            self._read,
            json_schema_input_schema=text,
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda value: f"{value!r} {self.si}", return_schema=text
            ),
        )

    def _read(self, text: object, info: ValidationInfo) -> float:
        value = units.quantity(
            text, self.si, self.example, per_turn=self.per_turn, absolute=self.absolute
        )
        if value < 0 or (value == 0 and not self.zero):
            allowed = "zero or positive" if self.zero else "positive"
            raise ValueError(f"must be {allowed}, not {text!r}")
        if not folder_of_file(info):
            return value
        if value and info.field_name:
            check_range(info.field_name, text, value, self.si)
        written = Written(value)
        written.text = str(text).strip()
        return written


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError(f"must be [lower, upper] with lower < upper, not {list(pair)}")
    return pair


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return (folder_of_file(info) or Path()) / path.expanduser()


Number = Annotated[float, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Range = Annotated[tuple[Number, Number], AfterValidator(_rising)]
BesideTheFile = AfterValidator(_beside_the_file)
"""Marks a path that is relative to the configuration file."""

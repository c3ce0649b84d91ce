"""All that is remembered of a followed log. It is stored with the map that has its rows."""

import json
import zlib
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from kalpha.logs.faults import FaultCodes
from kalpha.logs.stated import StatedUnits

START_BYTES = 2**16
"""A file is known by so many of its first bytes, whatever it is called."""
# The place in a file is known by so many bytes before it: several rows.
_TAIL_BYTES = 1024


class _Stored(BaseModel):
    model_config = ConfigDict(
        ser_json_inf_nan="strings", ser_json_bytes="base64", val_json_bytes="base64"
    )


class Left(NamedTuple):
    """A file that has been left for another."""

    start_length: int
    start_crc: int
    offset: int
    size: int

    @classmethod
    def whole(cls, start: bytes, size: int) -> Self:
        return cls(len(start), zlib.crc32(start), size, size)

    def is_of(self, start: bytes) -> bool:
        return zlib.crc32(start[: self.start_length]) == self.start_crc


class Signal(_Stored):
    empty_rows: int = 0
    recent: list[tuple[float, float]] = []
    """The times and values of its last samples, to hold it between them."""


class Cursor(_Stored):
    """The place in one file, and what its lines so far have shown. Times are the file's own."""

    path: str
    encoding: str
    offset: int = 0
    line: int = 0
    tail: bytes = b""
    start_crc: int = 0

    opening: list[str] = []
    """The lines up to the headings, and the first rows."""
    latest: list[str] = []
    """The last lines. Empty while `opening` still grows."""
    separator: str | None = None
    decimal: str | None = None
    guessed_decimal: str | None = None
    date_order: str | None = None

    rows: int = 0
    signals: dict[str, Signal] = {}
    fastest: str | None = None
    first_time: float | None = None
    last_time: float | None = None
    first_rows_crc: int | None = None
    """Of their times and values. None if another run could well begin alike."""

    known_offset: int = 0
    """Lines that begin before this have been learned from already."""
    known_time: float | None = None
    """So have the rows up to this time."""
    to_rig_time: float | None = None
    """None until it has given a frame."""

    def advance(self, data: bytes, lines: int) -> None:
        self.start_crc = zlib.crc32(data[: max(START_BYTES - self.offset, 0)], self.start_crc)
        self.offset, self.line = self.offset + len(data), self.line + lines
        self.tail = (self.tail + data)[-_TAIL_BYTES:]

    def begins_like(self, other: "Cursor") -> bool:
        return self.first_rows_crc is not None and self.first_rows_crc == other.first_rows_crc

    def left(self, size: int = 0) -> Left:
        offset = max(self.offset, self.known_offset)
        return Left(min(self.offset, START_BYTES), self.start_crc, offset, max(size, offset))


class Bookmark(_Stored):
    version: Literal[1] = 1
    pattern: str
    cursor: Cursor | None = None
    left: tuple[Left, ...] = ()
    rig_time: float | None = None
    """Of the last frame."""
    faults: FaultCodes = Field(default_factory=FaultCodes)
    units: StatedUnits = Field(default_factory=StatedUnits)

    @classmethod
    def of(cls, stored: JsonValue) -> Self:
        return cls.model_validate_json(json.dumps(stored))

    @property
    def known_files(self) -> tuple[Left, ...]:
        return (*self.left, self.cursor.left()) if self.cursor else self.left

    def replace(self, **changes: object) -> Self:
        return self.model_copy(update=changes)

    def to_change(self) -> Self:
        """A copy that shares only `left`, which is long and never changes."""
        return self.replace(left=()).model_copy(deep=True).replace(left=self.left)

    def stored(self) -> JsonValue:
        stored: JsonValue = json.loads(self.model_dump_json())
        return stored

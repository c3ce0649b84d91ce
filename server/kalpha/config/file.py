"""A text log that is followed as it grows."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from kalpha.config.devices import DeviceConfig
from kalpha.config.fields import BesideTheFile


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)  # which also refuses a codec that is not for text, such as hex
    except (LookupError, ValueError):
        raise ValueError(f'{name!r} is unknown. Try "utf-8" or "cp1252"') from None
    return name


class FileConfig(DeviceConfig):
    READER = "kalpha.devices.file.device:FileDevice"

    path: Annotated[Path, BesideTheFile]
    """A file, a folder or a pattern."""
    start: Literal["beginning", "end"] = "beginning"
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    heading_row: Annotated[int, Field(strict=True, ge=0)] | None = None

    @property
    def address(self) -> str:
        return str(self.path)

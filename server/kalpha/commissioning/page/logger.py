"""A log as the rig's device, for "keep following this file"."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kalpha.commissioning.proposal.file_text import LOGGER
from kalpha.errors import KalphaError
from kalpha.logs.channels import Request
from kalpha.logs.paths import files_of
from kalpha.logs.reading import require_text

_LAYOUT = ("encoding", "separator", "decimal", "date_order", "heading_row")
# Enough of a file to tell its format by, in bytes.
_START = 4096


def logger_table(request: Request, config: Path, rig: Mapping[str, Any]) -> dict[str, Any] | None:
    """None unless it is one text file, folder or pattern, and the rig has no other device."""
    devices = rig.get("devices", {})
    others = [name for name in devices if (name, devices[name].get("kind")) != (LOGGER, "file")]
    if request.more or others or "opcua" in rig:
        return None
    try:
        with files_of(request)[-1].open("rb") as file:
            require_text(request, file.read(_START))
    except (KalphaError, OSError):
        return None
    path, folder = request.path.absolute(), config.absolute().parent
    if path.is_relative_to(folder):
        path = path.relative_to(folder)
    layout = {key: value for key in _LAYOUT if (value := getattr(request, key)) is not None}
    return {"kind": "file", "path": path.as_posix(), **layout}

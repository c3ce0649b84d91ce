"""Read a configuration file, and check that a rig has what a command needs."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kalpha.config import data_folder
from kalpha.config.devices import OPCUA
from kalpha.config.estimator import EvaporatorConfig
from kalpha.config.fields import KeyMistake
from kalpha.config.messages import explain, mistake
from kalpha.config.opcua import OpcUaConfig
from kalpha.config.schema import Config, RigConfig, ServerConfig
from kalpha.config.wiring import check_wiring
from kalpha.errors import KalphaError, suggest
from kalpha.files import read_text
from kalpha.fluids.curves import liquid
from kalpha.fluids.refrigerant import Refrigerant


def load(path: Path) -> Config:
    return parse(read_text(path), path)


def load_server(path: Path | None) -> ServerConfig:
    """Without the seconds that checking the refrigerants takes."""
    return _validate(read_text(path), path).server if path else ServerConfig()


def server_of(path: Path) -> ServerConfig:
    """Of a file whose rigs may be unfinished, or that is still to be written."""
    table = tables(read_text(path), path).get("server", {}) if path.exists() else {}
    try:
        server = ServerConfig.model_validate(table, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise explain(f"{path}: server", error) from None
    return _with_data_dir(server, path)


def parse(text: str, path: Path) -> Config:
    config = _validate(text, path)
    for name, rig in config.rigs.items():
        _check_fluids(path, name, rig.evaporator)
    return config


def _check_fluids(path: Path, rig: str, evaporator: EvaporatorConfig) -> None:
    derived = evaporator.derived_flow
    for key, name, look_up in (
        ("refrigerant", evaporator.refrigerant, Refrigerant),
        ("source_fluid", evaporator.source_fluid, Refrigerant),
        ("derived_flow.brine", derived.brine if derived else None, liquid),
    ):
        try:
            if name is not None:
                look_up(name)
        except ValueError as error:
            raise mistake(path, f"rigs.{rig}.evaporator.{key}", str(error)) from None


def tables(text: str, path: Path) -> dict[str, Any]:
    """The file as it is written, whether or not it describes a rig."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        advice = _invisible_cause(text, str(error)) or (
            'Text and quantities need "straight quotes", and each key may stand once.'
        )
        raise KalphaError(f"{path}: is not valid TOML: {error}. {advice}") from None


def _invisible_cause(text: str, error: str) -> str | None:
    """Web pages and word processors put in blanks that TOML does not know."""
    if not (place := re.search(r"line (\d+), column (\d+)", error)):
        return None
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if found in ("", " ") or unicodedata.category(found) not in ("Zs", "Cf"):
        return None
    name = unicodedata.name(found).lower()
    return f"There is a {name} (U+{ord(found):04X}), which cannot be seen. Type a plain space."


def _validate(text: str, path: Path) -> Config:
    data = tables(text, path)
    try:
        config = Config.model_validate(data, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise explain(path, error) from None
    return config.replace(server=_with_data_dir(config.server, path))


def _with_data_dir(server: ServerConfig, path: Path) -> ServerConfig:
    if "data_dir" in server.model_fields_set:
        return server
    return server.replace(data_dir=data_folder.default_for(path))


def pick_rig(path: Path, config: Config, name: str | None) -> tuple[str, RigConfig]:
    listing = f"Choose with --rig from {', '.join(config.rigs)}"
    if name is None and len(config.rigs) > 1:
        raise mistake(path, "rigs", f"there are several. {listing}")
    name = next(iter(config.rigs)) if name is None else name
    if name not in config.rigs:
        raise mistake(path, "rigs", f"has no rig {name!r}. {suggest(name, config.rigs, listing)}")
    return name, config.rigs[name]


def require_devices(path: Path, name: str, rig: RigConfig) -> None:
    """Make sure that every signal can be read live."""
    try:
        check_wiring(rig)
    except KeyMistake as error:
        raise mistake(path, f"rigs.{name}.{error.key}", str(error)) from None


def require_link(path: Path, name: str, rig: RigConfig) -> OpcUaConfig:
    """The rig's link, once it is sure that every signal can be read over it."""
    require_devices(path, name, rig)
    if not rig.opcua or rig.device_names != [OPCUA]:
        raise mistake(path, f"rigs.{name}.devices", "this needs every signal on an OPC UA server")
    return rig.opcua

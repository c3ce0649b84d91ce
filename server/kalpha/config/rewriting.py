"""Change some values of a configuration, and keep the rest of it as its author wrote it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from kalpha.config import data_folder
from kalpha.config.loading import parse
from kalpha.files import read_text

_PATHS = (
    "data_dir",
    "tls_certificate",
    "tls_key",
    "server_certificate",
    "server_ca",
    "client_certificate",
    "client_key",
    "password_file",
)

Key = tuple[str | int, ...]


def rewrite(
    source: Path, target: Path, rig: str, changes: Mapping[Key, object], remarks: Sequence[str]
) -> str:
    """The text for `target`. Keys are below the rig's table, and the remarks go on top."""
    document: Any = tomlkit.parse(read_text(source))
    for (*parents, key), value in changes.items():
        table = document["rigs"][rig]
        for parent in parents:
            if isinstance(parent, str) and parent not in table:
                table[parent] = {}
            table = table[parent]
        table[key] = value
    if source.absolute().parent != target.absolute().parent:
        _anchor_paths(document, source)
    lines = ("".join(c if c.isprintable() else "?" for c in remark) for remark in remarks)
    text = "".join(f"# {line}\n" for line in lines) + "\n" + tomlkit.dumps(document)
    parse(text, target)
    return text


def _anchor_paths(document: Any, source: Path) -> None:
    """A path is relative to its file, so in a copy elsewhere it must be written in full."""
    links = [rig.get("opcua", {}) for rig in document["rigs"].values()]
    for table in (document.get("server", {}), *links):
        for name in set(_PATHS) & set(table):
            table[name] = str(source.absolute().parent / Path(table[name]).expanduser())
    if data_folder.is_in_use(default := data_folder.default_for(source)):
        document.setdefault("server", {}).setdefault("data_dir", str(default))


def without_secrets(text: str) -> str:
    """A configuration to show, with the URLs that may hold passwords and tokens blanked."""
    document: Any = tomlkit.parse(text)
    server = document.get("server", {})
    for key in {"notify", "database_url"} & set(server):
        server[key] = "(kept as it is, and not shown)"
    return tomlkit.dumps(document)

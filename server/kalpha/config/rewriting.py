"""Change some values of a configuration, and keep the rest of it as its author wrote it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Array

from kalpha.config import data_folder
from kalpha.config.loading import parse, tables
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

_HIDDEN = "(kept as it is, and not shown)"
# A line is shown up to the first of these, since the secret that follows may hold any character.
_BEFORE_A_SECRET = re.compile(
    r"""
    (?<![\w.+-]) (?<!nsu=) (?!opc\.tcp:) [a-z][\w.+-]*://  # a URL, but for a node's namespace
    | opc\.tcp:// (?=.*@)
    | (passwor[dt] | passwd | kennwort | pwd | secret | token | api.?key) s? (_env)?
    """,
    re.IGNORECASE | re.VERBOSE,
)
# These only say where a password is. One is easily written in place of a variable's name.
_NO_SECRET = re.compile(
    r'password_file *= *"[^"]*"|password_env *= *"[A-Z_]+"|allow_unencrypted_password'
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
        if isinstance(table, Array) and key == len(table):  # a further input
            table.append(tomlkit.inline_table())
            table[key].update(value)
        elif isinstance(table, list) and key == len(table):
            table.append(value)
        else:
            table[key] = value
    if source.absolute().parent != target.absolute().parent:
        _anchor_paths(document, source)
    lines = ("".join(c if c.isprintable() else "?" for c in remark) for remark in remarks)
    text = "".join(f"# {line}\n" for line in lines) + "\n" + tomlkit.dumps(document)
    parse(text, target)
    return text


def _anchor_paths(document: Any, source: Path) -> None:
    """A path is relative to its file, so in a copy elsewhere it must be written in full."""
    for table, key, path in _paths(document, source):
        table[key] = str(path)
    if data_folder.is_in_use(default := data_folder.default_for(source)):
        document.setdefault("server", {}).setdefault("data_dir", str(default))


def files_named(text: str, source: Path) -> list[Path]:
    """The keys, passwords and certificates of a configuration, which need not be complete."""
    return [path for _, _, path in _paths(tables(text, source), source)]


def _paths(document: Any, source: Path) -> Iterator[tuple[Any, str, Path]]:
    """Each with its table and key."""
    links = [rig.get("opcua", {}) for rig in document.get("rigs", {}).values()]
    for table in (document.get("server", {}), *links):
        for key in _PATHS:
            if isinstance(table, dict) and key in table:
                yield table, key, source.absolute().parent / Path(str(table[key])).expanduser()


def without_secrets(text: str) -> str:
    """A configuration to show. Secrets are also in comments, and under misspelt keys."""
    document: Any = tomlkit.parse(text)
    server = document.get("server", {})
    for key in {"notify", "database_url"} & set(server):
        server[key] = _HIDDEN
    return "\n".join(map(_without_secret, tomlkit.dumps(document).split("\n")))


def _without_secret(line: str) -> str:
    start = _BEFORE_A_SECRET.search(_NO_SECRET.sub(lambda found: " " * len(found[0]), line))
    return f"{line[: start.end()]} {_HIDDEN}" if start else line

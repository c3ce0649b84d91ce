"""Change some values of a configuration, and keep the rest of it as its author wrote it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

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
    if source.absolute().parent != target.absolute().parent:  # a path is relative to its file
        for table in (
            document.get("server", {}),
            *(r.get("opcua", {}) for r in document["rigs"].values()),
        ):
            for name in set(_PATHS) & set(table):
                table[name] = str(source.absolute().parent / Path(table[name]).expanduser())
    lines = ("".join(c if c.isprintable() else "?" for c in remark) for remark in remarks)
    text = "".join(f"# {line}\n" for line in lines) + "\n" + tomlkit.dumps(document)
    parse(text, target)
    return text

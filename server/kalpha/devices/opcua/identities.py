"""What each configured node was called, so that an id which comes to mean another is noticed.

A program download can renumber a PLC's nodes. Only an id that is a name, in a namespace that is
named too, is sure to mean the same afterwards.
"""

import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from asyncua import ua
from pydantic import BaseModel, ValidationError

from kalpha.devices.opcua import references, values
from kalpha.devices.opcua.failures import printable
from kalpha.devices.opcua.session import Session, resolve
from kalpha.devices.opcua.tags import check_node
from kalpha.errors import KalphaError
from kalpha.files import read_bytes, write_bytes

log = logging.getLogger(__name__)

_LASTING = re.compile(r"nsu=[^;]+;s=")
# Folders above a node. Two sensors may both be called Value, and differ only far up.
_DEEPEST = 8

Names = list[str]
"""A node's browse name, and then those above it, as far as the server would tell."""


class _File(BaseModel):
    version: Literal[1]
    nodes: dict[str, Names]
    """By the key in the configuration and its node id, so that a corrected id starts afresh."""


def is_lasting(node: str) -> bool:
    return bool(_LASTING.match(node))


class Identities:
    """Of one rig's nodes."""

    def __init__(self, path: Path | None = None) -> None:
        """Without a path, they are known only as long as this object lives."""
        self._path = path
        self._known: dict[str, Names] = {}
        self._changed: dict[str, Names] = {}
        self._is_unreadable = False
        try:
            if path and path.exists():
                self._known = _File.model_validate_json(read_bytes(path)).nodes
        except (ValidationError, KalphaError, OSError):
            self._is_unreadable = True

    @classmethod
    def of_rig(cls, data_dir: Path, rig: str) -> Self:
        return cls(data_dir / "nodes" / f"{rig}.json")

    @property
    def doubt(self) -> str:
        """What an operator would have to accept. Empty while all is well."""
        if not self._changed:
            return ""
        if self._is_unreadable:
            return (
                f"{self._path} is damaged or from a newer kalpha, so the PLC's nodes may not be "
                "what they were. Compare them with `kalpha browse`, and accept them on the "
                "dashboard."
            )
        changes = "; ".join(
            f"{key} was {_spelt(self._known[key])} and is now {_spelt(names)}"
            for key, names in self._changed.items()
        )
        return (
            f"The PLC's nodes are not what they were, and are not used: {changes}. If a download "
            "has renumbered them, take their new ids from `kalpha browse`. If they were only "
            "renamed, accept them on the dashboard."
        )

    async def verify(self, session: Session, configured: Mapping[str, str]) -> None:
        """Raise unless these node ids, by their keys, mean what they did. New ones are noted."""
        texts = {key: text for key, text in configured.items() if not is_lasting(text)}
        if not texts:
            return
        namespaces = await session.namespaces()
        nodes = [resolve(text, namespaces) for text in texts.values()]
        contents = await session.read(nodes, ua.AttributeIds.BrowseName)
        above = await _folders_above(session, nodes, namespaces)
        entries, before = [f"{key} ({text})" for key, text in texts.items()], dict(self._known)
        for entry, data, folders in zip(entries, contents, above, strict=True):
            if values.is_good(data) and (name := getattr(values.content(data), "Name", None)):
                self._compare(entry, [name, *folders])
        if self._known != before:
            try:
                self._save(self._known)
            except KalphaError as error:
                log.warning("%s A change of the nodes is noticed only until a restart.", error)
        if any(entry in self._changed for entry in entries):
            raise KalphaError(self.doubt)
        for (key, text), data in zip(texts.items(), contents, strict=True):
            if values.is_missing(data):  # or it might come back as another before the next look
                check_node(key, text, data)

    def accept(self) -> None:
        """Take the nodes for what they were last seen to be."""
        known = self._known | self._changed
        self._save(known)
        self._known, self._changed, self._is_unreadable = known, {}, False

    def _compare(self, entry: str, names: Names) -> None:
        known = self._known.get(entry, [])
        if self._is_unreadable or any(a != b for a, b in zip(known, names, strict=False)):
            self._changed[entry] = names
        else:
            self._changed.pop(entry, None)
            self._known[entry] = max(known, names, key=len)

    def _save(self, known: dict[str, Names]) -> None:
        if self._path:
            with suppress(OSError):  # writing says why
                self._path.parent.mkdir(parents=True, exist_ok=True)
            write_bytes(
                self._path, _File(version=1, nodes=known).model_dump_json(indent=1).encode()
            )


def _spelt(names: Names) -> str:
    return printable("/".join(reversed(names)))


async def _folders_above(
    session: Session, nodes: Sequence[ua.NodeId], namespaces: Sequence[str]
) -> list[Names]:
    """For each node, the nearest first. The standard's own, in namespace 0, are left out."""
    folders: list[Names] = [[] for _ in nodes]
    reached = dict(enumerate(nodes))
    for _ in range(_DEEPEST):
        asked = list(dict.fromkeys(reached.values()))
        parents: dict[ua.NodeId, list[tuple[str, ua.NodeId]]] = {node: [] for node in asked}
        with suppress(ua.UaStatusCodeError):  # a server need not browse upwards
            kind = ua.ObjectIds.HierarchicalReferences
            answers = await references.follow(session, asked, kind, inverse=True)
            for node, found in zip(asked, answers, strict=True):
                for reference in found.references if found.status.is_good() else ():
                    parent = references.target(reference, namespaces)
                    if parent and parent.NamespaceIndex:
                        parents[node].append((reference.BrowseName.Name or "", parent))
        for position, node in list(reached.items()):
            if parents[node]:  # of several, always the same one
                name, reached[position] = min(parents[node], key=lambda parent: parent[0])
                folders[position].append(name)
            else:
                del reached[position]
    return folders

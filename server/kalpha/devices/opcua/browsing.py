"""List a server's variables, with the elements of its arrays and the fields of its structures."""

import math
import re
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from typing import NamedTuple

from asyncua import ua

from kalpha.devices.opcua import references, structures, values
from kalpha.devices.opcua.datatypes import DataTypes
from kalpha.devices.opcua.failures import FAILURES, status_name
from kalpha.devices.opcua.gateways import Waker, has_no_value
from kalpha.devices.opcua.session import NO_URI, Session, resolve
from kalpha.errors import KalphaError

# Nodes in one request, at the most. Small PLCs are slow with more.
_BATCH = 20
# Longer arrays get one row, unless the user starts at their node.
_LONGEST_LISTED = 64
# After so many batches in a row that waking did not help, Bad values are taken as they are.
_WAKINGS_IN_VAIN = 3
_ELEMENT = re.compile(r"(?P<array>.*)\[[-\d, ]+\]|\d+")


class Variable(NamedTuple):
    path: str
    node: str
    """With the namespace's URI, which outlasts a program download, if it has one of its own."""
    type: str
    value: str
    element: int | None = None
    field: str | None = None


class Unlisted(NamedTuple):
    """The server would not say what is below this path, or not all of it."""

    path: str
    status: str


class _Node(NamedTuple):
    id: ua.NodeId
    path: str
    is_variable: bool = False


async def variables(
    session: Session, start: str | None, search: str
) -> AsyncIterator[Variable | Unlisted]:
    """The variables at and below a node whose path or id holds `search`, level by level."""
    namespaces = await session.namespaces()
    lister = _Lister(session, namespaces, search)
    root = resolve(start, namespaces) if start else ua.NodeId(ua.ObjectIds.ObjectsFolder)
    (kind,) = await session.read([root], ua.AttributeIds.NodeClass)
    if values.is_missing(kind):
        raise KalphaError(f"the server has no node {start}.")
    if values.content(kind) == ua.NodeClass.Variable:
        (name,) = await session.read([root], ua.AttributeIds.BrowseName)
        label = getattr(values.content(name), "Name", None) or str(root.Identifier)
        async for variable in lister.describe([_Node(root, label)], longest=math.inf):
            yield variable
    queue, seen = [_Node(root, "")], {root, ua.NodeId(ua.ObjectIds.Server)}
    while queue:
        batch, queue, found = queue[:_BATCH], queue[_BATCH:], []
        ids = [parent.id for parent in batch]
        children = await references.follow(session, ids, ua.ObjectIds.HierarchicalReferences)
        for parent, below in zip(batch, children, strict=True):
            if not below.status.is_good():
                yield Unlisted(parent.path or start or "Objects", below.status.name)
            is_named = bool(start) and parent.id == root
            listed, arrays = (
                (below.references, {}) if is_named else _without_elements(parent, below)
            )
            for variable in lister.describe_arrays(parent, arrays):
                yield variable
            for reference in listed:
                node = references.target(reference, namespaces)
                # Namespace 0 is the standard's own furniture, unless the user started in it.
                if node is None or node in seen or (node.NamespaceIndex == 0 and not start):
                    continue
                seen.add(node)
                path = f"{parent.path}/{reference.BrowseName.Name}".removeprefix("/")
                child = _Node(node, path, reference.NodeClass == ua.NodeClass.Variable)
                if reference.NodeClass in (ua.NodeClass.Object, ua.NodeClass.Variable):
                    queue.append(child)
                if child.is_variable:
                    found.append(child)
        for first in range(0, len(found), _BATCH):
            async for variable in lister.describe(found[first : first + _BATCH], _LONGEST_LISTED):
                yield variable


def index_warnings(nodes: Iterable[str]) -> list[str]:
    """For the node ids of listed variables."""
    indices = {node.partition(";")[0] for node in nodes if node.startswith("ns=")}
    return [
        f"Warning: the server gives the namespace {index} no URI of its own, so its ids have that "
        "number, which a program download can change."
        for index in sorted(indices)
    ]


def _without_elements(
    parent: _Node, below: references.Found
) -> tuple[list[ua.ReferenceDescription], dict[str, int]]:
    """Some servers make a node of each element. Those of long arrays are left out.

    Also returns the length of each such array that has no variable of its own, by its name.
    """
    names = [reference.BrowseName.Name or "" for reference in below.references]
    elements: defaultdict[str, set[str]] = defaultdict(set)
    for name in names:
        match = _ELEMENT.fullmatch(name)
        # In a folder, plain numbers are tags, such as a Modbus device's registers.
        if match and (parent.is_variable or match["array"] is not None):
            elements[match["array"] or ""].add(name)
    long = {array: found for array, found in elements.items() if len(found) > _LONGEST_LISTED}
    hidden = set[str]().union(*long.values())
    listed = [ref for ref, name in zip(below.references, names, strict=True) if name not in hidden]
    shown = {*names, "", parent.path.rpartition("/")[2]} if parent.is_variable else set(names)
    return listed, {array: len(found) for array, found in long.items() if array not in shown}


class _Lister:
    def __init__(self, session: Session, namespaces: Sequence[str], search: str) -> None:
        self._session, self._namespaces, self._search = session, namespaces, search.casefold()
        self._types = DataTypes(session, namespaces)
        self._waker, self._woken_in_vain = Waker(session), 0

    def describe_arrays(self, parent: _Node, lengths: dict[str, int]) -> Iterator[Variable]:
        """A row for each, with the node at which a listing shows its elements."""
        for name, length in lengths.items():
            if self._finds(parent, path := f"{parent.path}/{name}".strip("/")):
                yield Variable(path, self._text(parent.id), f"Array[{length}]", "…")

    async def describe(self, nodes: Sequence[_Node], longest: float) -> AsyncIterator[Variable]:
        """The rows of these variables that the search finds."""
        wanted = [node for node in nodes if self._finds(node, node.path)]
        others = [node for node in nodes if node not in wanted]
        kinds = await self._session.read([node.id for node in others], ua.AttributeIds.DataType)
        for node, kind in zip(others, kinds, strict=True):
            if await self._types.is_structure(values.content(kind)):  # a field may be found
                wanted.append(node)
        for node, data in zip(wanted, await self._read_awake(wanted), strict=True):
            value = values.content(data)
            is_structure = data.Value and data.Value.VariantType == ua.VariantType.ExtensionObject
            layout = await self._types.layout_of(node.id, value) if is_structure else None
            for variable in _rows(node.path, self._text(node.id), data, layout, longest):
                if self._finds(node, variable.path):
                    yield variable

    def _finds(self, node: _Node, path: str) -> bool:
        return self._search in f"{path} {node.id.Identifier}".casefold()

    async def _read_awake(self, nodes: Sequence[_Node]) -> list[ua.DataValue]:
        contents = await self._read(nodes)
        asleep = [i for i, data in enumerate(contents) if has_no_value(data)]
        if asleep and self._woken_in_vain < _WAKINGS_IN_VAIN:
            woken = await self._waker.peek([nodes[i].id for i in asleep])
            self._woken_in_vain = self._woken_in_vain + 1 if all(map(has_no_value, woken)) else 0
            for i, data in zip(asleep, woken, strict=True):
                contents[i] = data
        return contents

    async def _read(self, nodes: Sequence[_Node]) -> list[ua.DataValue]:
        """Some servers hang up when a value is too large to send. Find it, and go on."""
        try:
            return await self._session.read([node.id for node in nodes])
        except FAILURES as error:
            if self._session.channel.is_open:
                raise
            name = status_name(error)
        await self._session.connect()
        if len(nodes) == 1:
            code = getattr(ua.StatusCodes, name, ua.StatusCodes.BadConnectionClosed)
            return [ua.DataValue(StatusCode=ua.StatusCode(code))]
        half = len(nodes) // 2
        return await self._read(nodes[:half]) + await self._read(nodes[half:])

    def _text(self, node: ua.NodeId) -> str:
        index, uris = node.NamespaceIndex, self._namespaces
        uri = uris[index] if 0 < index < len(uris) else ""
        if uri.strip() in ("", NO_URI) or uris.count(uri) > 1:
            return str(node.to_string())
        identifier = ua.NodeId(node.Identifier, 0, node.NodeIdType).to_string()
        return f"nsu={uri.replace(';', '%3B')};{identifier}"


def _rows(
    path: str, node: str, data: ua.DataValue, layout: structures.Layout | None, longest: float
) -> Iterator[Variable]:
    kind = data.Value.VariantType.name if data.Value else "Null"
    kind = {"ExtensionObject": "Structure", "Null": "?"}.get(kind, kind)
    if not values.is_good(data):
        yield Variable(path, node, kind, data.StatusCode.name)
        return
    try:
        value = structures.unpack(values.content(data), layout)
    except structures.Unfit:
        yield Variable(path, node, kind, "unlike its description")
        return
    length = f"[{len(value)}]" if isinstance(value, list) else ""
    yield Variable(path, node, kind + length, _shown(value))
    for steps, part in structures.parts(value, longest):
        if isinstance(part, list):  # too long to list, so show how to name its first element
            part_kind, keys = f"Array[{len(part)}]", structures.keys_for((*steps, 0))
        else:
            part_kind, keys = _kind_of(steps, layout) or kind, structures.keys_for(steps)
        yield Variable(path + structures.spell(steps), node, part_kind, _shown(part), *keys)


def _kind_of(steps: structures.Path, layout: structures.Layout | None) -> str | None:
    kind = layout
    for name in (step for step in steps if isinstance(step, str)):
        if not isinstance(kind, structures.Layout):
            return "Number"
        kind = next(member.kind for member in kind.fields if member.name == name)
    return getattr(kind, "name", None)


def _shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "…"
    if isinstance(value, ua.ExtensionObject):
        return "not described"
    return f"{value:.6g}" if isinstance(value, float) else str(value)[:24]

"""List a server's variables."""

from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from asyncua import ua

from kalpha.errors import KalphaError
from kalpha.plc import values
from kalpha.plc.session import Session, resolve

# Nodes in one request. Small PLCs refuse more.
_BATCH = 20


class Variable(NamedTuple):
    path: str
    node: str
    """With the namespace's URI, which outlasts a program download."""
    type: str
    value: str


async def variables(session: Session, start: str | None, search: str) -> AsyncIterator[Variable]:
    """The variables below a node whose path or id holds `search`, level by level."""
    namespaces = await session.namespaces()
    root = resolve(start, namespaces) if start else ua.NodeId(ua.ObjectIds.ObjectsFolder)
    if values.is_missing((await session.read([root], ua.AttributeIds.NodeClass))[0]):
        raise KalphaError(f"the server has no node {start}.")
    queue, seen = [(root, "")], {root, ua.NodeId(ua.ObjectIds.Server)}
    while queue:
        batch, queue, found = queue[:_BATCH], queue[_BATCH:], []
        children = await _children(session, [node for node, _ in batch])
        for (_, parent), references in zip(batch, children, strict=True):
            for reference in references:
                given = reference.NodeId
                node = ua.NodeId(given.Identifier, given.NamespaceIndex, given.NodeIdType)
                # Namespace 0 is the standard's own furniture, unless the user started in it.
                if node in seen or (node.NamespaceIndex == 0 and not start):
                    continue
                seen.add(node)
                path, text = f"{parent}/{reference.BrowseName.Name}", _text(node, namespaces)
                queue.append((node, path))
                matches = search.casefold() in f"{path} {node.Identifier}".casefold()
                if reference.NodeClass == ua.NodeClass.Variable and matches:
                    found.append((node, path[1:], text))
        for first in range(0, len(found), _BATCH):
            part = found[first : first + _BATCH]
            contents = await session.read([node for node, _, _ in part])
            for (_, path, text), data in zip(part, contents, strict=True):
                yield Variable(path, text, *_describe(data))


async def _children(
    session: Session, nodes: Sequence[ua.NodeId]
) -> list[list[ua.ReferenceDescription]]:
    parameters = ua.BrowseParameters()
    parameters.NodesToBrowse = [
        ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
            IncludeSubtypes=True,
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    results, children = await session.client.uaclient.browse(parameters), []
    for result in results:
        references = list(result.References or ())
        while result.ContinuationPoint:
            more = ua.BrowseNextParameters(ContinuationPoints=[result.ContinuationPoint])
            (result,) = await session.client.uaclient.browse_next(more)
            references += result.References or ()
        children.append(references)
    for index, result in enumerate(results):
        # A server holds few continuation points. One node alone needs only one.
        if result.StatusCode.name == "BadNoContinuationPoints" and len(nodes) > 1:
            (children[index],) = await _children(session, [nodes[index]])
    return children


def _text(node: ua.NodeId, namespaces: Sequence[str]) -> str:
    identifier = ua.NodeId(node.Identifier, 0, node.NodeIdType).to_string()
    if not 0 < node.NamespaceIndex < len(namespaces):
        return str(node.to_string())
    return f"nsu={namespaces[node.NamespaceIndex].replace(';', '%3B')};{identifier}"


def _describe(data: ua.DataValue) -> tuple[str, str]:
    value, kind = values.content(data), data.Value.VariantType.name
    if not data.StatusCode.is_good():
        return kind, data.StatusCode.name
    if isinstance(value, list):
        return f"{kind}[{len(value)}]", "…"
    return kind, f"{value:.6g}" if isinstance(value, float) else str(value)[:24]

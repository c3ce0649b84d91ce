"""Follow references between a server's nodes (OPC UA Part 4, 5.9)."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua

from kalpha.devices.opcua.session import Session

# asyncua stamps a View with the present time, which asks for a view that most servers lack.
_NO_TIME = datetime(1601, 1, 1, tzinfo=UTC)
_MOST_EMPTY_PAGES = 100


class Found(NamedTuple):
    references: list[ua.ReferenceDescription]
    status: ua.StatusCode
    """Unless it is Good, there may be more references than these."""


async def follow(
    session: Session, nodes: Sequence[ua.NodeId], reference: int, *, inverse: bool = False
) -> list[Found]:
    """Each node's references of this type and its subtypes, from all pages."""

    async def ask(part: Sequence[ua.NodeId]) -> Any:
        request = ua.BrowseRequest()
        request.Parameters.View = ua.ViewDescription(Timestamp=_NO_TIME)
        request.Parameters.NodesToBrowse = [
            ua.BrowseDescription(
                NodeId=node,
                BrowseDirection=ua.BrowseDirection["Inverse" if inverse else "Forward"],
                ReferenceTypeId=ua.NodeId(reference),
                IncludeSubtypes=True,
                ResultMask=ua.BrowseResultMask.All,
            )
            for node in part
        ]
        results = (await session.request(request, ua.BrowseResponse)).Results or ()
        # At once: the next Browse may take these continuation points away.
        return [await _all_pages(session, result) for result in results]

    found = await session.in_parts("MaxNodesPerBrowse", nodes, ask, lambda why: Found([], why))
    for position, node in enumerate(nodes):
        # A server holds few continuation points. One node alone needs only one.
        if len(nodes) > 1 and "ContinuationPoint" in found[position].status.name:
            (found[position],) = await follow(session, [node], reference, inverse=inverse)
    return found


def target(reference: ua.ReferenceDescription, namespaces: Sequence[str]) -> ua.NodeId | None:
    """None for a node on another server."""
    given = reference.NodeId
    index, uri = given.NamespaceIndex, getattr(given, "NamespaceUri", None)
    if getattr(given, "ServerIndex", 0) or (uri and uri not in namespaces):
        return None
    return ua.NodeId(given.Identifier, namespaces.index(uri) if uri else index)


async def _all_pages(session: Session, page: ua.BrowseResult) -> Found:
    references, empty_pages = list(page.References or ()), 0
    while page.ContinuationPoint and page.StatusCode.is_good():
        request = ua.BrowseNextRequest()
        request.Parameters = ua.BrowseNextParameters(
            ReleaseContinuationPoints=False, ContinuationPoints=[page.ContinuationPoint]
        )
        results = (await session.request(request, ua.BrowseNextResponse)).Parameters.Results
        if not results or empty_pages > _MOST_EMPTY_PAGES:
            return Found(references, ua.StatusCode(ua.StatusCodes.BadUnknownResponse))
        page = results[0]
        references += page.References or ()
        empty_pages = 0 if page.References else empty_pages + 1
    return Found(references, page.StatusCode)

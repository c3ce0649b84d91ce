"""What the link asks of a source of frames."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Literal

from asyncua import ua

from kalpha.devices.opcua.session import Session, namespaces_in
from kalpha.devices.opcua.subscription import Granted
from kalpha.errors import KalphaError
from kalpha.frames import Frame

Mode = Literal["tags", "poll", "ring"]
Deliver = Callable[[list[Frame]], None]

RING_ADVICE = "For every cycle, use the ring buffer (the manual: Connect over OPC UA)."
WATCH_INTERVAL = 0.5


class Source(ABC):
    mode: Mode
    granted: Granted | None = None
    interval = 0.0
    """How long it may take to bring a change, in seconds."""
    mixed = 0
    """Frames that may hold values of neighbouring cycles, with those of the sources before."""
    confirmed = 0.0
    """When reading last showed that every held value is still right."""
    clock_offset = 0.0
    """Our steady clock less that of the frames' stamps."""

    @abstractmethod
    async def stream(self, deliver: Deliver) -> None:
        """Until something fails. After a reconnection, call it again."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """Their words hold still, since each new one is logged."""

    def current(self) -> dict[str, float]:
        """The newest values, even if no frame has been made of them."""
        return {}


def check_namespaces(known: Sequence[str], table: object, nodes: Sequence[ua.NodeId]) -> None:
    """Raise if a program download has given these nodes' ids another meaning."""
    now = namespaces_in(table)
    for index in {node.NamespaceIndex for node in nodes}:
        if list(known[index : index + 1]) != now[index : index + 1]:
            raise KalphaError("the server's namespaces have moved.")


async def watch_namespaces(
    session: Session, known: Sequence[str], nodes: Sequence[ua.NodeId]
) -> None:
    """It also keeps the session alive between reads that are far apart."""
    while True:
        await asyncio.sleep(WATCH_INTERVAL)
        check_namespaces(known, await session.namespaces(), nodes)

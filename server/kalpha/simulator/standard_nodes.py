"""An asyncua server that takes OPC UA's standard nodes from a cache. Making them takes seconds.

asyncua's own `shelf_file` is written in place, and with some `dbm` modules anew at each start.
"""

from pathlib import Path

from asyncua import Server, ua
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.internal_server import InternalServer

from kalpha import caches

_SHELF = "nodes"


class _Filled(InternalServer):  # type: ignore[misc]
    async def load_standard_address_space(self, _: object = None) -> None:
        """It has them."""


def quick_server() -> Server:
    return caches.loaded("asyncua", fill=_write_shelf, load=_server_from)


def _write_shelf(folder: Path) -> None:
    from asyncua.server.standard_address_space.standard_address_space import fill_address_space

    nodes = AddressSpace()
    fill_address_space(NodeManagementService(nodes))
    nodes.make_aspace_shelf(folder / _SHELF)


def _server_from(folder: Path | None) -> Server:
    if folder is None:
        return Server()
    inner = _Filled()
    inner.aspace.load_aspace_shelf(folder / _SHELF)
    if not inner.aspace.get(ua.NodeId(ua.ObjectIds.Server)):
        raise ValueError("the shelf is damaged")
    return Server(iserver=inner)

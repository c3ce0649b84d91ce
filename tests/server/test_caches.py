"""What libraries keep between starts only saves time: nothing depends on it."""

import asyncio

import pytest
from asyncua import ua

from kalpha import caches
from kalpha.config import units
from kalpha.simulator.standard_nodes import quick_server


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setattr(caches, "user_cache_path", lambda *_, **__: tmp_path / "cache")
    return tmp_path / "cache"


def litre():
    return units._registry.__wrapped__().Quantity(1.0, "L").to("m^3").magnitude


def test_a_folder_is_filled_once(folder):
    filled = []
    found = [caches.loaded("pint", fill=filled.append, load=lambda path: path) for _ in range(2)]
    assert (len(filled), found) == (1, [*folder.iterdir()] * 2)
    assert filled[0] != found[0], "no other process may find it half written"


def test_units_are_right_from_a_whole_cache_a_damaged_one_and_none(folder):
    assert litre() == litre() == pytest.approx(0.001)
    for file in folder.glob("*/*.pickle"):
        file.write_bytes(file.read_bytes()[:100])
    assert litre() == pytest.approx(0.001)
    folder.rmdir()  # the damaged one is gone
    folder.touch()  # which stops even root
    assert litre() == pytest.approx(0.001)


def test_the_simulator_has_its_standard_nodes_where_their_shelf_is_damaged(folder):
    async def name_of_double(server):
        await server.init()
        return (await server.get_node(ua.ObjectIds.Double).read_browse_name()).Name

    caches.loaded("asyncua", fill=lambda path: (path / "nodes.dir").touch(), load=bool)
    assert asyncio.run(name_of_double(quick_server())) == "Double"

"""Downloads that give numeric node ids another meaning."""

import asyncio
import shutil
from pathlib import Path

import pytest

from kalpha.config.opcua import OpcUaConfig
from kalpha.config.operation import DeployConfig
from kalpha.devices.opcua.deployer import Deployer
from kalpha.devices.opcua.identities import Identities
from kalpha.devices.opcua.session import Session
from kalpha.errors import KalphaError
from tests.support.linked import Linked
from tests.support.plc import MAP_NODES, Plc, numbered
from tests.support.running import until

STORED = Path(__file__).parents[3] / "stored" / "nodes-1.json"
A = {"tags": [], "places": {"a": {"node": numbered(100)}}}


@pytest.fixture(scope="module")
def plc():
    with Plc() as plc:
        yield plc


@pytest.mark.parametrize(
    ("settings", "mode", "words"),
    [
        ({}, "subscribe", "was Program/a and is now Program/b"),
        ({"nested": True}, "poll", "was Program/a/Value and is now Program/b/Value"),
    ],
    ids=["by name", "by folder"],
)
def test_a_shift_stops_the_frames_until_it_is_undone(plc, settings, mode, words):
    plc("configure", {"numbered": 100} | settings)
    with Linked(plc.port, mode=mode, **A) as link:
        link.more(3)
        plc("download", {"numbered": 99})
        assert words in until(lambda: link.report()[1].changed_nodes)
        until(lambda: words in link.report()[1].detail)
        frames, sessions = len(link.frames), link.link.session.number
        until(lambda: link.link.session.number > sessions + 2)
        assert len(link.frames) == frames
        plc("download", {"numbered": 100})
        link.more(3)
        assert link.report()[1].changed_nodes == ""


def test_the_stored_names_hold_from_the_first_frame_and_a_corrected_id_is_new(plc, tmp_path):
    path = shutil.copyfile(STORED, tmp_path / "nodes.json")
    plc("configure", {"numbered": 99})
    with Linked(plc.port, identities=Identities(path), **A) as link:
        assert "was Program/a and is now Program/b" in link.when("disconnected").detail
    assert link.frames == []
    corrected = {"a": {"node": numbered(99)}}
    with Linked(plc.port, identities=Identities(path), tags=[], places=corrected) as link:
        link.more(3)


@pytest.mark.parametrize("content", ["{", '{"version": 2, "nodes": {}}'], ids=["torn", "newer"])
def test_names_that_cannot_be_read_must_be_accepted_anew(plc, tmp_path, content):
    (path := tmp_path / "nodes.json").write_text(content)
    plc("configure", {"numbered": 100})
    with Linked(plc.port, identities=Identities(path), **A) as link:
        assert f"{path} is damaged or from a newer kalpha" in link.when("disconnected").detail
        assert (link.frames, path.read_text()) == ([], content)
        link.link.identities.accept()
        link.more(3)
    assert path.read_text() == STORED.read_text().strip()


def test_nothing_is_written_to_a_node_that_has_become_another(plc, tmp_path):
    async def deploy_before_and_after():
        link = OpcUaConfig(endpoint=f"opc.tcp://127.0.0.1:{plc.port}")
        async with Session(link, tmp_path) as session:
            deployer = Deployer(DeployConfig(**MAP_NODES | {"checksum": numbered(100)}), session)
            await deployer.deploy(0, [])
            plc("configure", {"numbered": 99, "coefficients": 5, "logs": True})
            await deployer.deploy(7, [0.5] * 5)

    plc("configure", {"numbered": 100, "coefficients": 5})
    with pytest.raises(KalphaError, match=r"Nothing was changed.*deploy\.checksum.*Program/b"):
        asyncio.run(deploy_before_and_after())
    assert "WriteRequest" not in plc("state")["requests"]

"""The service against node-opcua, through a proxy that cuts: deployment, recording, alarms."""

import json
import re
import resource
import time
from datetime import datetime

import numpy as np
import pytest

from kalpha.frames import Frame
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import coefficients
from kalpha.maps.modelfile import ModelFile
from kalpha.recording import segments
from kalpha.simulator.rig import as_frames
from tests.support.plc import Plc, node
from tests.support.proxy import Proxy
from tests.support.rigs import DEMO, demo_tags, learned_model, rig_of, write
from tests.support.running import Service, free_port, until

NODES = {
    "coefficients": "Coefficients",
    "checksum": "Checksum",
    "version": "Version",
    "active_version": "ActiveVersion",
}
DEPLOY = "[rigs.demo.deploy]\nlimits = [0.5, 1.5]\n" + "".join(
    f'{key} = "{node(f"Map{name}")}"\n' for key, name in NODES.items()
)
FIRST, SECOND = learned_model(2, 3000), learned_model(2, 9000)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Beside it runs a second rig, whose PLC is off."""
    folder = tmp_path_factory.mktemp("lab")
    with (
        Plc(tags=demo_tags(), coefficients=len(coefficients.pack(FIRST.map))) as plc,
        Proxy(plc.port) as proxy,
    ):
        other = DEMO.replace("rigs.demo", "rigs.off").replace(":4840", f":{free_port()}")
        ours = DEMO.replace(":4840", f":{proxy.port}").replace(
            "nsu=urn:kalpha:simulator;s=", node("")
        )
        config = write(folder / "rig.toml", ours + DEPLOY + other)
        with Service("serve", "--config", config, "--port", 0, "--data-dir", folder) as service:
            service.plc, service.proxy, service.recording = (
                plc,
                proxy,
                segments.folder_of(folder, "demo"),
            )
            service.after_frames(50)
            yield service


def stored(lab, model):
    return lab.api.post("/snapshots/import", content=model.model_dump_json()).json()["id"]


def in_force(lab):
    return lab.plc("state")["inForce"]


def test_deploy_roll_back_and_withdraw(lab):
    first, second = (
        lab.post("deploy", snapshot=stored(lab, model)).json() for model in (FIRST, SECOND)
    )
    assert in_force(lab) == coefficients.pack(SECOND.map)
    back = lab.post("rollback").json()
    assert (back["snapshot"], in_force(lab)) == (first["snapshot"], coefficients.pack(FIRST.map))
    assert (lab.post("withdraw").json()["version"], in_force(lab)) == (0, [])
    for then in (first, second, back):
        assert (
            lab.api.get("/rigs/demo/deployments", params={"at": then["since"]}).json()["items"][0]
            == then
        )
    assert (
        "Deployment is off"
        in lab.post("deploy", "off", snapshot=first["snapshot"]).json()["detail"]
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (
            FIRST.model_copy(update={"gp": FIRST.gp.replace(prior_mean=1.4)}),
            "outside deploy.limits of 0.5 to 1.5",
        ),
        (
            FIRST.model_copy(update={"gp": FIRST.gp.replace(prior_mean=0.55)}),
            "has Kα = 0.",
        ),
        (learned_model(1, 3000), "is not a map of the rig 'demo': signals is (compressor Hz)"),
        (None, "holds 53 numbers, and this map has 63"),
    ],
)
def test_a_map_that_does_not_fit_is_refused(lab, model, words):
    before = in_force(lab)
    answer = lab.post("deploy", snapshot=stored(lab, model) if model else lab.snapshot()["id"])
    assert (answer.status_code, in_force(lab)) == (422, before)
    assert words in answer.json()["detail"]


def test_a_plc_that_does_not_take_the_map_will_not_take_it_later(lab):
    old = lab.post("deploy", snapshot=stored(lab, FIRST)).json()
    lab.plc("set", {"takesMaps": False})
    assert (
        "did not take version" in lab.post("deploy", snapshot=stored(lab, SECOND)).json()["detail"]
    )
    lab.plc("set", {"takesMaps": True})
    assert lab.plc("state")["offered"] == old["version"] == lab.status()["plc_version"]


@pytest.mark.parametrize("at_write", [1, 2, 3], ids=["coefficients", "checksum", "version"])
def test_a_cut_in_the_middle_leaves_the_old_map_in_force(lab, at_write):
    old = lab.post("deploy", snapshot=stored(lab, FIRST)).json()
    number, writes = stored(lab, SECOND), []
    reconnects = lab.status()["connection"]["reconnects"]

    def cut(request):
        if b"\1\0\xa1\2" in request:  # the type id of a WriteRequest
            writes.append(request)
            if len(writes) == at_write:
                lab.proxy.cut(0.3)

    lab.proxy.on_request = cut
    answer = lab.post("deploy", snapshot=number)
    lab.proxy.on_request = lambda request: None
    assert (answer.status_code, len(writes)) == (503, at_write)
    lab.when(lambda status: status["connection"]["reconnects"] > reconnects)
    status = lab.when(lambda status: status["plc_version"] and status["link"] == "connected")
    assert (status["deployment"], status["plc_version"]) == (old, old["version"])
    assert in_force(lab) == coefficients.pack(FIRST.map)
    until(lambda: [e for e in lab.events(kind="deploy_failed") if e["snapshot"] == number])


def test_an_outcome_that_cannot_be_read_is_unknown_and_logged_once_known(lab):
    lab.post("deploy", snapshot=stored(lab, FIRST)).raise_for_status()
    number, changes = stored(lab, SECOND), lab.events(kind="plc_changed")
    lab.plc("set", {"activeStatus": "BadCommunicationError"})
    answer = lab.post("deploy", snapshot=number)
    lab.plc("showActive")
    assert (answer.status_code, in_force(lab)) == (503, coefficients.pack(SECOND.map))
    assert answer.json()["detail"].startswith("The outcome is unknown: deploy.active_version")
    deployment = lab.when(lambda status: status["deployment"]["snapshot"] == number)["deployment"]
    assert (deployment["action"], deployment["actor"]) == ("deploy", "local")
    kinds = [event["kind"] for event in lab.events(limit=500) if event["snapshot"] == number]
    assert kinds[-2:] == ["deploy_unconfirmed", "deploy"]
    assert lab.events(kind="plc_changed") == changes


def test_a_version_that_is_applied_but_answered_bad_is_reported_as_it_is(lab):
    lab.plc("set", {"writeAnswers": {"MapVersion": "BadTimeout"}})
    answer = lab.post("deploy", snapshot=stored(lab, FIRST))
    lab.plc("set", {"writeAnswers": {}})
    assert (answer.status_code, in_force(lab)) == (200, coefficients.pack(FIRST.map))


def test_a_plc_that_loses_its_map_is_noticed(lab):
    lab.post("deploy", snapshot=stored(lab, FIRST)).raise_for_status()
    lab.plc("set", {"takesMaps": False})
    assert lab.post("withdraw").status_code == 422  # so the loss is not this operator's doing
    lab.plc("set", {"takesMaps": True})
    lab.plc("unload")
    lab.plc("load", False)
    assert (
        lab.when(lambda status: not status["deployment"]["version"])["deployment"]["actor"] == "PLC"
    )
    lab.after_frames(50)


def test_the_recording_reproduces_each_snapshot_of_a_live_run(lab, kalpha, tmp_path):
    taken = []
    for step in (
        lambda: lab.post("reset"),
        lambda: lab.learn(False),
        lambda: lab.learn(True),
        lambda: lab.proxy.cut(1.0),
        lambda: lab.plc("count", 5),  # as when the PLC restarts
        lambda: lab.post("restore", snapshot=taken[1]["snapshot"]["id"]),
    ):
        step()
        lab.after_frames(150)
        taken.append(lab.model())
    last = segments.moment_of(datetime.fromisoformat(taken[-1]["snapshot"]["created_at"])) / 1e6
    until(lambda: lab.api.get("/rigs/demo/history", params={"start": last}).json()["time"])
    for live in taken[2:]:
        assert kalpha("replay", lab.recording, "--until", live["snapshot"]["created_at"]).code == 0
        replayed = json.loads((tmp_path / "model.json").read_text())
        assert replayed["data"]["frames"] == live["data"]["frames"] > 200
        for part in ("mean", "covariance"):
            np.testing.assert_allclose(
                replayed["weights"][part], live["weights"][part], rtol=0, atol=1e-12
            )


def test_alarms_are_raised_logged_and_acknowledged_for_each_rig_alone(lab):
    until(lambda: "link" in lab.alarms("off"))
    assert lab.post("alarms/link/acknowledge", "off").json()["acknowledged_by"] == "local"
    kinds = [event["kind"] for event in lab.events(rig="off")]
    assert sorted(kinds) == ["acknowledge", "alarm", "start"]

    lab.learn(False)
    rig = rig_of(DEMO)
    pipeline = Pipeline(rig, learning=True)
    healthy = as_frames([{name: tag["base"] for name, tag in demo_tags().items()}], rig)[0].values
    pipeline.process(Frame(float(time), healthy) for time in range(600))
    reference = stored(lab, ModelFile.of("demo", rig, pipeline.learned()))
    lab.api.put("/rigs/demo/reference", json={"snapshot": reference}).raise_for_status()
    lab.plc("value", {"ValveMassFlow": 31.7 * 0.7, "CompressorMassFlow": 31.7 * 0.7})
    detail = until(lambda: lab.alarms().get("drift"))["detail"]
    assert re.fullmatch(rf"Kα is \d+ % below snapshot {reference}\.", detail)
    lab.plc("heal")
    lab.plc("value", {"CompressorSpeed": 95})
    assert "compressor is 95 Hz" in until(lambda: lab.alarms().get("outside_grid"))["detail"]
    lab.plc("heal")


def test_a_full_disk_raises_an_alarm_and_stops_no_frame(lab):
    worker, before = lab.worker(), lab.status()
    limits = worker.rlimit(resource.RLIMIT_FSIZE)
    worker.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    assert "File too large" in until(lambda: lab.alarms().get("disk"))["detail"]
    after = lab.after_frames(50)
    assert (after["frames"]["lost"], after["worker_restarts"]) == (before["frames"]["lost"], 0)
    worker.rlimit(resource.RLIMIT_FSIZE, limits)
    lab.when(lambda status: not status["recording_failure"])
    until(
        lambda: lab.api.get("/rigs/demo/history", params={"start": time.time() - 2}).json()["time"]
    )

"""Changing a running rig, against node-opcua. Beside it runs a second rig, whose PLC is off."""

import json
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
from websockets.sync.client import connect

from tests.support.plc import Plc, node
from tests.support.rigs import DEMO, demo_tags, edit
from tests.support.running import Service, free_port, until

SERVER = '[server]\ndatabase_url = "sqlite:///tok3n.db"\n'
DEPLOY = "[rigs.demo.deploy]\n" + "".join(
    f'{key} = "{node("Map" + key.title().replace("_", ""))}"\n'
    for key in ("coefficients", "checksum", "version", "active_version")
)
SPEED, SUPERHEAT = tomllib.loads(DEMO)["rigs"]["demo"]["gp"]["inputs"]
ACCURACY = {"signals": {"outlet_temperature": {"accuracy": "0.2 K"}}}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Plc(tags=demo_tags(), coefficients=10) as plc:
        ours = edit(DEMO, (":4840", f":{plc.port}"), ("nsu=urn:kalpha:simulator;s=", node("")))
        other = edit(DEMO, ("rigs.demo", "rigs.off"), (":4840", f":{free_port()}"))
        file = tmp_path_factory.mktemp("lab") / "rig.toml"
        file.write_text(SERVER + ours + DEPLOY + other, encoding="utf-8", newline="\r\n")
        file.chmod(0o600)
        with Service("serve", "--config", file, "--port", 0) as service:
            service.file = file
            service.when(lambda status: status["learned_seconds"] > 0.5)
            yield service


def put(service, patch, rig="demo", **query):
    return service.api.put(f"/rigs/{rig}/settings", json=patch, params=query)


def inputs(*axes):
    return {"gp": {"inputs": list(axes)}}


def traces(lab):
    """What a change would leave behind."""
    events = lab.events(kind=["settings", "stop", "snapshot"])
    return lab.file.read_bytes(), events, lab.api.get("/rigs/demo/settings").json()


def test_it_shows_the_files_spelling_and_no_secret_and_takes_that_back(lab):
    before, shown = traces(lab), lab.api.get("/rigs/demo/settings")
    assert set(shown.json()) == {"signals", "evaporator", "gp", "filter"}
    assert (shown.json()["evaporator"]["area"], "tok3n" in shown.text) == ("2.5 m^2", False)
    answer = put(lab, shown.json()).json()
    assert (answer["applied"], answer["changes"], traces(lab)) == (False, [], before)


@pytest.mark.parametrize(
    ("rig", "patch", "keeps_map", "reload", "said"),
    [
        ("demo", ACCURACY, True, False, "goes on"),
        ("demo", {"signals": {"valve_mass_flow": {"scale": 2}}}, False, False, "with scale 2"),
        ("demo", {"signals": {"compressor": {"node": node("Other")}}}, True, False, "elsewhere"),
        ("demo", inputs(SPEED | {"points": 6}, SUPERHEAT), None, True, "Structured Text"),
        ("demo", inputs(SPEED | {"range": [20, 70]}, SUPERHEAT), None, False, "snapshot"),
        ("demo", inputs(SUPERHEAT, SPEED), None, False, "the new inputs"),
        ("off", inputs(SPEED), None, False, ""),
    ],
)
def test_a_dry_run_says_what_would_happen(lab, rig, patch, keeps_map, reload, said):
    before = traces(lab)
    answer = put(lab, patch, rig, dry_run=True).raise_for_status().json()
    assert (answer["applied"], answer["reload_plc_block"]) == (False, reload)
    assert keeps_map in (None, answer["keeps_map"])
    assert said in " ".join(answer["consequences"])
    assert traces(lab) == before


@pytest.mark.parametrize("dry_run", [True, False])
def test_a_refused_change_loses_nothing(lab, dry_run):
    def refusal(patch):
        before, answer = traces(lab), put(lab, patch, dry_run=dry_run)
        assert (traces(lab), "tok3n" in answer.text) == (before, False)
        return f"{answer.status_code} {answer.json()['detail']}"

    assert "cannot be changed here" in refusal({"deploy": {"limits": [0, 9]}})
    assert "a live rig needs it" in refusal({"signals": {"fan": {"unit": "Hz"}}})
    original = lab.file.read_bytes()
    lab.file.chmod(0o400)
    assert refusal(ACCURACY).startswith(f"422 {lab.file}: is read-only")
    lab.file.chmod(0o600)
    lab.file.write_bytes(original + b"# by hand\r\n")
    assert refusal(ACCURACY).startswith(f"409 {lab.file}: has been edited")
    lab.file.write_bytes(original)


def test_a_change_that_keeps_the_map_is_saved_and_logged_and_stops_no_other_rig(lab):
    lab.learn(False)
    weights, before = lab.model()["weights"], lab.file.read_bytes().decode()
    answer = put(lab, ACCURACY).raise_for_status().json()
    assert (answer["applied"], answer["keeps_map"]) == (True, True)
    after = lab.file.read_bytes().decode()
    changed = set(after.split("\r\n")) ^ set(before.split("\r\n"))
    assert [line.startswith("outlet_temperature") for line in changed] == [True, True]
    assert lab.file.stat().st_mode & 0o777 == 0o600

    assert lab.after_frames(10)["learning"] is False
    model = lab.model()
    assert model["source"]["signals"]["outlet_temperature"]["accuracy"] == "0.2 K"
    backup = lab.api.get(f"/snapshots/{answer['backup']['id']}/export").json()
    assert model["weights"] == backup["weights"] == weights
    (event,) = lab.events(kind="settings")
    assert event["actor"] == "local"
    assert 'signals.outlet_temperature.accuracy from nothing to "0.2 K"' in event["detail"]
    assert [event["kind"] for event in lab.events(rig="off", kind=["start", "stop"])] == ["start"]


def test_a_change_of_meaning_keeps_the_old_map_once_and_a_watcher_follows(lab):
    lab.learn(False)
    weights, count = lab.model()["weights"], lab.api.get("/snapshots").json()["total"]
    patch = inputs(SPEED) | {"signals": {"valve_mass_flow": {"scale": 1.01}}}
    with connect(f"{lab.url.replace('http', 'ws')}/api/v1/rigs/demo/live", proxy=None) as socket:
        assert json.loads(socket.recv(60))["type"] == "history"
        answer = put(lab, patch).raise_for_status().json()
        anew = until(lambda: (sent := json.loads(socket.recv(60)))["type"] == "history" and sent)
    assert len(anew["surface"]["axes"]) == len(anew["status"]["inputs"]) == 1
    assert (answer["keeps_map"], anew["status"]["learned_seconds"]) == (False, 0)
    assert lab.api.get(f"/snapshots/{answer['backup']['id']}/export").json()["weights"] == weights
    assert lab.api.get("/snapshots").json()["total"] == count + 1


def test_changes_at_once_both_hold_and_an_alarm_stays_acknowledged(lab):
    until(lambda: "link" in lab.alarms("off"))
    lab.post("alarms/link/acknowledge", "off").raise_for_status()
    with ThreadPoolExecutor() as pool:
        patches = {"off": {"gp": {"prior_std": 0.4}}, "demo": {"gp": {"prior_mean": 1.1}}}
        answers = pool.map(lambda rig: put(lab, patches[rig], rig).status_code, ["demo"])
        assert put(lab, patches["off"], "off").status_code == 200
        assert lab.alarms("off")["link"]["acknowledged_by"] == "local"
        assert list(answers) == [200]
    rigs = tomllib.loads(lab.file.read_text("utf-8"))["rigs"]
    assert (rigs["off"]["gp"]["prior_std"], rigs["demo"]["gp"]["prior_mean"]) == (0.4, 1.1)
    assert (lab.interrupt(), "Traceback" in lab.output) == (0, False)

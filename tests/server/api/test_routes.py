"""The routes, on a running demo."""

import json

import httpx
import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from kalpha import modelfile
from kalpha.simulator.plant import true_kalpha

POINTS = {"points": [[50, 7.0], [30, 3], [10, 3]]}


@pytest.fixture
def frozen(demo):
    demo.learn(False)
    yield demo
    demo.learn(True)


def live(demo, rig="demo", **options):
    return connect(
        f"{demo.url.replace('http', 'ws')}/api/v1/rigs/{rig}/live", proxy=None, **options
    )


def test_every_cycle_is_a_step_and_the_map_follows_the_truth(demo):
    status = demo.after_frames(300)
    frames, estimate = status["frames"], status["estimate"]
    assert (status["link"], status["learning"], status["pause"]) == ("connected", True, None)
    assert (frames["lost"], frames["rejected"], frames["mixed"]) == (0, 0, 0)
    assert status["learned_seconds"] == pytest.approx(0.01 * (frames["processed"] - 1))
    assert (
        abs(estimate["kalpha"] - true_kalpha(*estimate["point"])) < 3 * estimate["kalpha_std"] < 0.3
    )
    assert [rig["name"] for rig in demo.api.get("/rigs").json()] == ["demo"]


def test_the_switch_holds_from_the_frame_that_it_names(demo):
    off = demo.learn(False).json()
    before, estimate = demo.model(), demo.after_frames(20)["estimate"]
    assert demo.learn(False).json()["enabled"] is False
    later = demo.after_frames(50)
    assert later["pause"]["reason"] == "switched_off"
    assert later["estimate"]["superheat_estimate"] != estimate["superheat_estimate"]
    assert demo.model()["weights"] == before["weights"]
    on = demo.learn(True).json()
    assert (
        demo.after_frames(20)["frames"]["paused_by_reason"]["switched_off"]
        == on["frame"] - off["frame"]
    )
    assert demo.model()["weights"] != before["weights"]


def test_the_live_map_its_snapshot_and_the_download_agree(frozen):
    api, taken = frozen.api, frozen.snapshot(name="Run 1", note="warm")
    stored = f"/snapshots/{taken['id']}"
    answer = api.post("/rigs/demo/predict", json=POINTS).json()
    assert answer["clamped"] == [False, False, True]
    assert answer["mean"][2] == pytest.approx(answer["mean"][1], abs=1e-12)
    assert api.post(f"{stored}/predict", json=POINTS).json() == answer
    model = modelfile.parse(api.get(f"{stored}/export?format=json").text, "download")
    assert modelfile.predict(model.map, POINTS["points"]).std.tolist() == answer["std"]
    assert (model.snapshot.name, model.evaporator.sensor_lag) == ("Run 1", 2.0)
    assert api.get(stored).json().items() >= taken.items()

    surface = api.get("/rigs/demo/surface?resolution=5").json()
    assert api.get(f"{stored}/surface?resolution=5").json() == surface
    corner = [surface["axes"][0]["values"][1], surface["axes"][1]["values"][3]]
    assert corner == [40, 9]
    assert surface["mean"][1][3] == pytest.approx(modelfile.predict(model.map, corner).mean[0])
    assert np.sum(np.array(surface["seconds"])[:, 2]) > 0.9 * taken["learned_seconds"]


def test_snapshots_are_paged_and_their_names_stay_text(demo):
    name = "\"; ../\r\nSet-Cookie: α' OR 1=1 --"
    ids = [demo.snapshot(name=name)["id"] for _ in range(3)]
    page = demo.api.get("/snapshots?limit=2&offset=1").json()
    assert [(item["id"], item["name"]) for item in page["items"]] == [
        (ids[1], name),
        (ids[0], name),
    ]
    assert page["total"] == ids[2]
    assert demo.api.get("/snapshots?rig=other").json() == {"items": [], "total": 0}
    disposition = demo.api.get(f"/snapshots/{ids[0]}/export").headers["content-disposition"]
    assert disposition == f'attachment; filename="kalpha-{ids[0]}-Set-Cookie-OR-1-1.json"'


@pytest.mark.parametrize(
    ("method", "path", "body", "code", "words"),
    [
        ("GET", "/rigs/lab", None, 404, "The rigs are demo"),
        ("GET", f"/snapshots/{10**30}", None, 404, "no snapshot"),
        ("GET", "/snapshots/1/export?format=pdf", None, 422, "Choose from json"),
        ("GET", "/rigs/demo/surface?resolution=999", None, 422, "at most 316"),
        ("PUT", "/rigs/demo/learning", '{"enabled": "no"}', 422, "enabled"),
        ("PUT", "/rigs/demo/learning", "{", 422, "JSON"),
        ("POST", "/rigs/demo/predict", '{"points": [[50]]}', 422, "superheat_enthalpy in kJ/kg"),
        ("POST", "/rigs/demo/predict", '{"points": [[50, NaN]]}', 422, "finite"),
        ("POST", "/rigs/demo/snapshots", '{"name": "a\\u0000"}', 422, "NUL"),
        ("POST", "/rigs/demo/snapshots", '{"name": "\\ud800"}', 422, "name"),
    ],
)
def test_a_bad_request_is_told_why(demo, method, path, body, code, words):
    answer = demo.api.request(
        method, path, content=body, headers={"Content-Type": "application/json"}
    )
    assert answer.status_code == code
    assert words in answer.json()["detail"]


def test_the_websocket_sends_history_and_then_each_estimate_once(demo):
    with live(demo) as socket:
        first, *later = (json.loads(socket.recv(10)) for _ in range(5))
    assert [first["type"], later[0]["type"]] == ["history", "update"]
    assert len(first["estimates"]) > 5
    assert np.shape(first["surface"]["mean"]) == (33, 33)
    frames = [estimate["frame"] for update in (first, *later) for estimate in update["estimates"]]
    assert frames == sorted(set(frames))
    assert frames[-1] > first["estimates"][-1]["frame"]
    with live(demo, "lab") as socket, pytest.raises(ConnectionClosed, match="no such rig"):
        socket.recv(10)


def test_other_web_sites_are_refused(demo):
    for header in ({"Origin": "http://elsewhere.test"}, {"Host": "elsewhere.test"}):
        answer = demo.api.put("/rigs/demo/learning", json={"enabled": False}, headers=header)
        assert answer.status_code == 403
    with pytest.raises(InvalidStatus):
        live(demo, origin="http://elsewhere.test").close()
    assert demo.status()["learning"] is True


def test_every_answer_in_the_openapi_document_has_a_type(demo):
    paths = httpx.get(f"{demo.url}/openapi.json", trust_env=False).json()["paths"]
    untyped = {
        path
        for path, methods in paths.items()
        for operation in methods.values()
        for answer in operation["responses"].values()
        if not answer.get("content", {}).get("application/json", {}).get("schema")
    }
    assert len(paths) > 10
    assert untyped == {"/api/v1/snapshots/{id}/export"}

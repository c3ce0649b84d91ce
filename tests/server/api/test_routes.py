"""The routes, on a running demo."""

import csv
import io
import json
from contextlib import ExitStack, closing

import httpx
import jsonschema
import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from kalpha.api.guard import MAX_BODY
from kalpha.api.live import MAX_CLIENTS
from kalpha.export import FORMATS
from kalpha.maps import modelfile
from kalpha.maps.learned import predict
from kalpha.simulator.lumped import true_kalpha
from kalpha.store import events
from kalpha.store.database import Database, default_url
from tests.support.rigs import DEMO, learned_model, write
from tests.support.running import until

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
    demo.after_frames(300)
    status = demo.when(lambda status: status["estimate"]["kalpha_std"] < 0.1)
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
    assert predict(model.map, POINTS["points"]).std.tolist() == answer["std"]
    assert (model.snapshot.name, model.evaporator.area) == ("Run 1", 2.5)
    assert api.get(stored).json().items() >= taken.items()

    surface = api.get("/rigs/demo/surface?resolution=5").json()
    assert api.get(f"{stored}/surface?resolution=5").json() == surface
    corner = [surface["axes"][0]["values"][1], surface["axes"][1]["values"][3]]
    assert corner == [40, 9]
    assert surface["mean"][1][3] == pytest.approx(predict(model.map, corner).mean[0])
    assert np.sum(surface["seconds"]) == pytest.approx(taken["learned_seconds"])
    assert np.sum(surface["seconds"], axis=0).argmax() == 2  # the demo runs mostly at 7 kJ/kg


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
    assert disposition == f'attachment; filename="kalpha_{ids[0]}_Set_Cookie_OR_1_1.json"'


@pytest.mark.parametrize(
    ("method", "path", "body", "code", "words"),
    [
        ("GET", "/rigs/lab", None, 404, "The rigs are demo"),
        ("GET", f"/snapshots/{10**30}", None, 404, "no snapshot"),
        ("GET", "/snapshots/1/export?format=pdf", None, 422, "Choose from json"),
        ("GET", "/rigs/demo/surface?resolution=999", None, 422, "at most 316"),
        ("PUT", "/rigs/demo/learning", '{"enabled": "no"}', 422, "enabled"),
        ("PUT", "/rigs/demo/learning", "{", 422, "JSON"),
        ("POST", "/rigs/demo/restore", '{"snapshot": 9999}', 404, "no snapshot 9999"),
        ("POST", "/rigs/demo/withdraw", None, 422, "no map to withdraw"),
        ("POST", "/rigs/demo/alarms/drift/acknowledge", None, 404, "No drift alarm"),
        ("POST", "/snapshots/import", '{"format": "other"}', 422, "not a kalpha model"),
        ("GET", "/snapshots/1/compare", None, 422, "one of snapshot and rig"),
        ("GET", "/rigs/demo/history?start=2030-01-02&end=2030-01-01", None, 422, "before end"),
        ("GET", "/rigs/demo/history/export?end=2001-01-01", None, 404, "No frames"),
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


def test_the_websocket_sends_history_and_then_each_bucket_once(demo):
    with live(demo) as socket:
        first, *later = (json.loads(socket.recv(10)) for _ in range(5))
    assert [first["type"], later[0]["type"]] == ["history", "update"]
    assert len(first["trend"]["time"]) == len(first["trend"]["series"]["kalpha"]["max"]) > 5
    assert np.shape(first["surface"]["mean"]) == np.shape(first["surface"]["truth"]) == (33, 33)
    times = [time for update in (first, *later) for time in update["trend"]["time"]]
    assert times == sorted(set(times))
    assert times[-1] > first["trend"]["time"][-1]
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
    assert {path for path in untyped if not path.endswith("/export")} == {"/metrics", "/session"}


def test_labels_change_and_the_map_does_not(demo):
    number = demo.snapshot(name="Früh", note="100% load")["id"]
    path, before = f"/snapshots/{number}", demo.api.get(f"/snapshots/{number}/export").json()

    def found(**query):
        return [item["id"] for item in demo.api.get("/snapshots", params=query).json()["items"]]

    assert found(search="FRÜH 0%") == [number]
    assert found(search="1_0") == []
    assert (
        demo.api.patch(path, json={"name": "Spät", "archived": True}).json()["note"] == "100% load"
    )
    assert (found(search="spät"), found(archived=True)) == ([], [number])
    after = demo.api.get(f"{path}/export").json()
    assert (after.pop("snapshot")["name"], before.pop("snapshot")["name"]) == ("Spät", "Früh")
    assert after == before
    assert "set name to 'Spät'" in demo.events(kind="edit")[-1]["detail"]


def test_reset_and_restore_keep_the_map_that_they_replace(frozen):
    before = frozen.model()
    backup = frozen.post("reset").json()["backup"]
    assert frozen.model()["weights"]["mean"] == [0] * 25
    assert (
        frozen.api.get(f"/snapshots/{backup['id']}/export").json()["weights"] == before["weights"]
    )

    differing = frozen.api.get(f"/snapshots/{backup['id']}/compare?rig=demo&resolution=5").json()
    np.testing.assert_allclose(
        np.ravel(differing["difference"], "F"),
        np.array(before["grid_values"]["mean"]) - 1,
        atol=1e-12,
    )
    assert np.min(differing["std"]) > 0.3

    imported = frozen.api.post("/snapshots/import", json=before).json()
    assert (
        frozen.api.get(f"/snapshots/{imported['id']}").json()["imported_from"] == before["snapshot"]
    )
    restored = frozen.post("restore", snapshot=imported["id"]).json()
    assert restored["backup"]["learned_seconds"] == 0
    after = frozen.model()
    assert (after["weights"], after["residual_std"]) == (before["weights"], before["residual_std"])
    assert after["snapshot"]["continued_from"] == imported["id"]
    event = frozen.events(kind="restore")[-1]
    assert (event["actor"], event["frame"], event["snapshot"]) == (
        "local",
        restored["frame"],
        imported["id"],
    )


def test_a_comparison_marks_what_exceeds_the_joint_band(demo):
    def stored(model):
        return demo.api.post("/snapshots/import", content=model.model_dump_json()).json()["id"]

    model = learned_model(frames=27_000)
    shift = float(2 * np.sqrt(2) * np.median(model.grid_values.std))  # the usual joint band
    shifted = model.model_copy(update={"gp": model.gp.replace(prior_mean=1 + shift)})
    result = demo.api.get(f"/snapshots/{stored(shifted)}/compare?snapshot={stored(model)}").json()
    assert result["largest"] == pytest.approx(shift)
    assert np.array_equal(result["exceeds"], np.array(result["std"]) < shift / 2)
    assert 0.2 < result["share_exceeding"] < 0.8


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda data: data["evaporator"].update(refrigerant="R290"),
            "refrigerant is R290 in the map, R134a in the rig",
        ),
        (
            lambda data: data["gp"]["inputs"][0].update(range=[20, 70]),
            "compressor 20 to 70 Hz in 5 points",
        ),
    ],
)
def test_a_map_of_another_rig_is_not_restored(demo, change, words):
    data = demo.model()
    change(data)
    number = demo.api.post("/snapshots/import", json=data).json()["id"]
    assert words in demo.post("restore", snapshot=number).json()["detail"]
    assert demo.api.get("/snapshots").json()["items"][0]["id"] == number


def test_the_command_line_exports_the_same_bytes(demo, kalpha, tmp_path):
    number = demo.snapshot(name="Run 2")["id"]
    for name in FORMATS:
        kalpha("export", number, "--format", name, "--out", name, "--data-dir", demo.data_dir)
        served = demo.api.get(f"/snapshots/{number}/export", params={"format": name})
        assert (tmp_path / name).read_bytes() == served.content
    kalpha("export", "json", "--format", "c", "--out", "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "c").read_bytes()
    jsonschema.validate(
        json.loads((tmp_path / "json").read_bytes()), demo.api.get("/schemas/model").json()
    )


def test_a_range_downloads_whole_and_can_be_replayed(demo, kalpha, tmp_path):
    until(lambda: demo.api.get("/rigs/demo/history").json()["time"])
    query = {"end": demo.api.get("/rigs/demo/history?points=1").json()["time"][0]}
    for form in ("csv", "parquet"):
        answer = demo.api.get("/rigs/demo/history/export", params=query | {"format": form})
        (tmp_path / form).write_bytes(answer.content)
    table, text = pd.read_parquet(tmp_path / "parquet"), pd.read_csv(tmp_path / "csv")
    assert list(table["frame"]) == list(text["frame"]) == list(range(1, len(table) + 1))
    thinned = demo.api.get("/rigs/demo/history", params=query | {"points": 3}).json()
    assert max(thinned["series"]["innovation"]["max"]) == pytest.approx(
        table["innovation"].max(), rel=1e-5
    )
    config = write(tmp_path / "rig.toml", DEMO)
    maps = [
        kalpha("replay", form, "--config", config).code or (tmp_path / "model.json").read_text()
        for form in ("csv", "parquet")
    ]
    assert maps[0].replace('"csv"', '"parquet"') == maps[1]  # each names its file
    assert json.loads(maps[0])["data"]["frames"] == len(table) - 1


def test_the_event_log_downloads_as_text_that_stays_text(demo):
    demo.snapshot(name='=1+1,"\r\n@SUM(A1)')
    rows = list(
        csv.DictReader(
            io.StringIO(demo.api.get("/events/export").content.decode("utf-8-sig"), newline="")
        )
    )
    assert len(rows) == demo.api.get("/events").json()["total"]
    assert rows[0]["detail"].startswith("Took snapshot")
    assert '=1+1,"\r\n@SUM(A1)' in rows[0]["detail"]
    assert rows[-1]["kind"] == "start"


def test_an_event_that_looks_like_a_formula_is_none_in_the_download(demo):
    with (
        closing(Database(default_url(demo.data_dir))) as database,
        database.transaction() as session,
    ):
        events.add(session, events.NewEvent(rig="plc", kind="alarm", actor="a", detail=" =1+1"))
    assert ",' =1+1," in demo.api.get("/events/export?rig=plc").text


def test_the_simulators_plc_takes_a_deployed_map(demo):
    number = demo.snapshot()["id"]
    version = demo.post("deploy", snapshot=number).json()["version"]
    status = demo.when(lambda status: status["drift"])
    assert (status["plc_version"], status["drift"]["snapshot"]) == (version, number)
    assert demo.post("withdraw").json()["version"] == demo.status()["plc_version"] == 0


def test_metrics_and_health(demo):
    assert demo.root.get("/readyz").json() == {"status": "ready"}
    before = demo.after_frames(20)["frames"]["processed"]
    families = text_string_to_metric_families(demo.root.get("/metrics").text)
    values = {
        s.name: s.value
        for family in families
        for s in family.samples
        if s.labels.get("rig") == "demo"
    }
    assert before <= values["kalpha_frames_processed_total"] <= demo.status()["frames"]["processed"]
    assert (values["kalpha_link_up"], values["kalpha_frames_lost_total"]) == (1, 0)
    # A young map expects larger errors than it makes, so the size depends on the tests before.
    size = demo.status()["health"]["innovation_size"]
    assert values["kalpha_innovation_size"] == pytest.approx(size, rel=0.2)
    assert size < 1.4
    assert values["kalpha_inside_band_ratio"] > 0.7


def test_limits_are_refused_with_their_size(demo):
    def endless():
        yield from [b" " * 2**20] * 9

    for body in (b" " * (MAX_BODY + 1), endless()):
        answer = demo.api.post("/rigs/demo/predict", content=body)
        assert (answer.status_code, "8,388,608 bytes" in answer.text) == (413, True)
    assert (
        "at most 100000"
        in demo.api.post("/rigs/demo/predict", json={"points": [[1, 1]] * 100_001}).text
    )
    with ExitStack() as stack:
        for _ in range(MAX_CLIENTS):
            stack.enter_context(live(demo, max_queue=None)).recv(20)
        with live(demo) as socket, pytest.raises(ConnectionClosed, match="limit of 100"):
            socket.recv(10)


def test_a_note_takes_a_past_time_and_no_other(demo):
    added = demo.post("notes", text=" Fan off ", time="2020-01-02T03:04:05+01:00").json()
    (found,) = demo.events(kind="note", end="2021-01-01")
    assert added | {"id": found["id"]} == found
    assert (found["detail"], found["time"]) == ("Fan off", "2020-01-02T02:04:05Z")
    for body, words in (
        ({"text": " "}, "empty"),
        ({"text": "x", "time": "2999-01-01T00:00:00"}, "future"),
    ):
        assert words in demo.post("notes", **body).json()["detail"]


def test_an_unknown_signal_and_a_test_without_receivers_are_told_why(demo):
    assert "Choose from compressor" in demo.api.get("/rigs/demo/history?signal=x").json()["detail"]
    assert "server.notify" in demo.api.post("/notifications/test").json()["detail"]

"""Frames that scripts post: one service for all, which the last test restarts."""

import asyncio
import itertools
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import httpx
import pytest

from kalpha.devices.device import Setup
from kalpha.devices.http import Batch, HttpDevice
from kalpha.devices.timeline import Timeline
from kalpha.service.allowance import Allowance
from kalpha.store import tokens
from kalpha.store.database import Database, default_url
from tests.support.devices import wired
from tests.support.proxy import Proxy
from tests.support.rigs import PLAIN, edit, rig_of, steady, write
from tests.support.running import Service, until

EXAMPLE = Path(__file__).parents[3] / "examples" / "post_frames.py"
ROW = steady()
MOST = {name: value for name, value in ROW.items() if name != "source_temperature"}
ALONE = wired(PLAIN, script=('kind = "http"',))
SEVERAL = wired(
    edit(PLAIN, ("signals]\n", 'signals]\nelectrical_power = { unit = "W" }\n')),
    script=('kind = "http", max_age = "1 hour"', *MOST),
    weather=('kind = "http", max_age = "2 s"', "source_temperature"),
    meter=('kind = "http", max_age = "10 ms"', "electrical_power"),
)
CLOCK = itertools.count(1)


def started(folder):
    return Service("serve", "--config", folder / "rig.toml", "--port", 0, "--data-dir", folder)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("posted")
    write(folder / "rig.toml", ALONE + SEVERAL.replace("rigs.lab", "rigs.several"))
    with closing(Database(default_url(folder))) as database:
        secrets = {role: tokens.create(database, role, role) for role in ("sender", "operator")}
    with started(folder) as service:
        service.folder, service.secrets = folder, secrets
        for client in (service.api, service.root):
            client.headers["Authorization"] = f"Bearer {secrets['operator']}"
        until(lambda: service.root.get("/readyz").is_success)
        yield service


def post(service, frames, rig="lab"):
    sender = {"Authorization": f"Bearer {service.secrets['sender']}"}

    def allowed():
        answer = service.api.post(f"/rigs/{rig}/frames", json={"frames": frames}, headers=sender)
        return answer.status_code != 429 and [answer]

    return until(allowed)[0]


def timed(count, signals=ROW):
    return [{"time": next(CLOCK), "signals": signals} for _ in range(count)]


def taken(service):
    return service.status("lab")["frames"]["processed"]


class Direct:
    """A device without a service."""

    def __init__(self, bookmark=None):
        self.deliveries = []
        setup = Setup(
            "script", "lab", rig_of(ALONE), Path(), Timeline(1), bookmark, self.deliveries.append
        )
        self.device = HttpDevice(setup)

    def accepts(self, values, times=None, **more):
        batch = Batch([{"compressor": value} for value in values], times, **more)
        return asyncio.run(self.device.post(batch)).accepted

    @property
    def frames(self):
        return [frame for delivery in self.deliveries for frame in delivery.frames]


def test_what_is_sent_again_counts_once_also_after_a_restart():
    first = Direct()
    assert first.accepts([1, 2], [10.0, 11.0]) == 2
    assert first.accepts([1, 2, 3], [10.0, 11.0, 12.0]) == 1
    assert first.accepts([1, 2], [0.0, 1.0], restart=True) == 2
    assert first.accepts([4, 5, 6]) == 3
    assert first.accepts([7], key="a") == 1
    assert [frame.restart for frame in first.frames].index(True) == 3
    for direct in (Direct(first.deliveries[-1].bookmark), first):
        assert direct.accepts([1, 2], [0.0, 1.0]) == 0
        assert direct.accepts([1, 2], [0.0, 1.0], restart=True) == 0
        assert direct.accepts([4, 5, 6]) == direct.accepts([7], key="a") == 0
        assert direct.accepts([7], key="b") == 1


def test_a_rig_at_rest_may_post_the_same_values_without_a_time():
    direct = Direct()
    assert [direct.accepts(values) for values in ([1, 1], [1, 1], [1], [1])] == [2, 2, 1, 1]
    steps = [b.time - a.time for a, b in itertools.pairwise(direct.frames)]
    assert steps[0] == steps[2] == 1 and min(steps) > 0


def test_requests_and_frames_are_bounded_and_a_refusal_costs_nothing():
    small, large = Allowance(), Allowance()
    assert sum(small.take(1, tick / 1000) for tick in range(10_000)) == pytest.approx(600, abs=1)
    assert sum(large.take(1000, tick / 100) for tick in range(1000)) == pytest.approx(120, abs=1)


def test_a_senders_token_can_do_nothing_else(lab):
    secret = lab.secrets["sender"]
    paths = lab.root.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths for method in paths[path] if "/api/" in path]
    with httpx.Client(base_url=lab.url, trust_env=False) as script:
        assert script.post("/session", json={"token": secret}).status_code == 401
        script.headers["Authorization"] = f"Bearer {secret}"
        passing = [
            route
            for route in [*routes, ("get", "/metrics"), ("get", "/api/v1/rigs/lab/frames")]
            if script.request(*route).status_code != 403
        ]
    assert len(routes) > 30 and passing == [("post", "/api/v1/rigs/{rig}/frames")]


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ({"signals": ROW | {"compresor": 50}}, "no signal 'compresor'. Did you mean 'compressor'"),
        ({"signals": MOST}, "frames[2]: lacks source_temperature"),
        ({"signals": ROW | {"compressor": "50"}}, "frames.2.signals.compressor"),
        ({"time": -1}, "frames[2]: its time -1.0 is not after"),
        ({"time": 1.7e12}, "milliseconds"),
        ({"time": "noon"}, "frames.2.time"),
        ({"time": None}, "every frame a time, or none"),
    ],
)
def test_a_bad_batch_is_refused_whole_with_the_cause(lab, last, cause):
    frames, before = timed(3), taken(lab)
    answer = post(lab, [*frames[:2], frames[2] | last])
    assert answer.status_code == 422 and cause in answer.json()["detail"]
    assert post(lab, frames).json() == {"accepted": 3, "repeated": 0}
    assert post(lab, frames).json() == {"accepted": 0, "repeated": 3}
    assert until(lambda: taken(lab) - before) == 3


def test_too_much_is_refused(lab):
    assert "at most 1000" in post(lab, [{"signals": ROW}] * 1001).json()["detail"]
    assert lab.api.post("/rigs/lab/frames", content=b" " * (2**21 + 1)).status_code == 413


def test_deployment_says_that_it_needs_opc_ua(lab):
    answer = lab.post("deploy", "lab", snapshot=lab.snapshot("lab")["id"])
    assert answer.status_code == 422 and "over OPC UA only" in answer.json()["detail"]


def test_only_a_needed_device_that_falls_silent_pauses_learning_and_raises_an_alarm(lab):
    def after(*others):
        for signals in others:
            slowly = [{"time": 10 * next(slow_clock), "signals": signals}]
            post(lab, slowly, "several").raise_for_status()
        post(lab, timed(1, MOST), "several").raise_for_status()
        return lab.status("several")

    def states(status):
        return {device["name"]: device["state"] for device in status["devices"]}

    weather = {"source_temperature": ROW["source_temperature"]}
    slow_clock = itertools.count()
    after({"electrical_power": 900}, weather)
    status = until(lambda: states(now := after(weather))["meter"] == "stale" and now)
    until(lambda: after(weather)["learned_seconds"] > status["learned_seconds"] + 2)
    status = until(lambda: (now := after(weather))["link"] == "connected" and now)
    qualities = {signal["name"]: signal["quality"] for signal in status["signals"]}
    assert (qualities["electrical_power"], qualities["compressor"]) == ("stale", "good")

    lab.when(lambda now: states(now)["weather"] == "stale", "several")
    until(lambda: "over 2 s" in lab.alarms("several").get("link", {}).get("detail", ""))
    # The script's clock has stood still meanwhile, so its next frames are late, and still whole.
    paused = until(lambda: ((now := after())["pause"] or {}).get("reason") == "bad_value" and now)
    later = after()
    assert paused["pause"]["detail"] == "weather gives no recent source_temperature"
    assert later["learned_seconds"] == paused["learned_seconds"]
    alarm = lab.alarms("several")["link"]["detail"]
    assert "weather" in alarm and "meter" not in alarm
    metrics = lab.root.get("/metrics").text
    assert 'kalpha_device_up{device="weather",rig="several"} 0.0' in metrics
    assert 'kalpha_device_up{device="script",rig="several"} 1.0' in metrics
    until(lambda: after(weather)["learned_seconds"] > later["learned_seconds"])


def test_check_says_how_to_post(kalpha, tmp_path):
    result = kalpha("check", "--config", write(tmp_path / "rig.toml", ALONE))
    assert result.code == 0 and "/api/v1/rigs/lab/frames" in result.out
    assert "No mistake" not in result.out


def test_the_example_loses_and_repeats_nothing_over_a_cut_and_a_restart(lab):
    def run_example(port, frames):
        rows = ([frame["time"], *ROW.values()] for frame in frames)
        lines = (",".join(map(str, row)) for row in [["time", *ROW], *rows])
        log = write(lab.folder / "log.csv", "\n".join(lines))
        url = f"http://127.0.0.1:{port}/api/v1/rigs/lab/frames"
        env = os.environ | {"KALPHA_TOKEN": lab.secrets["sender"], "no_proxy": "*"}
        command = [sys.executable, EXAMPLE, url, log]
        return subprocess.run(command, env=env, capture_output=True, check=True, timeout=100).stderr

    post(lab, timed(2))
    before, frames, requests = lab.model("lab")["data"]["frames"], timed(100), itertools.count()
    with Proxy(lab.root.base_url.port) as proxy:
        proxy.on_request = lambda data: (
            b'"frames"' in data and next(requests) == 2 and proxy.cut(0.2)
        )
        assert b"trying again" in run_example(proxy.port, frames[:60])
    assert lab.model("lab")["data"]["frames"] == before + 60
    assert lab.interrupt() == 0
    write(lab.folder / "rig.toml", ALONE)
    with started(lab.folder) as again:
        again.api.headers.update(lab.api.headers)
        run_example(again.root.base_url.port, frames)
        model = again.model("lab")
        assert taken(again) == 40
    assert model["data"]["frames"] == before + 100
    assert model["steady_points"][-1]["kalpha"] == pytest.approx(1.2, abs=0.005)
    assert "bookmarks" not in model["source"]

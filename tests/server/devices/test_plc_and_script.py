"""A script sets the frames, and an OPC UA server that sends no change gives the source's air."""

import itertools
import time

import pytest

from tests.support.devices import wired
from tests.support.plc import Plc, node
from tests.support.rigs import PLAIN, edit, steady, write
from tests.support.running import Service, until

ROW = steady()
POSTED = {name: value for name, value in ROW.items() if name != "source_temperature"}


def test_a_still_tag_holds_through_relearning_and_new_settings_until_the_plc_is_gone(tmp_path):
    clock = itertools.count()

    def after_frames():
        frames = [{"time": next(clock), "signals": POSTED} for _ in range(5)]
        lab.post("frames", "lab", frames=frames)  # which may be refused, and is then tried again
        return lab.status("lab")

    def learns(seconds):
        goal = lab.status("lab")["learned_seconds"] + seconds
        until(lambda: after_frames()["learned_seconds"] > goal)

    with Plc(tags={"air": {"base": ROW["source_temperature"]}}) as plc:
        text = edit(
            PLAIN, ("source_temperature = {", f'source_temperature = {{ node = "{node("air")}",')
        )
        text += f'[rigs.lab.opcua]\nendpoint = "opc.tcp://127.0.0.1:{plc.port}"\n'
        file = write(
            tmp_path / "rig.toml",
            wired(text, script=('kind = "http", max_age = "1 hour"', *POSTED)),
        )
        with Service("serve", "--config", file, "--port", 0) as lab:
            learns(10)
            held, script = lab.status("lab")["devices"]
            assert (held["name"], held["sets_frames"], script["sets_frames"]) == (
                "opcua",
                False,
                True,
            )
            too_old = time.monotonic() + held["max_age"]
            until(lambda: time.monotonic() > too_old)
            learns(100)

            lab.snapshot("lab")  # which ends the recording's open part
            lab.post("relearn", "lab").raise_for_status()
            job = until(
                lambda: (
                    (now := lab.api.get("/rigs/lab/relearn").json())["state"] in ("done", "failed")
                    and now
                )
            )
            relearned = lab.api.get(f"/snapshots/{job['snapshot']['id']}/export").json()
            assert relearned["steady_points"][-1]["kalpha"] == pytest.approx(1.2, abs=0.005)

            patch = {"signals": {"compressor": {"accuracy": "1 %"}}}
            assert lab.api.put("/rigs/lab/settings", json=patch).json()["applied"]
            learns(10)

            plc.stop()
            alarm = until(lambda: after_frames() and lab.alarms("lab").get("link"))
            assert "opcua" in alarm["detail"] and "script" not in alarm["detail"]
            until(lambda: "opcua gives no recent" in str(after_frames()["pause"]))

"""Starting, stopping and dying."""

import json
import math
import socket
from contextlib import nullcontext

import numpy as np
import psutil
import pytest

from tests.support.rigs import DEMO, profile, rig_of, write, write_log
from tests.support.running import Running, Service, alive, free_port, until


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_ctrl_c_ends_the_demo_quietly_and_leaves_no_process(moment):
    with Service("demo", "--port", 0) as demo:
        if moment == "running":
            demo.earlier_run()  # the process that learns it has ended then
            sockets = [c for p in demo.children() for c in p.net_connections()]
            sockets += psutil.Process(demo.process.pid).net_connections()
            assert {link.laddr.ip for link in sockets} == {"127.0.0.1"}
        children = until(lambda: len(demo.children()) == 3 and demo.children())
        with demo.stalled_client() if moment == "running" else nullcontext():
            assert demo.interrupt() == 0
        until(lambda: not any(map(alive, children)), timeout=10)
        assert "Traceback" not in demo.output
        assert "ERROR" not in demo.output
        assert "leaked" not in demo.output


def test_the_map_and_the_switch_outlive_the_worker_and_the_service(tmp_path):
    port = free_port()
    config = write(tmp_path / "rig.toml", DEMO, (":4840", f":{port}"))
    serve = ("serve", "--config", config, "--port", 0, "--data-dir", tmp_path)
    with Service(*serve) as service:
        status = service.when(lambda status: status["link"] == "disconnected")
        assert "Check that the PLC is on" in status["connection"]["detail"]
        with Running("simulate", "--port", port):
            service.after_frames(100)
            service.learn(False)
            weights = service.model()["weights"]
            service.worker().kill()
            service.when(lambda status: status["worker_restarts"] and status["link"] == "connected")
            status = service.after_frames(10)
            assert "exit code -9" in service.alarms()["stopped"]["detail"]
            assert status["learning"] is False
            assert list(status["frames"]["lost_by_cause"]) == ["worker_restart"]
            assert service.model()["weights"] == weights
            assert service.output.count("disconnected: nothing listens there") == 1

        children = service.children()
        service.process.kill()
        until(lambda: not any(map(alive, children)), timeout=10)
    with Service(*serve) as service:
        assert service.status()["learning"] is False
        assert service.model()["weights"] == weights
        assert service.api.get("/snapshots").json()["total"] == 3

    write(config, config.read_text(), ("[30, 70]", "[20, 70]"))
    with Service(*serve) as service:
        assert service.status()["learned_seconds"] == 0
        kept = service.api.get("/snapshots").json()["items"][0]
        assert "compressor 30 to 70 Hz" in kept["note"]
        assert service.api.get(f"/snapshots/{kept['id']}/export").json()["weights"] == weights


def test_a_log_played_over_opc_ua_gives_the_map_of_its_replay(kalpha, tmp_path):
    timed = ("[rigs.demo.signals]\n", '[rigs.demo.signals]\ntime = { column = "t", unit = "s" }\n')
    config = write(tmp_path / "rig.toml", DEMO, timed, (":4840", f":{free_port()}"))
    frames, _ = profile()
    rows = [frame.values | {"time": frame.time} for frame in frames[:1500] + frames[2000:3500]]
    rows[700] = rows[700] | {"outlet_temperature": math.nan}
    log = write_log(tmp_path / "log.csv", rig_of(DEMO, timed), rows)
    with (
        Running("simulate", "--log", log, "--config", config, "--speed", 10),
        Service("serve", "--config", config, "--port", 0) as service,
    ):
        assert kalpha("replay", log, "--config", config, "--out", "model.json").code == 0
        status = service.when(lambda status: status["link"] == "stale" and status["frames"]["lost"])
        live = service.model()
    assert "counter stands still" in status["connection"]["detail"]
    assert [status["frames"][key] for key in ("processed", "rejected", "lost")] == [2999, 1, 500]
    replayed = json.loads((tmp_path / "model.json").read_text())
    assert live["data"]["frames"] == replayed["data"]["frames"] == 2997
    for part in ("mean", "covariance"):
        np.testing.assert_allclose(
            live["weights"][part], replayed["weights"][part], rtol=0, atol=1e-9
        )


def test_a_port_in_use_is_explained(kalpha, tmp_path):
    config = write(tmp_path / "rig.toml", DEMO)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for command in (["serve", "--config", config], ["simulate"]):
            result = kalpha(*command, "--port", port)
            assert result.code == 1
            assert f"cannot listen on 127.0.0.1:{port}" in result.err

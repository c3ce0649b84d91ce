"""The demo's earlier run, its programme and its faults."""

from itertools import islice

import numpy as np
import pytest

from kalpha.cli.running import demo_configuration
from kalpha.simulator import demo
from kalpha.simulator.plants import bench_named
from kalpha.simulator.rig import as_frames
from tests.support.rigs import pipeline_of, rig_of
from tests.support.running import Service, until

RIG = rig_of(demo_configuration())


def test_the_coils_earlier_run_is_verified_and_true():
    model = demo.earlier_run("coil", "demo", RIG)
    assert (model.verdict.status, model.verdict.verified_share > 0.9) == ("verified", True)
    truth = bench_named("coil").true_kalpha(*model.map.gp.points.T)
    assert np.array(model.grid_values.mean) == pytest.approx(truth, rel=0.015)


def test_the_programme_verifies_the_live_map_within_four_minutes():
    frames = as_frames(list(islice(demo.metered(demo.live_rig("lumped", [])), 24_000)), RIG)
    learned = pipeline_of(RIG, [frame.values for frame in frames]).learned()
    assert learned.verdict(RIG.gp).status == "verified"


def test_frost_raises_its_alarm_and_a_second_start_keeps_the_earlier_run(kalpha, tmp_path):
    command = ("demo", "--port", 0, "--data-dir", tmp_path)
    with Service(*command, "--fault", "frost") as service:
        service.earlier_run()
        assert "% below snapshot 1" in until(lambda: service.alarms().get("drift"))["detail"]
        service.api.patch("/snapshots/1", json={"name": "Mine", "note": "", "archived": True})
        assert not [
            path for path in service.root.get("/openapi.json").json()["paths"] if "demo" in path
        ]
        assert service.root.put("/demo/controls", json={"speed": 500}).status_code == 422
    token = kalpha("token", "create", "guest", "--role", "viewer", "--data-dir", tmp_path).out
    with Service(*command) as service:
        service.root.headers["Authorization"] = f"Bearer {token.split()[-1]}"
        assert service.earlier_run()["name"] == "Mine"
        assert service.root.put("/demo/controls", json={"speed": 40}).status_code == 403

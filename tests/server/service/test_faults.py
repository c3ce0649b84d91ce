"""Kills, and a database that goes away."""

import pytest

from tests.support.kills import kill_rounds
from tests.support.rigs import DEMO, write
from tests.support.running import Running, Service, free_port, until


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    port = free_port()
    with Running("simulate", "--port", port):
        yield write(tmp_path_factory.mktemp("faults") / "rig.toml", DEMO, (":4840", f":{port}"))


def test_a_kill_loses_nothing_that_was_acknowledged(config, tmp_path):
    losses = list(kill_rounds(config, tmp_path, ["worker", "service"]))
    assert sum(loss.acknowledged for loss in losses) > 0
    for loss in losses:
        assert (loss.missing, loss.learning_seconds < 10, loss.recording_seconds < 2) == (
            0,
            True,
            True,
        ), loss


def test_the_estimator_outlasts_the_database_and_a_second_service_is_kept_out(
    config, postgres, kalpha
):
    serve = ("serve", "--config", config, "--port", 0, "--database-url", postgres.new_database())
    with Service(*serve) as service:
        service.after_frames(10)
        assert "Another kalpha runs the rig 'demo'" in kalpha(*serve).err
        postgres.stop()
        try:
            for answer in (
                service.post("snapshots"),
                service.post("reset"),
                service.api.put("/rigs/demo/learning", json={"enabled": False}),
            ):
                assert answer.status_code == 503
                assert answer.json()["detail"].startswith("Nothing was changed. The database")
            until(lambda: "database" in service.alarms())
            status = service.after_frames(100)
            assert (status["learning"], status["frames"]["lost"]) == (True, 0)
            assert [service.root.get(path).status_code for path in ("/healthz", "/readyz")] == [
                200,
                503,
            ]
        finally:
            postgres.start()
        until(lambda: service.root.get("/readyz").is_success)
        assert service.snapshot()["learned_seconds"] > status["learned_seconds"]
        assert service.events(kind="alarm")[0]["detail"].startswith(
            "Database: The map is not being stored"
        )
        assert "Another kalpha" in kalpha(*serve).err
        assert "Traceback" not in service.output

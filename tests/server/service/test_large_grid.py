"""A grid whose model files are made in another process, on a rig with an awkward name."""

from kalpha.maps import modelfile
from tests.support.rigs import DEMO, write
from tests.support.running import Running, Service, alive, free_port, until

RIG = "CO₂"


def test_every_route_works_and_a_clean_stop_loses_nothing(tmp_path):
    port = free_port()
    changes = (":4840", f":{port}"), ("points = 5", "points = 16"), ("rigs.demo", f'rigs."{RIG}"')
    serve = ("serve", "--config", write(tmp_path / "rig.toml", DEMO, *changes), "--port", 0)
    with Running("simulate", "--port", port), Service(*serve) as service:
        assert f"The data folder is {tmp_path / 'kalpha-data'} (new)" in service.output
        service.after_frames(100, RIG)
        service.learn(False, RIG)
        api, path = service.api, f"/snapshots/{service.snapshot(RIG)['id']}"
        text = api.get(f"{path}/export").text
        assert modelfile.parse(text, "it").rig == api.get(path).json()["rig"] == RIG
        surface = api.get(f"/rigs/{RIG}/surface").json()
        assert api.get(f"{path}/surface").json() == surface
        assert api.get(f"{path}/compare", params={"rig": RIG}).json()["largest"] == 0
        assert "needs [compressor" in api.post(f"{path}/predict", json={"points": [[1]]}).text

        worker = service.worker(RIG)
        (offloaded,) = (
            child
            for child in service.children()
            if child != worker and "resource_tracker" not in " ".join(child.cmdline())
        )
        offloaded.kill()
        until(lambda: not alive(offloaded))
        imported = api.post("/snapshots/import", content=text).json()["id"]
        assert service.post("reset", RIG).json()["backup"]["learned_seconds"] > 0.9
        service.post("restore", RIG, snapshot=imported).raise_for_status()
        assert api.get(f"/rigs/{RIG}/surface").json() == surface
        api.put(f"/rigs/{RIG}/reference", json={"snapshot": imported}).raise_for_status()
        assert service.status(RIG)["drift"]["snapshot"] == imported

        service.learn(True, RIG)
        learned = service.after_frames(100, RIG)["learned_seconds"]  # long before the next is due
        children = service.children()
        assert service.interrupt() == 0
        until(lambda: not any(map(alive, children)), timeout=10)
        assert "Traceback" not in service.output
    with Service(*serve) as service:
        assert "(new)" not in service.output
        assert service.status(RIG)["learned_seconds"] >= learned
        assert service.when(lambda status: status["drift"], RIG)["drift"]["snapshot"] == imported

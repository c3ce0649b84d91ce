"""One log through each kind of device, and through three at once, against its replay.

The arguments are the log as Parquet, its rig's configuration, and any of: file modbus http three.
A real service takes each. The configuration names no device, and has the signal `time` in seconds.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import kalpha
from kalpha.config.loading import load
from tests.support.devices import ALONE, THREE, Feeds
from tests.support.running import Service, until

# Times real time. A file is looked at five times a second, so at this speed it is up to 2 s late.
SPEED_OF_THREE = 10.0


def through(way: str, config: Path, rows: list[dict[str, float]], folder: Path) -> kalpha.Model:
    ((name, rig),) = load(config).rigs.items()

    def post(frames: list[dict[str, object]]) -> None:
        path, body = f"/rigs/{name}/frames", {"frames": frames}
        until(lambda: service.api.post(path, json=body).is_success)

    def taken() -> int:
        frames = service.status(name)["frames"]
        return int(frames["processed"] + frames["rejected"])

    with Feeds(THREE if way == "three" else ALONE[way], rig, folder, post) as feeds:
        wired = folder / "rig.toml"
        wired.write_text(feeds.wired(config.read_text(encoding="utf-8")), encoding="utf-8")
        with Service("serve", "--config", wired, "--port", 0, "--data-dir", folder) as service:
            until(lambda: service.root.get("/readyz").is_success, 300)
            began = time.monotonic()
            for index in range(len(rows)):
                if way == "three":
                    time.sleep(
                        max(began + index * rig.cycle / SPEED_OF_THREE - time.monotonic(), 0)
                    )
                feeds.send(rows, index)
            speed = len(rows) * rig.cycle / (time.monotonic() - began)
            until(lambda: taken() >= len(rows) * (0.99 if way == "three" else 1), 300)
            print(f"{way}: at {speed:.0f} times real time, {service.status(name)['frames']}")
            number = service.snapshot(name)["id"]
            exported = folder / "model.json"
            exported.write_bytes(service.api.get(f"/snapshots/{number}/export").content)
    return kalpha.load(exported)


def main(log: str, config: str, *ways: str) -> None:
    rows, replayed = pq.read_table(log).to_pylist(), kalpha.learn(log, config)
    (rig,) = load(Path(config)).rigs.values()
    mesh = np.meshgrid(*(np.linspace(*axis.range, 41) for axis in rig.gp.inputs))
    points = {axis.signal: each.ravel() for axis, each in zip(rig.gp.inputs, mesh, strict=True)}
    print(f"replay: {len(rows)} rows, {replayed.verdict.status}")
    for way in ways or (*ALONE, "three"):
        with tempfile.TemporaryDirectory() as folder:
            model = through(way, Path(config), rows, Path(folder))
        apart = np.abs(model.predict(points)[0] - replayed.predict(points)[0]).max()
        print(
            f"{way}: Kα at most {apart:.5f} from the replay's, {model.verdict.status}", flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

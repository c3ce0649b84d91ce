"""How many rigs at 10 ms one service holds. They share a node-opcua PLC on the same machine."""

import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.support.plc import Plc, node
from tests.support.rigs import DEMO, demo_tags, write
from tests.support.running import Service

SECONDS = 40


def measure(folder: Path, port: int, count: int) -> None:
    names = [f"rig{number}" for number in range(count)]
    config = write(
        folder / "rigs.toml",
        "".join(DEMO.replace("rigs.demo", f"rigs.{name}") for name in names),
        (":4840", f":{port}"),
        ("nsu=urn:kalpha:simulator;s=", node("")),
    )
    with Service("serve", "--config", config, "--port", 0) as service:
        for name in names:
            service.after_frames(100, name)
        before = [service.status(name)["frames"] for name in names]
        psutil.cpu_percent()
        time.sleep(SECONDS)
        busy, after = psutil.cpu_percent(), [service.status(name) for name in names]
        memory = sum(child.memory_full_info().pss for child in service.children()) / count
        lost = sum(s["frames"]["lost"] for s in after) - sum(frames["lost"] for frames in before)
        rate = min(status["connection"]["rate"] for status in after)
        p99 = max(status["connection"]["latency_p99"] or float("inf") for status in after)
        print(
            f"{count:3} rigs: {lost} lost, at least {rate:.0f} frames a second, p99 at most "
            f"{1000 * p99:.0f} ms, machine {busy:.0f} % busy, {memory / 1e6:.0f} MB a rig",
            flush=True,
        )


with tempfile.TemporaryDirectory() as scratch:
    for rigs in map(int, sys.argv[1:] or (1, 4, 8, 12, 16)):
        with Plc(tags=demo_tags()) as plc:
            measure(Path(scratch), plc.port, rigs)

"""The service on the largest grid: how quickly it answers, and what its checkpoints write.

The argument is the number of rounds, each with a worker's restart, a snapshot and a reset.
"""

import math
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import httpx
import numpy as np
import psutil
from sqlalchemy import func, select

from kalpha.config.estimator import MAX_GRID_POINTS
from kalpha.service.keeper import checkpoint_interval
from kalpha.store.database import Database, default_url
from kalpha.store.tables import RigRow
from tests.support.rigs import DEMO, write
from tests.support.running import Running, Service, free_port, until

SIDE = math.isqrt(MAX_GRID_POINTS)
PROBE_INTERVAL = 0.02
DAY = 86400


@contextmanager
def probing(url: str) -> Iterator[list[float]]:
    """The waits for /healthz of a client that is due every 20 ms.

    Each counts from when it was due, so that one long stall weighs as much as it lasted.
    """
    waits: list[float] = []
    done = threading.Event()

    def probe() -> None:
        with httpx.Client(base_url=url, timeout=60, trust_env=False) as client:
            due = time.monotonic()
            while not done.wait(max(due - time.monotonic(), 0)):
                client.get("/healthz").raise_for_status()
                answered = time.monotonic()
                while due <= answered:
                    waits.append(answered - due)
                    due += PROBE_INTERVAL

    thread = threading.Thread(target=probe)
    thread.start()
    try:
        yield waits
    finally:
        done.set()
        thread.join()


def restart_worker(service: Service) -> None:
    restarts = service.status()["worker_restarts"]
    service.worker().kill()
    service.when(lambda s: s["worker_restarts"] > restarts and s["link"] == "connected")


def answers(service: Service, rounds: int) -> None:
    steps: dict[str, Callable[[], object]] = {
        "at rest": lambda: service.after_frames(500),
        "a worker's restart": lambda: restart_worker(service),
        "a snapshot": service.snapshot,
        "a snapshot's surface": lambda: service.api.get("/snapshots/1/surface").raise_for_status(),
        "a reset": lambda: service.post("reset").raise_for_status(),
    }
    waits: dict[str, list[float]] = defaultdict(list)
    took: dict[str, list[float]] = defaultdict(list)
    for _ in range(rounds):
        for name, step in steps.items():
            with probing(service.url) as found:
                began = time.monotonic()
                step()
                took[name].append(time.monotonic() - began)
            waits[name] += found
    print(f"{'During':22}{'takes, s':>10}   /healthz p50, p99 and longest, ms")
    for name, found in waits.items():
        p50, p99, longest = 1000 * np.percentile(found, [50, 99, 100])
        print(f"{name:22}{np.median(took[name]):10.1f}{p50:10.0f}{p99:8.0f}{longest:8.0f}")


def checkpoints(service: Service, folder: Path, name: str, count: int) -> None:
    """The system's count of what the service's process wrote, which is all to the database."""

    database = Database(default_url(folder))

    def stored() -> tuple[datetime | None, int]:
        with database.transaction() as session:
            query = select(RigRow.saved_at, func.length(RigRow.packed_model))
            saved_at, size = session.execute(query).one()
        return saved_at, size or 0

    def next_checkpoint() -> None:
        before, size = stored()
        if checkpoint_interval(database, size) > 60:  # too long to wait; a command writes the same
            service.after_frames(50)
            service.learn(True)
        until(lambda: stored()[0] != before)

    process = psutil.Process(service.process.pid)
    next_checkpoint()
    before, began = process.io_counters().write_bytes, time.monotonic()
    for _ in range(count):
        next_checkpoint()
    written = (process.io_counters().write_bytes - before) / count
    interval, how = checkpoint_interval(database, stored()[1]), "scheduled"
    if interval <= 60:
        interval, how = (time.monotonic() - began) / count, "measured"
    print(
        f"{name}: a checkpoint of {stored()[1] / 1e3:,.0f} kB writes {written / 1e3:,.0f} kB, "
        f"every {interval:,.1f} s as {how}: {written / interval * DAY / 1e9:.2f} GB a day"
    )
    database.close()


def at_rest(service: Service, seconds: float) -> None:
    process = psutil.Process(service.process.pid)
    before = process.io_counters().write_bytes
    time.sleep(seconds)
    written = process.io_counters().write_bytes - before
    print(f"Between checkpoints it wrote {written / 1e3:,.0f} kB in {seconds:.0f} s")


def main(rounds: int) -> None:
    port = free_port()
    with Running("simulate", "--port", port):
        for side in (5, SIDE):
            with tempfile.TemporaryDirectory() as scratch:
                folder, grid = Path(scratch), ("points = 5", f"points = {side}")
                config = write(folder / "rig.toml", DEMO, (":4840", f":{port}"), grid)
                serve = ("serve", "--config", config, "--port", 0, "--data-dir", folder)
                with Service(*serve) as service:
                    service.after_frames(500)
                    checkpoints(service, folder, f"{side} × {side}", count=4)
                    if side == SIDE:
                        at_rest(service, 20)
                        answers(service, rounds)
                        print("Frames lost:", service.status()["frames"]["lost_by_cause"])


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)

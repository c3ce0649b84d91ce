"""Fifty kills of the service or its worker at random moments, and a minute without a database."""

import random
import sys
import tempfile
import time
from pathlib import Path

from tests.support.kills import kill_rounds
from tests.support.postgres import Postgres
from tests.support.rigs import DEMO, write
from tests.support.running import Running, Service, free_port, until


def kills(config: Path, count: int) -> None:
    victims = random.Random(1).choices(["service", "worker"], k=count)
    losses = list(kill_rounds(config, config.parent, victims, longest=5.0))
    print(
        f"{count} kills, {victims.count('service')} of the service, left no process. "
        f"Of {sum(loss.acknowledged for loss in losses)} acknowledged commands and snapshots, "
        f"{sum(loss.missing for loss in losses)} are missing. At most "
        f"{max(loss.learning_seconds for loss in losses):.1f} s of learning and "
        f"{max(loss.recording_seconds for loss in losses):.1f} s of the recording were lost."
    )


def outage(config: Path, seconds: float) -> None:
    with (
        Postgres() as postgres,
        Service(
            "serve", "--config", config, "--port", 0, "--database-url", postgres.new_database()
        ) as service,
    ):
        before = service.after_frames(100)
        postgres.stop()
        end, codes, slowest = time.monotonic() + seconds, set(), 0.0
        while time.monotonic() < end:
            answer = service.post("snapshots")
            codes.add(answer.status_code)
            slowest = max(slowest, answer.elapsed.total_seconds())
            time.sleep(2)
        after = service.status()
        postgres.start()
        back = time.monotonic()
        until(lambda: service.post("snapshots").is_success)
        print(
            f"In {seconds:.0f} s without PostgreSQL, "
            f"{after['learned_seconds'] - before['learned_seconds']:.0f} s were learned and "
            f"{after['frames']['lost']} frames lost. Commands got {codes} within {slowest:.1f} s, "
            f"and worked {time.monotonic() - back:.1f} s after it was back."
        )


port = free_port()
with tempfile.TemporaryDirectory() as folder, Running("simulate", "--port", port):
    path = write(Path(folder, "rig.toml"), DEMO, (":4840", f":{port}"))
    kills(path, int(sys.argv[1]) if sys.argv[1:] else 50)
    outage(path, 60)

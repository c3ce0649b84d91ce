"""Kill the service or its worker in the middle of commands, and see what is left."""

import itertools
import random
import threading
import time
from contextlib import ExitStack, suppress
from typing import NamedTuple

import httpx
import pyarrow.compute as pc

from kalpha.recording import segments
from tests.support.running import Service, alive, until


class Loss(NamedTuple):
    victim: str
    acknowledged: int
    missing: int
    learning_seconds: float
    recording_seconds: float


def kill_rounds(config, folder, victims, longest=3.0):
    """Yields what each kill lost. It fails if a process is left behind."""
    chance, serve = (
        random.Random(0),
        ("serve", "--config", config, "--port", 0, "--data-dir", folder),
    )
    waits = [0.0] if len(victims) < 4 else [0.0, longest]
    with ExitStack() as stack:
        service = stack.enter_context(Service(*serve))
        for victim in victims:
            service.after_frames(20)
            children, worker, done, stop = (
                service.children(),
                service.worker(),
                [],
                threading.Event(),
            )
            thread = threading.Thread(
                target=_command, args=(service, done, stop, chance.choice(waits))
            )
            thread.start()
            time.sleep(chance.uniform(0.3, longest))  # the random moment
            before = service.status()
            (worker if victim == "worker" else service.process).kill()
            stop.set()
            thread.join(0.5)
            until(lambda w=worker: not alive(w), timeout=10)
            recorded = max(
                pc.max(table["frame"]).as_py() if (table := segment.read(["frame"])) else 0
                for segment in segments.in_folder(segments.folder_of(folder, "demo"))[-1:]
            )
            if victim == "service":
                until(lambda c=children: not any(map(alive, c)), timeout=10)
                stack.close()
                service = stack.enter_context(Service(*serve))
            learned = service.status()["learned_seconds"]
            thread.join()
            logged = {(e["kind"], e["snapshot"] or e["frame"]) for e in service.events(limit=500)}
            yield Loss(
                victim,
                len(done),
                sum(
                    key not in logged
                    or (
                        key[0] == "snapshot"
                        and not service.api.get(f"/snapshots/{key[1]}/export").is_success
                    )
                    for key in done
                ),
                before["learned_seconds"] - learned,
                (before["frames"]["processed"] - recorded) / 100,
            )


def _command(service, done, stop, after):
    """Without a rest. A long run also has quiet rounds, whose kills fall between checkpoints."""
    stop.wait(after)
    with suppress(httpx.HTTPError):
        for count in itertools.takewhile(lambda _: not stop.is_set(), range(200)):
            if count % 2:
                done.append(("learning", service.learn(True).json()["frame"]))
            else:
                done.append(("snapshot", service.snapshot()["id"]))

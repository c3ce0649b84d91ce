"""Workers that are slow to start, hang or die. They are real processes, with a small program."""

import asyncio
import time

import pytest

from kalpha import processes
from kalpha.errors import Unavailable
from kalpha.service import supervisor
from kalpha.service.supervisor import Supervisor
from kalpha.worker.messages import Capture, Progress
from tests.support.rigs import DEMO, rig_of

pytestmark = pytest.mark.slow


def supervise(tmp_path, monkeypatch, program, scenario, points=5):
    start, rig = processes.start, rig_of(DEMO, ("points = 5", f"points = {points}"))
    monkeypatch.setattr(
        processes,
        "start",
        lambda _, *arguments: start(f"tests.support.workers:{program}", *arguments),
    )

    async def run():
        worker = Supervisor("demo", rig, tmp_path, Progress.at_start(rig))
        task = asyncio.create_task(worker.run())
        try:
            async with asyncio.timeout(60):
                await scenario(worker)
        finally:
            task.cancel()
            await asyncio.wait([task])

    asyncio.run(run())


async def until(condition):
    while not condition():
        await asyncio.sleep(0.02)


def test_a_worker_that_never_reads_its_map_holds_up_nothing_and_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_START_TIMEOUT", 1.0)

    async def scenario(worker):
        await until(lambda: worker.restarts)
        assert worker.failure.startswith("The worker hung.")
        assert worker.status.link == "disconnected"

    supervise(tmp_path, monkeypatch, "deaf", scenario, points=30)  # far more than a pipe holds


def test_a_worker_that_falls_silent_looks_stale_and_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_SILENT_AFTER", 0.3)
    monkeypatch.setattr(supervisor, "_HUNG_AFTER", 2.0)

    async def scenario(worker):
        await until(lambda: worker.is_ready or worker.restarts)
        assert worker.progress.moment / 1e6 > time.time() - 60
        await until(lambda: worker.status.link != "connected")
        assert (worker.status.link, worker.restarts) == ("stale", 0)
        with pytest.raises(Unavailable, match="may not have been applied"):
            await worker.command(Capture())
        await until(lambda: worker.restarts)

    supervise(tmp_path, monkeypatch, "silent", scenario)


def test_a_worker_that_cannot_be_started_is_tried_ever_more_slowly(tmp_path, monkeypatch):
    tries = []

    def refuse(*_):
        tries.append(time.monotonic())
        raise OSError(12, "Cannot allocate memory")

    async def scenario(worker):
        await until(lambda: len(tries) > 3)
        assert "could not be started: Cannot allocate memory" in worker.failure
        assert tries[3] - tries[2] > 0.6

    monkeypatch.setattr(processes, "start", refuse)
    supervise(tmp_path, monkeypatch, "deaf", scenario)

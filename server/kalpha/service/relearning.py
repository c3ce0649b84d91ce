"""Learn a snapshot anew from a rig's recording, in a process of its own."""

import asyncio
import logging
import os
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

from kalpha import processes
from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError, NotFound
from kalpha.offline.period import Period
from kalpha.recording import segments
from kalpha.service.keeper import Keeper
from kalpha.store import snapshots
from kalpha.store.database import Database
from kalpha.store.events import Kind, NewEvent
from kalpha.store.snapshots import Snapshot

log = logging.getLogger(__name__)

_PROGRESS_INTERVAL = 0.1
# So that the live rigs come first where the cores are few.
_NICENESS = 5


class Relearning(BaseModel):
    state: Literal["running", "storing", "done", "failed", "cancelled"] = "running"
    progress: float = Field(default=0.0, description="The share of the range that is done.")
    started_at: datetime
    actor: str
    snapshot: Snapshot | None = Field(default=None, description="The result, once it is done.")
    summary: list[str] = Field(default=[], description="What was learned from, or why it failed.")


class Job(NamedTuple):
    database: Database
    folder: Path
    rig_name: str
    rig: RigConfig
    period: Period
    actor: str
    name: str
    note: str


class Relearner:
    """One rig's. It runs one job at a time, and remembers the last."""

    def __init__(self, keeper: Keeper) -> None:
        self.last: Relearning | None = None
        self._keeper = keeper
        self._task: asyncio.Task[None] | None = None

    def start(self, job: Job, event: NewEvent) -> Relearning:
        if self._task and not self._task.done():
            raise KalphaError("This rig is being relearned already. Wait for that, or cancel it.")
        if not segments.in_folder(job.folder, job.period.start, job.period.end):
            advice = "Choose another range" if job.rig.recording.enabled else "Recording is off"
            raise KalphaError(f"No frames were recorded in that time. {advice}.")
        self._keeper.note(event)
        self.last = Relearning(started_at=event.time, actor=job.actor)
        self._task = asyncio.create_task(self._run(job, self.last))
        return self.last

    async def cancel(self, event: NewEvent) -> Relearning:
        """One that is storing its snapshot already is waited for."""
        last, task = self.last, self._task
        if not (last and task and last.state in ("running", "storing")):
            raise NotFound("This rig is not being relearned.")
        if last.state == "running":
            last.state = "cancelled"
            self._keeper.note(event)
            task.cancel()
        await asyncio.wait([task])
        return last

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _run(self, job: Job, status: Relearning) -> None:
        try:
            status.snapshot = await _in_a_process(job, status)
            status.state = "done"
        except KalphaError as error:
            status.state, status.summary = "failed", str(error).splitlines()
            detail = f"Relearning failed. {' '.join(status.summary)}"
            log.warning("%s: %s", job.rig_name, detail)
            self._keeper.note(
                NewEvent(rig=job.rig_name, kind=Kind.RELEARN, actor=job.actor, detail=detail)
            )


async def _in_a_process(job: Job, status: Relearning) -> Snapshot:
    try:
        process, pipe = processes.start(f"{__name__}:work")
    except OSError as error:
        raise KalphaError(f"Its process could not be started: {error.strerror}.") from None
    try:
        await asyncio.to_thread(pipe.send, job)
        while True:
            match await asyncio.to_thread(pipe.recv):
                case float(share):
                    status.progress = share
                case list(summary):  # from here on it cannot be cancelled
                    status.state, status.progress, status.summary = "storing", 1.0, summary
                    pipe.send("store")
                case Snapshot() as snapshot:
                    return snapshot
                case error:
                    raise error
    except (EOFError, OSError):
        raise KalphaError("Its process ended, perhaps for lack of memory. See the log.") from None
    finally:
        await asyncio.to_thread(processes.stop, process)


def work(pipe: processes.Pipe) -> None:
    """The process's side. It sends shares, the summary, and then the snapshot or an error."""
    from kalpha.offline.relearning import relearn  # the service itself needs none of it

    due = 0.0

    def progress(share: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_INTERVAL
            pipe.send(float(share))

    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with suppress(EOFError, BrokenPipeError):  # the service is gone
        job: Job = pipe.recv()
        try:
            result = relearn(job.folder, (job.rig_name, job.rig), job.period, progress)
            pipe.send(result.summary)
            pipe.recv()
            name, note = job.name or result.name, job.note or result.note
            pipe.send(snapshots.add(job.database, result.model, job.actor, name, note))
        except KalphaError as error:
            pipe.send(error)

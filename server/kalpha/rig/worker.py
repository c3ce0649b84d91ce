"""One rig's process: the link and the estimator, with nothing of the web in it.

Frames and commands are handled on one thread, so a command always falls between two frames.
The pipe to the service is written by another thread, so a slow service cannot hold up a frame.
"""

import asyncio
import copy
import gc
import logging
import queue
import threading
import time
from contextlib import suppress
from pathlib import Path

from kalpha.config.schema import RigConfig
from kalpha.evaporator.pipeline import Pipeline
from kalpha.frames import Frame
from kalpha.processes import Pipe
from kalpha.rig.changes import ChangeLog
from kalpha.rig.link import Link
from kalpha.rig.messages import Command, Progress, Report, SetLearning, Stop
from kalpha.rig.status import Estimate, Frames, Pause, RigStatus

_REPORT_INTERVAL = 0.1
# Regular reports are dropped while this many wait to be sent.
_BACKLOG = 10
# Entries of the map's covariance that may be copied for each regular report.
_COPY_BUDGET = 40_000


def main(pipe: Pipe, name: str, rig: RigConfig, data_dir: Path, progress: Progress) -> None:
    asyncio.run(Worker(name, rig, data_dir, progress).run(pipe))


class Worker:
    def __init__(self, name: str, rig: RigConfig, data_dir: Path, progress: Progress) -> None:
        self._name, self._rig, self._start = name, rig, progress
        self._pipeline = Pipeline(rig, progress.learned, learning=progress.learning)
        self._pipeline.frames, self._pipeline.paused = progress.frames, progress.paused
        self._link = Link(rig, data_dir, progress.timeline, self._on_frame)
        self._frame_time = 0.0
        self._outbox: queue.SimpleQueue[Report | None] = queue.SimpleQueue()
        self._changes = ChangeLog(logging.getLogger(__name__), name)

    async def run(self, pipe: Pipe) -> None:
        gc.freeze()  # a full collection of the imported libraries would take several cycles
        commands: asyncio.Queue[tuple[int, Command]] = asyncio.Queue()
        loop = asyncio.get_running_loop()
        threading.Thread(target=_receive, args=(pipe, loop, commands), daemon=True).start()
        sender = threading.Thread(target=_send, args=(pipe, self._outbox), daemon=True)
        sender.start()
        async with asyncio.TaskGroup() as tasks:
            running = [tasks.create_task(job) for job in (self._link.run(), self._report_often())]
            command = None
            while not isinstance(command, Stop):
                number, command = await commands.get()
                if isinstance(command, SetLearning):
                    self._pipeline.learning = command.enabled
                self._outbox.put(Report(self._status(), self._progress(), number))
            for task in running:
                task.cancel()
        self._outbox.put(None)
        sender.join(5)

    def _on_frame(self, frame: Frame) -> None:
        self._pipeline.process(frame)
        self._frame_time = time.time()

    async def _report_often(self) -> None:
        stride, count = 1 + len(self._start.learned.weights) ** 2 // _COPY_BUDGET, 0
        while True:
            status = self._status()
            self._changes.note(status, time.monotonic())
            if self._outbox.qsize() < _BACKLOG:
                self._outbox.put(Report(status, None if count % stride else self._progress()))
                count += 1
            await asyncio.sleep(_REPORT_INTERVAL)

    def _progress(self) -> Progress:
        pipeline = self._pipeline
        return Progress(
            learned=pipeline.learned(),
            learning=pipeline.learning,
            timeline=copy.deepcopy(self._start.timeline),
            frames=pipeline.frames,
            mixed=self._start.mixed + self._link.source.mixed,
            paused=pipeline.paused.copy(),
        )

    def _status(self) -> RigStatus:
        pipeline, lost = self._pipeline, self._start.timeline.lost
        state, connection = self._link.report()
        rejected, recent = pipeline.rejected, state == "connected"
        estimate, pause = (pipeline.estimate, pipeline.pause) if recent else (None, None)
        return RigStatus(
            name=self._name,
            link=state,
            learning=pipeline.learning,
            pause=pause and Pause(**pause._asdict()),
            frames=Frames(
                processed=pipeline.frames - sum(rejected.values()),
                lost=lost.total(),
                rejected=sum(rejected.values()),
                mixed=self._start.mixed + self._link.source.mixed,
                lost_by_cause={str(cause): count for cause, count in lost.items()},
                rejected_by_cause=rejected,
                paused_by_reason={k: n for k, n in pipeline.paused.items() if k not in rejected},
            ),
            cycle=self._rig.cycle,
            connection=connection,
            inputs=list(self._rig.gp.inputs),
            estimate=estimate
            and Estimate(
                frame=pipeline.frames,
                time=self._frame_time,
                learning=not pause,
                **estimate._asdict(),
            ),
            learned_seconds=pipeline.learned_seconds,
        )


def _receive(
    pipe: Pipe, loop: asyncio.AbstractEventLoop, commands: asyncio.Queue[tuple[int, Command]]
) -> None:
    with suppress(RuntimeError):  # the loop has closed
        with suppress(EOFError, OSError):
            while True:
                loop.call_soon_threadsafe(commands.put_nowait, pipe.recv())
        loop.call_soon_threadsafe(commands.put_nowait, (0, Stop()))  # the service is gone


def _send(pipe: Pipe, outbox: queue.SimpleQueue[Report | None]) -> None:
    with suppress(OSError):
        while report := outbox.get():
            pipe.send(report)

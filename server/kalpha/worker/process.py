"""One rig's process: the devices and the estimator, with nothing of the web in it.

Frames and commands are handled on one thread, so a command always falls between two frames.
Refits and verdicts are worked out on others, so a large grid stalls neither link nor status.
The pipe to the service and the recording are written by other threads, so neither a slow service
nor a slow disk can hold up a frame.
"""

import asyncio
import copy
import gc
import logging
import queue
import threading
import time
import tomllib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.devices.group import Arrival, Group, as_one
from kalpha.devices.http import HttpDevice
from kalpha.devices.opcua.deployer import Deployer
from kalpha.devices.status import DeviceStatus
from kalpha.errors import KalphaError
from kalpha.evaporator import compiling
from kalpha.evaporator.pauses import Reason
from kalpha.frames import Frame
from kalpha.learning.health import HealthMeter
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.learned import Array
from kalpha.processes import Pipe, loading
from kalpha.recording.clock import Clock
from kalpha.recording.recorder import Batch, Recorder
from kalpha.recording.segments import folder_of
from kalpha.resources import TEMPLATE
from kalpha.worker.changes import ChangeLog
from kalpha.worker.digest import Digest
from kalpha.worker.messages import (
    AcceptNodes,
    Command,
    Compiling,
    Deploy,
    JudgeBy,
    Post,
    Progress,
    Replace,
    Report,
    SetLearning,
    Start,
    Stop,
)
from kalpha.worker.status import Frames, Pause, WorkerStatus
from kalpha.worker.verdicts import Judged, judge

_REPORT_INTERVAL = 0.1
# Regular reports are dropped while this many wait to be sent.
_BACKLOG = 10
# Entries of the map's covariance that may be copied for each regular report, on average. A large
# map goes with only every so many.
_COPY_BUDGET = 40_000


def main(pipe: Pipe) -> None:
    with compiling.telling(lambda: pipe.send(Compiling(compiling.NOTICE))), loading():
        if not pipe.poll():  # it was started ahead, and the service is still loading too
            _warm_up()
        try:
            start: Start = pipe.recv()
        except (EOFError, OSError):  # the service is gone
            return
        worker = Worker(*start)
    asyncio.run(worker.run(pipe))


def _warm_up() -> None:
    """Load what every rig needs: CoolProp, the units and the compiled loops."""
    for rig in tomllib.loads(TEMPLATE.read_text(encoding="utf-8"))["rigs"].values():
        Pipeline(RigConfig.model_validate(rig), learning=False)


class Worker:
    def __init__(self, name: str, rig: RigConfig, data_dir: Path, progress: Progress) -> None:
        rig = rig.replace(steady_rows=False)  # that is for logs
        self._name, self._rig, self._start = name, rig, progress
        self._threads = ThreadPoolExecutor(2)  # one for a refit, and one for a verdict
        self._pipeline = Pipeline(
            rig, progress.learned, learning=progress.learning, executor=self._threads
        )
        self._waiting: deque[Arrival] = deque()
        self._bookmarks = dict(progress.bookmarks)
        self._judging: Future[Judged] | None = None
        self._pipeline.frames, self._pipeline.paused = progress.frames, progress.paused
        self._judge_by = progress.judge_by
        self._pipeline.judge_by(progress.judge_by.errors)
        self._judged = judge(progress.learned, rig)
        self._devices = Group(
            name,
            rig,
            data_dir,
            timelines=progress.timelines,
            bookmarks=progress.bookmarks,
            on_frames=self._on_frames,
        )
        self._link = link = self._devices.link
        self._deployer = None
        if rig.deploy and link:
            self._deployer = Deployer(rig.deploy, link.session, link.identities)
        self._recorder = (
            Recorder(folder_of(data_dir, name), name, rig) if rig.recording.enabled else None
        )
        self._digest = Digest(rig)
        self._continued_from, self._clock = progress.continued_from, Clock(progress.moment)
        self._fresh: list[tuple[int, Frame, Array]] = []
        self._outbox: queue.SimpleQueue[Report | None] = queue.SimpleQueue()
        self._changes = ChangeLog(logging.getLogger(__name__), name)

    async def run(self, pipe: Pipe) -> None:
        gc.freeze()  # a full collection of the imported libraries would take several cycles
        commands: asyncio.Queue[tuple[int, Command]] = asyncio.Queue()
        loop = asyncio.get_running_loop()
        threading.Thread(target=_receive, args=(pipe, loop, commands), daemon=True).start()
        sender = threading.Thread(target=_send, args=(pipe, self._outbox), daemon=True)
        sender.start()
        self._tick()
        jobs = [self._devices.run(), self._report_often()]
        jobs += [self._deployer.watch()] if self._deployer else []
        async with asyncio.TaskGroup() as tasks:
            running = [tasks.create_task(job) for job in jobs]
            command = None
            while not isinstance(command, Stop):
                number, command = await commands.get()
                self._outbox.put(await self._answer(number, command))
            for task in running:
                task.cancel()
            if self._recorder:
                self._recorder.close(patience=1.5)
        self._outbox.put(None)
        sender.join(5)

    async def _answer(self, number: int, command: Command) -> Report:
        if isinstance(command, Post):  # these come often, so no copy of the map goes along
            device = self._devices.devices[command.device]
            assert isinstance(device, HttpDevice), "see `device_for`"
            receipt = await device.post(command.batch)
            return Report(self._status(), None, [], answers=number, receipt=receipt)
        refusal = await self._apply(command)
        progress = self._progress()
        status, buckets = self._status(), self._digest.take_buckets()
        return Report(status, progress, buckets, answers=number, refusal=refusal)

    async def _apply(self, command: Command) -> KalphaError | None:
        pipeline, start, refusal = self._pipeline, None, None
        if isinstance(command, JudgeBy):  # it changes nothing that a replay needs
            self._judge_by = command
            pipeline.judge_by(command.errors)
            return None
        if isinstance(command, AcceptNodes):
            assert self._link, "the service checks that nodes have changed"
            try:
                self._link.identities.accept()
            except KalphaError as error:
                refusal = error
            return refusal
        if isinstance(command, Deploy):
            assert self._deployer, "the service checks the configuration"
            try:
                await self._deployer.deploy(command.version, command.block)
            except KalphaError as error:
                refusal = error
        self._take_frames(wait=isinstance(command, Stop))
        self._gather()
        if isinstance(command, SetLearning):
            pipeline.learning = command.enabled
        elif isinstance(command, Replace):
            pipeline.load(command.learned)
            start, self._continued_from = pipeline.learned(), command.snapshot
            self._digest.meter = HealthMeter(self._rig)
        moment = self._clock.now()
        if self._recorder and not refusal:
            self._recorder.mark(moment, pipeline.frames, str(command), start)
        if start:
            self._judged = await asyncio.to_thread(judge, start, self._rig)
            self._judging = None
        return refusal

    def _on_frames(self, arrival: Arrival) -> None:
        self._waiting.append(arrival)
        self._take_frames()

    def _take_frames(self, wait: bool = False) -> None:
        """Unless told to `wait`, those behind a refit that is late are left for later."""
        while self._waiting and (wait or not self._pipeline.awaited):
            arrival = self._waiting.popleft()  # whole, or a bookmark would be amid them
            if frames := arrival.frames:
                moments = [self._clock.now() for _ in frames]
                self._pipeline.set_clock(frames[-1].time, arrival.time_of_day(moments[-1] / 1e6))
                self._fresh += zip(moments, frames, self._pipeline.process(frames), strict=True)
            self._bookmarks.update(arrival.bookmarks)

    def _gather(self) -> None:
        """Pass on the frames since the last call. As a batch they take far less time each."""
        if not self._fresh:
            return
        moments, frames, estimates = zip(*self._fresh, strict=True)
        self._fresh.clear()
        names = list(self._rig.measured)
        batch = Batch(
            moments=np.array(moments),
            last_frame=self._pipeline.frames,
            rig_times=np.array([frame.time for frame in frames], dtype=np.float64),
            restarts=np.array([frame.restart for frame in frames]),
            learning=self._pipeline.learning,
            values=np.array([[f.values[name] for name in names] for f in frames], dtype=np.float64),
            estimates=np.array(estimates),
        )
        self._digest.add(batch)
        if self._recorder:
            self._recorder.add(batch)

    def _tick(self) -> None:
        self._take_frames()
        self._gather()
        moment = self._clock.now()
        if self._recorder:
            self._recorder.renew(moment, self._pipeline.frames, self._pipeline.learned)

    async def _report_often(self) -> None:
        reports_a_copy = 1 + len(self._start.learned.weights) ** 2 // _COPY_BUDGET
        count = 0
        while True:
            self._tick()
            status = self._status()
            self._changes.note(status, time.monotonic())
            if self._outbox.qsize() < _BACKLOG:
                progress = self._progress() if count % reports_a_copy == 0 else None
                self._outbox.put(Report(status, progress, self._digest.take_buckets()))
                count += 1
            await asyncio.sleep(_REPORT_INTERVAL)

    def _progress(self) -> Progress:
        pipeline, learned = self._pipeline, self._pipeline.learned()
        if self._judging and self._judging.done():
            self._judged, self._judging = self._judging.result(), None
        if not self._judging and time.monotonic() > self._judged.due:
            self._judging = self._threads.submit(judge, learned, self._rig)
        return Progress(
            learned=learned,
            judge_by=self._judge_by,
            learning=pipeline.learning,
            timelines=copy.deepcopy(self._start.timelines),
            bookmarks=self._bookmarks.copy(),
            continued_from=self._continued_from,
            frames=pipeline.frames,
            mixed=self._mixed,
            paused=pipeline.paused.copy(),
            moment=self._clock.last,
        )

    @property
    def _mixed(self) -> int:
        return self._start.mixed + (self._link.source.mixed if self._link else 0)

    def _pause(self, devices: list[DeviceStatus]) -> Pause | None:
        pause = self._pipeline.pause
        down = [device for device in devices if device.needed and device.state != "connected"]
        if pause and pause.reason == Reason.BAD_VALUE and down:
            detail = f"{down[0].name} gives no recent {', '.join(down[0].signals)}"
            return Pause(reason=pause.reason, detail=detail)
        return Pause(**pause._asdict()) if pause else None

    def _status(self) -> WorkerStatus:
        pipeline, devices = self._pipeline, self._devices.report()
        state, connection = as_one(devices)
        leader = next(device for device in devices if device.sets_frames)
        lost = self._start.timelines[leader.name].lost
        rejected, connected = pipeline.rejected, leader.state == "connected"
        stale = {n for d in devices for n in d.signals if not connected or d.state != "connected"}
        return WorkerStatus(
            name=self._name,
            link=state,
            learning=pipeline.learning,
            pause=self._pause(devices) if connected else None,
            frames=Frames(
                processed=pipeline.frames - sum(rejected.values()),
                lost=lost.total(),
                rejected=sum(rejected.values()),
                mixed=self._mixed,
                lost_by_cause={str(cause): count for cause, count in lost.items()},
                rejected_by_cause=rejected,
                paused_by_reason={k: n for k, n in pipeline.paused.items() if k not in rejected},
            ),
            cycle=self._rig.cycle,
            connection=connection,
            devices=devices,
            inputs=list(self._rig.gp.inputs),
            signals=self._digest.signals(stale, self._clock.last / 1e6),
            estimate=self._digest.estimate() if connected else None,
            health=self._digest.meter.health,
            verdict=self._judged.verdict,
            systematic=self._judged.systematic,
            poor_defrost=self._judged.poor_defrost,
            learned_seconds=pipeline.learned_seconds,
            residual_std=pipeline.residual_std,
            continued_from=self._continued_from,
            recording_failure=self._recorder.failure if self._recorder else None,
            recording_warning=self._recorder.warning if self._recorder else None,
            plc_version=self._deployer.active if self._deployer else None,
        )


def _receive(
    pipe: Pipe, loop: asyncio.AbstractEventLoop, commands: asyncio.Queue[tuple[int, Command]]
) -> None:
    with suppress(RuntimeError):  # the loop has closed
        try:
            with suppress(EOFError, OSError):  # the service is gone
                while True:
                    loop.call_soon_threadsafe(commands.put_nowait, pipe.recv())
        finally:  # a worker that hears no commands must not run on
            loop.call_soon_threadsafe(commands.put_nowait, (0, Stop()))


def _send(pipe: Pipe, outbox: queue.SimpleQueue[Report | None]) -> None:
    with suppress(OSError):
        while report := outbox.get():
            pipe.send(report)

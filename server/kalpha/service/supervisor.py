"""Run one rig's worker, restart it when it dies, and hold the latest that it reported."""

import asyncio
import itertools
import logging
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from kalpha import processes
from kalpha.config.schema import RigConfig
from kalpha.devices.http import Receipt
from kalpha.devices.status import LinkState, describe
from kalpha.devices.timeline import Loss
from kalpha.errors import Unavailable, Unconfirmed
from kalpha.maps.learned import Array
from kalpha.recording.clock import Clock
from kalpha.recording.history import last_moment
from kalpha.recording.segments import folder_of
from kalpha.worker.messages import Command, Compiling, Post, Progress, Report, Start, Stop
from kalpha.worker.status import Quality, WorkerStatus

log = logging.getLogger(__name__)

_HISTORY = 6000  # ten minutes of regular reports
_START_TIMEOUT = 120.0
_COMPILE_TIMEOUT = 900.0  # a slow or busy PC takes minutes, and a new worker would begin anew
_COMMAND_TIMEOUT = 30.0
_STOP_TIMEOUT = 3.0
_HUNG_AFTER = 15.0
_SILENT_AFTER = 2.0
# A worker that ends sooner than this is restarted after ever longer waits, up to the longest.
_HEALTHY_AFTER, _LONGEST_RETRY = 60.0, 30.0


class Supervisor:
    def __init__(self, name: str, rig: RigConfig, data_dir: Path, progress: Progress) -> None:
        self.name, self.rig, self.progress = name, rig, progress
        self.given_up: str | None = None
        """Why no worker will be started again."""
        self.failure: str | None = None
        """How the last worker ended, until a new one reports."""
        self.clock = Clock.after(last_moment(folder_of(data_dir, name)))
        """It keeps pace with the worker's, and goes on from one worker to the next."""
        self._buckets: deque[Array] = deque(maxlen=_HISTORY)
        self._bucket_count = 0
        self._data_dir = data_dir
        self._status = WorkerStatus(
            name=name,
            link="connecting",
            learning=progress.learning,
            cycle=rig.cycle,
            connection=describe(rig, rig.device_names[0]),
            inputs=list(rig.gp.inputs),
            verdict=progress.learned.verdict(rig.gp),
            learned_seconds=float(progress.learned.seconds.sum()),
            residual_std=rig.gp.build(progress.learned.residual_std).residual_std,
            continued_from=progress.continued_from,
        )
        self.restarts, self._heard, self._doing = 0, 0.0, "starting"
        self._pipe: processes.Pipe | None = None
        self._ready = asyncio.Event()
        self._sending = asyncio.Lock()
        self._numbers = itertools.count(1)
        self._waiting: dict[int, asyncio.Future[Report]] = {}

    @property
    def status(self) -> WorkerStatus:
        status = self._status
        if self.given_up:
            return _without_data(status, "disconnected", self.given_up)
        if not self._ready.is_set():
            if self.restarts:
                return _without_data(status, "disconnected", "the worker ended, and is restarting.")
            return _without_data(status, "connecting", f"the worker is {self._doing}.")
        if time.monotonic() - self._heard > _SILENT_AFTER:
            return _without_data(status, "stale", "the worker does not report.")
        return status

    @property
    def is_ready(self) -> bool:
        return self._ready.is_set()

    def buckets_since(self, count: int) -> tuple[list[Array], int]:
        """The trends' buckets after the first `count`, and how many there have been."""
        newest_first = itertools.islice(reversed(self._buckets), self._bucket_count - count)
        return list(newest_first)[::-1], self._bucket_count

    async def command(self, command: Command, extra_time: float = 0.0) -> Progress:
        """Have the worker apply a command. Returns its state right after."""
        progress = (await self._ask(command, extra_time)).progress
        assert progress
        return progress

    async def post(self, frames: Post) -> Receipt:
        receipt = (await self._ask(frames)).receipt
        assert receipt
        return receipt

    async def _ask(self, command: Command, extra_time: float = 0.0) -> Report:
        if self.given_up:
            raise Unavailable(f"Nothing was changed: {self.given_up}")
        number, answer = next(self._numbers), asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(_COMMAND_TIMEOUT + extra_time):
                async with self._sending:
                    await self._ready.wait()
                    assert self._pipe
                    self._waiting[number] = answer
                    await asyncio.to_thread(self._pipe.send, (number, command))
                report: Report = await answer
                return report
        except OSError:  # TimeoutError is one
            raise Unconfirmed(
                f"The worker of rig {self.name!r} did not answer, so the command may not have "
                "been applied. It restarts by itself: try again shortly."
            ) from None
        finally:
            self._waiting.pop(number, None)

    async def run(self) -> None:
        """Until cancelled. Then the worker is stopped, and `progress` is of its last frame."""
        wait = 0.0
        while True:
            began = time.monotonic()
            cause = await self._run_worker()
            ran_well = time.monotonic() - began > _HEALTHY_AFTER
            wait = 0.0 if ran_well else min(2 * wait + 0.1, _LONGEST_RETRY)
            log.error("%s: the worker %s; a new one goes on from its last map", self.name, cause)
            self.failure = f"The worker {cause}. A new one goes on from its last map."
            self.restarts += 1
            for timeline in self.progress.timelines.values():
                timeline.interrupt(Loss.WORKER_RESTART)
            await asyncio.sleep(wait)

    async def _run_worker(self) -> str:
        """Returns how it ended."""
        try:
            process, pipe = await asyncio.to_thread(processes.start, "kalpha.worker.process:main")
        except OSError as error:
            return f"could not be started: {error.strerror}"
        self._pipe, ended = pipe, asyncio.Event()
        self.progress.moment = max(self.progress.moment, self.clock.now())
        start = Start(self.name, self.rig, self._data_dir, self.progress)
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._talk, args=(pipe, start, loop, ended), daemon=True).start()
        patience = 0.0
        try:
            if not await self._ends_by_itself(ended):
                return "hung"
            await asyncio.to_thread(process.join, 1)
            return f"ended with exit code {process.exitcode}"
        except asyncio.CancelledError:
            if self._ready.is_set():
                patience = _STOP_TIMEOUT
                with suppress(Unavailable, TimeoutError):
                    await asyncio.wait_for(self.command(Stop()), _STOP_TIMEOUT)
            raise
        finally:
            await asyncio.to_thread(processes.stop, process, patience)
            await ended.wait()
            pipe.close()

    async def _ends_by_itself(self, ended: asyncio.Event) -> bool:
        """False once it has been silent for too long.

        Silence is counted in waits of one second and not read from a clock, so that the worker is
        not taken for hung after the whole machine has been suspended.
        """
        silent_seconds = 0
        while silent_seconds < self._longest_silence:
            heard = self._heard
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    return await ended.wait()
            silent_seconds = silent_seconds + 1 if self._heard == heard else 0
        return False

    @property
    def _longest_silence(self) -> float:
        if self._ready.is_set():
            return _HUNG_AFTER
        return _START_TIMEOUT if self._doing == "starting" else _COMPILE_TIMEOUT

    def _talk(
        self,
        pipe: processes.Pipe,
        start: Start,
        loop: asyncio.AbstractEventLoop,
        ended: asyncio.Event,
    ) -> None:
        """On a thread: the worker reads `start` only after seconds of imports."""
        try:
            with suppress(EOFError, OSError):
                pipe.send(start)
                while True:  # one report at a time, so that a busy service has the worker drop them
                    asyncio.run_coroutine_threadsafe(self._take(pipe.recv()), loop).result()
        finally:
            loop.call_soon_threadsafe(self._end, ended)

    async def _take(self, report: Report | Compiling) -> None:
        if isinstance(report, Compiling):
            log.info("%s: %s", self.name, report.notice)
            self._doing, self._heard = report.notice, time.monotonic()
            return
        self._status, self._heard = report.status, time.monotonic()
        self.progress = report.progress or self.progress
        self.failure = None
        self._doing = "starting"  # for the next
        self._ready.set()
        self._buckets += report.buckets
        self._bucket_count += len(report.buckets)
        answer = self._waiting.get(report.answers) if report.answers else None
        if answer and not answer.done():
            if report.refusal:
                answer.set_exception(report.refusal)
            else:
                answer.set_result(report)

    def _end(self, ended: asyncio.Event) -> None:
        self._ready.clear()
        for answer in self._waiting.values():
            if not answer.done():
                answer.set_exception(BrokenPipeError())
        ended.set()


def _without_data(status: WorkerStatus, link: LinkState, detail: str) -> WorkerStatus:
    unknown = {"detail": detail, "rate": 0.0, "age": None, "latency_p50": None, "latency_p99": None}
    connection = status.connection.model_copy(update=unknown)
    signals = [signal.model_copy(update={"quality": Quality.STALE}) for signal in status.signals]
    gone = {"estimate": None, "pause": None, "plc_version": None}
    devices = [
        device.model_copy(
            update={"state": link, "connection": device.connection.model_copy(update=unknown)}
        )
        for device in status.devices
    ]
    changed = {"link": link, "connection": connection, "signals": signals, "devices": devices}
    return status.model_copy(update=changed | gone)

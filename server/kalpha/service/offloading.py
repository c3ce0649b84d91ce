"""Work on model files, away from the event loop.

The model file of a large grid has millions of numbers. Making or reading one holds Python's lock
for half a second at a time, so a thread would stall every request all the same. Those jobs run in
a process, which is started when the first one comes. Small ones run on a thread.
"""

import asyncio
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from kalpha import processes
from kalpha.config.estimator import GPConfig
from kalpha.errors import KalphaError, Unavailable
from kalpha.store import snapshots
from kalpha.store.database import Database

Result = TypeVar("Result")

# Up to either of these sizes, a model file takes about 10 ms.
_SMALL_GRID_POINTS = 150
_SMALL_TEXT_BYTES = 1_000_000
_JOB_TIMEOUT = 300.0


def is_large_grid(gp: GPConfig) -> bool:
    return gp.size > _SMALL_GRID_POINTS


def is_large_text(size: int) -> bool:
    return size > _SMALL_TEXT_BYTES


class Offloader:
    """A job is a module's function or a `partial` of one, since it may have to be pickled.

    It should return arrays or a summary, and not a model file.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._one_at_a_time = ThreadPoolExecutor(1)
        self._child: tuple[BaseProcess, processes.Pipe] | None = None

    async def run(self, job: Callable[[], Result], *, large: bool) -> Result:
        if not large:
            return await asyncio.to_thread(job)
        result: Result = await asyncio.wrap_future(self._one_at_a_time.submit(self._ask, job))
        return result

    async def on_snapshots(self, job: Callable[..., Result], *numbers: int) -> Result:
        """`job` is given the model file of each of these snapshots."""
        size = await asyncio.to_thread(snapshots.text_size, self._database, numbers)
        whole = partial(_on_snapshots, job, self._database, numbers)
        return await self.run(whole, large=is_large_text(size))

    def close(self) -> None:
        self._one_at_a_time.shutdown(wait=False, cancel_futures=True)
        self._end_child()

    def _ask(self, job: Callable[[], Any]) -> Any:
        try:
            if not (self._child and self._child[0].is_alive()):
                self._end_child()
                self._child = processes.start(f"{__name__}:serve")
            _, pipe = self._child
            pipe.send(job)
            if not pipe.poll(_JOB_TIMEOUT):
                raise TimeoutError
            result, error = pipe.recv()
        except (EOFError, OSError):
            self._end_child()
            raise Unavailable(
                "The process that works on large maps ended or hung, perhaps for lack of memory. "
                "Try again."
            ) from None
        if error:
            raise error
        return result

    def _end_child(self) -> None:
        child, self._child = self._child, None
        if child:
            processes.stop(child[0])


def serve(pipe: processes.Pipe) -> None:
    """The process's side. It answers each job with its result and its error."""
    with suppress(EOFError, OSError):  # the service is gone
        while True:
            pipe.send(_outcome(pipe.recv()))


def _outcome(job: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return job(), None
    except KalphaError as error:
        return None, error
    except Exception as error:  # not every kind can be pickled
        traceback.print_exc()
        return None, RuntimeError(f"{type(error).__name__}: {error}")


def _on_snapshots(
    job: Callable[..., Result], database: Database, numbers: tuple[int, ...]
) -> Result:
    return job(*(snapshots.get(database, number)[1] for number in numbers))

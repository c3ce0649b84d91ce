"""The rigs of one service."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path

from kalpha.config.schema import RigConfig
from kalpha.errors import NotFound
from kalpha.service.offloading import Offloader
from kalpha.service.rig import Rig
from kalpha.store.database import Database

# Threads mostly wait, for a pipe or the database. Python's default of six on two cores would let a
# few waiting rigs hold up the others.
_THREADS, _THREADS_A_RIG = 16, 4


class Service:
    def __init__(
        self, rigs: dict[str, RigConfig], database: Database, data_dir: Path, *, resume: bool = True
    ) -> None:
        self.database, self.offloader = database, Offloader(database)
        self.rigs = {
            name: Rig(name, config, database, self.offloader, data_dir, resume=resume)
            for name, config in rigs.items()
        }

    def rig(self, name: str) -> Rig:
        if name not in self.rigs:
            raise NotFound(f"There is no rig {name!r}. The rigs are {', '.join(self.rigs)}.")
        return self.rigs[name]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        threads = ThreadPoolExecutor(_THREADS + _THREADS_A_RIG * len(self.rigs))
        asyncio.get_running_loop().set_default_executor(threads)
        tasks = [asyncio.create_task(rig.run()) for rig in self.rigs.values()]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await asyncio.gather(*(rig.close() for rig in self.rigs.values()))
            self.offloader.close()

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
        self.data_dir = data_dir
        self.rigs = {name: self._open(name, config, resume) for name, config in rigs.items()}
        """A rig whose settings change is replaced here. Look it up anew, and do not keep it."""
        self.changing = asyncio.Lock()
        """Held through each change of settings."""
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def rig(self, name: str) -> Rig:
        if name not in self.rigs:
            raise NotFound(f"There is no rig {name!r}. The rigs are {', '.join(self.rigs)}.")
        return self.rigs[name]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        threads = ThreadPoolExecutor(_THREADS + _THREADS_A_RIG * len(self.rigs))
        asyncio.get_running_loop().set_default_executor(threads)
        self._tasks = {name: asyncio.create_task(rig.run()) for name, rig in self.rigs.items()}
        try:
            yield
        finally:
            async with self.changing:
                await asyncio.gather(*map(self._stop, self.rigs.values()))
            self.offloader.close()

    async def restart(self, old: Rig, config: RigConfig) -> None:
        """As if the service had been restarted, but for this rig alone. Hold `changing`."""
        await self._stop(old)
        try:
            rig = await asyncio.to_thread(self._open, old.name, config, resume=True)
        except Exception as error:
            await old.give_up(error)
            raise
        rig.monitor.alarms = old.monitor.alarms  # each ends only when its cause is gone
        self.rigs[rig.name], self._tasks[rig.name] = rig, asyncio.create_task(rig.run())

    def _open(self, name: str, config: RigConfig, resume: bool) -> Rig:
        return Rig(name, config, self.database, self.offloader, self.data_dir, resume=resume)

    async def _stop(self, rig: Rig) -> None:
        self._tasks[rig.name].cancel()
        await asyncio.wait([self._tasks[rig.name]])
        await rig.close()

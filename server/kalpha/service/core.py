"""The rigs of one service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from kalpha.config.schema import RigConfig
from kalpha.errors import NotFound
from kalpha.service.rig import Rig
from kalpha.store.database import Database


class Service:
    def __init__(
        self, rigs: dict[str, RigConfig], database: Database, data_dir: Path, *, resume: bool = True
    ) -> None:
        self.database = database
        self.rigs = {name: Rig(name, rig, database, data_dir, resume) for name, rig in rigs.items()}

    def rig(self, name: str) -> Rig:
        if name not in self.rigs:
            raise NotFound(f"There is no rig {name!r}. The rigs are {', '.join(self.rigs)}.")
        return self.rigs[name]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(rig.run()) for rig in self.rigs.values()]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await asyncio.gather(*(rig.close() for rig in self.rigs.values()))

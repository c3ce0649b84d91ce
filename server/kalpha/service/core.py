"""The rigs of one service, and what can be done with them."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from kalpha.config.schema import RigConfig
from kalpha.errors import NotFound, Unavailable
from kalpha.modelfile import Learned, ModelFile
from kalpha.rig.messages import Capture, Progress, SetLearning
from kalpha.service.supervisor import Supervisor
from kalpha.store import checkpoints, snapshots
from kalpha.store.database import Database

log = logging.getLogger(__name__)

_CHECKPOINT_INTERVAL = 3.0


class Service:
    def __init__(
        self, rigs: dict[str, RigConfig], database: Database, data_dir: Path, *, resume: bool = True
    ) -> None:
        self.database = database
        self.rigs = {
            name: Supervisor(name, rig, data_dir, _start(database, name, rig, resume))
            for name, rig in rigs.items()
        }
        self._storing = {name: asyncio.Lock() for name in rigs}
        self._stored: dict[str, tuple[Learned, bool]] = {}

    def rig(self, name: str) -> Supervisor:
        if name not in self.rigs:
            raise NotFound(f"There is no rig {name!r}. The rigs are {', '.join(self.rigs)}.")
        return self.rigs[name]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [
            asyncio.create_task(job)
            for rig in self.rigs.values()
            for job in (rig.run(), self._checkpoint_often(rig))
        ]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            for rig in self.rigs.values():
                try:
                    await self._checkpoint(rig)
                except Unavailable as error:
                    log.error("%s: the last map was not stored. %s", rig.name, error)

    async def set_learning(self, rig: Supervisor, enabled: bool) -> Progress:
        progress = await rig.command(SetLearning(enabled))
        try:
            await self._checkpoint(rig)
        except Unavailable as error:
            raise Unavailable(
                f"The switch is set, but would not outlast a restart. {error}"
            ) from None
        return progress

    async def take_snapshot(self, rig: Supervisor, name: str, note: str) -> snapshots.Snapshot:
        progress = await rig.command(Capture())

        def store() -> snapshots.Snapshot:
            model = ModelFile.of(rig.name, rig.rig, progress.learned)
            return snapshots.add(self.database, model, name, note, progress.frames)

        return await asyncio.to_thread(store)

    async def _checkpoint_often(self, rig: Supervisor) -> None:
        failing = False
        while True:
            await asyncio.sleep(_CHECKPOINT_INTERVAL)
            try:
                # Shielded, or a write still under way could land after the last one at shutdown.
                await asyncio.shield(self._checkpoint(rig))
                failing = False
            except Unavailable as error:
                if not failing:
                    log.error("%s: the map is not being stored. %s", rig.name, error)
                failing = True

    async def _checkpoint(self, rig: Supervisor) -> None:
        async with self._storing[rig.name]:
            learned, learning = rig.progress.learned, rig.progress.learning
            stored = self._stored.get(rig.name)
            if stored and stored[0].same_as(learned) and stored[1] == learning:
                return
            await asyncio.to_thread(
                lambda: checkpoints.save(
                    self.database, ModelFile.of(rig.name, rig.rig, learned), learning
                )
            )
            self._stored[rig.name] = learned, learning


def _start(database: Database, name: str, rig: RigConfig, resume: bool) -> Progress:
    """From the rig's checkpoint if its map still means the same, or else from the prior."""
    progress = Progress.at_start(rig)
    if not resume or not (checkpoint := checkpoints.load(database, name)):
        return progress
    model, progress.learning = checkpoint
    differences = "; ".join(model.differences(rig))
    if not differences:
        progress.learned = model.learned
    elif model.data.frames:
        note = f"Taken automatically, since the configuration changed: {differences}."
        kept = snapshots.add(database, model, "Before the configuration changed", note, None)
        checkpoints.save(database, ModelFile.of(name, rig, progress.learned), progress.learning)
        log.warning(
            "%s: starting from the prior, since the configuration changed: %s. The old map is "
            "snapshot %d",
            *(name, differences, kept.id),
        )
    return progress

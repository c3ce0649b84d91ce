"""Keep a rig's map, switch and events in the database, also across the database's outages."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pydantic import JsonValue
from sqlalchemy.orm import Session

from kalpha.config.schema import RigConfig
from kalpha.errors import Unavailable
from kalpha.learning import continuation
from kalpha.maps.learned import Learned
from kalpha.maps.modelfile import ModelFile
from kalpha.service.backlog import Backlog
from kalpha.service.offloading import Offloader, is_large_grid
from kalpha.store import events, packing, rigs, snapshots
from kalpha.store.database import Database
from kalpha.store.events import NewEvent
from kalpha.store.tables import RigRow
from kalpha.worker.messages import Progress

log = logging.getLogger(__name__)

Result = TypeVar("Result")

# What one rig's regular checkpoints may write to the disk, in bytes a second: 1.5 GB a day.
_WRITE_BUDGET = 1.5e9 / 86400
# In seconds: how often the database is tried while there is nothing to write, or it is down.
_PROBE_INTERVAL = 3.0
_LONGEST_RETRY = 60.0
_WORTH_SAYING = 120.0


def checkpoint_interval(database: Database, packed_size: int) -> float:
    """The seconds after a checkpoint of this many bytes until the next may be written."""
    return database.write_cost(packed_size) / _WRITE_BUDGET


class Keeper:
    def __init__(self, database: Database, offloader: Offloader, name: str, rig: RigConfig) -> None:
        self.hold = rigs.Hold(database, name)
        self._database, self._offloader, self._name, self._rig = database, offloader, name, rig
        self.notes: list[str] = []
        """What `start` did with the stored map, where that needs saying."""
        self.reset_because: str | None = None
        """How the configuration differs, if `start` could not go on from the stored map."""
        self._stored: Progress | None = None
        self._backlog = Backlog()
        self._write_failure: str | None = None
        self._map_failure: str | None = None
        self._interval, self._checkpoint_due, self._probe_due = _PROBE_INTERVAL, 0.0, 0.0
        self._checkpointing = asyncio.Lock()
        self._writing = threading.Lock()  # a thread writes on when its task has been cancelled

    @property
    def failure(self) -> str | None:
        """Why the last write failed, or the last of a map: a full disk may take a small one."""
        return self._write_failure or self._map_failure

    def start(self, resume: bool) -> Progress:
        """From the rig's checkpoint. If the configuration has changed, from a new map of its
        observations, or else from the prior."""
        progress = Progress.at_start(self._rig)
        if not resume or not (checkpoint := self.hold.load()):
            return progress
        model, progress.learning, continued_from = checkpoint
        model, progress.bookmarks = model.without_bookmarks()
        learned, differences, self.notes = continuation.of(model, self._name, self._rig)
        if learned:
            progress.learned, progress.continued_from = learned, continued_from
        if differences and model.data.frames:
            kept = snapshots.add(
                self._database,
                model,
                actor=events.SERVICE,
                name="Before the configuration changed",
                note=f"Taken automatically: {differences}.",
                continued_from=continued_from,
            )
            self._save(progress, _pack(self._name, self._rig, progress.learned, progress.bookmarks))
            if not learned:
                self.reset_because = differences
                self.notes = [f"It is starting from the prior, since {differences}."]
            self.notes[0] += f" The old map is snapshot {kept.id}."
        for note in self.notes:
            log.warning("%s: %s", self._name, note)
        return progress

    def note(self, event: NewEvent) -> None:
        """It is stored with the next write."""
        self._backlog.add(event)

    async def store_what_is_due(self, progress: Progress) -> None:
        """Events at once, and the map as often as the write budget allows."""
        now = time.monotonic()
        if now >= self._probe_due or (self._backlog and not self._write_failure):
            self._probe_due = now + _PROBE_INTERVAL
            await self.store_events()
        if now >= self._checkpoint_due and not (self._write_failure or self._has(progress)):
            await self.checkpoint(progress)

    async def store_events(self) -> None:
        """With none waiting, it still finds out whether the database is up and the rig is ours."""
        await asyncio.to_thread(self._save, None, None)

    async def checkpoint(self, progress: Progress) -> None:
        """Store the switch, the events, and the map unless it is stored already."""
        async with self._checkpointing:
            if self._stored and progress.moment < self._stored.moment:
                progress = self._stored  # a later one has overtaken it
            began, packed = time.monotonic(), None
            try:
                if not self._has_map(progress):
                    learned, bookmarks = progress.learned, progress.bookmarks
                    job = partial(_pack, self._name, self._rig, learned, bookmarks)
                    packed = await self._offloader.run(job, large=is_large_grid(self._rig.gp))
                    self._note_size(len(packed))
                await asyncio.to_thread(self._save, progress, packed)
            except Unavailable as error:
                self._map_failure = str(error)
                self._checkpoint_due = time.monotonic() + min(self._interval, _LONGEST_RETRY)
                raise
            self._map_failure = None
            if packed:
                self._checkpoint_due = began + self._interval

    async def write(self, work: Callable[[Session, RigRow], Result]) -> Result:
        """In one transaction, and only while the rig is ours."""
        return await asyncio.to_thread(self._write, work)

    def _note_size(self, packed_size: int) -> None:
        before, self._interval = self._interval, checkpoint_interval(self._database, packed_size)
        if before <= _WORTH_SAYING < self._interval:
            message = "%s: the grid is large, so its map is stored only every %.0f minutes"
            log.info(message, self._name, self._interval / 60)

    def _has_map(self, progress: Progress) -> bool:
        if self._stored is None or self._stored.bookmarks != progress.bookmarks:
            return False
        return self._stored.learned.same_as(progress.learned)

    def _has(self, progress: Progress) -> bool:
        """The switch needs no look: only a command changes it, and stores it or fails."""
        return self._has_map(progress) and not self._map_failure

    def _write(self, work: Callable[[Session, RigRow], Result]) -> Result:
        try:
            with self.hold.transaction() as (session, row):
                result = work(session, row)
        except Unavailable as error:
            self._write_failure = str(error)
            raise
        self._write_failure = None
        return result

    def _save(self, progress: Progress | None, packed: bytes | None) -> None:
        with self._writing, self._backlog.taken() as waiting:

            def work(session: Session, row: RigRow) -> None:
                if progress:
                    rigs.save(row, packed, progress.learning, progress.continued_from)
                for event in waiting:
                    events.add(session, event)
                if waiting:
                    events.prune(session, self._name)

            self._write(work)
            self._stored = progress or self._stored


def _pack(name: str, rig: RigConfig, learned: Learned, bookmarks: dict[str, JsonValue]) -> bytes:
    return packing.pack(ModelFile.of(name, rig, learned).with_bookmarks(bookmarks))

"""Keep a rig's map, switch and events in the database, also across the database's outages."""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy.orm import Session

from kalpha.config.schema import RigConfig
from kalpha.errors import Unavailable
from kalpha.maps.modelfile import ModelFile
from kalpha.store import events, rigs, snapshots
from kalpha.store.database import Database
from kalpha.store.events import NewEvent
from kalpha.store.tables import RigRow
from kalpha.worker.messages import Progress

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_WAITING_EVENTS = 1000


class Keeper:
    def __init__(self, database: Database, name: str, rig: RigConfig) -> None:
        self.failure: str | None = None
        """Why the last write failed."""
        self.hold = rigs.Hold(database, name)
        self._database, self._name, self._rig = database, name, rig
        self._stored: Progress | None = None
        self._waiting: deque[NewEvent] = deque()
        self._writing = threading.Lock()

    def start(self, resume: bool) -> Progress:
        """From the rig's checkpoint if its map still means the same, or else from the prior."""
        progress = Progress.at_start(self._rig)
        if not resume or not (checkpoint := self.hold.load()):
            return progress
        model, progress.learning, continued_from = checkpoint
        if not (differences := model.differences(self._rig)):
            progress.learned, progress.continued_from = model.learned, continued_from
        elif model.data.frames:
            labels = "Before the configuration changed", f"Taken automatically: {differences}."
            kept = snapshots.add(
                self._database, model, events.SERVICE, *labels, continued_from=continued_from
            )
            self._save(progress)
            log.warning(
                "%s: starting from the prior, since %s. The old map is snapshot %d",
                *(self._name, differences, kept.id),
            )
        return progress

    def note(self, event: NewEvent) -> None:
        """It is stored with the next checkpoint."""
        if len(self._waiting) < _WAITING_EVENTS:
            self._waiting.append(event)

    @property
    def has_events(self) -> bool:
        return bool(self._waiting)

    async def checkpoint(self, progress: Progress) -> None:
        await asyncio.to_thread(self._save, progress)

    async def write(self, work: Callable[[Session, RigRow], Result]) -> Result:
        """In one transaction, and only while the rig is ours."""
        return await asyncio.to_thread(self._write, work)

    def _write(self, work: Callable[[Session, RigRow], Result]) -> Result:
        try:
            with self.hold.transaction() as (session, row):
                result = work(session, row)
        except Unavailable as error:
            self.failure = str(error)
            raise
        self.failure = None
        return result

    def _save(self, progress: Progress) -> None:
        with self._writing:
            stored, count, text = self._stored, len(self._waiting), None
            newer = not stored or stored.moment < progress.moment  # two threads may overtake
            if newer and not (stored and _same(stored, progress)):
                text = ModelFile.of(self._name, self._rig, progress.learned).model_dump_json()

            def work(session: Session, row: RigRow) -> None:
                if text:
                    rigs.save(row, text, progress.learning, progress.continued_from)
                for index in range(count):
                    events.add(session, self._waiting[index])

            self._write(work)
            self._stored = progress if newer else stored
            for _ in range(count):
                self._waiting.popleft()


def _same(a: Progress, b: Progress) -> bool:
    switches = (a.learning, a.continued_from) == (b.learning, b.continued_from)
    return switches and a.learned.same_as(b.learned)

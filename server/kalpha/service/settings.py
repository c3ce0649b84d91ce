"""Change a running rig's settings: in the user's file, and by starting that rig anew."""

import asyncio
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from kalpha import files
from kalpha.config import patching
from kalpha.config.loading import parse, require_devices
from kalpha.config.schema import RigConfig
from kalpha.errors import Conflict, KalphaError, Unavailable
from kalpha.service import commands
from kalpha.service.core import Service
from kalpha.service.outcome import Outcome, doubts_of, foresee
from kalpha.service.rig import Rig
from kalpha.store import snapshots
from kalpha.store.events import SERVICE, Kind
from kalpha.store.snapshots import Snapshot

log = logging.getLogger(__name__)


class Source(NamedTuple):
    """The configuration that a service was started from."""

    text: str
    file: Path | None
    """None if it is no file of the user's."""


class Settings:
    def __init__(self, service: Service, source: Source) -> None:
        self._service = service
        self._text, self._file = source
        self._named = source.file or Path("settings")  # in messages

    def of(self, name: str) -> dict[str, Any]:
        return patching.editable(self._text, self._named, name)

    async def change(
        self, name: str, actor: str, patch: Mapping[str, Any], *, dry_run: bool
    ) -> Outcome:
        # A request that is cancelled must not leave the rig stopped.
        return await asyncio.shield(self._change(name, actor, patch, dry_run))

    async def _change(
        self, name: str, actor: str, patch: Mapping[str, Any], dry_run: bool
    ) -> Outcome:
        async with self._service.changing:
            rig = self._service.rig(name)
            text, config, changes = await asyncio.to_thread(self._patched, rig, patch)
            outcome = Outcome(changes=changes, file=str(self._file) if self._file else None)
            if not changes:
                return outcome
            await asyncio.to_thread(self._require_file)
            await foresee(outcome, rig, config)
            if dry_run:
                outcome.doubts = await doubts_of(rig, config)
                return outcome
            async with commands.turn(rig):
                await _require_ready(rig)
                await asyncio.to_thread(self._save, text)
                detail = f"Changed {'; '.join(changes)}."
                log.info("%s: %s (%s)", name, detail, actor)
                rig.keeper.note(rig.event(Kind.SETTINGS, actor, detail))
                outcome.applied, outcome.backup = True, await self._restart(rig, config, actor)
            return outcome

    def _patched(self, rig: Rig, patch: Mapping[str, Any]) -> tuple[str, RigConfig, list[str]]:
        text = patching.patched(self._text, self._named, rig.name, patch)
        written = parse(text, self._named).rigs[rig.name]
        config = rig.config.replace(**{key: getattr(written, key) for key in patching.EDITABLE})
        require_devices(self._named, rig.name, config)
        after = patching.editable(text, self._named, rig.name)
        return text, config, list(patching.changes(self.of(rig.name), after))

    def _require_file(self) -> None:
        if not self._file:
            return
        if not self._file.exists() or files.read_text(self._file) != self._text:
            raise Conflict(
                f"{self._file}: has been edited since kalpha read it, so nothing was changed. "
                "Restart kalpha to take those edits in, and then make this change again."
            )
        files.require_writable(self._file)
        if not os.access(folder := self._file.resolve().parent, os.W_OK):
            raise KalphaError(
                f"{self._file}: its folder is read-only, so nothing was changed. Allow kalpha's "
                f"user to write in {folder}."
            )

    def _save(self, text: str) -> None:
        if self._file:
            self._require_file()  # again, since waiting for the rig may have taken long
            newline = "\r\n" if b"\r" in files.read_bytes(self._file) else "\n"
            files.write_bytes(self._file, text.replace("\n", newline).encode())
        self._text = text

    async def _restart(self, old: Rig, config: RigConfig, actor: str) -> Snapshot | None:
        """Returns the snapshot of the old map. The keeper takes one where it does not go on."""
        before = await asyncio.to_thread(_newest_snapshot, old)
        try:
            await self._service.restart(old, config)
        except KalphaError as error:
            raise Unavailable(
                f"The settings are saved, but the rig did not start. {error} Then restart kalpha."
            ) from None
        kept = await asyncio.to_thread(_newest_snapshot, old)
        if kept and kept.actor == SERVICE and kept.id != (before and before.id):
            return kept
        if not old.worker.progress.learned.frames:
            return None
        name = "Before a change of settings"
        return await commands.keep(old, old.worker.progress, actor, name, commands.AUTOMATIC)


async def _require_ready(rig: Rig) -> None:
    if rig.relearner.last and rig.relearner.last.state in ("running", "storing"):
        raise Conflict("The rig is being relearned. Wait for that, or cancel it.")
    try:
        await rig.keeper.checkpoint(rig.worker.progress)
    except Unavailable as error:
        raise Unavailable(f"Nothing was changed. {error}") from None


def _newest_snapshot(rig: Rig) -> Snapshot | None:
    newest = snapshots.page(rig.database, rig.name, "", archived=False, offset=0, limit=1).items
    return newest[0] if newest else None

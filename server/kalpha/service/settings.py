"""Change a running rig's settings: in the user's file, and by starting that rig anew."""

import asyncio
import logging
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field

from kalpha import files
from kalpha.config import patching
from kalpha.config.loading import parse, require_link
from kalpha.config.schema import RigConfig
from kalpha.errors import Conflict, KalphaError, Unavailable
from kalpha.learning import continuation
from kalpha.maps.learned import Learned
from kalpha.maps.modelfile import ModelFile
from kalpha.service import commands
from kalpha.service.core import Service
from kalpha.service.offloading import is_large_grid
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


class Outcome(BaseModel):
    applied: bool = Field(default=False, description="False for a dry run, or if nothing differs.")
    changes: list[str] = []
    file: str | None = Field(description="Null if a change lasts only until the service stops.")
    keeps_map: bool = Field(
        default=True, description="Whether what was learned stays, as a map or as observations."
    )
    reload_plc_block: bool = Field(
        default=False, description="Whether the PLC's block must be exported and loaded anew."
    )
    consequences: list[str] = Field(default=[], description="The same and more, in words.")
    backup: Snapshot | None = Field(default=None, description="The map before, if it had data.")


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
            await _foresee(outcome, rig, config)
            if dry_run:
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
        require_link(self._named, rig.name, config)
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


async def _foresee(outcome: Outcome, rig: Rig, new: RigConfig) -> None:
    old, said = rig.config, outcome.consequences
    job = partial(_compare, rig.name, old, rig.worker.progress.learned, new)
    differences, goes_on, notes = await rig.offloader.run(job, large=is_large_grid(old.gp))
    outcome.keeps_map = goes_on
    if not goes_on:
        said.append(f"The map starts from the prior, since {differences}.")
    elif differences:
        said.append(f"The map is made anew from its observations, since {differences}.")
    else:
        said += ["Learning goes on from the map.", *notes]
    if rig.worker.progress.learned.frames:
        said.append("The map as it was is kept as a snapshot.")
    if not old.deploy:
        return
    if [axis.points for axis in old.gp.inputs] != [axis.points for axis in new.gp.inputs]:
        outcome.reload_plc_block = True
        said.append(
            "The PLC's block holds only a grid of the old shape. Before deploying a new map, "
            "export it as Structured Text and load that block."
        )
    if [(a.signal, a.unit) for a in old.gp.inputs] != [(a.signal, a.unit) for a in new.gp.inputs]:
        said.append("Before deploying a new map, have the PLC give its block the new inputs.")


def _compare(
    name: str, old: RigConfig, learned: Learned, new: RigConfig
) -> tuple[str, bool, list[str]]:
    """As the keeper will, when the rig starts."""
    model = ModelFile.of(name, old, learned)
    goes_on = continuation.can_go_on(model, name, new)
    return model.differences(new), goes_on, model.notes_on_going_on(name, new)

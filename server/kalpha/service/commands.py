"""What an operator can do to a rig. A command that returns is applied, stored and in the log."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from sqlalchemy.orm import Session

from kalpha.errors import KalphaError, Unavailable
from kalpha.maps.learned import Learned
from kalpha.maps.modelfile import MEANING, ModelFile
from kalpha.recording.segments import time_of
from kalpha.service.alarms import Alarm, AlarmKind
from kalpha.service.rig import Rig
from kalpha.store import events, snapshots
from kalpha.store.events import Kind, NewEvent
from kalpha.store.snapshots import Snapshot, label
from kalpha.store.tables import RigRow
from kalpha.worker.messages import Capture, Command, Progress, Replace, SetLearning

log = logging.getLogger(__name__)

_AUTOMATIC = "Taken automatically."


class Replaced(NamedTuple):
    frame: int
    backup: Snapshot


@asynccontextmanager
async def turn(rig: Rig) -> AsyncIterator[None]:
    """Wait for other commands, and refuse at once what could not be stored."""
    async with rig.busy:
        try:
            await rig.keeper.write(lambda *_: None)
        except Unavailable as error:
            raise Unavailable(f"Nothing was changed. {error}") from None
        yield


async def set_learning(rig: Rig, actor: str, enabled: bool) -> Progress:
    async with turn(rig):
        detail = f"Switched learning {'on' if enabled else 'off'}."
        return await _apply(rig, SetLearning(enabled), rig.event(Kind.LEARNING, actor, detail))


async def take_snapshot(rig: Rig, actor: str, name: str, note: str) -> Snapshot:
    async with turn(rig):
        return await _snapshot(rig, actor, name, note)


async def restore(rig: Rig, actor: str, number: int) -> Replaced:
    snapshot, model = await asyncio.to_thread(snapshots.get, rig.database, number)
    if differences := model.differences(rig.config):
        raise KalphaError(f"Snapshot {number} does not fit the rig {rig.name!r}: {differences}.")
    async with turn(rig):
        backup = await _snapshot(rig, actor, f"Before restoring snapshot {number}", _AUTOMATIC)
        event = rig.event(Kind.RESTORE, actor, f"Restored {label(snapshot)}.", number)
        return Replaced((await _apply(rig, Replace(model.learned, number), event)).frames, backup)


async def reset(rig: Rig, actor: str) -> Replaced:
    async with turn(rig):
        backup = await _snapshot(rig, actor, "Before a reset", _AUTOMATIC)
        event = rig.event(Kind.RESET, actor, "Reset the map to the prior.")
        command = Replace(Learned.nothing(rig.config.gp), None)
        return Replaced((await _apply(rig, command, event)).frames, backup)


async def choose_reference(rig: Rig, actor: str, number: int | None) -> None:
    """None goes back to the deployed snapshot."""
    against = "the deployed map"
    if number is not None:
        against = label((await comparable(rig, number))[0])
    event = rig.event(Kind.REFERENCE, actor, f"Drift is judged against {against}.", number)

    def store(session: Session, row: RigRow) -> None:
        row.reference = number
        events.add(session, event)

    async with turn(rig):
        await rig.keeper.write(store)
        rig.chosen_reference = number
        await rig.follow_plc()


async def acknowledge(rig: Rig, actor: str, kind: AlarmKind) -> Alarm:
    alarm = rig.monitor.alarms.get(kind)
    if alarm.acknowledged_by is None:
        event = rig.event(Kind.ACKNOWLEDGE, actor, f"Acknowledged: {alarm.detail}")
        async with turn(rig):
            await rig.keeper.write(lambda session, _: events.add(session, event))
        alarm.acknowledged_by = actor
    return alarm


async def comparable(rig: Rig, number: int) -> tuple[Snapshot, ModelFile]:
    """A snapshot whose Kα means what the rig's does. Its grid may differ."""
    snapshot, model = await asyncio.to_thread(snapshots.get, rig.database, number)
    if differences := model.differences(rig.config, MEANING):
        raise KalphaError(f"Snapshot {number} is not a map of the rig {rig.name!r}: {differences}.")
    return snapshot, model


async def _apply(rig: Rig, command: Command, event: NewEvent) -> Progress:
    progress = await rig.worker.command(command)
    log.info("%s: %s (%s)", rig.name, event.detail, event.actor)
    rig.keeper.note(
        event.model_copy(update={"frame": progress.frames, "time": time_of(progress.moment)})
    )
    try:
        await rig.keeper.checkpoint(progress)
    except Unavailable as error:
        raise Unavailable(f"It was applied, but would not outlast a restart yet. {error}") from None
    return progress


async def _snapshot(rig: Rig, actor: str, name: str, note: str) -> Snapshot:
    progress = await rig.worker.command(Capture())
    return await asyncio.to_thread(
        lambda: snapshots.add(
            rig.database,
            ModelFile.of(rig.name, rig.config, progress.learned),
            *(actor, name, note),
            time=time_of(progress.moment),
            frame=progress.frames,
            continued_from=progress.continued_from,
        )
    )

"""What an operator can do to a rig. A command that returns is applied, stored and in the log."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import NamedTuple

from sqlalchemy.orm import Session

from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError, NotFound, Unavailable
from kalpha.maps.learned import Learned
from kalpha.maps.modelfile import ModelFile, comparable_by
from kalpha.recording.segments import time_of
from kalpha.service.alarms import Alarm, AlarmKind
from kalpha.service.offloading import is_large_grid
from kalpha.service.rig import Rig
from kalpha.store import events, snapshots
from kalpha.store.database import Database
from kalpha.store.events import Kind, NewEvent
from kalpha.store.snapshots import Snapshot, label
from kalpha.store.tables import RigRow
from kalpha.worker.messages import AcceptNodes, Capture, Command, Progress, Replace, SetLearning

log = logging.getLogger(__name__)

AUTOMATIC = "Taken automatically."


class Replaced(NamedTuple):
    frame: int
    backup: Snapshot
    warnings: list[str]


@asynccontextmanager
async def turn(rig: Rig) -> AsyncIterator[None]:
    """Wait for other commands, and refuse at once what could not be stored."""
    async with rig.busy:
        if rig.is_closed:
            cause = rig.worker.given_up or "the rig has just got new settings. Try again."
            raise Unavailable(f"Nothing was changed: {cause}")
        try:
            await rig.keeper.store_events()  # an alarm goes into the log before its acknowledgement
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
    learned, notes = await rig.offloader.on_snapshots(
        partial(_to_go_on, rig.name, rig.config), number
    )
    snapshot = await asyncio.to_thread(snapshots.describe, rig.database, number)
    async with turn(rig):
        backup = await _snapshot(rig, actor, f"Before restoring snapshot {number}", AUTOMATIC)
        detail = " ".join([f"Restored {label(snapshot)}.", *notes])
        event = rig.event(Kind.RESTORE, actor, detail, number)
        progress = await _apply(rig, Replace(learned, number), event)
        rig.keeper.reset_because = None
        return Replaced(progress.frames, backup, notes)


async def reset(rig: Rig, actor: str) -> Replaced:
    async with turn(rig):
        backup = await _snapshot(rig, actor, "Before a reset", AUTOMATIC)
        event = rig.event(Kind.RESET, actor, "Reset the map to the prior.")
        prior = await asyncio.to_thread(Learned.nothing, rig.config.gp)
        progress = await _apply(rig, Replace(prior, snapshot=None), event)
        return Replaced(progress.frames, backup, warnings=[])


async def choose_reference(rig: Rig, actor: str, number: int | None) -> None:
    """None goes back to the deployed snapshot."""
    against = "the deployed map"
    if number is not None:
        await rig.offloader.on_snapshots(partial(check_comparable, rig.name, rig.config), number)
        against = label(await asyncio.to_thread(snapshots.describe, rig.database, number))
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


async def accept_nodes(rig: Rig, actor: str) -> str:
    """Returns what was accepted."""
    async with turn(rig):
        if not (changes := rig.worker.status.connection.changed_nodes):
            raise NotFound(f"No node of the rig {rig.name!r} is waiting to be accepted.")
        event = rig.event(Kind.ACCEPT_NODES, actor, f"Accepted, after this alarm: {changes}")
        await _apply(rig, AcceptNodes(), event)
    return changes


def check_comparable(name: str, rig: RigConfig, model: ModelFile) -> None:
    """That a snapshot's Kα means what the rig's does. Its grid may differ."""
    assert model.snapshot
    if differences := model.differences(rig, comparable_by(name, model)):
        raise KalphaError(
            f"Snapshot {model.snapshot.id} is not a map of the rig {name!r}: {differences}."
        )


def _to_go_on(name: str, rig: RigConfig, model: ModelFile) -> tuple[Learned, list[str]]:
    assert model.snapshot
    if differences := model.differences(rig):
        raise KalphaError(
            f"Snapshot {model.snapshot.id} does not fit the rig {name!r}: {differences}."
        )
    return model.learned_for(name), model.notes_on_going_on(name, rig)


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
    return await keep(rig, await rig.worker.command(Capture()), actor, name, note)


async def keep(rig: Rig, progress: Progress, actor: str, name: str, note: str) -> Snapshot:
    """As a snapshot."""
    job = partial(
        _store_snapshot, rig.database, rig.name, rig.config, progress, actor, name=name, note=note
    )
    return await rig.offloader.run(job, large=is_large_grid(rig.config.gp))


def _store_snapshot(
    database: Database,
    rig_name: str,
    rig: RigConfig,
    progress: Progress,
    actor: str,
    *,
    name: str,
    note: str,
) -> Snapshot:
    return snapshots.add(
        database,
        ModelFile.of(rig_name, rig, progress.learned),
        actor,
        name,
        note,
        time=time_of(progress.moment),
        frame=progress.frames,
        continued_from=progress.continued_from,
    )

"""One rig of the service: its worker, what is stored of it, and its alarms."""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError, Unavailable
from kalpha.maps.modelfile import ModelFile, comparable_by
from kalpha.observations.errormodel import ErrorModel
from kalpha.recording.segments import folder_of, time_of
from kalpha.service.alarms import Alarm, AlarmKind
from kalpha.service.allowance import Allowance
from kalpha.service.keeper import Keeper
from kalpha.service.monitor import DriftStatus, Monitor
from kalpha.service.offloading import Offloader
from kalpha.service.relearning import Relearner
from kalpha.service.status import RigStatus
from kalpha.service.supervisor import Supervisor
from kalpha.store import deployments
from kalpha.store.database import Database
from kalpha.store.events import SERVICE, Kind, NewEvent
from kalpha.store.rigs import Taken
from kalpha.worker.messages import JudgeBy
from rgpdkf import GPMap

log = logging.getLogger(__name__)

_LOOK_INTERVAL = 0.25


class _Reference(NamedTuple):
    map: GPMap
    errors: ErrorModel | None


class Rig:
    def __init__(
        self,
        name: str,
        config: RigConfig,
        database: Database,
        offloader: Offloader,
        data_dir: Path,
        *,
        resume: bool,
    ) -> None:
        self.name, self.config, self.database, self.offloader = name, config, database, offloader
        self.recording = folder_of(data_dir, name)
        self.keeper, self.monitor = Keeper(database, offloader, name, config), Monitor(config)
        self.worker = Supervisor(name, config, data_dir, self.keeper.start(resume))
        self.allowance = Allowance()
        self.relearner = Relearner(self.keeper)
        self.chosen_reference = self.keeper.hold.reference
        with database.transaction() as session:
            self.deployment = deployments.current(session, name)
        self.unconfirmed: deployments.Intent | None = None
        """A deployment whose outcome is not known yet."""
        self._judge_by = JudgeBy(None, None)
        self.is_closed = False
        self.busy = asyncio.Lock()
        """Held through each command, so that no two interleave."""

    @property
    def status(self) -> RigStatus:
        number, drift = self.monitor.reference, self.monitor.drift
        chosen = self.chosen_reference is not None
        judged = None
        if number and drift:
            judged = DriftStatus(snapshot=number, chosen=chosen, change=drift.change, std=drift.std)
        return RigStatus.model_construct(
            **dict(self.worker.status),
            worker_restarts=self.worker.restarts,
            alarms=list(self.monitor.alarms.active.values()),
            drift=judged,
            can_relearn=self.config.recording.enabled,
            relearning=self.relearner.last,
            reset_because=self.keeper.reset_because,
            can_deploy=self.config.deploy is not None,
            deployment=self.deployment,
        )

    def event(self, kind: Kind, actor: str, detail: str, snapshot: int | None = None) -> NewEvent:
        return NewEvent(
            time=time_of(self.worker.clock.now()),
            rig=self.name,
            kind=kind,
            actor=actor,
            frame=self.worker.progress.frames,
            snapshot=snapshot,
            detail=detail,
        )

    async def run(self) -> None:
        """Until cancelled, or until it cannot go on, as when another service has taken the rig."""
        learned = self.worker.progress.learned.seconds.sum()
        detail = " ".join([f"Started, with {learned:.0f} s learned.", *self.keeper.notes])
        self.keeper.note(self.event(Kind.START, SERVICE, detail))
        try:
            async with asyncio.TaskGroup() as tasks:
                for job in (self.worker.run(), self._look_often(), self._store_often()):
                    tasks.create_task(job)
        except ExceptionGroup as errors:
            await self.give_up(errors.exceptions[0])

    async def close(self) -> None:
        if self.is_closed:
            return
        self.is_closed = True
        await self.relearner.close()
        self.keeper.note(self.event(Kind.STOP, SERVICE, "Stopped."))
        try:
            await self.keeper.checkpoint(self.worker.progress)
        except Exception as error:  # whatever it is, the other rigs must still be closed
            log.error("%s: the last map was not stored. %s", self.name, error)
        self.keeper.hold.close()

    async def follow_plc(self, version: int | None = None) -> None:
        """Bring the deployment log, and then the reference, in step with the PLC. Hold `busy`."""
        version = self.worker.status.plc_version if version is None else version
        frame = self.worker.progress.frames
        if version is not None and version != (self.deployment.version if self.deployment else 0):
            self.deployment = await self.keeper.write(
                lambda session, _: deployments.observe(session, self.name, version, frame)
            )
        if version is not None and (intent := self.unconfirmed):
            await self.keeper.write(
                lambda session, _: deployments.conclude(session, self.name, intent, frame)
            )
            self.unconfirmed = None
        number = self.chosen_reference or (self.deployment.snapshot if self.deployment else None)
        if number != self.monitor.reference:
            reference = await self._reference(number) if number else None
            self.monitor.judge_against(number, reference.map if reference else None)
            self._judge_by = JudgeBy(number, reference.errors if reference else None)
        if self.worker.is_ready and self.worker.progress.judge_by.snapshot != number:
            with suppress(Unavailable):  # the next look tries again
                await self.worker.command(self._judge_by)

    async def _reference(self, number: int) -> _Reference | None:
        try:
            return await self.offloader.on_snapshots(
                partial(_as_reference, self.name, self.config), number
            )
        except Unavailable:
            raise
        except KalphaError as error:
            log.warning("%s: drift from snapshot %d cannot be judged: %s", self.name, number, error)
            return None

    async def give_up(self, error: Exception) -> None:
        unexpected = None if isinstance(error, Taken) else error
        log.error("%s: stopped. %s", self.name, error, exc_info=unexpected)
        self.worker.given_up = f"the rig has stopped. {error}"
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        self._judge(AlarmKind.STOPPED, f"It learns no more until kalpha is restarted. {cause}.")
        if not self.is_closed:
            with suppress(Unavailable):
                await self.keeper.store_events()

    async def _look_often(self) -> None:
        seen, lead = 0, 0.0
        while True:
            await asyncio.sleep(_LOOK_INTERVAL)
            buckets, seen = self.worker.buckets_since(seen)
            status, now = self.worker.status, self.worker.clock.seconds()
            for alarm in self.monitor.look(status, buckets, self.keeper.failure, now):
                self._announce(alarm)
            self._judge(AlarmKind.STOPPED, self.worker.failure)
            self._judge(AlarmKind.RECORDING_SIZE, status.recording_warning)
            lead_before, lead = lead, self.worker.clock.lead
            if lead > lead_before + 1:
                message = "%s: the clock was set back. Our times are %.0f s ahead, and catch up"
                log.warning(message, self.name, lead)

    def _judge(self, kind: AlarmKind, detail: str | None) -> None:
        if alarm := self.monitor.alarms.update(kind, detail, self.worker.clock.seconds()):
            self._announce(alarm)

    def _announce(self, alarm: Alarm) -> None:
        """Log an alarm that has just begun or ended."""
        name = alarm.kind.replace("_", " ").capitalize()
        if alarm.kind in self.monitor.alarms.active:
            kind, level, detail = Kind.ALARM, logging.WARNING, f"{name}: {alarm.detail}"
        else:
            kind, level, detail = Kind.ALARM_ENDED, logging.INFO, f"{name}: the alarm has ended."
        log.log(level, "%s: alarm. %s", self.name, detail)
        self.keeper.note(self.event(kind, SERVICE, detail))

    async def _store_often(self) -> None:
        while True:
            try:
                await self.keeper.store_what_is_due(self.worker.progress)
                if not (self.busy.locked() or self.keeper.failure):
                    async with self.busy:
                        await self.follow_plc()
            except Taken:
                raise
            except Unavailable:
                pass  # the keeper has noted it, and there is an alarm for that
            await asyncio.sleep(_LOOK_INTERVAL)


def _as_reference(name: str, rig: RigConfig, model: ModelFile) -> _Reference:
    if differences := model.differences(rig, comparable_by(name, model)):
        raise KalphaError(differences)
    return _Reference(model.map, model.learned.errors)

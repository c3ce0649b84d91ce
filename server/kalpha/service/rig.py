"""One rig of the service: its worker, what is stored of it, and its alarms."""

import asyncio
import logging
import time
from pathlib import Path

from kalpha.config.schema import RigConfig
from kalpha.errors import Unavailable
from kalpha.maps.modelfile import MEANING
from kalpha.recording.segments import folder_of
from kalpha.service.keeper import Keeper
from kalpha.service.monitor import DriftStatus, Monitor
from kalpha.service.status import RigStatus
from kalpha.service.supervisor import Supervisor
from kalpha.store import deployments, snapshots
from kalpha.store.database import Database
from kalpha.store.events import SERVICE, Kind, NewEvent
from kalpha.store.rigs import Taken

log = logging.getLogger(__name__)

_LOOK_INTERVAL = 0.25
_CHECKPOINT_INTERVAL = 3.0


class Rig:
    def __init__(
        self, name: str, config: RigConfig, database: Database, data_dir: Path, resume: bool
    ) -> None:
        self.name, self.config, self.database = name, config, database
        self.recording = folder_of(data_dir, name)
        self.keeper, self.monitor = Keeper(database, name, config), Monitor(config)
        self.worker = Supervisor(name, config, data_dir, self.keeper.start(resume))
        self.chosen_reference = self.keeper.hold.reference
        with database.transaction() as session:
            self.deployment = deployments.current(session, name)
        self.busy = asyncio.Lock()
        """Held through each command, so that no two interleave."""

    @property
    def status(self) -> RigStatus:
        number, drift = self.monitor.reference, self.monitor.drift
        chosen = self.chosen_reference is not None
        return RigStatus.model_construct(
            **dict(self.worker.status),
            worker_restarts=self.worker.restarts,
            alarms=list(self.monitor.alarms.active.values()),
            drift=DriftStatus(snapshot=number, chosen=chosen, change=drift.change, std=drift.std)
            if number and drift
            else None,
            can_deploy=self.config.deploy is not None,
            deployment=self.deployment,
        )

    def event(self, kind: Kind, actor: str, detail: str, snapshot: int | None = None) -> NewEvent:
        frame = self.worker.progress.frames
        return NewEvent(
            rig=self.name, kind=kind, actor=actor, frame=frame, snapshot=snapshot, detail=detail
        )

    async def run(self) -> None:
        """Until cancelled, or until another service has taken the rig."""
        learned = self.worker.progress.learned.seconds.sum()
        self.keeper.note(self.event(Kind.START, SERVICE, f"Started, with {learned:.0f} s learned."))
        try:
            async with asyncio.TaskGroup() as tasks:
                for job in (self.worker.run(), self._look_often(), self._store_often()):
                    tasks.create_task(job)
        except* Exception as errors:
            error = errors.exceptions[0]
            log.error("%s: stopped. %s", self.name, error, exc_info=not isinstance(error, Taken))
            self.worker.given_up = f"the rig has stopped. {error}"

    async def close(self) -> None:
        self.keeper.note(self.event(Kind.STOP, SERVICE, "Stopped."))
        try:
            await self.keeper.checkpoint(self.worker.progress)
        except Unavailable as error:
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
        number = self.chosen_reference or (self.deployment.snapshot if self.deployment else None)
        if number != self.monitor.reference:
            model = None
            if number:
                _, model = await asyncio.to_thread(snapshots.get, self.database, number)
                if differences := model.differences(self.config, MEANING):
                    log.warning(
                        "%s: drift from snapshot %d cannot be judged: %s",
                        self.name,
                        number,
                        differences,
                    )
                    model = None
            self.monitor.judge_against(number, model)

    async def _look_often(self) -> None:
        seen = 0
        while True:
            await asyncio.sleep(_LOOK_INTERVAL)
            buckets, seen = self.worker.buckets_since(seen)
            for alarm in self.monitor.look(
                self.worker.status, buckets, self.keeper.failure, time.time()
            ):
                began, name = alarm.kind in self.monitor.alarms.active, alarm.kind.replace("_", " ")
                detail = f"{name.capitalize()}: {alarm.detail if began else 'the alarm has ended.'}"
                log.log(
                    logging.WARNING if began else logging.INFO, "%s: alarm. %s", self.name, detail
                )
                self.keeper.note(
                    self.event(Kind.ALARM if began else Kind.ALARM_ENDED, SERVICE, detail)
                )

    async def _store_often(self) -> None:
        due = 0.0
        while True:
            try:
                if time.monotonic() > due or (self.keeper.has_events and not self.keeper.failure):
                    due = time.monotonic() + _CHECKPOINT_INTERVAL
                    await self.keeper.checkpoint(self.worker.progress)
                if not (self.busy.locked() or self.keeper.failure):
                    async with self.busy:
                        await self.follow_plc()
            except Taken:
                raise
            except Unavailable:
                pass  # the keeper has noted it, and there is an alarm for that
            await asyncio.sleep(_LOOK_INTERVAL)

"""Look at what a worker reports, and raise the alarms."""

import numpy as np
from pydantic import BaseModel, Field

from kalpha.config.estimator import GPConfig
from kalpha.config.schema import RigConfig
from kalpha.devices.timeline import Loss
from kalpha.learning.drift import Drift, describe
from kalpha.maps.learned import Array
from kalpha.observations import grid
from kalpha.recording import trends
from kalpha.recording.segments import series_of
from kalpha.service.alarms import Alarm, AlarmKind, Alarms
from kalpha.worker.status import WorkerStatus
from rgpdkf import GPMap


class DriftStatus(BaseModel):
    snapshot: int = Field(description="The reference: the chosen one, or else the deployed one.")
    chosen: bool
    change: float | None = Field(description="The rig's Kα over the reference's, less 1.")
    std: float | None = Field(
        description="Of `change`, by the reference's band and the error model."
    )


class Monitor:
    def __init__(self, rig: RigConfig) -> None:
        self.alarms = Alarms()
        self.reference: int | None = None
        self.drift: Drift | None = None
        self._rig, self._lost = rig, 0

    def judge_against(self, number: int | None, gp_map: GPMap | None) -> None:
        self.reference = number
        self.drift = Drift(gp_map, self._rig.alarms.drift) if gp_map else None

    def look(
        self, status: WorkerStatus, buckets: list[Array], database: str | None, now: float
    ) -> list[Alarm]:
        """Returns the alarms that began or ended. `database` is why it cannot be used."""
        details = {
            AlarmKind.DRIFT: self._drifted(buckets),
            AlarmKind.DEFROST: status.poor_defrost,
            AlarmKind.LINK: _silent(status),
            AlarmKind.CHANGED_NODES: status.connection.changed_nodes or None,
            AlarmKind.LOST_FRAMES: self._newly_lost(status),
            AlarmKind.OUTSIDE_GRID: _outside(status, self._rig.gp),
            AlarmKind.DISK: status.recording_failure,
            AlarmKind.DATABASE: database and f"The map is not being stored. {database}",
        }
        changed = (self.alarms.update(kind, detail, now) for kind, detail in details.items())
        return [alarm for alarm in changed if alarm]

    def _drifted(self, buckets: list[Array]) -> str | None:
        if not self.drift:
            return None
        if buckets:
            table, names = np.concatenate(buckets), series_of(self._rig)
            parts = trends.parts(table)
            middle = (parts.least + parts.greatest)[:, : len(names)] / 2
            columns = dict(zip(names, middle.T, strict=True))
            self.drift.add(table[:, 0], columns | {"point": middle[:, -len(self._rig.gp.inputs) :]})
        if not (self.drift.alarm and self.drift.change):
            return None
        return f"{describe(self.drift.change)} snapshot {self.reference}."

    def _newly_lost(self, status: WorkerStatus) -> str | None:
        # A slow server loses cycles all day, and the link has a warning for that.
        causes = {k: n for k, n in status.frames.lost_by_cause.items() if k != Loss.SLOW_SAMPLING}
        before, self._lost = self._lost, sum(causes.values())
        listed = ", ".join(
            f"{count:,} by {cause.replace('_', ' ')}" for cause, count in causes.items()
        )
        return f"Frames were lost. Since the start: {listed}." if self._lost > before else None


def _silent(status: WorkerStatus) -> str | None:
    """Of each device that learning cannot do without."""
    links = [(status.link, status.connection.endpoint, status.connection)]
    if len(status.devices) > 1:
        links = [(d.state, d.title, d.connection) for d in status.devices if d.needed]
    causes = [
        f"No data from {title}: {connection.detail}"
        for state, title, connection in links
        # Changed nodes have an alarm of their own.
        if state in ("stale", "disconnected")
        and connection.detail != (connection.changed_nodes or None)
    ]
    return " ".join(causes) or None


def _outside(status: WorkerStatus, gp: GPConfig) -> str | None:
    if not status.estimate or grid.on_the_grid(np.array(status.estimate.point), gp):
        return None
    axis, value = grid.furthest_outside(np.array(status.estimate.point), gp)
    shown = f"{axis.signal} is {value:.4g} {axis.unit}".rstrip()
    lower, upper = axis.range
    return f"{shown}, outside the grid's {lower:g} to {upper:g}. The map knows nothing there."

"""All that is known of a rig: its worker's report, and what the service adds."""

from pydantic import Field

from kalpha.service.alarms import Alarm
from kalpha.service.monitor import DriftStatus
from kalpha.store.deployments import Deployment
from kalpha.worker.status import WorkerStatus


class RigStatus(WorkerStatus):
    worker_restarts: int
    alarms: list[Alarm]
    drift: DriftStatus | None
    can_deploy: bool = Field(description="Whether the configuration names the PLC's nodes.")
    deployment: Deployment | None = Field(description="What the PLC was last seen to have.")

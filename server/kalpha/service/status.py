"""All that is known of a rig: its worker's report, and what the service adds."""

from pydantic import Field

from kalpha.service.alarms import Alarm
from kalpha.service.monitor import DriftStatus
from kalpha.service.relearning import Relearning
from kalpha.store.deployments import Deployment
from kalpha.worker.status import WorkerStatus


class RigStatus(WorkerStatus):
    worker_restarts: int
    alarms: list[Alarm]
    drift: DriftStatus | None
    can_relearn: bool = Field(description="Whether the rig is being recorded.")
    relearning: Relearning | None = Field(description="The one under way, or else the last.")
    reset_because: str | None = Field(
        description="How the configuration changed, if that reset the map when the service "
        "started and none has been restored since. Relearning can win it back."
    )
    can_deploy: bool = Field(description="Whether the configuration names the PLC's nodes.")
    deployment: Deployment | None = Field(description="What the PLC was last seen to have.")

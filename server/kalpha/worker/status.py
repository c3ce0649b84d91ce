"""What a worker reports of its rig. The API serves these as they are."""

from enum import StrEnum

from pydantic import BaseModel, Field

from kalpha.config.estimator import InputConfig
from kalpha.devices.status import Connection, DeviceStatus, LinkState
from kalpha.evaporator.pauses import Reason
from kalpha.learning.health import Health
from kalpha.maps.learned import Systematic
from kalpha.maps.verdict import Verdict


class Frames(BaseModel):
    """Since the service started. Each PLC cycle counts as one of processed, lost or rejected."""

    processed: int = 0
    lost: int = 0
    rejected: int = Field(default=0, description="Arrived with a bad or implausible value.")
    mixed: int = Field(default=0, description="Used with a value from a neighbouring cycle.")
    lost_by_cause: dict[str, int] = {}
    rejected_by_cause: dict[str, int] = {}
    paused_by_reason: dict[str, int] = Field(
        default={}, description="Processed, but not learned from."
    )


class Pause(BaseModel):
    reason: Reason
    detail: str


class Estimate(BaseModel):
    frame: int
    time: float = Field(description="Seconds since 1970, by the service's clock.")
    learning: bool = Field(description="Whether the map learned from this frame.")
    point: list[float] = Field(description="The GP's inputs, each in its axis's unit.")
    kalpha: float = Field(description="The map at `point`, before it learned from this frame.")
    kalpha_std: float
    recent_kalpha: float = Field(description="By the last `filter.memory` of data alone.")
    recent_kalpha_std: float = Field(description="Its own error, which grows in a transient.")
    icing_factor: float | None = Field(
        description="Kα over the last minute, as a share of the clean map's. It needs `run_time`."
    )
    icing_factor_std: float | None
    superheat: float = Field(description="Measured, in K.")
    superheat_estimate: float = Field(description="From the filter's state, in K.")
    innovation: float = Field(description="Measured less predicted outlet enthalpy, in J/kg.")
    innovation_std: float


class Quality(StrEnum):
    GOOD = "good"
    BAD = "bad"
    OUT_OF_LIMITS = "out_of_limits"
    STUCK = "stuck"
    STALE = "stale"


class Signal(BaseModel):
    name: str
    value: float | None
    unit: str
    age: float | None = Field(description="Seconds since the value last changed.")
    quality: Quality


class WorkerStatus(BaseModel):
    name: str
    link: LinkState
    learning: bool = Field(description="The switch. `pause` says whether the map does learn.")
    pause: Pause | None = Field(
        default=None, description="Why the last frame taught the map nothing."
    )
    frames: Frames = Frames()
    cycle: float = Field(description="The configured time between frames, in seconds.")
    connection: Connection = Field(
        description="Of the needed device that is worst off, or else the one that sets the frames."
    )
    devices: list[DeviceStatus] = []
    inputs: list[InputConfig]
    estimate: Estimate | None = Field(
        default=None, description="Null unless it is of a recent frame."
    )
    signals: list[Signal] = []
    health: Health | None = None
    verdict: Verdict
    systematic: Systematic | None = Field(default=None, description="Where accuracies are stated.")
    poor_defrost: str | None = Field(default=None, description="If the last one left ice.")
    learned_seconds: float = 0.0
    residual_std: float = Field(description="σ_r, configured or learned.")
    continued_from: int | None = Field(default=None, description="The snapshot last restored.")
    recording_failure: str | None = None
    recording_warning: str | None = Field(
        default=None, description="What will be deleted, since `max_size` was lowered."
    )
    plc_version: int | None = Field(
        default=None, description="Of the map in the PLC: 0 for none, null if that is unknown."
    )

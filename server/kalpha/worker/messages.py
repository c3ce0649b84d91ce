"""What passes between the service and a worker. Commands are verbs, and answers are nouns."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import JsonValue

from kalpha.config.schema import RigConfig
from kalpha.devices.http import Batch, Receipt
from kalpha.devices.timeline import Timeline
from kalpha.errors import KalphaError
from kalpha.evaporator.pauses import Reason
from kalpha.maps.learned import Array, Learned
from kalpha.observations.errormodel import ErrorModel
from kalpha.worker.status import WorkerStatus


class JudgeBy(NamedTuple):
    """Work out the short-memory Kα with the error model of the reference for drift."""

    snapshot: int | None
    errors: ErrorModel | None


@dataclass
class Progress:
    """All that a new worker needs to go on where another stopped."""

    learned: Learned
    learning: bool
    timelines: dict[str, Timeline]
    """By device."""
    bookmarks: dict[str, JsonValue] = field(default_factory=dict)
    """Where each device goes on after the last frame that `learned` has."""
    continued_from: int | None = None
    """The snapshot that was last restored, unless there has been a reset since."""
    frames: int = 0
    mixed: int = 0
    paused: Counter[Reason] = field(default_factory=Counter)
    judge_by: JudgeBy = JudgeBy(None, None)  # noqa: RUF009
    moment: int = 0
    """When this was so, as the recording has it."""

    @classmethod
    def at_start(cls, rig: RigConfig) -> Self:
        timelines = {device: Timeline(rig.cycle) for device in rig.device_names}
        return cls(Learned.nothing(rig.gp), rig.learning, timelines)


class Start(NamedTuple):
    """The first message to a new worker."""

    name: str
    rig: RigConfig
    data_dir: Path
    progress: Progress


class SetLearning(NamedTuple):
    enabled: bool

    def __str__(self) -> str:
        return f"learning {'on' if self.enabled else 'off'}"


class Capture(NamedTuple):
    """Change nothing: the answer alone is wanted."""

    def __str__(self) -> str:
        return "snapshot"


class Replace(NamedTuple):
    learned: Learned
    snapshot: int | None

    def __str__(self) -> str:
        return f"restore {self.snapshot}" if self.snapshot else "reset"


class Deploy(NamedTuple):
    version: int
    block: list[float]

    def __str__(self) -> str:
        return f"deploy {self.version}" if self.version else "withdraw"


class AcceptNodes(NamedTuple):
    """Take the PLC's nodes for what they are now."""


class Post(NamedTuple):
    device: str
    batch: Batch


class Stop(NamedTuple):
    def __str__(self) -> str:
        return "stop"


Command = SetLearning | Capture | Replace | Deploy | JudgeBy | AcceptNodes | Post | Stop


class Compiling(NamedTuple):
    """A new worker's word that its first report will take a while."""

    notice: str


class Report(NamedTuple):
    """A worker's state between two frames. It is sent regularly, and after each command."""

    status: WorkerStatus
    progress: Progress | None
    """Left out of some regular reports where the grid is large."""
    buckets: list[Array]
    """The trends since the last report."""
    answers: int | None = None
    """The number of the command that was just applied."""
    refusal: KalphaError | None = None
    """Why that command failed."""
    receipt: Receipt | None = None
    """If that command was a `Post`."""

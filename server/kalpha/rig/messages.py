"""What passes between the service and a worker. Commands are verbs, and answers are nouns."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from kalpha.config.schema import RigConfig
from kalpha.evaporator.conditions import Reason
from kalpha.modelfile import Learned
from kalpha.rig.status import RigStatus
from kalpha.rig.timeline import Timeline


@dataclass
class Progress:
    """All that a new worker needs to go on where another stopped."""

    learned: Learned
    learning: bool
    timeline: Timeline
    frames: int = 0
    mixed: int = 0
    paused: Counter[Reason] = field(default_factory=Counter)

    @classmethod
    def at_start(cls, rig: RigConfig) -> Self:
        return cls(Learned.nothing(rig.gp), rig.learning, Timeline(rig.cycle))


class SetLearning(NamedTuple):
    enabled: bool


class Capture(NamedTuple):
    """Change nothing: the answer alone is wanted."""


class Stop(NamedTuple):
    pass


Command = SetLearning | Capture | Stop


class Report(NamedTuple):
    """A worker's state between two frames. It is sent regularly, and after each command."""

    status: RigStatus
    progress: Progress | None
    """Left out of some regular reports where the grid is large."""
    answers: int | None = None
    """The number of the command that was just applied."""

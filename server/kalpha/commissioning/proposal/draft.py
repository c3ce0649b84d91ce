"""A configuration in the making: what is chosen, what is guessed, and what is still open."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from kalpha.config.flow import Method, Standard

Flow = Literal["meter", Method]
Setting = Literal[
    "refrigerant",
    "source_fluid",
    "flow",
    "displacement",
    "brine",
    "heat_loss",
    "polynomial",
    "steady_rows",
    "cycle",
    "counter",
    "sizes",
    "inputs",
    "limits",
]
# How the doubt of a setting begins that is to be proposed anew once a signal is chosen.
RESTS_ON = "rests on "
# By this share a measured speed may lie outside the limits that the drive is set to.
_SLIP = 0.1


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Choice(_Part):
    """The tag for one signal."""

    tag: str | None = None
    """Of an open one: the likeliest, which is not written."""
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    state: Literal["chosen", "sure", "guess", "open"] = "chosen"
    """What is chosen came from the user. A guess is made anew whenever something changes."""
    unit_by: Literal["proposal", "confirmation", "correction"] = "confirmation"
    """A proposed unit is proposed anew each time. A correction carries over to tags like it."""
    doubt: str = ""
    others: list[str] = []


class Input(_Part):
    signal: str
    unit: str = ""
    range: tuple[float, float]
    points: int = 5


class Limits(_Part):
    """The speeds between which the compressor runs."""

    min: float
    max: float
    unit: Literal["Hz", "rpm", "%"]

    @model_validator(mode="after")
    def _rise(self) -> Self:
        if not 0 <= self.min < self.max:
            raise ValueError("the highest speed must be above the lowest, and neither below 0")
        return self

    def hold(self, speed: float) -> bool:
        return (1 - _SLIP) * self.min <= speed <= (1 + _SLIP) * self.max


class Answers(_Part):
    """What the user has said once for all tags. What is None is guessed for each."""

    units: Literal["metric", "us"] | None = None
    pressures: Literal["gauge", "absolute"] | None = None
    whole_numbers: float | None = Field(default=None, gt=0)
    """Their scale."""
    compressor: Limits | None = None


class Draft(_Part):
    rig: str = "lab"
    title: str = ""
    """The rig's name as it was typed."""
    answers: Answers = Answers()
    refrigerant: str = ""
    steady_rows: bool = False
    follow: bool = False
    """Whether the log is still being written, and is the rig's device."""
    cycle: str = "10 ms"
    counter: str | None = None
    flow: Flow = "meter"
    displacement: str = "30 cm^3"
    speed: str | None = None
    """Of a compressor that has only one."""
    brine: str | None = None
    has_fixed_source_flow: bool = False
    """A file gives it as a number, so it needs no signal."""
    heat_loss: float | None = None
    standard: Standard = "EN 12900"
    coefficients: list[float] | None = Field(default=None, max_length=100)
    rated_speed: str | None = None
    source_fluid: str | None = None
    signals: dict[str, Choice] = Field(default={}, max_length=200)
    area: str = "2.5 m^2"
    alpha: str = "100 W/m^2/K"
    min_superheat: str | None = None
    min_mass_flow: str | None = None
    inputs: list[Input] = [Input(signal="superheat", unit="K", range=(1, 12))]
    gains: list[str] = []
    """What the inputs that were proposed gain, in words."""
    chosen: set[Setting] = set()
    """The settings that came from the user, and stay."""
    in_file: list[str] = []
    """The signals of a file that was opened. None of them is dropped unasked."""
    doubts: dict[Setting, str] = {}

    @property
    def open(self) -> list[str]:
        return [role for role, choice in self.signals.items() if choice.state == "open"]

    @property
    def guessed(self) -> list[str]:
        """The signals whose tag or unit has yet to be confirmed."""
        return [role for role, choice in self.signals.items() if choice.tag and choice.doubt]

    def filled(self) -> "Draft":
        """With the likeliest tag for each open signal."""
        signals = {
            role: choice.model_copy(update={"state": "guess"})
            for role, choice in self.signals.items()
            if choice.tag
        }
        return self.model_copy(update={"signals": signals})

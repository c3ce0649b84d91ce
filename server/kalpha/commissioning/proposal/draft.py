"""A configuration in the making: what is chosen, what is guessed, and what is still open."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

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
]
# How the doubt of a setting begins that is to be proposed anew once a signal is chosen.
RESTS_ON = "rests on "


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
    doubt: str = ""
    others: list[str] = []


class Input(_Part):
    signal: str
    unit: str = ""
    range: tuple[float, float]
    points: int = 5


class Draft(_Part):
    rig: str = "lab"
    refrigerant: str = ""
    steady_rows: bool = False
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

    def filled(self) -> "Draft":
        """With the likeliest tag for each open signal."""
        signals = {
            role: choice.model_copy(update={"state": "guess"})
            for role, choice in self.signals.items()
            if choice.tag
        }
        return self.model_copy(update={"signals": signals})

"""Why the map does not learn from a frame."""

from enum import StrEnum
from typing import NamedTuple


class Reason(StrEnum):
    """docs/algorithm.md explains each. Recordings and the API show these values."""

    BAD_VALUE = "bad_value"
    IMPLAUSIBLE = "implausible"
    WILD_VALUE = "wild_value"
    STUCK = "stuck"
    DISABLED = "disabled"
    LOW_MASS_FLOW = "low_mass_flow"
    NO_SUPERHEAT = "no_superheat"
    NO_SUBCOOLING = "no_subcooling"
    LOW_TEMPERATURE_DIFFERENCE = "low_temperature_difference"
    OUTSIDE_GRID = "outside_grid"
    STEP_TOO_LONG = "step_too_long"
    STARTING = "starting"
    SWITCHED_OFF = "switched_off"
    DEFROST = "defrost"


# These say that the frame is wrong. The others say that the rig has nothing to teach just now.
REJECTIONS = frozenset({Reason.BAD_VALUE, Reason.IMPLAUSIBLE})


class Pause(NamedTuple):
    """A reason, and in `detail` a sentence with the signal and the value that gave it."""

    reason: Reason
    detail: str

"""What the adaptive method has learned of the paper's dynamics: what they lack, and the rest.

    Kα by the paper's dynamics = map + storageᵀ rates + passing error + lasting error + noise

The activity is how fast the evaporation temperature and the superheat move, over the driving
difference and times the usual Kα. It is in 1/s, and fades within half a minute.
"""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

# Noise is stated for a mean over this many seconds.
NOISE_WINDOW = 10.0


class Term(NamedTuple):
    """A way to store heat: with the rate of this signal, seen through a lag in seconds."""

    signal: str
    lag: float


TERMS = (
    Term("paper", 0.5),  # the paper's own storage, whose volume and lag may be wrong
    *(Term("evaporation_temperature", lag) for lag in (0.5, 2.0, 8.0, 30.0)),
    *(Term("superheat", lag) for lag in (0.5, 2.0, 8.0, 30.0)),
    *(Term("heat_flow", lag) for lag in (2.0, 8.0, 30.0)),
)

_Size = Annotated[float, Field(ge=0, le=1e100)]
_EachTerm = Annotated[
    tuple[Annotated[float, Field(ge=-1e100, le=1e100)], ...],
    Field(min_length=len(TERMS), max_length=len(TERMS)),
]


class ErrorModel(BaseModel):
    """How far the paper's dynamics can be trusted on this rig. Times are in seconds."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    storage_time: _Size = Field(description="The scale of the storage that they lack.")
    storage: _EachTerm = Field(description="A coefficient for each of its terms.")
    storage_cov: Annotated[
        tuple[_EachTerm, ...], Field(min_length=len(TERMS), max_length=len(TERMS))
    ]
    passing: _Size = Field(description="The error in a transient, over the activity.")
    passing_life: _Size = Field(description="How long that error lasts.")
    lasting: _Size = Field(description="The error that stays while the rig stays at one point.")
    noise: _Size = Field(description="Of a mean over 10 s.")
    active_noise: _Size = Field(description="More of that, over the activity.")

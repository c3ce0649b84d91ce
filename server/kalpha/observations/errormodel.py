"""What the paper's dynamics lack on a real evaporator, and how far a balance can be trusted.

    Kα by the paper's dynamics = map + storageᵀ rates + passing error + lasting error + noise

The activity is how fast the evaporation temperature and the superheat move, over the driving
difference and times the usual Kα. It is in 1/s, and fades within half a minute.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array
from kalpha.config.estimator import GPConfig

# Noise is stated for a mean over this many seconds.
NOISE_WINDOW = 10.0
# In seconds: the prior's standard deviation of the storage in the refrigerant itself, and the
# longest lag through which that acts.
_QUICK_STORAGE, _QUICK_LAG = 3.0, 2.0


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


class ErrorSizes(NamedTuple):
    """The regression's hyperparameters. The defaults are the centres of their priors at Kα = 1."""

    storage_time: float = 10.0
    """The scale of the storage that the paper's dynamics lack, in s."""
    passing: float = 3.0
    """The error in a transient over the activity, in s."""
    passing_life: float = 15.0
    active_noise: float = 1.0
    """More noise, over the activity, in s."""
    noise: float = 0.003
    """Of a mean over `NOISE_WINDOW`, in Kα."""
    lasting: float = 0.005
    """The error that stays while the rig stays at one point, in Kα."""
    lasting_life: float = 3000.0
    lasting_reach: float = 2.0
    """How far the inputs must move for the lasting error to be another, in quarters of a range."""
    frost_pace: float = 0.03
    """How far a run differs from the usual one at the end of the run time's range, in Kα."""

    def at(self, usual: float) -> "ErrorSizes":
        """For a rig whose usual Kα is not 1."""
        in_kalpha = ("noise", "lasting", "frost_pace")
        return self._replace(**{name: usual * getattr(self, name) for name in in_kalpha})


class ErrorModel(NamedTuple):
    """The errors' sizes, and the storage's coefficients θ with their covariance."""

    sizes: ErrorSizes
    storage: Array
    """A coefficient for each of `TERMS`."""
    storage_cov: Array


def usual_kalpha(gp: GPConfig) -> float:
    """The size of Kα that the prior expects. Errors are stated as shares of it."""
    return float(max(abs(gp.prior_mean), gp.prior_std))


def untried(gp: GPConfig) -> ErrorModel:
    """What is assumed before there are data."""
    sizes = ErrorSizes().at(usual_kalpha(gp))
    return ErrorModel(sizes, np.zeros(len(TERMS)), np.diag(storage_std(sizes.storage_time) ** 2))


@cache
def storage_std(storage_time: float) -> Array:
    """The prior's standard deviation of each coefficient."""
    stds = []
    for signal, lag in TERMS:
        quick = _QUICK_STORAGE if lag <= _QUICK_LAG and signal != "heat_flow" else 0.0
        slow = storage_time if lag >= _QUICK_LAG else 0.0
        stds.append(1.0 if signal == "paper" else math.hypot(quick, slow))
    return np.array(stds)


def rate_scales(usual: float, conductance: float) -> Array:
    """What turns each term's rate into a heat flow over α A."""
    in_watts = np.array([term.signal in ("paper", "heat_flow") for term in TERMS])
    return np.where(in_watts, 1 / conductance, usual)

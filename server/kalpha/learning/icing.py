"""The icing factor: the present Kα as a share of the clean map's."""

import math

from kalpha.arrays import record
from kalpha.config.estimator import MAX_INPUTS
from kalpha.evaporator.records import Record
from rgpdkf.jit import inlined

# Frost grows slowly, so the factor is a mean over about this many seconds.
_MEMORY = 60.0

ICING = record(
    "run",
    "weight",  # faded means: of 1 / σ², and of the factor / σ²
    "weighted",
    "share",  # of the memory that has been filled
    point=MAX_INPUTS,  # the present one, at no run time
)


@inlined
def follow_icing(
    icing: Record, estimate: Record, clean: float, clean_std: float, dt: float
) -> None:
    """Update the estimate's icing factor: the mean of short-memory Kα / `clean` over a minute.

    `clean` is the map's Kα at no run time, and `dt` is in s. Each frame is weighted by its
    precision, so a transient counts for little.
    """
    if not icing.weight:
        icing.weighted = icing.share = 0.0
    share, weight = -math.expm1(-dt / _MEMORY), (clean / estimate.recent_kalpha_std) ** 2
    icing.share += share * (1 - icing.share)
    icing.weight += share * (weight - icing.weight)
    icing.weighted += share * (weight * estimate.recent_kalpha / clean - icing.weighted)
    estimate.icing_factor = icing.weighted / icing.weight
    estimate.icing_factor_std = math.sqrt(icing.share / icing.weight + (clean_std / clean) ** 2)

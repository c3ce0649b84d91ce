"""The runs between defrosts, each against the clean map, which is the map at no run time.

The icing factor is Kα as a share of the clean map's.
"""

import numpy as np
from pydantic import BaseModel, Field

from kalpha.arrays import Array
from kalpha.config.estimator import GPConfig
from kalpha.maps import plan, wording
from kalpha.observations.errormodel import ErrorModel
from kalpha.observations.regression import data_of, white_variance
from kalpha.observations.table import Table
from rgpdkf import GPMap

# In seconds: a shorter run shows no pace, and the first so many show what the defrost left.
_SHORTEST, _EARLY = 180.0, 600.0
# A defrost has failed if it left this many σ more than those before it did.
_SIGMAS = 3.0


class Run(BaseModel):
    start: float = Field(description="Seconds since 1970, or of a log that has no dates.")
    utc_offset: float
    seconds: float = Field(description="Its length, as far as it has data on the grid.")
    pace: float = Field(description="By how much the icing factor fell in an hour.")
    restored: float | None = Field(description="The icing factor at its start, if that was seen.")
    restored_std: float | None
    run_times: list[float] = Field(description="In seconds, of `icing_factors`.")
    icing_factors: list[float]


def runs(table: Table, gp: GPConfig, gp_map: GPMap, errors: ErrorModel) -> list[Run]:
    """Oldest first. There are none unless the run time is an input."""
    if table.run_time_axis(gp) is None:
        return []
    data = data_of(table, gp)
    clean, clean_std = gp_map.evaluate(plan.clean(data.points, table, gp))
    factors = (data.balance - data.rates @ errors.storage) / clean
    variances = (white_variance(data, errors.sizes) + clean_std**2) / clean**2
    found = []
    for number in np.unique(data.rows["run"]):
        own = (data.rows["run"] == number) & (clean > 2 * clean_std)
        rows = data.rows[own]
        if len(rows) < 3 or rows["seconds"].sum() < _SHORTEST:
            continue
        times, weights = rows["run_time"], rows["seconds"] / variances[own]
        slope = np.polyfit(times, factors[own], 1, w=np.sqrt(weights))[0]
        early = times <= _EARLY
        at_start = (factors[own] - slope * times)[early]
        is_calm = variances[own] <= 4 * np.median(variances[own])
        found.append(
            Run(
                start=rows["end"][0] - times[0] - rows["seconds"][0] / 2,
                utc_offset=rows["utc_offset"][0],
                seconds=times[-1] + rows["seconds"][-1] / 2,
                pace=-3600 * slope,
                restored=np.average(at_start, weights=weights[early]) if early.any() else None,
                restored_std=np.sqrt(variances[own][early].min()) if early.any() else None,
                run_times=_rounded(times[is_calm], 0),
                icing_factors=_rounded(factors[own][is_calm], 4),
            )
        )
    return found


def poor_defrost(found: list[Run], least: float) -> str | None:
    """If the last defrost left at least this share more of the frost than the earlier ones did."""
    seen = [(run.restored, run.restored_std or 0.0) for run in found if run.restored is not None]
    if len(seen) < 2 or found[-1].restored is None:
        return None
    (last, std), usual = seen[-1], float(np.median([restored for restored, _ in seen[:-1]]))
    # Its σ has the clean map's, which the earlier runs share in part, and which this run widens.
    usual_std = min(std, float(np.median([each for _, each in seen[:-1]])))
    if usual - last <= max(least, _SIGMAS * min(usual_std, least / 2)):
        return None
    return (
        f"The last defrost restored Kα only to {wording.percent(last / usual)} of what the earlier "
        "ones did. Ice may be left on the evaporator: check the defrost's length and its end."
    )


def _rounded(values: Array, decimals: int) -> list[float]:
    return [float(value) for value in values.round(decimals)]

"""Measured against predicted: what the rig gave, and what a map learned without that visit said.

    miss = (measured - predicted) / measured

The predictions are those of `checks`, which the verdict rests on. Which points are shown depends on
how well each was measured, and never on how well it was predicted.
"""

import numpy as np
from pydantic import BaseModel, Field

from kalpha.arrays import Array, Mask, Records, with_nulls
from kalpha.config.estimator import GPConfig
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.maps import wording
from kalpha.maps.checks import SURE, miss_of, predicted_balance, visits_of
from kalpha.maps.learned import Learned
from kalpha.maps.verdict import HIT
from kalpha.observations.table import QUANTITIES, TEST_POINT, Table, merged

# A signal has moved if its means differ by this many times its noise. Others would plot only that.
_MOVED = 8.0
_OTHER_COUNT = (
    "The verdict's count can differ: it takes each visit once, and only where the band was narrow."
)


class Point(BaseModel):
    start: float = Field(description="Seconds since 1970, or of a log that has no dates.")
    utc_offset: float
    steady: bool = Field(description="Else it is a shorter visit, corrected for stored heat.")
    measured: float
    predicted: float = Field(description="By a map that was learned without this visit.")
    miss: float = Field(description="(measured - predicted) / measured.")


class Series(BaseModel):
    signal: str
    unit: str
    values: list[float | None] = Field(description="Its mean at each of the points.")


class HeldOut(BaseModel):
    points: list[Point] = Field(description="Oldest first.")
    tolerance: float = Field(default=HIT, description="The largest miss that counts as right.")
    within: int = Field(description="How many of the points are within it.")
    summary: list[str] = Field(description="The result in words, and then how to read it.")
    has_times: bool = Field(description="False for a table of test points without dates.")
    series: list[Series] = Field(description="The map's inputs, then the other signals that moved.")


def of(learned: Learned, gp: GPConfig) -> HeldOut:
    assessment, table = learned.assessment(gp), learned.table
    stays = _chosen(assessment.stays)
    rows = _rows_of(stays, table)
    is_steady = stays["steady"] > 0
    measured = np.where(is_steady, table.kalpha(rows), stays["kalpha"])
    predicted = predicted_balance(stays, measured)
    misses = miss_of(measured, predicted)
    is_off = np.abs(misses) > HIT
    summary = ["No point has been measured well enough yet. Hold the rig still for a few minutes."]
    if len(stays):
        of_the_map = miss_of(measured, stays["mapped"])
        summary = [
            _score(misses),
            *_of_the_map(of_the_map, is_off),
            _method(is_steady),
        ]
        if table.run_time_axis(gp) is not None:
            summary.append(_of_frost(of_the_map))
        if assessment.verdict.status == "verified":
            summary.append(_OTHER_COUNT)
    return HeldOut(
        points=[
            Point(
                start=stay["start"],
                utc_offset=stay["utc_offset"],
                steady=bool(stay["steady"]),
                measured=measured[k],
                predicted=predicted[k],
                miss=misses[k],
            )
            for k, stay in enumerate(stays)
        ],
        within=int((~is_off).sum()),
        summary=summary,
        has_times=any(row["kind"] != TEST_POINT or wording.is_a_date(row["start"]) for row in rows),
        series=_series(rows, table, gp) if len(rows) else [],
    )


def _chosen(stays: Records) -> Records:
    """Each steady point, and of a visit that has none its surest stay, if that is sure enough."""
    is_steady = (stays["steady"] > 0) & (stays["visit"] >= 0)
    visits = visits_of(stays)
    is_short = ~np.isin(visits["visit"], stays["visit"][is_steady])
    short = visits[is_short & (visits["error"] <= SURE * visits["kalpha"])]
    chosen = stays[is_steady | np.isin(stays["number"], short["number"])]
    return np.asarray(chosen[np.argsort(chosen["start"], kind="stable")])


def _rows_of(stays: Records, table: Table) -> Records:
    """The means over each stay. Those of a steady point leave out what disturbed it."""
    whole = merged(table.rows, table.rows["stay"]).copy()
    whole[np.searchsorted(whole["stay"], table.steady["stay"])] = table.steady
    return np.asarray(whole[np.searchsorted(whole["stay"], stays["number"])])


def _series(rows: Records, table: Table, gp: GPConfig) -> list[Series]:
    found = {axis.signal: (axis.unit, table.values(rows, axis)) for axis in gp.inputs}
    found.setdefault("superheat", ("K", rows["superheat"]))
    evaporating = rows["evaporation_temperature"] - ZERO_CELSIUS
    found.setdefault("evaporation_temperature", ("degC", evaporating))
    if len(np.unique(rows["run"])) > 1:
        found.setdefault("run_time", ("min", rows["run_time"] / 60))
    signals = zip(
        table.signals.items(), rows["signals"].T, table.noise[len(QUANTITIES) :], strict=True
    )
    for (name, signal), raw, noise in signals:
        known = raw[np.isfinite(raw)]
        if len(known) and np.ptp(known) > max(_MOVED * noise, 1e-9 * np.abs(known).max()):
            found.setdefault(name, (signal.unit, signal.reading(raw)))
    return [
        Series(signal=name, unit=unit, values=with_nulls(values))
        for name, (unit, values) in found.items()
    ]


def _score(misses: Array) -> str:
    sizes = np.abs(misses)
    return (
        f"{(sizes <= HIT).sum()} of {wording.count(len(sizes), 'point')} predicted within "
        f"±{wording.percent(HIT)}. The typical miss is {100 * np.median(sizes):.1f} %, and the "
        f"largest {100 * sizes.max():.1f} %."
    )


def _of_the_map(misses: Array, is_off: Mask) -> list[str]:
    """Points can bear each other out, and the map still be another: one by the paper's method, one
    that is held monotonic, or one that was edited."""
    count = int(((np.abs(misses) > HIT) & ~is_off).sum())
    if not count:
        return []
    return [
        f"The map as it is exported is over {wording.percent(HIT)} off at {count} of the points "
        f"within the lines, and by up to {100 * np.abs(misses[~is_off]).max():.1f} %."
    ]


def _method(is_steady: Mask) -> str:
    counts = {"steady point": int(is_steady.sum()), "shorter visit": int((~is_steady).sum())}
    shown = " and ".join(wording.count(many, noun) for noun, many in counts.items() if many)
    return (
        f"Shown: {shown}. Each is predicted by a map that was learned without that visit; other "
        "visits to the same operating point stay in. The miss is measured less predicted, as a "
        "share of measured."
    )


def _of_frost(misses: Array) -> str:
    return (
        "The prediction allows for how fast the rest of that run frosted. The exported map knows "
        f"only the usual pace, and misses by up to {100 * np.abs(misses).max():.1f} %."
    )

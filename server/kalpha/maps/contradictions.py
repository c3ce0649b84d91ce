"""Measurements that cannot all be true of one map."""

import numpy as np

from kalpha.arrays import Array, Mask, Records
from kalpha.config.estimator import GPConfig
from kalpha.maps import wording
from kalpha.maps.checks import points_of
from kalpha.observations import grid
from kalpha.observations.table import Table

# An outlet further above its source than this is more than two sensors' errors, in K.
OUTLET_SLACK = 1.0
OUTLET_ADVICE = (
    "Check that source_temperature is the air or water going in, that outlet_temperature is taken "
    "before any heat exchanger or warm pipe, and their units"
)
# In a transient the outlet may pass its source for a moment, but not for this share of the time.
_TOO_OFTEN = 0.2
# Measurements disagree if they differ by this share of Kα, and by this many σ.
_DISAGREEMENT, _SIGMAS = 0.04, 4.0
# A rig that has not settled may be off by more than its error says. So many such stays are no
# accident, if they are this share of those that could show it.
_UNSETTLED, _UNSETTLED_SHARE = 3, 0.1
_IN_A_TABLE = "Check those rows, and look for a column that differs between them and is no input."


def impossible_outlet(table: Table) -> list[str]:
    seconds, above = table.rows["seconds"], table.rows["outlet_above_source"]
    wrong = above > OUTLET_SLACK
    if not seconds[wrong].sum() > _TOO_OFTEN * seconds.sum():
        return []
    return [
        f"The outlet is {np.average(above[wrong], weights=seconds[wrong]):.1f} K above its heat "
        f"source, which cannot be, for {wording.percent(seconds[wrong].sum() / seconds.sum())} of "
        "the time. A sensor or the pressure is wrong.",
        f"{OUTLET_ADVICE}. Then learn anew.",
    ]


def disagreement(
    stays: Records, gp: GPConfig, table: Table, unseen: Array, *, explained: bool
) -> list[str]:
    """`unseen` is each stay's error that its scatter cannot show. A signal may have `explained`
    why the rig changed, and then frost is not blamed."""
    stays = stays.copy()
    stays["error"] = np.hypot(stays["error"], unseen)
    stays = stays[stays["visit"] >= 0]
    points = points_of(stays, gp)
    at_one_place = grid.near(points, points, grid.LEAST_PLACE * grid.spans(gp))
    later_visit = stays["visit"][:, None] < stays["visit"]
    # What the map did not learn from counts only until the rig is there again.
    current = (stays["learned"] > 0) | ~np.triu(at_one_place, 1).any(axis=1)
    pairs = np.triu(at_one_place, 1) & current & current[:, None]
    pairs &= later_visit | (stays["steady"] * stays["steady"][:, None] > 0)
    found = _changed(stays, gp, table, pairs) or _off_the_map(stays[current], gp, table)
    return found[:1] if explained else found


def _changed(stays: Records, gp: GPConfig, table: Table, pairs: Mask) -> list[str]:
    """`pairs` has a row for the earlier of two stays at one place, and a column for the later."""
    measured, mapped, superheat = (
        stays[name] - stays[name][:, None] for name in ("kalpha", "mapped", "superheat")
    )
    # The map's slope may explain a part of a change, and is itself not exact.
    change = np.where(np.abs(measured - mapped) < np.abs(measured), measured - mapped, measured)
    variance = stays["error"] ** 2 + stays["error"][:, None] ** 2
    variance += gp.drift_std**2 * np.abs(stays["start"] - stays["start"][:, None])
    # With the outlet close to its source, more superheat is as much more driving difference. That
    # can be steeper than a smooth map.
    pinched = np.abs(superheat) * stays["kalpha"] / stays["temperature_difference"]
    unexplained = np.abs(change) - np.maximum(np.abs(mapped) / 2, pinched)
    differ = pairs & _disagree(unexplained, stays["kalpha"][:, None], variance)
    steady = differ & (stays["steady"] * stays["steady"][:, None] > 0)
    if not (steady.any() or _are_enough(differ.sum(axis=0) > 0, pairs.sum(axis=0) > 0)):
        return []
    earlier, later = np.nonzero(steady if steady.any() else differ)
    first = np.lexsort((-earlier, later))[0]
    old, new = stays[earlier[first]], stays[later[first]]
    share, others = change[earlier[first], later[first]] / old["kalpha"], len(set(later)) - 1
    more = f", and {wording.count(others, 'more test point')} changed too" if others else ""
    where = wording.place(gp.inputs, points_of(new, gp), table)
    if new["start"] == new["end"]:  # a row of a table, which has no order
        return [f"Two test points at {where} differ by {wording.percent(abs(share))}.", _IN_A_TABLE]
    said = (
        f"Kα at {where} was {wording.change(share)} {wording.after(new)} than "
        f"{wording.before(old)}{more}."
    )
    return [said, _advice(share, stays[later])]


def _off_the_map(stays: Records, gp: GPConfig, table: Table) -> list[str]:
    """Stays that lie far outside the band."""
    if gp.drift_std:  # the map is meant to leave old ones behind
        stays = stays[-1:]
    misses = stays["kalpha"] - stays["mapped"]
    off = _disagree(np.abs(misses), stays["kalpha"], stays["mapped_std"] ** 2 + stays["error"] ** 2)
    if not (stays["steady"][off].any() or _are_enough(off, np.ones(len(stays), bool))):
        return []
    worst = stays[np.where(off, np.abs(misses) + stays["steady"], 0).argmax()]
    share = worst["kalpha"] / worst["mapped"] - 1
    where = wording.place(gp.inputs, points_of(worst, gp), table)
    said = (
        f"At {where} the rig gave Kα = {worst['kalpha']:.3f} "
        f"{wording.after(worst)}, which is {wording.change(share)} than the map says."
    )
    if not worst["learned"]:
        return [said, _advice(share, stays[off])]
    return [
        said,
        "The map does not follow its own data. If its file was edited, export it again. Otherwise "
        "give the grid more points there, and leave filter.method and residual_std at their "
        "defaults.",
    ]


def _disagree(apart: Array, kalpha: Array, variance: Array) -> Mask:
    return np.asarray(apart > np.maximum(_DISAGREEMENT * kalpha, _SIGMAS * np.sqrt(variance)))


def _are_enough(off: Mask, could_be: Mask) -> bool:
    return bool(off.sum() >= max(_UNSETTLED, _UNSETTLED_SHARE * could_be.sum()))


def _advice(share: float, disagreeing: Records) -> str:
    cause = "Frost, fouling, or less" if share < 0 else "A defrost, or more"
    if disagreeing["learned"].any():
        return (
            f"{cause} air or water? The map mixes both states. Find the cause, then restore a "
            "snapshot from before, or reset the map and run the points again."
        )
    return (
        f"{cause} air or water? The map has not learned from this. Find the cause, and run those "
        "points again."
    )

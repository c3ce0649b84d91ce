"""Whether a map can be trusted, and where, from its observations alone."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from kalpha.arrays import Array, Mask, Records
from kalpha.config.estimator import GPConfig
from kalpha.maps import contradictions, plan, proposals, region, remarks, wording
from kalpha.maps.checks import SURE, miss_of, points_of, stays_of, visits_of
from kalpha.maps.proposals import Proposal
from kalpha.maps.region import USEFUL, Region
from kalpha.observations import grid, noise
from kalpha.observations.errormodel import ErrorSizes, usual_kalpha
from kalpha.observations.regression import frosted
from kalpha.observations.table import Table
from rgpdkf import GPMap

# As shares of Kα. A miss beyond the first is no hit, however wide the band. A prediction with a σ
# beyond the second would hit by luck alone.
HIT, _LUCK = 0.03, 0.06
# A verified map has hits at so many places, and this share of its checks are hits. Its region
# holds that share of the places where the rig has stayed.
_LEAST_PLACES, _LEAST_HITS, _LEAST_COVERED = 3, 0.8, 0.5


class Verdict(BaseModel):
    model_config = ConfigDict(frozen=True)

    status: Literal["verified", "unverified", "contradicted"]
    reasons: list[str] = Field(
        min_length=1, description="The chief one first, each with what to do next."
    )
    verified_share: float = Field(
        default=0.0, ge=0, le=1, description="Of the grid points, near visits that it predicted."
    )
    verified_points: list[int] = Field(
        default=[], description="Their places in a list of the grid."
    )
    region: Region | None = Field(default=None, description="Where it is verified, if it is.")
    proposals: list[Proposal] = Field(
        default=[], description="Other inputs or ranges, if any help."
    )

    def __str__(self) -> str:
        return " ".join([f"{self.status.capitalize()}.", *self.reasons])

    def beyond_its_region(self) -> list[str]:
        """A warning for whoever may use the whole grid."""
        if not self.region or self.verified_share == 1:
            return []
        return [
            f"It is verified only for {self.region.words}, near where the rig has run. "
            f"{wording.percent(1 - self.verified_share)} of its grid points lie outside that, and "
            "there it is a guess."
        ]

    def covers(self, points: Array, std: Array) -> Mask:
        """Whether the map is verified at each point. `std` is its own there."""
        if not self.region:
            return np.zeros(len(points), bool)
        return self.region.holds(points, std)


NO_EVIDENCE_KEPT = Verdict(
    status="unverified",
    reasons=[
        "No measurements were kept with this map, and its band may be too narrow. Learn it anew "
        "from its log or recording."
    ],
)


class Assessment(NamedTuple):
    verdict: Verdict
    stays: Records
    """Of `checks.STAY`."""
    standing: plan.Standing


def assess(
    table: Table, gp: GPConfig, gp_map: GPMap, sizes: ErrorSizes, *, by_the_paper: bool
) -> Assessment:
    """`gp_map` is the map as it is exported, and `gp` has its length scale. Between two visits, a
    map `by_the_paper` has learned the transient, and is sure of it."""
    stays = stays_of(table, gp, gp_map, sizes)
    visits, place = visits_of(stays), noise.place_sizes(table, gp)
    most_std = USEFUL * (float(np.median(visits["kalpha"])) if len(visits) else usual_kalpha(gp))
    is_check, is_hit = _scored(visits, most_std)
    hits = points_of(visits[is_hit], gp)
    checked = (
        region.around(
            _with_clean(hits, table, gp, place),
            gp,
            gp_map,
            table,
            most_std,
            joined=not by_the_paper,
        )
        if _count_places(plan.clean(hits, table, gp), place) >= _LEAST_PLACES
        else None
    )
    where = np.flatnonzero(checked.holds_on(gp_map, gp_map.gp.points) if checked else [])
    standing = plan.Standing(
        gp, gp_map, table, visits, is_hit, place, most_std, where, is_enough=False
    )
    hints = proposals.more_inputs(table, gp, sizes)
    changes = hints + proposals.wider_ranges(table, gp)
    notes = [*(change.reason for change in changes), *remarks.scatter(table, gp)]

    is_test_point = stays["start"] == stays["end"]
    unseen = np.hypot(
        noise.resolution_error(table) * stays["kalpha"], is_test_point * sizes.lasting
    )
    # Frost does not grow along a straight line, so a run's own pace explains only a part of it.
    unseen = np.hypot(unseen, sizes.frost_pace * frosted(points_of(stays, gp), table, gp) / 2)
    against = contradictions.impossible_outlet(table) or contradictions.disagreement(
        stays, gp, table, unseen, explained=bool(hints)
    )
    if against:
        verdict = Verdict(status="contradicted", reasons=against + notes, proposals=changes)
        return Assessment(verdict, stays, standing)
    visited = plan.operating_points(standing)
    covered = checked.holds_on(gp_map, visited) if checked else np.zeros(len(visited), bool)
    unmet = _unmet(standing, is_check, covered)
    reasons = [unmet] if unmet else _grounds(checked, visits[is_check], is_hit[is_check], covered)
    verdict = Verdict(
        status="unverified" if unmet else "verified",
        reasons=[*reasons, *remarks.held_out_points(stays), *notes],
        verified_share=len(where) / gp.size,
        verified_points=where.tolist(),
        region=None if unmet else checked,
        proposals=changes,
    )
    return Assessment(verdict, stays, standing._replace(is_enough=not unmet))


def _misses(visits: Records) -> Array:
    """As shares of Kα: that of the held-out prediction or that of the map itself, whichever is
    larger. The first shows that the data bear each other out, the second that the map is theirs."""
    apart = [np.abs(miss_of(visits["kalpha"], visits[name])) for name in ("predicted", "mapped")]
    return np.asarray(np.maximum(*apart))


def _scored(visits: Records, most_std: float) -> tuple[Mask, Mask]:
    """Which visits are checks, and which of those are hits. A miss counts where the map was sure
    enough to be proved wrong."""
    level, near = visits["kalpha"], _misses(visits) <= HIT
    measured = visits["error"] <= SURE * level
    is_hit = near & (visits["predicted_std"] <= _LUCK * level) & (visits["mapped_std"] <= most_std)
    is_miss = ~near & (visits["predicted_std"] <= most_std)
    return measured & (is_hit | is_miss), measured & is_hit


def _with_clean(hits: Array, table: Table, gp: GPConfig, sizes: Array) -> Array:
    """A run's first minutes are never calm, so an early hit vouches for them too."""
    clean = plan.clean(hits, table, gp)
    return np.vstack([hits, clean[(np.abs(clean - hits) <= 2 * sizes).all(axis=1)]])


def _count_places(points: Array, sizes: Array) -> int:
    return len(grid.distinct(points, sizes))


def _grounds(checked: Region | None, checks: Records, is_hit: Mask, covered: Mask) -> list[str]:
    assert checked
    return [
        f"It is verified for {checked.words}, near where the rig has run.",
        f"It predicted {is_hit.sum()} of {len(checks)} visits to within "
        f"{100 * _misses(checks[is_hit]).max():.1f} % without having learned from them. That "
        f"covers {covered.sum()} of the rig's {len(covered)} operating points.",
    ]


def _unmet(standing: plan.Standing, is_check: Mask, covered: Mask) -> str:
    """The first condition for a verified map that does not hold, and what to do; or nothing."""
    gp, visits, is_hit, table = standing.gp, standing.visits, standing.is_hit, standing.table
    seconds = table.rows["seconds"][table.rows["learned"] > 0].sum()
    if not seconds and not len(visits):
        return "It has learned nothing yet. Run the rig with learning on."
    if len(covered) < _LEAST_PLACES:
        so_far = wording.count(len(covered), "operating point")
        return (
            f"In {wording.duration(table.rows['seconds'].sum())} of data the rig has stayed at "
            f"{so_far}, and a check needs {_LEAST_PLACES}. Run it at other values of "
            f"{wording.either(gp)}."
        )
    floor = USEFUL * standing.map.gp.residual_std / standing.most_std
    if floor > USEFUL:
        return (
            f"Its band is ±{100 * 2 * floor:.1f} % at best, and a check needs "
            f"±{100 * 2 * USEFUL:.1f} %. {_why_wide(table, gp)}"
        )
    sure = visits["error"] <= SURE * np.abs(visits["kalpha"])
    if (
        _count_places(plan.clean(points_of(visits[sure], gp), table, gp), standing.place)
        < _LEAST_PLACES
    ):
        return (
            f"Only {sure.sum()} of {len(visits)} visits measured Kα to {100 * SURE:.1f} %, and a "
            f"check needs that at {_LEAST_PLACES} operating points. Hold each point for longer."
        )
    if is_hit.sum() < _LEAST_HITS * is_check.sum():
        return (
            f"It predicted only {is_hit.sum()} of {is_check.sum()} visits to within "
            f"{wording.percent(HIT)}, and {wording.percent(_LEAST_HITS)} must be. Look for a "
            "signal that changed and is no input, or give the grid more points."
        )
    if covered.sum() >= max(_LEAST_COVERED * len(covered), 1):
        return ""
    places = _count_places(plan.clean(points_of(visits[is_hit], gp), table, gp), standing.place)
    if places < _LEAST_PLACES:
        passed = wording.count(places, "operating point")
        lacking = f"It has passed a check at {passed}, and needs {_LEAST_PLACES}."
    else:
        lacking = (
            f"Its checks cover {covered.sum()} of the rig's {len(covered)} operating points, and "
            f"{wording.percent(_LEAST_COVERED)} must be."
        )
    return f"{lacking} {plan.advice(standing)}".rstrip()


def _why_wide(table: Table, gp: GPConfig) -> str:
    if gp.residual_std != "auto":
        return 'Set residual_std = "auto", so that the data decide.'
    if noise.resolution_error(table) > USEFUL / 2:
        return "Log the evaporator's pressure with more digits."
    return (
        "The operating points do not predict each other that well. Run more of them, or look for "
        "a signal that changed and is no input."
    )

"""Whether a map can be trusted, in an engineer's words, from its evidence alone."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from kalpha.config.estimator import GPConfig
from kalpha.maps import plan, wording
from kalpha.maps.arrays import Array
from kalpha.maps.evidence import Evidence, Observations, in_spacings, on_the_grid, points_of
from kalpha.maps.suspects import hidden_input, impossible_outlet
from rgpdkf import GPMap

# As shares of Kα. A σ beyond the first is of no use to a controller, and a measurement less sure
# than the second checks nothing. A miss beyond the third is no hit, however wide the band.
_USEFUL, _SURE, _HIT = 0.025, 0.015, 0.03
# Measurements disagree if they differ by this share of Kα, and by this many σ.
_DISAGREEMENT, _SIGMAS = 0.04, 4.0
# Two steady points this many spacings apart are at one place.
_SAME_PLACE = 0.5
# A hit vouches for the grid points within a spacing, or within this share of the grid's range.
_REACH = 0.25
_LEAST_SHARE, _LEAST_PLACES, _LEAST_HITS = 0.5, 3, 0.8
# So many gross misses among so many checks in a row are no accident.
_GROSS, _IN_A_ROW = 3, 6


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

    def __str__(self) -> str:
        return " ".join([f"{self.status.capitalize()}.", *self.reasons])


NO_EVIDENCE_KEPT = Verdict(
    status="unverified",
    reasons=[
        "No measurements were kept with this map, and its band may be too narrow. Learn it anew "
        "from its log or recording."
    ],
)


def judge(gp: GPConfig, gp_map: GPMap, evidence: Evidence, seconds: float) -> Verdict:
    """`seconds` is the rig time that the map has learned from."""
    steady = _current(evidence.steady[on_the_grid(evidence.steady, gp)], gp)
    checks = _checks(evidence.visits)
    hints = hidden_input(gp, gp_map, evidence)
    against = (
        impossible_outlet(evidence)
        or _changed(gp, gp_map, steady, explained=bool(hints))
        or _off_the_map(gp, gp_map, steady)
        or _missed_visits(gp, checks)
    )
    if against:
        return Verdict(status="contradicted", reasons=[*against, *hints])

    checked = _checked(gp, gp_map, checks)
    hits, verified = checked.hits, checked.verified
    share, where = float(verified.mean()), np.flatnonzero(verified).tolist()
    if share >= _LEAST_SHARE and checked.enough_places and checked.enough_hits:
        worst = np.abs(hits["kalpha"] / hits["forecast"] - 1).max()
        reasons = [
            f"It predicted {len(hits)} of {len(checks)} visits to within {100 * worst:.1f} % "
            f"before it learned from them. That covers {100 * share:.0f} % of the grid."
        ]
        if share < 1:
            reasons.append(f"The rest is unchecked: {_next_run(gp, gp_map, evidence, checked)}")
        return Verdict(
            status="verified", reasons=reasons + hints, verified_share=share, verified_points=where
        )

    scatter = 2 * gp_map.gp.residual_std / max(abs(float(np.median(checked.mean))), 1e-100)
    if not seconds:
        reason = "It has learned nothing yet. Run the rig with learning on."
    elif scatter > 2 * _USEFUL and len(evidence.visits) > _LEAST_PLACES:
        remedy = (
            "Move between the points more slowly, or look for a signal that changed and is no "
            "input."
            if gp.residual_std == "auto"
            else 'Set residual_std = "auto", so that the data decide.'
        )
        reason = f"Its band is ±{100 * scatter:.0f} % at best, too wide for a check. {remedy}"
    elif not checked.enough_hits:
        reason = (
            f"It predicted only {len(hits)} of {len(checks)} visits. Let the rig settle at each "
            "point for a few minutes, and run the points again."
        )
    else:
        so_far = f"only {100 * share:.0f} % of the grid" if share else "no point"
        reason = (
            f"After {wording.duration(seconds)} of data, {so_far} has been checked by a second "
            f"visit, and half of the grid must be. Next, {_next_run(gp, gp_map, evidence, checked)}"
        )
    return Verdict(
        status="unverified", reasons=[reason, *hints], verified_share=share, verified_points=where
    )


def next_runs(gp: GPConfig, gp_map: GPMap, evidence: Evidence) -> list[plan.Step]:
    """What it takes to verify the whole grid. The verdict advises the first of these."""
    return _steps(gp, gp_map, evidence, _checked(gp, gp_map, _checks(evidence.visits)))


class _Checked(NamedTuple):
    hits: Observations
    mean: Array
    """At the grid points, as the next two are."""
    std: Array
    verified: NDArray[np.bool_]
    enough_hits: bool
    enough_places: bool


def _checked(gp: GPConfig, gp_map: GPMap, checks: Observations) -> _Checked:
    hits = checks[_is_hit(checks)]
    mean, std = (
        a.ravel(order="F") for a in gp_map.evaluate_mesh([a.values for a in gp_map.gp.axes])
    )
    places = len(np.unique(np.rint(in_spacings(points_of(hits, gp), gp)), axis=0))
    return _Checked(
        hits=hits,
        mean=mean,
        std=std,
        verified=_is_useful(mean, std) & _vouched_for(gp, gp_map, hits),
        enough_hits=len(hits) >= _LEAST_HITS * len(checks),
        enough_places=places >= min(_LEAST_PLACES, gp.size),
    )


def _is_useful(mean: Array, std: Array) -> NDArray[np.bool_]:
    return std <= _USEFUL * np.abs(mean)


def _current(steady: Observations, gp: GPConfig) -> Observations:
    """A point that the map did not learn from counts only until the rig is there again."""
    places = in_spacings(points_of(steady, gp), gp)
    again = np.triu(np.abs(places[:, None] - places).max(axis=2) <= _SAME_PLACE, 1).any(axis=1)
    return steady[np.flatnonzero((steady["learned"] > 0) | ~again)]


def _checks(visits: Observations) -> Observations:
    """The visits at which the map was sure enough to be proved wrong."""
    level = np.abs(visits["forecast"])
    sure = (visits["forecast_std"] <= _USEFUL * level) & (visits["error"] <= _SURE * level)
    return visits[np.flatnonzero(sure)]


def _miss(checks: Observations) -> tuple[Array, Array]:
    """As a share of Kα, and in σ."""
    miss = checks["kalpha"] - checks["forecast"]
    return miss / checks["forecast"], miss / np.hypot(checks["forecast_std"], checks["error"])


def _is_hit(checks: Observations) -> NDArray[np.bool_]:
    share, sigmas = _miss(checks)
    return (np.abs(share) <= _HIT) & (np.abs(sigmas) <= 2)


def _vouched_for(gp: GPConfig, gp_map: GPMap, hits: Observations) -> NDArray[np.bool_]:
    reach = np.array([max(1.0, _REACH * (axis.points - 1)) for axis in gp.inputs]) + 0.1
    apart = in_spacings(gp_map.gp.points, gp)[:, None] - in_spacings(points_of(hits, gp), gp)
    return np.asarray(np.any(np.all(np.abs(apart) <= reach, axis=2), axis=1))


def _steps(gp: GPConfig, gp_map: GPMap, evidence: Evidence, checked: _Checked) -> list[plan.Step]:
    return plan.steps(
        gp,
        evidence,
        hits=checked.hits,
        doubt=np.where(checked.verified, 0.0, np.maximum(checked.std, 1e-100)),
        is_known=lambda points: _is_useful(*gp_map.evaluate(points)),
        more_hits=not (checked.enough_hits and checked.enough_places),
    )


def _next_run(gp: GPConfig, gp_map: GPMap, evidence: Evidence, checked: _Checked) -> str:
    step = _steps(gp, gp_map, evidence, checked)[0]
    then = {
        "learn": "leave, and come back to it",
        "check": "to check it",
        "leave": "and go back",
    }[step.purpose]
    where, dwell = wording.place(gp, np.array(step.point)), wording.duration(step.seconds)
    return f"hold {where} for {dwell}, {then}."


def _changed(gp: GPConfig, gp_map: GPMap, steady: Observations, *, explained: bool) -> list[str]:
    """Two steady points at one place that do not agree. A signal may have `explained` why."""
    if len(steady) < 2:
        return []
    points = points_of(steady, gp)
    places, offset = in_spacings(points, gp), steady["kalpha"] - gp_map.evaluate(points)[0]
    apart = np.abs(places[:, None] - places).max(axis=2)
    # Row: the earlier point; column: the later. The map's slope may explain part of a change.
    change, measured = offset - offset[:, None], steady["kalpha"] - steady["kalpha"][:, None]
    change = np.where(np.abs(change) < np.abs(measured), change, measured)
    variance = steady["error"] ** 2 + steady["error"][:, None] ** 2
    variance += gp.drift_std**2 * np.abs(steady["start"] - steady["start"][:, None])
    allowed = np.maximum(_DISAGREEMENT * steady["kalpha"][:, None], _SIGMAS * np.sqrt(variance))
    earlier, later = np.nonzero(np.triu((apart <= _SAME_PLACE) & (np.abs(change) > allowed), 1))
    if not len(later):
        return []
    first = np.lexsort((-earlier, later))[0]
    old, new = steady[earlier[first]], steady[later[first]]
    share = change[earlier[first], later[first]] / old["kalpha"]
    others = len(set(later)) - 1
    more = (
        f", and {others} more test point{'s' if others > 1 else ''} changed too" if others else ""
    )
    said = (
        f"Kα at {wording.place(gp, points_of(new, gp))} was {wording.change(share)} "
        f"{wording.after(new)} than {wording.before(old)}{more}."
    )
    return [said] if explained else [f"{said} {_cause(share)}", _start_again(steady[later])]


def _off_the_map(gp: GPConfig, gp_map: GPMap, steady: Observations) -> list[str]:
    """A steady point that lies far outside the band."""
    if gp.drift_std:  # the map is meant to leave old points behind
        steady = steady[-1:]
    mean, std = gp_map.evaluate(points_of(steady, gp))
    allowed = np.maximum(_DISAGREEMENT * steady["kalpha"], 3 * np.hypot(std, steady["error"]))
    excess = np.abs(steady["kalpha"] - mean) / allowed
    if not (excess > 1).any():
        return []
    worst, point = excess.argmax(), steady[excess.argmax()]
    share = point["kalpha"] / mean[worst] - 1
    said = (
        f"At {wording.place(gp, points_of(point, gp))} the rig settled {wording.after(point)} at "
        f"Kα = {point['kalpha']:.3f}, which is {wording.change(share)} than the map says."
    )
    if not point["learned"]:
        return [f"{said} {_cause(share)}", _start_again(steady[excess > 1])]
    return [
        said,
        "The map cannot follow its own data. Give the grid more points there, and leave "
        "filter.method and residual_std at their defaults.",
    ]


def _missed_visits(gp: GPConfig, checks: Observations) -> list[str]:
    """Visits in a row that came out far from what the map had said."""
    recent = np.arange(len(checks)) >= len(checks) - _IN_A_ROW
    checks = checks[recent | (checks["learned"] > 0)]
    share, sigmas = _miss(checks)
    gross = np.flatnonzero((np.abs(share) > _DISAGREEMENT) & (np.abs(sigmas) > _SIGMAS))
    for index in range(len(gross) - _GROSS + 1):
        run = gross[index : index + _GROSS]
        if run[-1] - run[0] < _IN_A_ROW:
            first, usual = checks[run[0]], float(np.median(share[run]))
            return [
                f"Kα was {wording.change(usual)} than the map had predicted, at several points "
                f"{wording.after(first)}, the first at {wording.place(gp, points_of(first, gp))}. "
                f"{_cause(usual)}",
                _start_again(checks[run]),
            ]
    return []


def _cause(share: float) -> str:
    return (
        "Frost, fouling, or less air or water?" if share < 0 else "A defrost, or more air or water?"
    )


def _start_again(disagreeing: Observations) -> str:
    if disagreeing["learned"].any():
        return (
            "The map mixes both states. Find the cause, then restore a snapshot from before, or "
            "reset the map and run the points again."
        )
    return "The map has not learned from this. Find the cause, and run those points again."

"""Where to run the rig, in what order and for how long, until its map is verified.

The plan is a test matrix: both ends and the middle of each input. Each point is run once to learn
it and once more to check it. The order is fixed, so the plan holds still while it is followed.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from kalpha.config.estimator import GPConfig
from kalpha.maps.arrays import Array
from kalpha.maps.evidence import Evidence, Observations, in_spacings, points_of

Mask = NDArray[np.bool_]

# A visit this many spacings from a point of the plan was a visit to it.
_NEAR = 0.45
# A hunting valve may take the rig this many spacings away, and for this many seconds unseen.
_SWING, _BREAK = 0.9, 60.0
# In seconds: the dwell before the rig has ever settled, what it needs once settled, and its limits.
_FIRST_DWELL, _SETTLED_FOR, _SHORTEST_DWELL, _LONGEST_DWELL = 240.0, 120.0, 180.0, 1800.0
# A shorter visit is the rig passing through. One of this share of the dwell is a whole one.
_ARRIVED, _WHOLE = 15.0, 0.75
# How many points are added at a time where the matrix leaves gaps.
_GAPS = 4


class Step(BaseModel):
    point: list[float] = Field(description="The GP's inputs, each in its axis's unit.")
    seconds: float = Field(description="How long to hold it.")
    purpose: Literal["learn", "check", "leave"] = Field(
        description="A check must be a new visit, so the rig may have to leave a point first."
    )
    held: float = Field(default=0.0, description="For how many seconds the rig has been there.")


def steps(
    gp: GPConfig,
    evidence: Evidence,
    *,
    hits: Observations,
    doubt: Array,
    is_known: Callable[[Array], Mask],
    more_hits: bool,
) -> list[Step]:
    """`hits` are the visits that the map predicted, and `more_hits` says that they are too few.
    `doubt` is the map's σ at each grid point, and 0 at those that are verified."""
    if not (doubt.any() or more_hits):
        return []
    dwell, places = _dwell(evidence), _matrix(gp)
    visits = _stays(places, evidence.visits, gp)
    last = visits[-1:]
    staying = bool(len(last) and _ARRIVED <= last["seconds"][0] < dwell)
    earlier_hits = hits[~_is_during(hits, last[0])] if staying else hits
    wanted = np.asarray(~_visited(places, earlier_hits, gp).any(axis=1))
    if not wanted.any() and more_hits:
        wanted[:] = True
    elif not wanted.any():
        in_a_gap = staying and not _visited(places, last, gp).any()
        gaps = _gaps(gp, doubt, last if in_a_gap else last[:0])
        places, wanted = np.vstack([places, gaps]), np.append(wanted, np.ones(len(gaps), bool))

    lower, upper = np.array([axis.range for axis in gp.inputs]).T
    points = lower + places * (upper - lower) / [axis.points - 1 for axis in gp.inputs]
    whole = _visited(places, visits[visits["seconds"] >= _WHOLE * dwell], gp).sum(axis=1)
    order = [int(i) for i in np.argsort(whole, kind="stable") if wanted[i]]
    to_learn = ~is_known(points) & (whole == 0)
    here = next(iter(np.flatnonzero(_visited(places, last, gp).any(axis=1)).tolist()), None)

    def step(index: int, purpose: Literal["learn", "check", "leave"], held: float = 0.0) -> Step:
        return Step(point=points[index].tolist(), seconds=dwell, purpose=purpose, held=held)

    plan = []
    if staying and here in order:
        assert here is not None
        is_check = len(earlier_hits) < len(hits)
        plan.append(step(here, "check" if is_check else "learn", float(last["seconds"][0])))
        to_learn[here] = False
        if is_check:
            order.remove(here)
    learning = [index for index in order if to_learn[index]]
    plan += [step(index, "learn") for index in learning]
    before = learning[-1] if learning else here
    if order and order[0] == before:
        order = [*order[1:], order[0]]
    if order and order[0] == before:
        apart = np.abs(places - places[order[0]]).max(axis=1)
        plan.append(step(int(np.where(apart >= 1, apart, np.inf).argmin()), "leave"))
    return plan + [step(index, "check") for index in order]


def _stays(places: Array, visits: Observations, gp: GPConfig) -> Observations:
    """The visits, with those that swing about one place as one. A hunting valve cuts them up."""
    apart = np.abs(in_spacings(points_of(visits, gp), gp)[:, None] - places).max(axis=2)
    about = np.where(apart.min(axis=1) < _SWING, apart.argmin(axis=1), -1)
    stays, count = visits.copy(), 0
    for index, visit in enumerate(visits):
        stay = stays[count - 1]
        same = index and about[index] == about[index - 1] >= 0
        if same and abs(visit["start"] - stay["end"]) <= _BREAK:
            share = visit["seconds"] / (stay["seconds"] + visit["seconds"])
            stay["point"] += share * (visit["point"] - stay["point"])
            stay["seconds"] += visit["end"] - stay["end"]
            stay["end"] = visit["end"]
        else:
            stays[count], count = visit, count + 1
    return stays[:count]


def _is_during(visits: Observations, stay: np.void) -> Mask:
    return np.asarray((stay["start"] <= visits["start"]) & (visits["start"] <= stay["end"]))


def _dwell(evidence: Evidence) -> float:
    """In whole minutes, by how long this rig has taken to settle."""
    starts = evidence.steady["start"][:, None]
    since_arrival = starts - evidence.visits["start"]
    settling = since_arrival[(since_arrival >= 0) & (starts < evidence.visits["end"])]
    if not len(settling):
        return _FIRST_DWELL
    minutes = math.ceil((float(np.median(settling)) + _SETTLED_FOR) / 60)
    return min(max(60.0 * minutes, _SHORTEST_DWELL), _LONGEST_DWELL)


def _matrix(gp: GPConfig) -> Array:
    """In spacings, as a snake: one input changes from each point to the next, mostly the first."""
    rows: list[list[float]] = [[]]
    for axis in gp.inputs:
        levels = np.linspace(0, axis.points - 1, min(axis.points, 3)).tolist()
        rows = [
            [*row, level]
            for turn, level in enumerate(levels)
            for row in (reversed(rows) if turn % 2 else rows)
        ]
    return np.array(rows)


def _gaps(gp: GPConfig, doubt: Array, under_way: Observations) -> Array:
    """In spacings: the least known grid points, no two of them neighbours."""
    shape = [axis.points for axis in gp.inputs]
    grid = np.column_stack(np.unravel_index(np.arange(gp.size), shape, order="F")).astype(float)
    chosen = list(np.rint(in_spacings(points_of(under_way, gp), gp)))
    for index in np.argsort(-doubt, kind="stable")[: np.count_nonzero(doubt)]:
        if all(np.abs(grid[index] - other).max() > 1 for other in chosen):
            chosen.append(grid[index])
        if len(chosen) == _GAPS:
            break
    return np.array(chosen)


def _visited(places: Array, visits: Observations, gp: GPConfig) -> Mask:
    """A row for each place, and a column for each visit."""
    apart = places[:, None] - in_spacings(points_of(visits, gp), gp)
    return np.asarray(np.abs(apart).max(axis=2) <= _NEAR)

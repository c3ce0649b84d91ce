"""Where to run the rig, in what order and for how long, until its map is verified.

Over stated ranges the plan is a test matrix: both ends and the middle of each input. Otherwise it
keeps to where the rig has been. Each point is run once to learn it and once more to check it. The
order is fixed, so the plan holds still while it is followed.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from kalpha.arrays import Array, Indices, Mask, Records
from kalpha.config.estimator import GPConfig
from kalpha.maps import wording
from kalpha.maps.checks import points_of
from kalpha.observations import grid
from kalpha.observations.table import STEADY, Table, merged
from rgpdkf import GPMap

# In seconds: the dwell before the rig has ever settled, what it needs once settled, and its limits.
_FIRST_DWELL, _SETTLED_FOR, _SHORTEST_DWELL, _LONGEST_DWELL = 240.0, 120.0, 180.0, 1800.0
# A shorter time is the rig passing through. A visit of this share of the dwell is a whole one.
_ARRIVED, _WHOLE = 15.0, 0.5
# How many points are added at a time where the matrix leaves gaps.
_GAPS = 4
# A rig that has been at fewer places than this is asked to go so many places' sizes further.
_FEW_PLACES, _FURTHER = 3, 1.25


class Step(BaseModel):
    point: list[float] = Field(description="The GP's inputs, each in its axis's unit.")
    seconds: float = Field(description="How long to hold it.")
    purpose: Literal["learn", "check", "leave"] = Field(
        description="A check must be a new visit, so the rig may have to leave a point first."
    )
    held: float = Field(default=0.0, description="For how many seconds the rig has been there.")
    superheat: float | None = Field(
        default=None, description="In K, whatever the unit of its axis. Null if it is no input."
    )


class Standing(NamedTuple):
    """How far a map has come."""

    gp: GPConfig
    map: GPMap
    table: Table
    visits: Records
    is_hit: Mask
    place: Array
    """The size of a place along each input."""
    most_std: float
    """The largest σ that is of use."""
    checked_points: Indices
    is_enough: bool
    """Whether it is verified."""


def steps(standing: Standing, *, nearby: bool) -> list[Step]:
    gp, visits = standing.gp, standing.visits
    matrix = grid.distinct(clean(_matrix(gp), standing.table, gp), grid.spacings(gp) / 4)
    points, dwell = _nearby(standing) if nearby else matrix, _dwell(standing.table)
    visited = points_of(visits, gp)
    here, held = _present(standing, points)
    staying = here is not None and _ARRIVED <= held < dwell
    # The visit under way counts once it has lasted its time.
    at = grid.near(points, visited, standing.place)
    under_way = np.zeros(len(visits), bool)
    under_way[-1:] = at[here, -1:] if staying else False
    wanted = (at & standing.is_hit & ~under_way).sum(axis=1) == 0
    if not wanted.any() and not standing.is_enough:
        wanted[:] = True
    elif not (wanted.any() or nearby):
        points = np.vstack([points, _gaps(standing)])
        wanted, at = (
            np.arange(len(points)) >= len(wanted),
            grid.near(points, visited, standing.place),
        )
        here, held = _present(standing, points)
        staying = here is not None and _ARRIVED <= held < dwell

    whole = (at & (visits["seconds"] >= _WHOLE * dwell) & ~under_way).sum(axis=1)
    order = [int(index) for index in np.argsort(whole, kind="stable") if wanted[index]]
    to_learn = (standing.map.evaluate(points)[1] > standing.most_std) & (whole == 0)

    def step(index: int, purpose: Literal["learn", "check", "leave"], held: float = 0.0) -> Step:
        return Step(point=points[index].tolist(), seconds=dwell, purpose=purpose, held=held)

    plan = []
    if staying and here is not None and here in order:
        is_check = bool((standing.is_hit & under_way).any())
        plan.append(step(here, "check" if is_check else "learn", held))
        to_learn[here] = False
        if is_check:
            order.remove(here)
    learning = [index for index in order if to_learn[index]]
    plan += [step(index, "learn") for index in learning]
    before = learning[-1] if learning else here
    if order and order[0] == before:
        order = [*order[1:], order[0]]
    apart = (
        (np.abs(points - points[order[:1] or [0]]) / standing.place).max(axis=1) if order else []
    )
    if order and order[0] == before and np.max(apart) > 1:
        plan.append(step(int(np.where(np.greater(apart, 1), apart, np.inf).argmin()), "leave"))
    return plan + [step(index, "check") for index in order]


def operating_points(standing: Standing) -> Array:
    """Where the rig has stayed for a minute, or for as long as it usually stays anywhere."""
    gp, visits = standing.gp, standing.visits
    if len(visits):
        visits = visits[visits["seconds"] >= min(STEADY - 1e-3, np.median(visits["seconds"]))]
    points = clean(points_of(visits, gp), standing.table, gp)
    return grid.distinct(points, standing.place).clip(*grid.bounds(gp.inputs))


def clean(points: Array, table: Table, gp: GPConfig) -> Array:
    """At no run time. Its passing is no move of the rig, and no one can hold it."""
    points = points.copy()
    if (axis := table.run_time_axis(gp)) is not None:
        points[:, axis] = gp.inputs[axis].range[0]
    return points


def advice(standing: Standing) -> str:
    """The first step among points where the rig has been, as a sentence."""
    for step in steps(standing, nearby=True)[:1]:
        then = {
            "learn": "leave, and come back to it",
            "check": "to check it",
            "leave": "and go back",
        }
        where = wording.place(standing.gp.inputs, np.array(step.point), standing.table)
        return f"Hold {where} for {wording.duration(step.seconds)}, {then[step.purpose]}."
    return ""


def _present(standing: Standing, points: Array) -> tuple[int | None, float]:
    """The point that the rig is at, and for how long it has been there on average."""
    table, gp, visits = standing.table, standing.gp, standing.visits
    if not (len(table.rows) and len(points)):
        return None, 0.0
    elsewhere = ~grid.near(points, points_of(visits, gp), standing.place)
    latest = table.points(table.rows[-1:], gp)
    for index in np.argsort((np.abs(points - latest) / standing.place).max(axis=1))[:2].tolist():
        left = np.flatnonzero(table.rows["stay"] == visits["number"][elsewhere[index]][-1:].sum())
        rows = table.rows[left[-1] + 1 if len(left) else 0 :]
        rows = rows[rows["start"] >= visits["end"][elsewhere[index]][-1:].sum() - 1e-3]
        mean = table.points(merged(rows, np.zeros(len(rows))), gp)
        if grid.near(mean, points[index : index + 1], standing.place).any():
            return index, float(rows["seconds"].sum())
    return None, 0.0


def _dwell(table: Table) -> float:
    """In whole minutes, by how long this rig has taken to settle."""
    steady = table.steady
    between = steady["start"][1:] - steady["end"][:-1]
    settling = between[(between >= 0) & (between < _LONGEST_DWELL)]
    if not len(settling):
        return _FIRST_DWELL
    minutes = math.ceil((float(np.median(settling)) + _SETTLED_FOR) / 60)
    return min(max(60.0 * minutes, _SHORTEST_DWELL), _LONGEST_DWELL)


def _matrix(gp: GPConfig) -> Array:
    """As a snake: one input changes from each point to the next, mostly the first."""
    rows: list[list[float]] = [[]]
    for axis in gp.inputs:
        levels = np.linspace(*axis.range, min(axis.points, 3)).tolist()
        rows = [
            [*row, level]
            for turn, level in enumerate(levels)
            for row in (reversed(rows) if turn % 2 else rows)
        ]
    return np.array(rows)


def _nearby(standing: Standing) -> Array:
    """Where the rig has stayed. If that is too few places, also a little to each side of the
    first, along the first input."""
    gp, visited = standing.gp, operating_points(standing)
    if not 0 < len(visited) < _FEW_PLACES:
        return visited
    sideways = np.outer([1, -1, 2, -2], _FURTHER * standing.place * np.eye(len(gp.inputs))[0])
    more = (visited[0] + sideways).clip(*grid.bounds(gp.inputs))
    return grid.distinct(np.vstack([visited, more]), standing.place)[:_FEW_PLACES]


def _gaps(standing: Standing) -> Array:
    """The least known of the grid points that are not checked."""
    points = np.delete(standing.map.gp.points, standing.checked_points, axis=0)
    points = points[(points == clean(points, standing.table, standing.gp)).all(axis=1)]
    by_doubt = points[np.argsort(-standing.map.evaluate(points)[1], kind="stable")]
    return grid.distinct(by_doubt, 2 * standing.place)[:_GAPS]

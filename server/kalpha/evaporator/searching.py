"""The error model's few sizes, their priors, and the search for the likeliest."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple


class Guess(NamedTuple):
    """What is searched: as in `ErrorModel`, but with each Kα as a share of the usual one."""

    storage_time: float
    passing: float
    passing_life: float
    active_noise: float
    noise: float
    lasting: float
    lasting_life: float
    lasting_reach: float
    """How far the inputs must move for the lasting error to be another, in grid spacings."""
    smoothness: float
    """The length scale, as a share of the longest allowed."""


# Each has a log-normal prior, and is searched in steps of its logarithm.
CENTRE = Guess(10.0, 3.0, 15.0, 1.0, 0.003, 0.005, 3000.0, 2.0, 1.0)
_SPREAD = Guess(2.0, 1.2, 1.5, 1.5, 2.0, 1.2, 1.0, 1.0, 0.3)
_STEP = Guess(0.35, 0.35, 0.35, 0.35, 0.35, 0.35, 0.35, 0.35, 0.15)
_LEAST = Guess(0.1, 0.01, 1.0, 0.01, 0.002, 0.002, 10.0, 0.1, 0.1)
# A passing error is smooth, which would pass for a life without end. The activity ends it sooner.
MOST = Guess(1000.0, 1000.0, 90.0, 1000.0, 1.0, 0.2, 1e6, 100.0, 1.0)
_AXES = range(len(Guess._fields))
# A second place to search from: an evaporator that is just as the paper has it.
_AS_THE_PAPER = CENTRE._replace(storage_time=0.15, passing=0.5, active_noise=0.3)
# Of the errors whose log evidence is within this of the best, the largest is taken.
_CAUTION = 1.0


def search(loss: Callable[[Guess], float]) -> Guess:
    """Downhill on a lattice, so that rounding cannot move the result by a little."""
    Steps = tuple[int, ...]

    def guess_at(steps: Steps) -> Guess:
        return Guess._make(map(_value_at, _AXES, steps))

    @cache
    def cost(steps: Steps) -> float:
        prior = sum(map(_prior_cost_at, _AXES, steps))
        return prior + loss(guess_at(steps)) if prior < math.inf else prior

    def moved(steps: Steps, index: int, by: int) -> Steps:
        return (*steps[:index], steps[index] + by, *steps[index + 1 :])

    def descend(start: Guess) -> Steps:
        parts = zip(start, CENTRE, _STEP, strict=True)
        steps, last = tuple(round(math.log(x / centre) / step) for x, centre, step in parts), None
        while steps != last:
            last = steps
            for index in range(len(steps)):
                for by in (1, -1):
                    while cost(moved(steps, index, by)) < cost(steps) - 1e-3:
                        steps = moved(steps, index, by)
        return steps

    steps = min(descend(CENTRE), descend(_AS_THE_PAPER), key=cost)
    for index in map(Guess._fields.index, ("passing", "lasting")):
        allowed = cost(steps) + _CAUTION
        while cost(moved(steps, index, 1)) < allowed:
            steps = moved(steps, index, 1)
    return guess_at(steps)


@cache
def _value_at(axis: int, count: int) -> float:
    return CENTRE[axis] * math.exp(_STEP[axis] * count)


@cache
def _prior_cost_at(axis: int, count: int) -> float:
    allowed = _LEAST[axis] <= _value_at(axis, count) <= MOST[axis]
    return (count * _STEP[axis] / _SPREAD[axis]) ** 2 / 2 if allowed else math.inf

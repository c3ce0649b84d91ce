"""The run plan, followed on simulated coils that store heat."""

import numpy as np
import pytest

from benchmarks.coil import conditions_of
from benchmarks.coil_cases import Case, draw
from kalpha.frames import Frame
from kalpha.learning.pipeline import Pipeline
from kalpha.maps.learned import Learned
from kalpha.maps.plan import steps
from tests.support.rigs import demo_with, rig_of

pytestmark = pytest.mark.slow


def plan_of(gp, learned, nearby=False):
    return steps(learned.assessment(gp).standing, nearby=nearby)


def follow(seed, points=5):
    """Always run the plan's first step. Yields the plan and the verdict after each."""
    case = draw(seed)._replace(row=2.0)
    rig = case.rig()
    gp = rig.gp.replace(inputs=tuple(axis.replace(points=points) for axis in rig.gp.inputs))
    pipeline, stages, done = Pipeline(rig.replace(gp=gp), learning=True), [], 0
    plan = plan_of(gp, pipeline.learned())
    while plan and len(stages) < 40:
        stages.append((max(plan[0].seconds - plan[0].held, 30.0), *plan[0].point))
        log = case._replace(stages=np.array(stages)).columns()
        times = log.pop("time")
        rows = (
            Frame(times[i], {name: log[name][i] for name in log}) for i in range(done, len(times))
        )
        pipeline.process(list(rows))
        done, learned = len(times), pipeline.learned()
        plan, verdict = plan_of(gp, learned), learned.verdict(gp)
        yield gp, plan, verdict


@pytest.mark.parametrize(("seed", "points"), [(200, 5), (201, 5), (202, 8)])
def test_following_the_plan_verifies_the_whole_grid(seed, points):
    *_, (_, plan, verdict) = follow(seed, points)
    assert (verdict.status, verdict.verified_share, plan) == ("verified", 1.0, [])


def test_with_guessed_ranges_the_plan_keeps_near_the_rig():
    case = Case(np.array([(400.0, 50, 8)]), row=2.0)
    gp = case.rig().gp
    assert plan_of(gp, Learned.nothing(gp), nearby=True) == []
    for _ in range(12):
        pipeline = Pipeline(case.rig(), learning=True)
        pipeline.process(case.frames())
        learned = pipeline.learned()
        plan, verdict = plan_of(gp, learned, nearby=True), learned.verdict(gp)
        if not plan:
            break
        assert np.all(np.abs([np.subtract(step.point, (50, 8)) for step in plan]) < (8, 1))
        case = case._replace(stages=np.vstack([case.stages, (plan[0].seconds, *plan[0].point)]))
    assert (verdict.status, plan) == ("verified", [])
    assert 0 < verdict.verified_share < 0.3


def test_the_plan_holds_still_while_its_first_step_is_run_although_the_valve_hunts():
    case = draw(200)._replace(row=2.0)
    gp, pipeline = case.rig().gp, Pipeline(case.rig(), learning=True)
    first, second, *_ = plan_of(gp, pipeline.learned())
    conditions = conditions_of(case._replace(stages=np.array([(300.0, *first.point)])))
    seen = []
    for minute in np.split(conditions, 5):
        pipeline.advance(minute)
        seen.append(plan_of(gp, pipeline.learned())[0])
    assert [step.point for step in seen[:3]] == [first.point] * 3
    assert [step.held for step in seen[:3]] == pytest.approx([60, 120, 180], abs=15)
    assert seen[-1].point == second.point


@pytest.mark.parametrize(("inputs", "places"), [(1, 3), (2, 9), (4, 54)])
def test_a_new_map_is_learned_and_checked_by_moving_one_input_at_a_time(inputs, places):
    gp = rig_of(demo_with(inputs)).gp
    plan = plan_of(gp, Learned.nothing(gp))
    assert [step.purpose for step in plan] == ["learn"] * places + ["check"] * places
    moved = np.count_nonzero(np.diff([step.point for step in plan[:places]], axis=0), axis=1)
    assert (moved == 1).all()

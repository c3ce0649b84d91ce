"""The adaptive method on a coil that stores heat. The seeds are none of those it was made on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.coil import conditions_of
from benchmarks.coil_cases import GRID, Case, Valve, matrix, steps
from kalpha.evaporator.records import named
from kalpha.learning.drift import Drift
from kalpha.learning.pipeline import Pipeline
from kalpha.learning.refit import refit
from kalpha.maps import modelfile
from kalpha.maps.modelfile import ModelFile

STEPS = Case(steps(np.random.default_rng(71)), row=0.5, seed=71)
MATRIX = Case(matrix(300), seed=72)


@cache
def truth():
    return STEPS.truth


@cache
def log(name):
    return conditions_of({"steps": STEPS, "matrix": MATRIX}[name])


def learn(rig, conditions, start=None):
    pipeline = Pipeline(rig, start, learning=True)
    pipeline.advance(conditions)
    return pipeline.learned()


def misses(rig, learned):
    mean, std = learned.map(rig.gp).evaluate(GRID)
    return np.abs(mean - truth()), std


def is_right(rig, learned):
    miss, std = misses(rig, learned)
    return is_honest(rig, learned) and np.sqrt(np.mean(miss**2)) <= 0.015 and std.mean() <= 0.025


def is_honest(rig, learned):
    miss, std = misses(rig, learned)
    return np.mean(miss < 2 * std) >= 0.9 and (miss < 4 * std).all()


@pytest.mark.parametrize(("name", "case"), [("steps", STEPS), ("matrix", MATRIX)])
def test_the_map_is_right_where_the_papers_is_not(name, case):
    assert is_right(case.rig(), learn(case.rig(), log(name)))
    assert not is_right(case.rig("paper"), learn(case.rig("paper"), log(name)))


def test_the_band_is_honest_at_every_age_also_between_two_refits():
    rig = STEPS.rig()
    pipeline = Pipeline(rig, learning=True)
    for part in np.array_split(log("steps"), 113):
        pipeline.advance(part)
        miss, std = misses(rig, pipeline.learned())
        assert (miss < 3.5 * std).all()


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ("evaporator", "volume", 0.004),
        ("evaporator", "volume", 0.036),
        ("evaporator", "sensor_lag", 0.0),
        ("evaporator", "sensor_lag", 15.0),
        ("filter", "process_std", 0.0),
        ("filter", "process_std", 3000.0),
        ("gp", "length_scale", 0.7),
    ],
)
def test_what_users_can_only_guess_hardly_matters(table, key, value):
    rig = STEPS.rig()
    other = rig.replace(**{table: getattr(rig, table).replace(**{key: value})})
    ours, theirs = (learn(r, log("steps")).map(r.gp).evaluate(GRID)[0] for r in (rig, other))
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.004


@pytest.mark.parametrize("hunting", [0.0, 0.04])
def test_a_night_at_one_point_is_no_knowledge_of_another(hunting):
    case = Case(
        np.array([[4 * 3600.0, 45, 7]]), valve=Valve(hunting=hunting), source_swing=1.5, row=2.0
    )
    rig = case.rig()
    learned = learn(rig, conditions_of(case))
    here, there = learned.map(rig.gp).evaluate([(45, 7), (70, 12)])[1]
    assert is_honest(rig, learned)
    assert here < 0.03 < 0.1 < there
    assert len(learned.table.rows) < 600


def test_the_filter_learns_a_new_point_by_itself_as_a_refit_would():
    """Two ways to the same map: a step for each frame, and a regression on the table."""
    rig, conditions = MATRIX.rig(), log("matrix")
    pipeline = Pipeline(rig, learning=True)
    pipeline.advance(conditions[:1800])
    before, found = pipeline.learned(), 0
    for part in np.array_split(conditions[1800:2400], 60):
        pipeline.advance(part)
        now = pipeline.learned()
        if now.errors is before.errors:
            found += 1
            refitted = refit(now.table, rig.gp).map.evaluate(part["point"][-1:, :2])
            mean, std = now.map(rig.gp).evaluate(part["point"][-1:, :2])
            assert not now.same_as(before)
            assert abs(mean - refitted[0]) < 2 * np.hypot(std, refitted[1])
        before = now
    assert found > 40


def test_a_map_by_the_paper_evaluates_as_before_and_passes_on_no_certainty():
    paper, rig = STEPS.rig("paper"), STEPS.rig()
    whole = ModelFile.of("coil", paper, learn(paper, log("steps")))
    assert is_right(rig, learn(rig, log("matrix")[:20], whole.learned_for("coil")))

    stored = modelfile.parse(whole.model_dump_json(exclude={"observations", "resume"}), "it")
    assert not stored.differences(rig)
    assert "first guess" in stored.notes_on_going_on("coil", rig)[0]
    assert not stored.notes_on_going_on("coil", paper)

    frozen = log("matrix")[:200].copy()
    frozen["learning"] = False
    kept = learn(rig, frozen, stored.learned_for("coil"))
    np.testing.assert_array_equal(kept.map(rig.gp).evaluate(GRID), stored.map.evaluate(GRID))

    young = learn(rig, log("matrix")[:20], kept)
    assert is_honest(rig, young)
    far_mean, far_std = young.map(rig.gp).evaluate([(60, 8)])
    assert far_std > 0.15
    assert far_mean == pytest.approx(stored.map.evaluate([(60, 8)])[0], abs=0.1)
    again = modelfile.parse(ModelFile.of("coil", rig, young).model_dump_json(), "it")
    assert not again.notes_on_going_on("coil", rig)
    assert is_right(rig, learn(rig, log("matrix")[20:], again.learned))


def test_a_wild_map_cannot_keep_itself_from_learning():
    rig, right = MATRIX.rig(), learn(MATRIX.rig(), log("matrix")[:50])
    wild = replace(right, weights=right.weights - 4, weight_cov=right.weight_cov * 1e-6)
    relearned, usual = learn(rig, log("matrix")[50:], wild), learn(rig, log("matrix")[50:], right)
    assert relearned.frames == usual.frames
    assert is_right(rig, relearned)


def test_with_drift_std_the_map_follows_a_rig_that_changes():
    case = Case(np.array([[3600.0, 50, 8]]), frost=(1800.0, 0.8))
    conditions, rig = conditions_of(case), case.rig()
    forgetful = rig.replace(gp=rig.gp.replace(drift_std=0.002))
    recent = named(Pipeline(rig, learning=True).advance(conditions))["recent_kalpha"][-200:].mean()
    (steady, wide), (following, narrow) = (
        learn(each, conditions).map(each.gp).evaluate([(50, 8)]) for each in (rig, forgetful)
    )
    assert following == pytest.approx(recent, abs=0.01)
    assert 0.03 < steady - recent < 2 * wide
    assert narrow < wide


def test_the_table_stays_bounded_and_the_map_right_in_a_long_run():
    case = STEPS._replace(stages=steps(np.random.default_rng(73), count=200), row=2.0)
    rig = case.rig()
    learned = learn(rig, conditions_of(case))
    assert 400 <= len(learned.table.rows) < 600
    assert is_right(rig, learned)


@pytest.mark.parametrize("learning", [False, True])
def test_frost_is_flagged_within_five_minutes_and_steps_are_not(learning):
    rig, stages = MATRIX.rig(), steps(np.random.default_rng(74), count=70)
    reference = learn(rig, log("matrix"))
    conditions = conditions_of(Case(stages, frost=(3600.0, 0.9), seed=74))
    conditions["learning"] = learning
    pipeline = Pipeline(rig, reference, learning=learning)
    pipeline.judge_by(reference.errors)
    drift = Drift(reference.map(rig.gp), rig.alarms.drift)
    (time, change), *_ = drift.add(conditions["time"], named(pipeline.advance(conditions)))
    assert 3600 < time < 3900
    assert -0.1 < change < -0.04

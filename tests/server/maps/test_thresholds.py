"""Each limit of the verdict, from just inside and just outside."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from benchmarks.coil_cases import draw_hard
from kalpha.frames import Frame
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import checks, verdict
from kalpha.maps.modelfile import ModelFile
from tests.support.rigs import at, in_kelvin, pipeline_of

RIG = in_kelvin().replace(steady_rows=True)
MATRIX = tuple(product((30, 38, 46, 54, 62, 70), (4, 6, 8, 10, 12)))
LINE = tuple((speed, 8) for speed in np.linspace(30, 70, 8).tolist())


@cache
def learned(points):
    return pipeline_of(RIG, [at(*point) for point in points]).learned()


@pytest.fixture
def judged(monkeypatch):
    """The verdict on exact test points, had the first `count` had these shares of their Kα."""

    def judge(points=MATRIX, count=None, steady=True, **shares):
        def stays_of(*arguments):
            stays = checks.stays_of(*arguments)
            stays["steady"], level = steady, np.median(stays["kalpha"])
            for name, share in shares.items():
                of = level if name == "mapped_std" else stays["kalpha"][:count]
                stays[name][:count] = share * of
            return stays

        monkeypatch.setattr(verdict, "stays_of", stays_of)
        return replace(learned(points)).verdict(RIG.gp)

    return judge


@pytest.mark.parametrize(
    ("name", "inside", "outside", "words"),
    [
        ("predicted", 1.029, 1.031, "only 0 of 30 visits to within 3 %"),
        ("predicted", 0.971, 0.969, "only 0 of 30 visits to within 3 %"),
        ("mapped", 1.029, 1.031, "only 0 of 30 visits to within 3 %"),
        ("error", 0.0149, 0.0151, "Only 0 of 30 visits measured Kα to 1.5 %"),
        ("predicted_std", 0.059, 0.061, "passed a check at no operating point,"),
        ("mapped_std", 0.0224, 0.0226, "passed a check at no operating point,"),
    ],
)
def test_what_a_hit_is(judged, name, inside, outside, words):
    assert judged(**{name: inside}).status == "verified"
    failed = judged(**{name: outside})
    assert (failed.status, failed.region, words in failed.reasons[0]) == ("unverified", None, True)


def test_four_checks_in_five_must_be_hits(judged):
    assert judged(count=6, predicted=1.1).status == "verified"
    assert "only 23 of 30 visits" in judged(count=7, predicted=1.1).reasons[0]


def test_a_miss_does_not_count_where_the_prediction_knew_that_it_was_unsure(judged):
    assert judged(count=7, predicted=1.1, predicted_std=0.03).status == "verified"
    assert judged(count=7, predicted=1.1, predicted_std=0.018).status == "unverified"


def test_the_region_must_hold_half_of_the_operating_points(judged):
    assert judged(LINE, count=4, error=0.02).status == "verified"
    assert "cover 3 of the rig's 8" in judged(LINE, count=5, error=0.02).reasons[0]


def test_three_places_are_needed_however_often_the_rig_is_at_two(judged):
    sure = {"predicted": 1.0, "predicted_std": 0.01, "mapped_std": 0.01}
    assert judged(LINE[2:5] * 3, **sure).status == "verified"
    assert "stayed at 2 operating points" in judged(LINE[2:4] * 9, **sure).reasons[0]
    assert judged(LINE[2:6], count=2, error=0.02).status == "unverified"


def test_the_region_ends_near_the_hits_and_has_holes_far_from_them(judged):
    def holds(region, *points, std=0.01):
        return region.holds(np.array(points, float), np.full(len(points), std)).tolist()

    line = judged(LINE[:5]).region
    assert line.words == "compressor 30 to 55 Hz, superheat 7.8 to 8.2 K"
    assert holds(line, (53, 8), (56, 8), (40, 8.5), (40, 8.8)) == [True, False, True, False]
    level = at(LINE[2][0])["mass_flow"] / at(50)["mass_flow"]
    assert holds(line, (40, 8), std=0.0222 * level) + holds(line, (40, 8), std=0.0228 * level) == [
        True,
        False,
    ]
    ends = judged(tuple(product((30, 70), (4, 6, 8, 10, 12)))).region
    assert holds(ends, (40.9, 8), (41.1, 8)) == [True, False]
    assert ends.words == "compressor 30 and 70 Hz, superheat 4 to 12 K"


def test_a_band_that_is_too_wide_is_named_with_its_cause():
    for residual_std, status in (0.015, "verified"), (0.03, "unverified"):
        rig = RIG.replace(gp=RIG.gp.replace(residual_std=residual_std))
        found = pipeline_of(rig, [at(*point) for point in MATRIX]).learned().verdict(rig.gp)
        assert found.status == status
    assert 'Its band is ±6.0 % at best, and a check needs ±4.5 %. Set residual_std = "auto"' in str(
        found
    )


def test_one_steady_point_off_the_map_by_four_percent_and_four_sigma_contradicts_it(judged):
    assert judged(count=1, mapped=1.039, mapped_std=0.001).status == "verified"
    assert "than the map says" in judged(count=1, mapped=1.041, mapped_std=0.001).reasons[0]
    assert judged(count=1, mapped=1.2, error=0.2 / 3.9, mapped_std=0).status == "verified"
    assert judged(count=1, mapped=1.2, error=0.2 / 4.1, mapped_std=0).status == "contradicted"


def test_unsettled_stays_contradict_it_if_they_are_three_and_a_tenth_of_all(judged):
    def status(points, count):
        return judged(points, count=count, steady=False, mapped=1.3).status

    assert (status(MATRIX[:15], 2), status(MATRIX[:15], 3)) == ("verified", "contradicted")
    assert (status(MATRIX, 3), status((*MATRIX, (50, 7), (34, 11)), 3)) == (
        "contradicted",
        "verified",
    )


@pytest.mark.parametrize(("share", "contradicted"), [(1.035, False), (1.06, True)])
def test_two_test_points_at_one_place_must_agree(share, contradicted):
    rows = [*(at(*point) for point in MATRIX * 3), at(46, 8, share)]
    found = pipeline_of(RIG, rows).learned().verdict(RIG.gp)
    assert found.reasons[0].startswith("Two test points at compressor 46 Hz") == contradicted


def test_a_pinched_outlet_that_creeps_to_its_set_point_is_no_change_of_the_rig():
    case = draw_hard(3602)
    pipeline = Pipeline(case.rig(), learning=True)
    pipeline.advance(pipeline.read(case.frames())[:245])
    assert pipeline.learned().verdict(case.rig().gp).status != "contradicted"


@pytest.mark.parametrize(
    ("above", "count", "contradicted"), [(1.1, 7, True), (0.9, 30, False), (3.0, 5, False)]
)
def test_the_outlet_may_be_a_kelvin_above_its_source_or_more_for_a_fifth_of_the_time(
    above, count, contradicted
):
    rows = [at(*point) for point in MATRIX]
    for index, row in enumerate(rows[:count]):
        rows[index] = row | {"source_temperature": row["outlet_temperature"] - above}
    found = pipeline_of(RIG, rows).learned().verdict(RIG.gp)
    assert ("above its heat source" in found.reasons[0]) == contradicted


def test_the_map_that_is_judged_is_the_monotonic_one():
    speed, superheat = RIG.gp.inputs
    held = RIG.gp.replace(inputs=(speed.replace(monotonic="decreasing"), superheat))
    assessment = replace(learned(MATRIX)).assessment(held)
    points = checks.points_of(assessment.stays, held)
    exported = learned(MATRIX).map(held).evaluate(points)[0]
    np.testing.assert_allclose(assessment.stays["mapped"], exported, atol=1e-6)
    assert np.abs(exported - learned(MATRIX).by_data(held).evaluate(points)[0]).max() > 0.002


def test_a_model_files_own_verdict_counts_for_nothing():
    model = ModelFile.of("lab", RIG, learned(MATRIX))
    assert model.judged_anew().verdict == model.verdict
    edited = model.model_dump()
    edited["gp"]["prior_mean"] = 1.3
    assert ModelFile.model_validate(edited).judged_anew().verdict.status == "contradicted"


def visits_of(*parts):
    """Each part is a speed, its seconds, and the seconds without data before it."""
    rig, frames, time = in_kelvin(), [], 0
    for speed, seconds, pause in parts:
        frames += [Frame(time + pause + k, at(speed)) for k in range(seconds)]
        time += pause + seconds
    pipeline = Pipeline(rig, learning=True)
    pipeline.process(frames)
    return checks.visits_of(pipeline.learned().assessment(rig.gp).stays)


def test_a_break_of_ten_minutes_begins_a_new_visit():
    assert [len(visits_of((50, 200, 0), (50, 200, pause))) for pause in (500, 700)] == [1, 2]


def test_a_visit_is_predicted_without_the_minute_on_either_side_of_it():
    alone, beside = (visits_of((50, 200, 0), (56, seconds, 0))[0] for seconds in (50, 200))
    assert alone["predicted_std"] > 0.49 > 0.4 > beside["predicted_std"]

"""Steady points and the verdict, on simulated coils and on plain tables of numbers."""

import csv
import io
import json
from functools import cache

import numpy as np
import pytest

from benchmarks.coil import conditions_of
from benchmarks.coil_cases import AROUND, GRID, Case, Valve, draw, draw_hard, matrix, steps
from kalpha.export import FORMATS, points
from kalpha.frames import Frame
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import modelfile
from kalpha.maps.modelfile import ModelFile
from kalpha.simulator import coil
from tests.support.rigs import PLAIN, rig_of, steady, write, write_log

TWICE = Case(np.vstack([matrix(300)] * 2), seed=81)
SIGNALS = "[rigs.lab.signals]\n"


def learn(rig, conditions, start=None):
    pipeline = Pipeline(rig, start, learning=True)
    pipeline.advance(conditions)
    return ModelFile.of("lab", rig, pipeline.learned())


@cache
def log():
    return conditions_of(TWICE)


@cache
def verified():
    return learn(TWICE.rig(), log())


def of_rows(rig, rows, step=1.0):
    pipeline = Pipeline(rig, learning=True)
    pipeline.process(Frame(k * step, row) for k, row in enumerate(rows))
    return ModelFile.of("lab", rig, pipeline.learned())


def test_two_passes_are_verified_and_twenty_seconds_are_not():
    verdict = verified().verdict
    assert (verdict.status, verdict.verified_share > 0.9) == ("verified", True)
    assert "compressor 30 to 70 Hz, superheat 4 to 12 K" in verdict.reasons[0]
    young = learn(TWICE.rig(), log()[:20]).verdict
    assert (young.status, young.verified_share) == ("unverified", 0)
    assert "and a check needs 3" in young.reasons[0]
    assert "learned nothing" in learn(TWICE.rig(), log()[:0]).verdict.reasons[0]


def test_a_night_at_one_point_verifies_nothing_else():
    case = Case(np.array([[7200.0, 50, 8]]), row=2.0)
    model = learn(case.rig(), conditions_of(case))
    assert (model.verdict.status, len(model.steady_points)) == ("unverified", 1)


def test_two_passes_that_differ_are_contradicted_with_place_time_and_size():
    conditions = log().copy()
    conditions["mass_flow"][2700:] *= 0.85
    pipeline = Pipeline(TWICE.rig(), learning=True)
    pipeline.set_clock(0.0, 1_800_000_000.0)
    pipeline.advance(conditions)
    verdict = pipeline.learned().verdict(TWICE.rig().gp)
    assert (verdict.status, verdict.verified_share) == ("contradicted", 0)
    for words in ("compressor 30 Hz and superheat", "15 % lower after", " on 15 Jan"):
        assert words in verdict.reasons[0]
    assert ("Frost" in verdict.reasons[1], "reset the map" in verdict.reasons[1]) == (True, True)


def test_a_frozen_map_is_contradicted_only_while_the_rig_disagrees():
    frosted, healthy = log()[:300].copy(), log()[:300].copy()
    frosted["mass_flow"] *= 0.9
    frosted["learning"] = healthy["learning"] = False
    during = learn(TWICE.rig(), frosted, verified().learned)
    assert during.verdict.status == "contradicted"
    assert "has not learned from this" in during.verdict.reasons[1]
    assert learn(TWICE.rig(), healthy, during.learned).verdict.status == "verified"


def test_a_rig_that_never_settles_is_judged_too_but_not_by_the_papers_method():
    case = Case(steps(np.random.default_rng(82), count=45), seed=82)
    conditions = conditions_of(case)
    assert learn(case.rig(), conditions).verdict.status == "verified"
    assert learn(case.rig("paper"), conditions).verdict.status == "unverified"
    frosted = conditions_of(case._replace(frost=(2100.0, 0.8)))
    assert learn(case.rig(), frosted).verdict.status == "contradicted"


def test_a_map_by_the_papers_method_is_verified_only_where_the_rig_has_stayed():
    case = draw(3612)
    case = case._replace(stages=np.vstack([case.stages] * 2))
    model = learn(case.rig("paper"), conditions_of(case))
    mean, std = model.map.evaluate(GRID)
    misses, covered = np.abs(mean - case.truth), model.verdict.covers(GRID, std)
    assert np.sqrt(np.mean(misses[covered] ** 2)) < 0.015 < 0.06 < misses.max()


def test_transients_in_a_slow_log_verify_nothing():
    """Speed steps at one superheat, in rows of 30 s. The map's slope along superheat is wrong."""
    case = draw_hard(3701)
    verdict = learn(case.rig(), conditions_of(case)).verdict
    assert (verdict.status, "Hold each point" in verdict.reasons[0]) == ("unverified", True)


def test_a_part_of_a_hunting_valves_cycle_is_no_settled_measurement():
    case = Case(
        np.array([[700.0, 50, 5]]),
        design=coil.Design(wall=16_000),
        valve=Valve(hunting=0.05, hunting_period=80),
    )
    model = learn(case.rig(), conditions_of(case))
    visits = model.learned.assessment(model.gp).stays
    visits = visits[visits["end"] > model.steady_points[0].start]
    truth = coil.true_kalpha(case.design, AROUND, visits["point"][:, :2])
    assert len(visits) > 0
    assert (np.abs(visits["kalpha"] - truth) < 3 * visits["error"]).all()


@pytest.mark.parametrize(("row", "hunting"), [(0.1, 0), (1, 0), (10, 0), (60, 0), (1, 0.03)])
def test_each_test_point_is_found_once_and_is_the_truth(row, hunting):
    case = Case(
        matrix(900 if hunting or row > 10 else 400)[:6], valve=Valve(hunting=hunting), row=row
    )
    found = learn(case.rig(), conditions_of(case)).steady_points
    np.testing.assert_allclose([each.point for each in found], case.stages[:, 1:], atol=0.3)
    truth = coil.true_kalpha(case.design, AROUND, [each.point for each in found])
    for each, true in zip(found, truth, strict=True):  # a single row's noise is 0.006
        assert abs(each.kalpha - true) < (0.005 if row <= 1 else 3 * each.error)
    assert all(k * case.stages[0, 0] <= each.start < each.end for k, each in enumerate(found))


def test_a_point_has_its_capacity_subcooling_and_signals_and_their_number_is_bounded():
    (point,) = of_rows(rig_of(PLAIN), [steady(1.2)] * 100).steady_points
    assert (point.capacity, point.superheat) == pytest.approx((1.2 * 300 * 15, 6), rel=1e-4)
    assert point.subcooling == pytest.approx(46.31 - 30.67, abs=0.02)  # R134a at 12 and 3 bar
    assert point.signals == pytest.approx(steady(1.2), rel=1e-5)
    rows = [steady(speed=speed) for _ in range(300) for speed in (30.0, 70.0) for _ in range(6)]
    rig = rig_of(PLAIN + "[rigs.lab.filter]\ngate = 0", ('"1 s"', '"60 s"'))
    many = of_rows(rig, rows, step=60.0)
    assert 100 <= len(many.steady_points) <= len(many.learned.table.rows) < 700
    assert many.steady_points[-1].start > 215_000


@pytest.mark.parametrize("effect", [0.0, 0.02])
def test_a_signal_that_explains_the_misses_is_proposed(effect):
    rig = rig_of(PLAIN, (SIGNALS, SIGNALS + 'fan = { unit = "Hz" }\nroom = { unit = "degC" }\n'))
    rows = []
    for speed, fan, room, noise in np.random.default_rng(0).uniform(-1, 1, (24, 4)):
        kalpha = 1 + 0.1 * speed + effect * fan + 0.004 * noise
        rows += [steady(kalpha, 50 + 20 * speed) | {"fan": 40 + fan, "room": 20 + room}] * 40
    reasons = " ".join(of_rows(rig.replace(cycle=5.0), rows, step=5.0).verdict.reasons)
    assert ("With fan as an input" in reasons, "room" in reasons) == (bool(effect), False)


def test_an_outlet_above_its_source_is_named():
    row = steady(0.8, superheat=8.0)
    verdict = of_rows(
        rig_of(PLAIN), [row | {"source_temperature": row["outlet_temperature"] - 3}] * 30
    ).verdict
    assert verdict.status == "contradicted"
    assert "3.0 K above its heat source" in verdict.reasons[0]


def test_accuracies_are_carried_through_the_balance_apart_from_the_band():
    rig = rig_of(
        PLAIN,
        ('"kg/s" }', '"kg/s", accuracy = "2 %" }'),
        ('"T_source", unit = "degC"', '"T_source", unit = "degC", accuracy = "0.3 K"'),
    )
    plain, stated = (of_rows(each, [steady(1.2)] * 100) for each in (rig_of(PLAIN), rig))
    assert (plain.systematic, plain.grid_values) == (None, stated.grid_values)
    expected = {"mass_flow": 0.02, "source_temperature": 0.3 / 15}
    assert stated.systematic.by_signal == pytest.approx(expected, rel=0.01)
    assert stated.systematic.at_steady_points == pytest.approx([1.2 * 0.02 * 2**0.5], rel=0.01)
    assert b"up to 2.8 % of Kalpha" in FORMATS["csv"].render(stated)


def test_an_outlet_sensors_error_counts_by_the_maps_slope_too():
    rig = TWICE.rig()
    sensor = rig.signals["outlet_temperature"].replace(accuracy="0.5 K")
    stated = rig.replace(signals=rig.signals | {"outlet_temperature": sensor})
    offset = rig.replace(signals=rig.signals | {"outlet_temperature": sensor.replace(offset=0.5)})
    pipeline = Pipeline(offset, learning=True)
    pipeline.process(TWICE.frames())
    moved = (
        pipeline.learned().map(rig.gp).evaluate([(50, 8)])[0]
        - verified().map.evaluate([(50, 8)])[0]
    )
    systematic = learn(stated, log()[:0], verified().learned).systematic
    assert systematic.at_steady_points[4] == pytest.approx(moved[0], rel=0.2)


@pytest.mark.parametrize("text", ["0.3 kg", "-1 K", "0.3", "much"])
def test_an_accuracy_of_another_kind_is_refused(text):
    with pytest.raises(ValueError, match=r"0\.2 K|negative"):
        rig_of(
            PLAIN, ('"T_source", unit = "degC"', f'"T_source", unit = "degC", accuracy = "{text}"')
        )


def test_the_evidence_outlives_a_model_file_wherever_it_is_cut():
    for cut in (1333, 1501):  # in a transient, and while settled
        text = learn(TWICE.rig(), log()[:cut]).model_dump_json()
        resumed = learn(TWICE.rig(), log()[cut:], modelfile.parse(text, "it").learned)
        assert resumed.model_dump() == verified().model_dump()


def test_another_rig_inherits_the_map_and_not_its_verdict():
    learned = verified().learned_for("other")
    assert learned.verdict(TWICE.rig().gp).status == "unverified"
    np.testing.assert_array_equal(learned.weights, verified().learned.weights)


@pytest.mark.parametrize("name", ["c", "h", "st", "python", "csv", "modelica", "mo", "mat", "html"])
def test_every_export_states_the_verdict(name):
    young = learn(TWICE.rig(), log()[:20])
    assert b"Unverified" in FORMATS[name].render(young)
    assert b"Unverified" not in FORMATS[name].render(verified())


def test_the_table_keeps_a_signals_name_as_text():
    rig = rig_of(
        PLAIN,
        (SIGNALS, SIGNALS + '"=cmd|x,y" = {}\n'),
        ('signal = "compressor", unit = "Hz"', 'signal = "=cmd|x,y"'),
    )
    model = of_rows(rig, [steady(1.2) | {"=cmd|x,y": 50.0}] * 100)
    (row,) = csv.DictReader(io.StringIO(points.as_csv(points.of_model(model)).decode()))
    assert not any(heading.startswith("=") for heading in row)
    assert (row["kalpha"], row["capacity (W)"]) == ("1.2000", "5400")


def test_replay_leads_with_few_frames_and_can_require_a_verdict(kalpha, tmp_path):
    write(tmp_path / "rig.toml", PLAIN)
    write_log(tmp_path / "log.csv", rig_of(PLAIN), [steady()] * 7 + [steady(speed=95.0)] * 200)
    result = kalpha(
        "replay", "log.csv", "--config", "rig.toml", "--require", "verified", "--report", "r.html"
    )
    _, first, remedy, *_ = result.out.splitlines()
    assert first.startswith("ONLY 6 OF 207 FRAMES WERE USED")
    assert ("compressor 95 Hz is outside" in first, "Widen" in remedy) == (True, True)
    assert (result.code, "UNVERIFIED" in result.out, "inside" in result.out) == (4, True, False)
    report = (tmp_path / "r.html").read_text()
    assert report.index("ONLY 6") < report.index("Unverified") < report.index("Steady points")

    (tmp_path / "good.json").write_text(verified().model_dump_json())
    assert json.loads((tmp_path / "good.json").read_text())["verdict"]["status"] == "verified"

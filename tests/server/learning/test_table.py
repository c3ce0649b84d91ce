"""What follows from the table of observations: other grids, test points, and noisy rigs."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from benchmarks.coil import conditions_of
from benchmarks.coil_cases import GRID, Case, matrix, steps
from kalpha.config.estimator import InputConfig
from kalpha.frames import Frame
from kalpha.learning import continuation
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import modelfile
from kalpha.maps.modelfile import ModelFile
from kalpha.observations.errormodel import ErrorSizes
from kalpha.observations.regression import (
    Regression,
    data_of,
    lines_of,
    row_errors,
    white_variance,
)
from tests.support.rigs import PLAIN, at, in_kelvin, pipeline_of, sloping, write, write_log

RIG = in_kelvin(('"1 s"', '"10 s"'))
TABLE = RIG.replace(steady_rows=True)
POINTS = list(product((30, 40, 50, 60, 70), (4, 8, 12)))
ROWS = [at(*point) for point in POINTS for _ in range(30)]


def over(rig, speeds):
    speed, superheat = rig.gp.inputs
    return rig.replace(gp=rig.gp.replace(inputs=(speed.replace(range=speeds), superheat)))


def model_of(rig, rows):
    return ModelFile.of("lab", rig, pipeline_of(rig, rows).learned())


def learn(case):
    pipeline = Pipeline(case.rig(), learning=True)
    pipeline.advance(conditions_of(case))
    return ModelFile.of("lab", case.rig(), pipeline.learned())


@cache
def narrow():
    """Through its file, with 60 and 70 Hz beyond the grid."""
    return modelfile.parse(model_of(over(RIG, (30, 50)), ROWS).model_dump_json(), "it")


def test_frames_beyond_a_range_are_kept_and_the_wider_map_has_them():
    (proposal,) = narrow().verdict.proposals
    assert proposal.label == "Widen compressor to 70 Hz"
    wider = RIG.replace(gp=RIG.gp.replace(inputs=tuple(proposal.inputs)))
    learned = continuation.of(narrow(), "lab", wider).learned
    mean, std = learned.map(wider.gp).evaluate(POINTS)
    np.testing.assert_allclose(mean, [sloping(*point) for point in POINTS], atol=0.004)
    assert (std.max() < 0.02, learned.verdict(wider.gp).status) == (True, "verified")


def test_another_area_prior_and_input_need_no_new_run_but_another_scale_does():
    enthalpy = InputConfig(signal="superheat_enthalpy", unit="kJ/kg", range=(3, 11), points=4)
    gp = RIG.gp.replace(inputs=(RIG.gp.inputs[0], enthalpy), prior_mean=0.4)
    other = RIG.replace(evaporator=RIG.evaporator.replace(area=4.0), gp=gp)
    from_the_table = continuation.of(narrow(), "lab", other).learned.map(gp)
    points = from_the_table.gp.points
    np.testing.assert_allclose(
        from_the_table.evaluate(points)[0],
        model_of(other, ROWS).map.evaluate(points)[0],
        atol=0.004,
    )
    flow = RIG.signals["mass_flow"].replace(scale=1.2)
    scaled = other.replace(signals=RIG.signals | {"mass_flow": flow})
    assert continuation.of(narrow(), "lab", scaled).learned is None


def test_a_model_file_is_replayed_like_its_log(kalpha, tmp_path):
    (tmp_path / "old.json").write_text(narrow().model_dump_json(indent=1))
    write(tmp_path / "rig.toml", PLAIN)
    options = "--config", "rig.toml", "--report", "r.html", "--require", "verified"
    result = kalpha("replay", "old.json", *options)
    assert (result.code, "made anew from its observations" in result.out) == (0, True)
    new = modelfile.read(tmp_path / "model.json")
    assert new.map.evaluate([(70, 7.2)])[0] == pytest.approx(sloping(70, 8), abs=0.005)
    assert "no frames to choose" in kalpha("replay", "old.json", *options, "--since", "5").err
    write(tmp_path / "rig.toml", PLAIN, ("R134a", "R290"))
    assert "Replay its log" in kalpha("replay", "old.json", *options).err


def test_test_points_are_all_used_and_give_the_same_map_in_any_order():
    rng = np.random.default_rng(0)
    rows = [at(*point, share=rng.normal(1, 0.005)) for point in POINTS]
    first, *others = (model_of(TABLE, rng.permutation(rows)) for _ in range(3))
    assert (first.data.frames, len(first.steady_points)) == (15, 15)
    assert first.verdict.status == "verified"
    assert "Each of its 15 steady points is predicted" in str(first.verdict)
    for other in others:
        np.testing.assert_allclose(other.grid_values.mean, first.grid_values.mean, atol=1e-9)
        np.testing.assert_allclose(other.grid_values.std, first.grid_values.std, atol=1e-9)
        assert other.verdict.reasons == first.verdict.reasons


def test_predict_says_which_points_are_verified(kalpha, tmp_path):
    rows = [at(speed) for speed in (30, 35, 40, 45, 50)]
    write(tmp_path / "rig.toml", PLAIN, ('cycle = "1 s"', "steady_rows = true"))
    write_log(tmp_path / "log.csv", RIG, rows)
    assert "VERIFIED.\nIt is verified for compressor 30 to 5" in (
        kalpha("replay", "log.csv", "--config", "rig.toml").out
    )
    (tmp_path / "at.csv").write_text("compressor,superheat_enthalpy\n42,7.2\n65,7.2\n42,3\n")
    lines = kalpha("predict", "model.json", "at.csv").out.splitlines()
    assert [line.rpartition(",")[2] for line in lines] == ["verified", "1", "0", "0"]


def test_many_rows_at_few_places_say_little_of_another():
    def rough(speed):  # as no smooth map can follow
        return 1 + 0.03 * np.sin(speed)

    seen, unseen = (30, 38, 46, 54, 62, 70), range(30, 71)
    model = model_of(RIG, [at(speed, share=rough(speed)) for speed in seen for _ in range(200)])
    mean, std = model.map.evaluate([(speed, 8) for speed in unseen])
    misses = np.abs(mean - [sloping(speed, 8) * rough(speed) for speed in unseen])
    assert np.mean(misses < 2 * std) >= 0.9


@pytest.mark.parametrize(
    ("row", "noise", "step", "words"),
    [
        (60.0, 0.1, 0.001, "bar from row to row"),
        (1.0, 0.1, 0.001, "evaporator_pressure scatters by 0.04"),
        (10.0, 0.02, 0.1, "evaporator_pressure comes in coarse steps"),
    ],
)
def test_a_still_rig_with_a_poor_sensor_has_no_slope_and_is_not_verified(row, noise, step, words):
    stay = np.array([[4 * 3600.0, 50, 8]])
    model = learn(Case(stay, row=row, pressure_noise=noise, pressure_step=step, seed=5))
    assert (model.verdict.status, words in str(model.verdict)) == ("unverified", True)
    assert "stayed at 1 operating point" in model.verdict.reasons[0]
    mean, std = model.map.evaluate([(50, 6), (50, 10)])
    assert (abs(mean[1] - mean[0]) < 0.02, std.min() > 0.03) == (True, True)


def test_a_moving_rig_with_a_noisy_pressure_keeps_the_truth_in_its_band():
    case = Case(np.vstack([matrix(900)] * 2), row=30.0, pressure_noise=0.1, seed=6)
    model = learn(case)
    mean, std = model.map.evaluate(GRID)
    assert np.mean(np.abs(mean - case.truth) < 2 * std) >= 0.9
    assert model.verdict.status != "contradicted"


def test_speed_steps_at_one_superheat_claim_nothing_of_another():
    stages = steps(np.random.default_rng(7), dwell=120)
    stages[:, 2] = 8
    case = Case(stages, seed=7)
    model = learn(case)
    mean, std = model.map.evaluate(GRID)
    assert np.mean(np.abs(mean - case.truth) < 2 * std) >= 0.9
    assert not model.verdict.covers(GRID, std)[GRID[:, 1] != 8].any()


@pytest.mark.parametrize("lacking", [{"resume"}, {"resume", "observations"}])
def test_a_map_without_all_of_its_file_is_kept_when_learning_goes_on(lacking):
    whole = model_of(RIG, ROWS)
    bare = modelfile.parse(whole.model_dump_json(exclude=lacking), "it")
    later = pipeline_of(RIG, [at(50)] * 300, bare.learned_for("lab")).learned()
    (mean, std), (old_mean, old_std) = (
        each.evaluate(POINTS) for each in (later.map(RIG.gp), whole.map)
    )
    assert (np.abs(mean - old_mean) < old_std / 2).all()
    assert (std < 1.5 * old_std).all()


def test_held_out_predictions_are_those_of_the_dense_regression_without_the_rows():
    gp, sizes = RIG.gp, ErrorSizes()
    data = data_of(narrow().learned.table, gp)
    fitted = Regression(data, sizes, lines_of(data, gp.build()))
    fades = np.log(row_errors(data, sizes).lasting_fade[1:].clip(1e-300, 0.9999))
    path = np.append(0, fades.cumsum())
    errors = sizes.lasting**2 * np.exp(-np.abs(path - path[:, None]))
    joint = fitted.design @ fitted.design.T + errors + np.diag(white_variance(data, sizes))
    out = np.abs(data.points[:, 0] - 50) < 1
    targets, kept = fitted.design[out], fitted.design[~out]
    gains = np.linalg.solve(joint[np.ix_(~out, ~out)], kept @ targets.T)
    mean, variance = fitted.held_out(targets, out)
    np.testing.assert_allclose(mean, fitted.observed[~out] @ gains, atol=1e-7)
    expected = (targets**2).sum(axis=1) - (gains * (kept @ targets.T)).sum(axis=0)
    np.testing.assert_allclose(variance, expected, rtol=1e-4)


def test_a_blends_glide_is_not_taken_for_an_outlet_above_its_source():
    """R407C glides by 6 K, so its dew point is well above its evaporation temperature."""
    rig, row = in_kelvin(("R134a", "R407C")), at(50) | {"evaporator_pressure": 4.6}
    row |= {"condenser_pressure": 18.0, "outlet_temperature": 8.0}
    for source, said in (8.5, None), (5.5, "2.5 K above"):
        found = model_of(rig, [row | {"source_temperature": source}] * 30).verdict
        assert said in found.reasons[0] if said else found.status == "unverified"


def test_a_table_that_has_grown_with_learning_off_is_worth_a_checkpoint():
    pipeline = pipeline_of(RIG, ROWS[:60])
    before, pipeline.learning = pipeline.learned(), False
    assert pipeline.learned().same_as(before)
    pipeline.process(Frame(10.0 * k, ROWS[k]) for k in range(60, 120))
    assert pipeline.learned().frames == before.frames
    assert not pipeline.learned().same_as(before)

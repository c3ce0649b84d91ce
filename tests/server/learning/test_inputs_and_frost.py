"""What Kα depends on, the run time, and the runs between defrosts."""

from functools import cache

import numpy as np
import pytest

from benchmarks import inputs as study
from kalpha.config.signals import SignalConfig
from kalpha.evaporator.records import named
from kalpha.export import FORMATS
from kalpha.frames import Frame
from kalpha.learning.drift import Drift
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import frost
from kalpha.maps.modelfile import ModelFile
from tests.support.rigs import PLAIN, at, in_kelvin, pipeline_of, rig_of, write, write_log

RIG = in_kelvin(('"1 s"', '"10 s"'))
FLAGGED = RIG.replace(signals=RIG.signals | {"defrost": SignalConfig()})
FROSTING = study.with_run_time(FLAGGED)
RUNNING = at(50)
STOPPED = RUNNING | {"mass_flow": 0.0, "compressor": 0.0}
REVERSED = RUNNING | {"evaporator_pressure": 11.0, "outlet_temperature": 50.0}


def frames(rows):
    return [Frame(10.0 * k, {"defrost": 0.0} | row) for k, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("rig", "between", "restarts"),
    [
        (FLAGGED, RUNNING | {"defrost": 1.0}, True),
        (FLAGGED, STOPPED, True),
        (FLAGGED, REVERSED, False),
        (RIG, STOPPED, True),
        (RIG, REVERSED, True),
        (RIG, RUNNING | {"outlet_temperature": np.nan}, False),
        (RIG, at(50, superheat=0.3), False),
    ],
)
def test_what_restarts_the_run_time(rig, between, restarts):
    rows = [RUNNING] * 30 + [between] * 6 + [RUNNING] * 10
    last = Pipeline(rig, learning=True).read(frames(rows))[-1]
    assert (last["run"], last["run_time"]) == ((1, 100) if restarts else (0, 450))


def test_a_signal_that_is_called_run_time_is_taken_as_it_is():
    rig = RIG.replace(signals=RIG.signals | {"run_time": SignalConfig(unit="min")})
    conditions = Pipeline(study.with_run_time(rig), learning=True).read(
        frames([RUNNING | {"run_time": 42.0}] * 9)
    )
    assert conditions["point"][:, 2] == pytest.approx(42)


def run(pace, restored=1.0):
    """An hour at three speeds in which Kα falls by `pace`, and a defrost."""
    speeds = np.repeat(np.random.default_rng(round(1e4 * pace)).permutation([35, 50, 65]), 120)
    clean = [at(speed) for speed in speeds]
    shares = restored - pace * np.arange(360) / 360
    rows = [row | {"mass_flow": k * row["mass_flow"]} for row, k in zip(clean, shares, strict=True)]
    return rows + [REVERSED | {"defrost": 1.0}] * 20


PACES = (0.15, 0.12, 0.17, 0.14, 0.18, 0.13)


@cache
def winter():
    pipeline = Pipeline(FROSTING, learning=True)
    estimates = pipeline.process(frames([row for pace in PACES for row in run(pace)]))
    return ModelFile.of("lab", FROSTING, pipeline.learned()), named(estimates)


def test_frost_at_changing_paces_leaves_the_clean_map_right_and_widens_the_band_late():
    model, estimates = winter()
    mean, std = model.map.evaluate([(50, 8, 0), (50, 8, 58)])
    assert mean == pytest.approx([1, 1 - 0.148 * 58 / 60], abs=0.012)
    assert (std[1] > 1.3 * std[0], model.verdict.status != "contradicted") == (True, True)
    last = slice(-370, -20)
    truth = 1 - PACES[-1] * np.arange(10, 360) / 360
    assert np.mean(np.abs(estimates["icing_factor"][last] - truth) < 0.015) > 0.9
    assert np.nanmedian(estimates["icing_factor_std"][last]) < 0.03


def test_each_run_has_its_length_and_pace_and_ordinary_frost_is_no_alarm():
    model, _ = winter()
    runs = model.learned.runs(model.gp)
    assert [each.pace for each in runs] == pytest.approx(PACES, abs=0.012)
    assert [each.seconds for each in runs] == pytest.approx([3600] * 6, abs=30)
    assert [each.restored for each in runs] == pytest.approx([1] * 6, abs=0.012)
    assert frost.poor_defrost(runs, 0.04) is None
    pipeline, later = Pipeline(FROSTING, model.learned, learning=False), frames(run(0.17))
    pipeline.judge_by(model.learned.errors)
    estimates = named(pipeline.process(later))
    assert not Drift(model.map, 0.04).add(np.array([frame.time for frame in later]), estimates)


@pytest.mark.parametrize(("restored", "said"), [(0.98, None), (0.9, "only to 90 %")])
def test_a_defrost_that_leaves_ice_is_told(restored, said):
    pipeline = Pipeline(FROSTING, winter()[0].learned, learning=True)
    pipeline.process(frames(run(0.15, restored)[:90]))
    found = frost.poor_defrost(pipeline.learned().runs(FROSTING.gp), 0.04)
    assert said in found if said else found is None


@pytest.mark.parametrize("name", ["c", "h", "st", "python", "csv", "mo", "mat", "html"])
def test_exports_say_how_to_count_the_run_time(name):
    assert b"defrost" in FORMATS[name].render(winter()[0])


@pytest.mark.parametrize("seed", range(100, 106))
def test_the_cause_is_found_among_decoys_and_a_loss_is_not_explained_away(seed):
    found = study.choose(seed)
    assert found.inputs == study.CAUSES[found.kind]
    assert found.status == ("contradicted" if found.kind == "loss" else "verified")


def test_tune_adds_an_input_and_says_what_it_gains(kalpha, tmp_path):
    signals = "[rigs.lab.signals]\n", '[rigs.lab.signals]\nfan = { column = "fan", unit = "Hz" }\n'
    changes = signals, ('"1 s"', '"10 s"')
    rows = []
    for speed, fan in np.random.default_rng(1).uniform((30, 20), (70, 50), (24, 2)):
        rows += [at(speed, share=0.8 + fan / 200) | {"fan": fan}] * 20
    write_log(tmp_path / "log.csv", rig_of(PLAIN, *changes), rows)
    write(tmp_path / "rig.toml", PLAIN, *changes)
    assert "With fan as an input" in kalpha("tune", "log.csv", "--config", "rig.toml").out
    tuned = rig_of((tmp_path / "tuned.toml").read_text())
    assert pipeline_of(tuned, rows).learned().verdict(tuned.gp).status == "verified"
    assert tuned.gp.inputs[2].signal == "fan"

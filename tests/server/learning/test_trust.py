"""Bands, wild values and drift, on the simulator."""

import numpy as np
import pytest

from kalpha.evaporator.records import named
from kalpha.frames import Frame
from kalpha.learning.drift import Drift
from kalpha.learning.health import HealthMeter
from kalpha.learning.pipeline import Pipeline
from kalpha.service.alarms import AlarmKind, Alarms
from kalpha.simulator import faults
from kalpha.simulator.rig import SimulatedRig, as_frames
from rgpdkf import Axis, GPMap, GridGP
from tests.support.rigs import DEMO, PAPER, PLAIN, profile, rig_of, steady


def learn(rig, frames, start=None, learning=True):
    pipeline = Pipeline(rig, start, learning=learning)
    pipeline.judge_by(start and start.errors)
    return pipeline, pipeline.process(frames)


def with_fault(text, cycles, rig):
    return as_frames(SimulatedRig(1, faults=[faults.parse(text)]).take(cycles)[0], rig)


@pytest.mark.parametrize("lag", ["2 s", "0 s"])
def test_the_papers_learned_band_holds_the_truth_and_is_no_wider_than_needed(lag):
    (frames, truths), rig = profile(), rig_of(PAPER, ('"2 s"', f'"{lag}"'))
    gp_map = learn(rig, frames)[0].learned().map(rig.gp)
    mean, std = gp_map.evaluate(
        [(truth.speed, truth.superheat_enthalpy / 1000) for truth in truths]
    )
    error = mean - [truth.kalpha for truth in truths]
    assert np.mean(np.abs(error) < 2 * std) >= 0.9
    assert std.mean() <= max(1.5 * np.sqrt(np.mean(error**2)), 0.01)


def test_one_profile_of_the_lumped_plant_needs_no_sizes():
    (frames, truths), rig = profile(), rig_of(DEMO)
    mean, std = (
        learn(rig, frames)[0]
        .learned()
        .map(rig.gp)
        .evaluate([(truth.speed, truth.superheat_enthalpy / 1000) for truth in truths])
    )
    error = mean - [truth.kalpha for truth in truths]
    assert np.sqrt(np.mean(error**2)) <= 0.006
    assert (np.abs(error) < 2 * std).all()
    assert std.mean() < 0.02


@pytest.mark.parametrize(
    ("signal", "spike"),
    [
        ("outlet_temperature", 6),
        ("mass_flow", 0.05),
        ("evaporator_pressure", -0.5),
        ("compressor", 15),
    ],
)
def test_one_wild_value_is_counted_and_does_not_dent_the_map(signal, spike):
    rows = [steady()] * 20 + [steady() | {signal: steady()[signal] + spike}] + [steady()] * 2
    frames = [Frame(float(time), row) for time, row in enumerate(rows)]
    clean = learn(rig_of(PLAIN), frames[:20] + frames[21:])[0]
    gated = learn(rig_of(PLAIN), frames)[0]
    assert gated.paused == {"starting": 1, "wild_value": 1}
    assert gated.learned().same_as(clean.learned())
    open_gate = learn(rig_of(PLAIN + "[rigs.lab.filter]\ngate = 0"), frames)[0]
    assert not open_gate.learned().same_as(clean.learned())


def test_a_lasting_jump_is_soon_taken_as_real():
    rows = [steady(1.0)] * 100 + [steady(1.4, speed=65.0)] * 100
    rig = rig_of(PLAIN, ('"1 s"', '"10 ms"'))
    pipeline, _ = learn(rig, [Frame(k / 100, row) for k, row in enumerate(rows)])
    assert (pipeline.paused, pipeline.pause) == ({"starting": 2, "wild_value": 30}, None)


def test_a_stuck_sensor_pauses_learning():
    rig = rig_of(
        DEMO,
        (
            '"OutletTemperature", unit = "degC"',
            '"OutletTemperature", unit = "degC", stuck_after = "1 s"',
        ),
    )
    pipeline, _ = learn(rig, with_fault("stuck@3", 600, rig))
    assert pipeline.pause.detail == "outlet_temperature has not changed for over 1 s"
    assert pipeline.paused["stuck"] == pytest.approx(200, abs=3)


@pytest.mark.parametrize(
    ("fault", "learning"),
    [("frost=0@0", False), ("frost@40", False), ("frost@40", True), ("frost=-0.1@40", False)],
)
def test_drift_is_flagged_with_its_size_and_sign(fault, learning):
    rig, size = rig_of(DEMO), faults.parse(fault).size
    reference, frames = learn(rig, profile()[0])[0].learned(), with_fault(fault, 10_000, rig)
    estimates = learn(rig, frames, reference, learning)[1]
    drift, column = Drift(reference.map(rig.gp), rig.alarms.drift), named(estimates)
    turns = drift.add(np.array([frame.time for frame in frames]), column)
    assert [40 < time < 100 for time, _ in turns] == [True] * bool(size)
    assert drift.change == pytest.approx(-size, abs=0.02)
    meter = HealthMeter(rig)
    meter.add(estimates[6000:])
    assert (meter.health.inside_band > 0.9) == (not size)
    assert size or meter.health.innovation_size == pytest.approx(1, abs=0.2)


def test_no_drift_is_claimed_where_the_reference_knows_nothing():
    rig, frames = rig_of(DEMO), profile()[0]
    reference, column = learn(rig, frames[:1000])[0].learned(), named(learn(rig, frames)[1])
    drift = Drift(reference.map(rig.gp), rig.alarms.drift)
    assert drift.add(np.arange(len(frames)) / 100, column) == []


def test_a_departure_that_swings_to_and_fro_is_no_drift_and_does_not_hide_one():
    sure = GridGP([Axis(0, 1, 2)], prior_mean=1, prior_std=0.005, length_scale=1)
    times = np.arange(7200.0)
    swing = np.minimum(0.02 + times / 120_000, 0.055) * np.sin(times / 40)
    estimates = {
        "point": np.zeros((len(times), 1)),
        "recent_kalpha": 1 + swing - 0.1 * (times > 6000),
        "recent_kalpha_std": np.full(len(times), 0.007),
    }
    (time, change), *_ = Drift(GPMap(sure), least=0.04).add(times, estimates)
    assert 6000 < time < 6300
    assert change < 0


def test_an_alarm_neither_flickers_nor_outstays_its_cause():
    alarms, changes = Alarms(), []
    for now, state in enumerate("xx.xx.xxxxx..x..x......"):
        if alarms.update(AlarmKind.LINK, "down" if state == "x" else None, now):
            changes.append((now, list(alarms.active)))
    assert changes == [(9, ["link"]), (20, [])]

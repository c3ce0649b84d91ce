import math
from types import SimpleNamespace

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from hypothesis import given
from hypothesis import strategies as st

from kalpha.evaporator.conditions import FrameReader
from kalpha.evaporator.records import named
from kalpha.frames import Frame
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import modelfile
from kalpha.maps.learned import predict
from kalpha.maps.modelfile import ModelFile
from tests.support.rigs import DEMO, PAPER, PLAIN, profile, rig_of, steady

SIGNALS = "[rigs.lab.signals]\n"


def feed(rig, rows, times=None):
    pipeline = Pipeline(rig, learning=True)
    pairs = zip(times or range(len(rows)), rows, strict=True)
    estimates = pipeline.process(Frame(float(time), row) for time, row in pairs)
    pipeline.estimate = SimpleNamespace(**named(estimates[-1]))
    return pipeline


def test_one_profile_gives_the_simulators_true_map_inside_its_band():
    (frames, truths), rig = profile(), rig_of(DEMO)
    pipeline = feed(rig, [frame.values for frame in frames], [frame.time for frame in frames])
    points = [(truth.speed, truth.superheat_enthalpy / 1000) for truth in truths]
    mean, std, _ = predict(pipeline.learned().map(rig.gp), points)
    true = np.array([truth.kalpha for truth in truths])
    assert np.sqrt(np.mean((mean - true) ** 2)) < 0.03 < true.std() / 4
    assert np.mean(np.abs(mean - true) < 2 * std) > 0.95
    assert np.mean(pipeline.learned().seconds > 1) >= 0.6


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_with_learning_off_the_map_keeps_every_bit_and_the_state_tracks(method):
    rig = rig_of(PAPER, ('"paper"', f'"{method}"'))
    (frames, truths), pipeline = profile(), Pipeline(rig, learning=True)
    pipeline.process(frames[:3000])
    before, pipeline.learning = pipeline.learned(), False
    # The vapour's heat capacity is about 0.9 kJ/kg/K.
    estimates = 0.895 * named(pipeline.process(frames[3000:14000]))["superheat_estimate"]
    for part in ("weights", "weight_cov", "seconds", "frames", "residual_std"):
        old, new = (np.array(getattr(each, part)) for each in (before, pipeline.learned()))
        assert old.tobytes() == new.tobytes()
    true = np.array([truth.superheat_enthalpy / 1000 for truth in truths[3000:14000]])
    assert np.sqrt(np.mean((estimates - true) ** 2)) < 0.2 * true.std()
    assert pipeline.pause.reason == "switched_off"


@pytest.mark.parametrize(("fluid", "bar"), [("R134a", 3.0), ("R290", 4.5), ("R32", 8.0)])
def test_a_steady_rig_gives_its_energy_balance(fluid, bar):
    rig = rig_of(PLAIN, ("R134a", fluid.lower()), ("[2, 10]", "[2, 14]"))
    pipeline = feed(rig, [steady(fluid=fluid, bar=bar)] * 200)
    assert pipeline.estimate.kalpha == pytest.approx(1.2, abs=1e-3)
    assert pipeline.learned().seconds.sum() == 199


def test_other_units_and_gauge_pressures_give_the_same_map():
    row = steady()
    converted = row | {
        "compressor": 3000.0,
        "mass_flow": row["mass_flow"] * 3600,
        "evaporator_pressure": 2.05,
        "condenser_pressure": 1105.0,
        "outlet_temperature": (row["outlet_temperature"] * 1.8 + 32 + 40) * 10,
    }
    rig = rig_of(
        PLAIN,
        ('cycle = "1 s"', 'cycle = "1 s"\nambient_pressure = "950 hPa"'),
        ('"speed", unit = "Hz"', '"speed", unit = "rpm"'),
        ('"kg/s"', '"kg/h"'),
        ('"p0", unit = "bar"', '"p0", unit = "barg"'),
        ('"pc", unit = "bar"', '"pc", unit = "kPa", gauge = true'),
        ('"T_out", unit = "degC"', '"T_out", unit = "degF", scale = 0.1, offset = -40'),
    )
    ours, plain = feed(rig, [converted] * 20), feed(rig_of(PLAIN), [row] * 20)
    np.testing.assert_allclose(ours.learned().weights, plain.learned().weights, atol=1e-9)
    assert ours.learned().frames == 19


def test_a_plc_may_supply_enthalpies_two_flows_and_the_evaporation_temperature():
    row, known = steady(), FrameReader(rig_of(PLAIN)).read(steady())
    rig = rig_of(
        PLAIN,
        (
            'outlet_temperature = { column = "T_out", unit = "degC"',
            'outlet_enthalpy = { unit = "kJ/kg"',
        ),
        (
            'liquid_temperature = { column = "T_liquid", unit = "degC"',
            'inlet_enthalpy = { unit = "J/kg"',
        ),
        ("mass_flow =", 'valve_mass_flow = { unit = "kg/s" }\ncompressor_mass_flow ='),
        (SIGNALS, SIGNALS + 'evaporation_temperature = { unit = "degC" }\n'),
    )
    supplied = row | {
        "outlet_enthalpy": known.outlet_enthalpy / 1000,
        "inlet_enthalpy": known.inlet_enthalpy,
        "valve_mass_flow": 1.1 * row["mass_flow"],
        "compressor_mass_flow": 0.9 * row["mass_flow"],
        "evaporation_temperature": row["source_temperature"] - 12,
    }
    assert feed(rig, [supplied] * 200).estimate.kalpha == pytest.approx(1.2 * 15 / 12, abs=2e-3)


@pytest.mark.parametrize(("fluid", "name"), [("R134a", "R134a"), ("R454C", "R454C.mix")])
def test_the_evaporation_temperature_can_stand_in_for_the_pressure(fluid, name):
    dew = PropsSI("T", "P", 3.5e5, "Q", 1, name) - 273.15
    row = steady() | {"evaporator_pressure": 3.5, "condenser_pressure": 18.0}
    row |= {"outlet_temperature": dew + 6, "evaporation_temperature": dew}
    pressure = 'evaporator_pressure = { column = "p0", unit = "bar"'
    rig = rig_of(PLAIN, ("R134a", fluid), (pressure, 'evaporation_temperature = { unit = "degC"'))
    ours, usual = feed(rig, [row] * 20), feed(rig_of(PLAIN, ("R134a", fluid)), [row] * 20)
    assert ours.learned().frames == 19
    assert ours.estimate.superheat == pytest.approx(6, abs=1e-4)
    assert ours.estimate.kalpha == pytest.approx(usual.estimate.kalpha, abs=1e-5)
    detail = feed(rig, [row | {"evaporation_temperature": 150.0}]).pause.detail
    assert detail == f"evaporation_temperature 150 degC is not possible for {fluid}"


def test_a_blends_superheat_counts_from_its_dew_point():
    bubble, dew = (PropsSI("T", "P", 5e5, "Q", quality, "R454C.mix") for quality in (0, 1))
    row = steady() | {"evaporator_pressure": 5.0, "condenser_pressure": 18.0}
    reader = FrameReader(rig_of(PLAIN, ("R134a", "R454C")))
    conditions = reader.read(row | {"outlet_temperature": dew + 4 - 273.15})
    assert conditions.superheat == pytest.approx(4)
    assert (bubble + dew) / 2 < conditions.evaporation_temperature < dew - 2
    assert reader.read(row | {"outlet_temperature": bubble + 4 - 273.15}).reason == "no_superheat"


@pytest.mark.parametrize("inputs", [1, 2, 3, 4])
def test_any_signals_can_be_the_inputs(inputs):
    axes = [
        '{ signal = "coolant", unit = "L/min", range = [6, 18], points = 3 }',
        '{ signal = "superheat", unit = "degC", range = [2, 10], points = 3 }',
        '{ signal = "evaporation_temperature", unit = "degC", range = [-5, 5], points = 3 }',
        '{ signal = "mass_flow", unit = "g/s", range = [10, 50], points = 3 }',
    ]
    text = PLAIN.partition("inputs = [")[0] + f"inputs = [{', '.join(axes[:inputs])}]"
    rig = rig_of(text, (SIGNALS, SIGNALS + 'coolant = { unit = "m^3/h" }\n'))
    low, high = steady(0.8) | {"coolant": 0.36}, steady(1.3) | {"coolant": 1.08}
    pipeline = feed(rig, [low] * 200 + [high] * 200, [*range(200), *range(300, 500)])
    points = [
        [litres, 6, row["source_temperature"] - 15, row["mass_flow"] * 1000][:inputs]
        for litres, row in ((6, low), (18, high))
    ]
    np.testing.assert_allclose(pipeline.estimate.point, points[1], atol=0.01)
    mean = predict(pipeline.learned().map(rig.gp), points).mean
    np.testing.assert_allclose(mean, [0.8, 1.3], atol=0.005)


@pytest.mark.parametrize(
    ("change", "reason", "words"),
    [
        ({"outlet_temperature": math.nan}, "bad_value", "outlet_temperature"),
        ({"compressor": math.inf}, "bad_value", "compressor"),
        ({"compressor": 120.0}, "implausible", "compressor 120 Hz is outside its limits"),
        ({"evaporator_pressure": -0.2}, "implausible", "evaporator_pressure -0.2 bar"),
        ({"evaporator_pressure": 300.0}, "implausible", "not possible for R134a"),
        ({"outlet_temperature": 3276.7}, "implausible", "outlet_temperature 3277 degC"),
        ({"outlet_temperature": 60.0}, "implausible", "warmer than its heat source"),
        ({"source_temperature": 850.0}, "implausible", "out of any range"),
        ({"mass_flow": 30.0}, "implausible", "mass flow's unit"),
        ({"enable": 0.0}, "disabled", "enable"),
        ({"mass_flow": 0.0}, "low_mass_flow", "min_mass_flow"),
        ({"outlet_temperature": 0.9}, "no_superheat", "0.2 K"),
        ({"liquid_temperature": 55.0}, "no_subcooling", "boiling point"),
        ({"source_temperature": 1.0}, "low_temperature_difference", "0.3 K"),
    ],
)
def test_a_frame_that_cannot_teach_leaves_the_map_and_says_why(change, reason, words):
    rig = rig_of(
        PLAIN,
        (SIGNALS, SIGNALS + 'enable = { column = "on" }\n'),
        ('"speed", unit = "Hz"', '"speed", unit = "Hz", limits = [0, 100]'),
    )
    row = steady() | {"enable": 1.0}
    before, pipeline = feed(rig, [row] * 5), feed(rig, [row] * 5 + [row | change])
    assert pipeline.pause.reason == reason
    assert words in pipeline.pause.detail
    assert pipeline.learned().same_as(before.learned())
    pipeline.process([Frame(6.0, row)])
    # A wrong frame is stepped over. After any other pause the state is unknown.
    assert pipeline.paused["starting"] == (1 if reason in ("bad_value", "implausible") else 2)
    pipeline.process([Frame(7.0, row)])
    assert pipeline.pause is None


def test_beyond_the_grid_the_state_is_tracked_and_the_edge_is_not_bent():
    pipeline = feed(rig_of(PLAIN), [steady(1.5, speed=90.0)] * 20)
    assert pipeline.pause.detail == "compressor 90 Hz is outside the grid's 30 to 70"
    assert pipeline.estimate.superheat_estimate == pytest.approx(6, abs=0.1)
    assert not pipeline.learned().weights.any()


@pytest.mark.parametrize(
    ("times", "starts"),
    [([0, 1, 2, 4, 5], 1), ([0, 1, 2, 60, 61], 2), ([0, 1, 2, 1, 2], 2), ([0, 60, 120, 180], 2)],
    ids=["one missing", "a gap", "backwards", "slower than configured"],
)
def test_the_state_starts_afresh_after_a_gap(times, starts):
    assert feed(rig_of(PLAIN), [steady()] * len(times), times).paused == {"starting": starts}


@pytest.mark.parametrize(
    ("method", "step", "learned"),
    [("adaptive", 5, 15), ("adaptive", 600, 15), ("adaptive", 1, 0), ("paper", 600, 0)],
)
def test_in_a_slow_log_a_good_row_after_a_pause_counts(method, step, learned):
    rig = rig_of(f'{PLAIN}[rigs.lab.filter]\nmethod = "{method}"', ('"1 s"', f'"{step} s"'))
    rows = [steady(), steady() | {"outlet_temperature": 0.9}] * 16
    map_ = feed(rig, rows, range(0, 32 * step, step)).learned()
    assert (map_.frames, map_.seconds.sum()) == (learned, learned * step)
    assert not len(map_.table.steady)
    if learned:
        unbroken = feed(rig, [steady()] * 16, range(0, 16 * step, step)).learned()
        (mean, std, _), (_, least, _) = (
            predict(m.map(rig.gp), [[50, 5.4]]) for m in (map_, unbroken)
        )
        assert abs(mean - 1.2) < min(std, 0.03)
        # Five seconds after a pause, the wall may still give up heat. Ten minutes after, hardly.
        assert (2 if step == 5 else 0.9) * least < std < rig.gp.prior_std / 2


def test_a_gap_after_a_pause_does_not_make_a_quick_log_slow():
    rows = [steady(), steady(), steady() | {"outlet_temperature": 0.9}, steady()]
    assert feed(rig_of(PLAIN), rows, [0, 1, 2, 60]).paused["starting"] == 2


def test_euler_does_not_take_a_step_at_which_it_is_unstable():
    rig = rig_of(PLAIN, ('"1 s"', '"60 s"'), ("volume", 'discretization = "euler"\nvolume'))
    assert feed(rig, [steady()] * 3, [0, 60, 120]).paused == {"starting": 1, "step_too_long": 2}


@given(st.dictionaries(st.sampled_from(list(steady())), st.floats(), max_size=3))
def test_no_value_stops_the_pipeline(change):
    pipeline = feed(rig_of(PLAIN), [steady()] * 2 + [steady() | change] * 2 + [steady()] * 4)
    assert np.isfinite(pipeline.learned().weights).all()
    assert math.isfinite(pipeline.estimate.kalpha)


@pytest.mark.parametrize("method", ["displacement", "condenser"])
def test_a_derived_mass_flow_gives_the_map_of_a_measured_one(method):
    row, flow = steady(), 'mass_flow = { column = "flow", unit = "kg/s" }'
    if method == "displacement":
        density = PropsSI("D", "P", 3e5, "T", row["outlet_temperature"] + 273.15, "R134a")
        swept = row["mass_flow"] / (density * 50 * 0.8)
        signals, more = "", f', displacement = "{swept * 1e6} cm^3", volumetric_efficiency = 0.8'
    else:
        gas, liquid = (
            PropsSI("H", "P", 12e5, "T", t + 273.15, "R134a")
            for t in (70, row["liquid_temperature"])
        )
        water = {"inlet_temperature": 30, "outlet_temperature": 35}
        row = row | {f"condenser_water_{name}": value for name, value in water.items()}
        litres = row["mass_flow"] * (gas - liquid) / (4180 * 5) / 0.995 * 60
        row |= {"discharge_temperature": 70, "condenser_water_volume_flow": litres}
        units = {
            name: "L/min" if "flow" in name else "degC" for name in row.keys() - steady().keys()
        }
        signals, more = (
            "\n".join(f'{name} = {{ unit = "{unit}" }}' for name, unit in units.items()),
            "",
        )
    derived = f'derived_flow = {{ method = "{method}"{more} }}\nvolume ='
    rig = rig_of(PLAIN, (flow, signals), ("volume =", derived))
    assert feed(rig, [row] * 200).estimate.kalpha == pytest.approx(1.2, abs=1e-3)


@pytest.mark.parametrize("text", [DEMO, PAPER], ids=["adaptive", "paper"])
@pytest.mark.parametrize("monotonic", [False, True])
def test_a_model_file_goes_on_exactly_where_it_stopped(monotonic, text):
    rig = rig_of(
        text, *[("70], points = 5", '70], points = 5, monotonic = "increasing"')] * monotonic
    )
    frames, whole, first = profile()[0][:6000], *(Pipeline(rig, learning=True) for _ in range(2))
    whole.process(frames)
    for frame in frames[:2500]:  # one at a time, as a worker takes them
        first.process([frame])
    text = ModelFile.of("demo", rig, first.learned()).model_dump_json()
    second = Pipeline(rig, modelfile.parse(text, "the export").learned, learning=True)
    second.process(frames[2500:])
    assert (
        ModelFile.of("demo", rig, second.learned()).model_dump()
        == ModelFile.of("demo", rig, whole.learned()).model_dump()
    )

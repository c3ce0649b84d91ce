"""Each way to the flow, against CoolProp itself; the heat balance; and the optional signals."""

import math
from pathlib import Path

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from kalpha.config.loading import parse
from kalpha.errors import KalphaError
from kalpha.evaporator.conditions import FrameReader
from kalpha.evaporator.cycle import CycleReader
from kalpha.export import FORMATS, points
from kalpha.frames import Frame
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import modelfile
from kalpha.maps.modelfile import ModelFile
from tests.support.rigs import PLAIN, edit, steady

ROW = steady()
FLOW, CAPACITY = ROW["mass_flow"], 1.2 * 300 * 15
METER = 'mass_flow = { column = "flow", unit = "kg/s" }\n'
SOURCE = {"source_outlet_temperature": "degC", "source_volume_flow": "L/s"}
COEFFICIENTS = [3e-2, 1e-3, -2e-4, 1.5e-5, -1e-6, 2e-6, 1e-7, -2e-8, 3e-8, -1e-8]


def rig_with(derived=None, signals=None, *more, meter=False):
    added = "".join(f'{name} = {{ unit = "{unit}" }}\n' for name, unit in (signals or {}).items())
    table = f"derived_flow = {{ {derived} }}\n" if derived else ""
    text = edit(PLAIN, (METER, METER * meter + added), ("volume =", f"{table}volume ="), *more)
    return parse(text, Path("rig.toml")).rigs["lab"]


def of_r134a(what, bar, celsius):
    return PropsSI(what, "P", 1e5 * bar, "T", 273.15 + celsius, "R134a")


def cooled(fluid="Water", by=4.0):
    """The signals of a source that gives `CAPACITY`."""
    mean = 273.15 + ROW["source_temperature"] - by / 2
    heat = math.prod(PropsSI(key, "T", mean, "P", 2e5, fluid) for key in "CD") * by
    outlet = ROW["source_temperature"] - by
    return {"source_outlet_temperature": outlet, "source_volume_flow": 1000 * CAPACITY / heat}


def model_of(rig, *rows):
    pipeline = Pipeline(rig, learning=True)
    held = [row for row in rows for _ in range(200)]
    pipeline.process([Frame(float(time), row) for time, row in enumerate(held)])
    return ModelFile.of("lab", rig, pipeline.learned())


def test_a_volume_meter_gives_the_mass_flow_to_the_balance_the_grid_and_the_cycle():
    axis = 'signal = "compressor", unit = "Hz"', 'signal = "mass_flow", unit = "g/s"'
    rig = rig_with(None, {"mass_flow": "L/h"}, axis)
    row = ROW | {"mass_flow": 3.6e6 * FLOW / of_r134a("D", 12, ROW["liquid_temperature"])}
    assert FrameReader(rig).read(row).value("mass_flow")[0] == pytest.approx(FLOW, rel=1e-4)
    assert CycleReader(rig).read(row).mass_flow == pytest.approx(FLOW, rel=1e-4)
    model = model_of(rig, row)
    assert model.steady_points[0].point[0] == pytest.approx(1000 * FLOW, rel=1e-4)
    assert model.systematic.share == pytest.approx(0.03, abs=0.005)


@pytest.mark.parametrize(
    ("keys", "fluid"),
    [
        ("", "Water"),
        (', brine = "ethylene glycol 30 %"', "INCOMP::MEG[0.3]"),
        (', brine = "MPG-40%"', "INCOMP::MPG[0.4]"),
        (', source_heat_capacity = "4.19 kJ/kg/K"', "Water"),
    ],
)
def test_the_sources_balance(keys, fluid):
    state = FrameReader(rig_with(f'method = "source"{keys}', SOURCE)).read(ROW | cooled(fluid))
    assert state.mass_flow == pytest.approx(FLOW, rel=3e-3)


def test_a_source_with_a_fixed_flow_and_one_that_would_be_ice():
    keys = 'method = "source", source_mass_flow = "0.5 kg/s"'
    signals, row = {"source_outlet_temperature": "degC"}, ROW | cooled(by=CAPACITY / 1700)
    given = rig_with(f'{keys}, source_heat_capacity = "3.4 kJ/kg/K"', signals)
    assert FrameReader(given).read(row).mass_flow == pytest.approx(FLOW)
    pause = FrameReader(rig_with(keys, signals)).read(row | {"source_outlet_temperature": -20})
    assert "check derived_flow.brine" in pause.detail


def test_the_compressors_power_less_its_loss():
    rise = of_r134a("H", 12, 70) - of_r134a("H", 3, ROW["outlet_temperature"])
    signals = {"electrical_power": "kW", "discharge_temperature": "degC"}
    reader = FrameReader(rig_with('method = "power", heat_loss = 0.2', signals))
    row = ROW | {"electrical_power": FLOW * rise / 800, "discharge_temperature": 70}
    assert reader.read(row).mass_flow == pytest.approx(FLOW, rel=1e-5)
    assert "discharge_temperature 15" in reader.read(row | {"discharge_temperature": 15}).detail


def by_the_maker(degrees=lambda celsius: celsius, rated=lambda dew: dew + 10):
    dews = [PropsSI("T", "P", bar * 1e5, "Q", 1, "R134a") - 273.15 for bar in (3, 12)]
    s, d = map(degrees, dews)
    terms = [1, s, d, s**2, s * d, d**2, s**3, d * s**2, s * d**2, d**3]
    densities = [of_r134a("D", 3, t) for t in (ROW["outlet_temperature"], rated(dews[0]))]
    return np.dot(COEFFICIENTS, terms) * densities[0] / densities[1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('standard = "EN 12900"', by_the_maker()),
        ('standard = "EN 12900", flow_unit = "lb/min"', by_the_maker() * 0.45359237 / 60),
        ('standard = "EN 12900", rated_superheat = "5 K"', by_the_maker(rated=lambda t: t + 5)),
        (
            'standard = "EN 12900", rated_suction_temperature = "20 degC"',
            by_the_maker(rated=lambda _: 20),
        ),
        (
            'standard = "AHRI 540"',
            by_the_maker(lambda t: 1.8 * t + 32, lambda t: t + 20 / 1.8) * 0.45359237 / 3600,
        ),
    ],
)
def test_a_polynomial_in_its_own_units_scaled_by_the_speed(keys, expected):
    table = f'method = "polynomial", coefficients = {COEFFICIENTS}, rated_speed = "40 Hz", {keys}'
    rig = rig_with(table, None, ("area =", 'min_mass_flow = "1 mg/s"\narea ='))
    assert FrameReader(rig).read(ROW).mass_flow == pytest.approx(expected * 50 / 40, rel=1e-5)
    assert type(rig.evaporator).model_validate(rig.evaporator.model_dump()) == rig.evaporator


@pytest.mark.parametrize(("speed", "factor"), [(15, 0.5), (30, 1), (40, 1.5), (60, 2.5), (72, 3)])
def test_polynomials_by_speed(speed, factor):
    sets = (
        f'{{ speed = "{hertz} Hz", coefficients = {[scale * c for c in COEFFICIENTS]} }}'
        for hertz, scale in ((60, 2.5), (30, 1))
    )
    rig = rig_with(f'method = "polynomial", standard = "EN 12900", by_speed = [{", ".join(sets)}]')
    state = FrameReader(rig).read(ROW | {"compressor": speed})
    assert state.mass_flow == pytest.approx(factor * by_the_maker(), rel=1e-5)


@pytest.mark.parametrize(
    ("derived", "signals", "words"),
    [
        ('method = "source"', {}, "needs source_mass_flow or source_volume_flow"),
        ('method = "source"', SOURCE | {"source_volume_flow": "%"}, "source_volume_flow.unit"),
        ('method = "source"', SOURCE | {"source_mass_flow": "kg/s"}, "only flow"),
        ('method = "source", brine = "ethylene glycol 95 %"', SOURCE, "brine: .* no brine"),
        ('method = "source", brine = "gin"', SOURCE, "brine: .* no brine"),
        ('method = "source", accuracy = "1 g/s"', SOURCE, 'like "5 %"'),
        ('method = "power"', {"discharge_temperature": "degC"}, "needs electrical_power"),
        ('method = "polynomial"', {}, "coefficients: is missing"),
        ('method = "polynomial", coefficients = [1, 2]', {}, "must be the ten"),
        (f'method = "polynomial", coefficients = {COEFFICIENTS}', {}, "standard: is missing"),
        (
            f'method = "polynomial", coefficients = {COEFFICIENTS}, standard = "EN 12900"',
            {},
            "rated_speed: is missing",
        ),
    ],
)
def test_what_a_way_lacks_is_named(derived, signals, words):
    with pytest.raises(KalphaError, match=words):
        rig_with(derived, signals)


@pytest.mark.parametrize(("keys", "share"), [("", 0.05), (', accuracy = "2 %"', 0.02)])
def test_a_ways_accuracy_is_in_the_systematic_uncertainty(keys, share):
    model = model_of(rig_with(f'method = "source"{keys}', SOURCE), ROW | cooled())
    assert model.systematic.by_signal == {"mass_flow": pytest.approx(share)}
    assert model.differences(rig_with('method = "source", accuracy = "9 %"', SOURCE)) == ""
    assert "derived_flow" in model.differences(
        rig_with('method = "source", brine = "MEG-20%"', SOURCE)
    )


@pytest.mark.parametrize(
    ("gain", "warns"), [(1.0, False), (1.04, False), (1.06, True), (0.9, True)]
)
def test_the_heat_balance_shows_a_meters_gain(gain, warns):
    rig = rig_with('method = "source", brine = "MEG-30%"', SOURCE, meter=True)
    row = ROW | cooled("INCOMP::MEG[0.3]") | {"mass_flow": gain * FLOW}
    model = modelfile.parse(FORMATS["json"].render(model_of(rig, row)).decode(), "model")
    table = points.of_model(model)
    assert table.items[0].imbalance == {"source": pytest.approx(gain - 1, abs=1e-3)}
    assert [line.startswith("Warning") for line in table.heat_balance] == [warns]
    assert "imbalance with source" in points.as_csv(table).decode()
    assert model.differences(rig_with(meter=True)) == ""  # a check does not change what Kα is


def test_the_report_has_the_balance_and_one_way_has_none():
    row = ROW | cooled() | {"mass_flow": 1.1 * FLOW}
    report = FORMATS["html"].render(model_of(rig_with(None, SOURCE, meter=True), row)).decode()
    assert "the heat balance does not close" in report
    assert "Flow over that by source" in report
    assert points.of_model(model_of(rig_with(meter=True), ROW)).heat_balance == []


def test_a_source_that_is_known_by_its_pressure():
    line = 'source_temperature = { column = "T_source", unit = "degC" }'
    changes = (
        (line, 'source_pressure = { unit = "barg" }'),
        ("area =", 'source_fluid = "R290"\narea ='),
    )
    reader = FrameReader(rig_with(None, None, *changes, meter=True))
    bar = PropsSI("P", "T", 273.15 + ROW["source_temperature"], "Q", 1, "R290") / 1e5
    assert reader.read(ROW | {"source_pressure": bar - 1.01325}).balance == pytest.approx(1.2, 1e-4)
    assert "not possible for source_fluid" in reader.read(ROW | {"source_pressure": 60}).detail


def test_a_defrost_pauses_for_its_own_reason_also_with_the_compressor_off():
    reader = FrameReader(rig_with(None, {"defrost": ""}, meter=True))
    assert reader.read(ROW | {"defrost": 2, "mass_flow": 0}).reason == "defrost"
    assert reader.read(ROW | {"defrost": math.nan}).reason == "bad_value"
    assert reader.read(ROW | {"defrost": 0}).balance == pytest.approx(1.2)


def test_a_rigs_own_signals_may_have_the_new_names():
    own = {"defrost": "min", "source_mass_flow": "%", "source_pressure": "V"}
    rig = rig_with(None, own | {"source_outlet_temperature": ""}, meter=True)
    row = dict.fromkeys(rig.signals, 5.0) | ROW
    assert FrameReader(rig).read(row).balance == pytest.approx(1.2)
    assert points.of_model(model_of(rig, row)).heat_balance == []
    axis = 'signal = "compressor", unit = "Hz"', 'signal = "defrost"'
    as_input = rig_with(None, {"defrost": ""}, axis, meter=True)
    assert FrameReader(as_input).read(row).balance == pytest.approx(1.2)


@pytest.mark.parametrize("gap", [math.nan, math.inf])
def test_a_signal_that_the_frame_does_not_need_may_lack_its_value(gap):
    rig = rig_with(None, SOURCE, meter=True)
    row = ROW | cooled()
    model = model_of(rig, row | {"source_volume_flow": gap}, row | {"compressor": 65})
    assert model.data.frames > 390
    found = [point.imbalance["source"] for point in points.of_model(model).items]
    assert found == [None, pytest.approx(0, abs=3e-3)]
    needed = FrameReader(rig_with('method = "source"', SOURCE))
    assert needed.read(row | {"source_volume_flow": gap}).reason == "bad_value"

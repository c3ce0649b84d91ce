"""What makes a stored map stop being the rig's."""

import pytest

from kalpha.maps.learned import Learned
from kalpha.maps.modelfile import ModelFile, comparable_by
from tests.support.rigs import DEMO, PLAIN, learned_model, rig_of, steady, write, write_log

GAUGE = PLAIN.replace('"pc", unit = "bar"', '"pc", unit = "barg"')
FLOW = '"flow", unit = "kg/s"'


def differences(*change, text=GAUGE):
    rig = rig_of(text)
    return ModelFile.of("lab", rig, Learned.nothing(rig.gp)).differences(rig_of(text, change))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"2 m^2"', '"3 m^2"', "area is 2.0 m^2 in the map, 3.0 m^2 in the rig"),
        ('"150 W', '"160 W', "alpha is"),
        ("R134a", "R1234yf", "refrigerant is R134a in the map"),
        ("[30, 70]", "[30, 80]", "grid is"),
        ("inputs = [", "prior_mean = 1.1\ninputs = [", "prior_mean is"),
        ("inputs = [", "prior_std = 0.2\ninputs = [", "prior_std is"),
        (FLOW, f"{FLOW}, scale = 1.2", "mass_flow is kg/s in the map, kg/s with scale 1.2 in"),
        (
            f"mass_flow = {{ column = {FLOW}",
            f"valve_mass_flow = {{ column = {FLOW}, scale = 1.2",
            "mass_flow is kg/s in the map, valve_mass_flow in kg/s with scale 1.2 in the rig",
        ),
        (
            'liquid_temperature = { column = "T_liquid", unit = "degC"',
            'inlet_enthalpy = { unit = "J/kg"',
            "from liquid_temperature in the map, from inlet_enthalpy in",
        ),
        (FLOW, f"{FLOW}, offset = 0.001", "with offset 0.001"),
        (FLOW, '"flow", unit = "kg/h"', "mass_flow is kg/s in the map, kg/h"),
        ('"p0", unit = "bar"', '"p0", unit = "bar", gauge = true', "evaporator_pressure is bar in"),
        ('"speed", unit = "Hz"', '"speed", unit = "rpm"', "compressor is Hz in the map, rpm"),
        ('cycle = "1 s"', 'ambient_pressure = "0.9 bar"', "ambient_pressure of 0.9 bar"),
        (
            "mass_flow =",
            'evaporation_temperature = { unit = "K" }\nmass_flow =',
            "from evaporator_pressure and evaporation_temperature",
        ),
    ],
)
def test_what_changes_the_meaning_of_the_data_is_a_difference(old, new, words):
    assert words in differences(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("R134a", "r-134A"),
        ("mass_flow =", "valve_mass_flow ="),
        ('"p0", unit = "bar"', '"p0", unit = "kPa", scale = 100'),
        ('unit = "barg"', 'unit = "bar", gauge = true'),
        (FLOW, '"m", unit = "kg/s", accuracy = "1 %", limits = [0, 1]'),
        ("mass_flow =", 'room = { unit = "degC" }\nmass_flow ='),
        ('"0.01 m^3"', '"0.03 m^3"'),
        ("inputs = [", "length_scale = 1.0\ninputs = ["),
    ],
)
def test_what_leaves_it_is_none(old, new):
    assert differences(old, new) == ""


def test_another_name_of_the_fluid_or_an_unused_ambient_pressure_is_none():
    assert differences("R744", "CO2", text=PLAIN.replace("R134a", "R744")) == ""
    assert differences('cycle = "1 s"', 'ambient_pressure = "0.9 bar"', text=PLAIN) == ""


@pytest.mark.parametrize(("old", "new"), [(":4840", ":4841"), ("s=ValveMassFlow", "s=Other")])
def test_another_endpoint_or_node_is_a_warning(old, new):
    model, moved = (
        learned_model(),
        rig_of(DEMO, (old, new), ("[3, 11], points = 5", "[3, 11], points = 4")),
    )
    assert model.differences(moved) == ""
    (warning,) = model.notes_on_going_on("demo", moved)
    assert (old in warning, new in warning) == (True, True)
    assert model.notes_on_going_on("demo", rig_of(DEMO)) == []


def test_replay_does_not_go_on_from_a_map_of_a_wrong_scale(kalpha, tmp_path):
    write_log(tmp_path / "log.csv", rig_of(PLAIN), [steady()] * 20)
    write(tmp_path / "wrong.toml", PLAIN, (FLOW, f"{FLOW}, scale = 1.2"))
    write(tmp_path / "right.toml", PLAIN)
    assert kalpha("replay", "log.csv", "--config", "wrong.toml", "--out", "wrong.json").code == 0
    refused = kalpha("replay", "log.csv", "--config", "right.toml", "--from", "wrong.json")
    assert (refused.code, "with scale 1.2 in the map" in refused.err) == (1, True)


def test_a_changed_scale_is_a_correction_on_the_same_rig_and_nothing_on_another():
    rig, scaled = rig_of(PLAIN), rig_of(PLAIN, (FLOW, f"{FLOW}, scale = 1.2"))
    model = ModelFile.of("lab", rig, Learned.nothing(rig.gp))
    assert "scale 1.2" in model.differences(scaled, comparable_by("lab", model))
    assert model.differences(scaled, comparable_by("other", model)) == ""

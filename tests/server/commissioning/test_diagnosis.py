import pytest

from kalpha.commissioning.physics.diagnosis import diagnose
from tests.support.rigs import PLAIN, rig_of, steady

PRESSURES = ("evaporator_pressure", "condenser_pressure")
TEMPERATURES = ("outlet_temperature", "liquid_temperature", "source_temperature")


def changed(names, change, row=None):
    row = row or steady()
    return row | {name: change(row[name]) for name in names}


@pytest.mark.parametrize(
    ("row", "key", "words"),
    [
        (
            changed(PRESSURES, lambda p: p / 10),
            "evaporator_pressure",
            "condenser_pressure in MPa (absolute)",
        ),
        (
            changed(PRESSURES[:1], lambda p: p / 10),
            "evaporator_pressure",
            "With evaporator_pressure in MPa",
        ),
        (changed(PRESSURES[1:], lambda p: p * 100), "condenser_pressure", "in kPa"),
        (
            changed(PRESSURES, lambda p: p - 1.01325),
            "evaporator_pressure",
            "in bar (gauge), superheat is 6.0 K",
        ),
        (
            changed(TEMPERATURES, lambda t: t + 273.15),
            "outlet_temperature",
            "source_temperature in K,",
        ),
        (changed(TEMPERATURES[2:], lambda t: t + 273.15), "source_temperature", "in K,"),
        (
            changed(["mass_flow"], lambda m: m * 1000),
            "mass_flow",
            "in g/s, superheat is 6.0 K and Kα is 1.20",
        ),
        (changed(["mass_flow"], lambda m: m * 3600), "mass_flow", "in kg/h"),
        (changed(["compressor"], lambda n: n * 60), "compressor", "in rpm"),
        (steady(fluid="R32", bar=8.0), "refrigerant", "R32"),
        (
            changed(["mass_flow"], lambda m: m * 1000, changed(PRESSURES, lambda p: p / 10)),
            "evaporator_pressure",
            "and mass_flow in g/s",
        ),
    ],
)
def test_a_usual_mistake_is_named(row, key, words):
    (finding,) = diagnose(rig_of(PLAIN), row)
    assert finding.key.endswith(key)
    assert words in finding.message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"bar"', '"barg"', "in bar (absolute)"),
        ('"degC"', '"K"', "in degC"),
        ('"kg/s"', '"g/s"', "in kg/s"),
        ("R134a", "R290", "R134a"),
    ],
)
def test_and_so_is_its_opposite(old, new, words):
    (finding,) = diagnose(rig_of(PLAIN, (old, new)), steady())
    assert words in finding.message


@pytest.mark.parametrize(
    "row",
    [
        steady(),
        steady(0.6, 31.0, 3.0),
        steady(1.8, 70.0, 11.0, bar=2.0),
        steady() | {"mass_flow": 0.0},
    ],
)
def test_a_healthy_or_resting_rig_gets_no_finding(row):
    assert diagnose(rig_of(PLAIN), row) == []

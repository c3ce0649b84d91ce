"""Units: what they convert to, and what is refused although Pint would convert it."""

import tomllib
from pathlib import Path

import pytest

from kalpha.config import estimator, opcua, operation, schema, signals, units
from kalpha.config.fields import Quantity, Table
from kalpha.config.loading import parse
from kalpha.config.ranges import RANGES
from kalpha.errors import KalphaError
from tests.support.rigs import PLAIN, edit

NO_METER = edit(PLAIN, ('mass_flow = { column = "flow", unit = "kg/s" }\n', ""))
DERIVED = '[rigs.lab.evaporator.derived_flow]\nmethod = "displacement"\n'


def rig(text):
    return parse(text, Path("rig.toml")).rigs["lab"]


def quantities():
    """Each key that is a quantity, with its marker."""
    for module in (estimator, opcua, operation, schema, signals):
        for table in vars(module).values():
            if isinstance(table, type) and issubclass(table, Table):
                for key, field in table.model_fields.items():
                    parts = getattr(field.annotation, "__args__", ())  # of an optional one
                    marks = [m for part in parts for m in getattr(part, "__metadata__", ())]
                    yield from ((key, m) for m in field.metadata + marks if isinstance(m, Quantity))


@pytest.mark.parametrize(
    ("value", "unit", "si", "expected"),
    [
        (2, "barg", "Pa", 3e5),
        (2, "bar(g)", "Pa", 3e5),
        (2, "bara", "Pa", 2e5),
        (0, "psig", "Pa", 1e5),
        (0.3, "MPa", "Pa", 3e5),
        (32, "degF", "K", 273.15),
        (10, "°C", "K", 283.15),
        (10, "C", "K", 283.15),
        (3000, "rpm", "Hz", 50),
        (3000, "U/min", "Hz", 50),
        (3000, "turn/min", "rpm", 3000),
        (314.159265, "rad/s", "Hz", 50),
        (50, "Hz", "rad/s", 314.159265),
        (18000, "deg/s", "rpm", 3000),
        (180, "deg", "rad", 3.14159265),
        (72, "kg/h", "kg/s", 0.02),
        (50, "%", "", 0.5),
    ],
)
def test_units(value, unit, si, expected):
    assert units.to_si(unit, si, ambient=1e5)(value) == pytest.approx(expected)


def test_a_temperature_in_a_setting_is_a_difference():
    assert units.quantity("0.5 degC", "K", "") == pytest.approx(0.5)


@pytest.mark.parametrize("text", ["55 cm^3", "55 cm^3/turn", "55 cc/rev", "55 mL/revolution"])
@pytest.mark.parametrize("speed", ["3000 rpm", "50 turn/s", "314.159265 rad/s", "3000 rev/min"])
def test_a_turn_counts_as_one(text, speed):
    settings = f'{NO_METER}{DERIVED}displacement = "{text}"\nspeed = "{speed}"'
    flow = rig(settings).evaporator.derived_flow
    assert (flow.displacement, flow.speed) == pytest.approx((55e-6, 50))


def test_a_shafts_speed_may_come_in_rad_per_second():
    text = edit(NO_METER, ('"speed", unit = "Hz"', '"speed", unit = "rad/s"'))
    lab = rig(f'{text}{DERIVED}displacement = "55 cm^3"')
    turns = lab.signals["compressor"].to_si(0.0)(314.159265)
    assert (turns, lab.to_axis(lab.gp.inputs[0])(turns)) == pytest.approx((50, 50))


@pytest.mark.parametrize(
    ("table", "key", "text", "words"),
    [
        ("recording", "max_size", "50 %", "'%' cannot be converted to byte"),
        ("recording", "min_free", "5 %", "'%' cannot be converted to byte"),
        ("recording", "max_size", "2000000000 count", "cannot be converted"),
        ("recording", "max_size", "2 mB", "must be from 1 MB to"),
        ("recording", "min_free", "200 B", "must be from 1 MB to"),
        ("filter", "memory", "1 Ms^2/ms", "must be from 1 ms to"),
        ("filter", "memory", "1 s/turn", "cannot be converted"),
    ],
)
def test_a_quantity_of_another_kind_or_size_is_refused(table, key, text, words):
    with pytest.raises(KalphaError, match=rf"rig.toml: rigs.lab.{table}.{key}: .*{words}"):
        rig(f'{PLAIN}[rigs.lab.{table}]\n{key} = "{text}"')


def test_every_quantity_has_a_range_and_takes_no_foreign_factor():
    found = dict(quantities())
    assert {"displacement", "max_size", "cycle"} <= set(found) <= set(RANGES)
    for key, mark in found.items():
        lower, upper = (units.quantity(end, mark.si, "") for end in RANGES[key])
        assert lower <= units.quantity(mark.example, mark.si, "", absolute=mark.absolute) <= upper
        for factor in ("*percent", "*ppm", "*bit", "*sr", "/sr"):
            with pytest.raises(ValueError, match="cannot be converted"):
                units.quantity(mark.example + factor, mark.si, "", per_turn=mark.per_turn)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"0.01 m^3"', '"10 L/turn"', "volume: 'L/turn' cannot be converted"),
        ('cycle = "1 s"', 'cycle = "10 Ms"', "cycle: must be from 10 µs to 1 day, not '10 Ms'"),
        ('cycle = "1 s"', 'ambient_pressure = "1013 Pa"', "must be from 0.3 bar to 2 bar"),
        ('cycle = "1 s"', 'ambient_pressure = "1 barg"', "is a gauge pressure"),
    ],
)
def test_a_slip_in_a_unit_is_refused(old, new, words):
    with pytest.raises(KalphaError, match=words):
        rig(edit(PLAIN, (old, new)))


def test_an_axis_in_percent_does_not_take_a_signal_in_degrees():
    text = edit(PLAIN, ('"speed", unit = "Hz"', '"speed", unit = "deg"'), ('"Hz"', '"%"'))
    with pytest.raises(KalphaError, match=r"inputs\[0\].unit: '%' cannot be converted"):
        rig(text)
    assert rig(text.replace('"deg"', '"ppm"'))


def test_what_a_stored_file_embeds_is_not_held_to_the_ranges():
    text = edit(PLAIN, ('"0.01 m^3"', '"1e9 m^3"'), ('"1 s"', '"1 ns"'))
    stored = schema.RigConfig.model_validate(tomllib.loads(text)["rigs"]["lab"])
    assert (stored.evaporator.volume, stored.cycle) == pytest.approx((1e9, 1e-9))

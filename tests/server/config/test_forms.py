import pytest

from kalpha.config import units
from kalpha.config.forms import typed_quantity, typed_rig_name
from kalpha.config.schema import check_rig_name


@pytest.mark.parametrize(
    ("text", "shown", "value"),
    [
        ("2,5 m²", "m^2", 2.5),
        ("2.5m2", "m^2", 2.5),
        (" 2,5 ", "m^2", 2.5),
        ("25000 cm2", "m^2", 2.5),
        ("150 W/m²K", "W/m^2/K", 150),
        ("0,150 kW/(m2·K)", "W/m^2/K", 150),
        ("30 ccm", "m^3", 30e-6),
        ("2900 1/min", "Hz", 2900 / 60),
        ("50 hz", "Hz", 50),
        ("±0,2", "K", 0.2),
        ("10 sek", "s", 10),
    ],
)
def test_a_typed_quantity_becomes_one_that_a_file_takes(text, shown, value):
    assert units.quantity(typed_quantity(text, shown), shown, "") == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,500 m2", "may be 1500 or 1.5"),
        ("1.500,5", "not a number with a unit, like 2.5 m"),
        ("", "an empty field"),
        ("2 squares", "squares is not a known unit"),
    ],
)
def test_what_is_unclear_is_refused_without_advice_on_quotes(text, words):
    with pytest.raises(ValueError, match=words) as refusal:
        typed_quantity(text, "m^2")
    assert "quotes" not in str(refusal.value)


def test_a_rigs_name_keeps_all_that_a_file_allows():
    assert check_rig_name(typed_rig_name(" Prüfstand 3 (Süd)")) == "Prüfstand_3_Süd"
    with pytest.raises(ValueError, match="needs a letter"):
        typed_rig_name("../")

"""What the user answers or corrects stays, and only the rest is guessed. On a PLC in tenths."""

import numpy as np
import pytest

from kalpha.commissioning.page.listing import listed
from kalpha.commissioning.page.typed import as_written
from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.completion import propose
from kalpha.commissioning.proposal.draft import Answers, Choice, Draft
from kalpha.commissioning.proposal.survey import Survey, Tag
from kalpha.errors import KalphaError
from tests.support.strangers import ATMOSPHERE, circuit

STATE = circuit(31, fluid="R410A", evaporation=5.9)
TENTHS = {
    "Param.rSaugdruck": 80,
    "TON_1.PT": 90,
    "EEV_Stellung": 450,
    "GVL_IO.rP_Saug": round(10 * (STATE["low"] - ATMOSPHERE)),
    "GVL_IO.rP_Hoch": round(10 * (STATE["high"] - ATMOSPHERE)),
    "GVL_IO.iT_Saug": 119,
    "GVL_IO.iT_vor_EEV": 380,
    "GVL_IO.rT_Sole_ein": 159,
    "GVL_IO.rT_Raum": 119,
    "DB10.FT_301": round(36_000 * STATE["flow"]),
    "FU1_Ist": 310,
    "FU1_Soll": 310,
    "Verdichter_Leistung": 1480,
    "Verdichter_Strom": 62,
}
ANSWERS = {
    "units": "metric",
    "pressures": "gauge",
    "whole_numbers": 0.1,
    "compressor": {"min": 25, "max": 90, "unit": "Hz"},
}
TEMPERATURES = ("outlet_temperature", "liquid_temperature", "source_temperature")


def plc(values=TENTHS, **descriptions):
    tags = {
        name: Tag(
            name,
            {"node": f"ns=2;s={name}"},
            np.array([float(value)]),
            description=descriptions.get(name.rpartition(".")[2], ""),
            is_integer=isinstance(value, int),
        )
        for name, value in values.items()
    }
    return Survey("plc", tags, {"endpoint": "opc.tcp://127.0.0.1"})


def proposed(survey=None, **answers):
    given = Draft(refrigerant="R410A", answers=Answers(**ANSWERS | answers))
    return propose(survey or plc(), given)


def edited(draft, role, survey=None, **change):
    """As the page does it."""
    before = draft.signals.get(role, Choice())
    if "tag" in change:
        change |= {"unit": "", "unit_by": "proposal"}
    draft.signals[role] = before.model_copy(update=change | {"state": "chosen", "doubt": ""})
    return propose(survey or plc(), draft)


def read(draft, role):
    choice = draft.signals[role]
    return choice.tag, choice.unit, choice.scale


def test_the_answers_settle_the_units_and_the_range():
    draft = proposed()
    assert {role: read(draft, role) for role in draft.signals} == {
        "evaporator_pressure": ("GVL_IO.rP_Saug", "barg", 0.1),
        "condenser_pressure": ("GVL_IO.rP_Hoch", "barg", 0.1),
        "outlet_temperature": ("GVL_IO.iT_Saug", "degC", 0.1),
        "liquid_temperature": ("GVL_IO.iT_vor_EEV", "degC", 0.1),
        "source_temperature": ("GVL_IO.rT_Sole_ein", "degC", 0.1),
        "mass_flow": ("DB10.FT_301", "kg/h", 0.1),
        "compressor": ("FU1_Ist", "Hz", 0.1),
    }
    assert set(draft.guessed) == set(draft.signals) - set(TEMPERATURES)
    assert (draft.inputs[0].signal, draft.inputs[0].range) == ("compressor", (25, 90))


def test_without_answers_every_unit_is_a_guess():
    draft = propose(plc(), Draft())
    assert set(draft.guessed) == {role for role, choice in draft.signals.items() if choice.tag}
    assert edited(draft, "evaporator_pressure", tag="TON_1.PT").refrigerant == draft.refrigerant


def test_a_wrong_answer_is_kept_although_the_physics_would_have_another():
    draft = proposed(units="us", pressures="absolute")
    for role in "evaporator_pressure", *TEMPERATURES:
        draft = edited(draft, role, tag=proposed().signals[role].tag)
    assert {draft.signals[role].unit for role in TEMPERATURES} == {"degF"}
    assert (draft.signals["evaporator_pressure"].unit, draft.refrigerant) == ("psia", "R410A")


def test_a_correction_carries_over_and_so_does_a_confirmation():
    draft = edited(proposed(), "outlet_temperature", unit="degF", scale=0.2, unit_by="correction")
    assert {read(draft, role)[1:] for role in TEMPERATURES} == {("degF", 0.2)}
    draft = edited(proposed(), "evaporator_pressure", unit_by="confirmation")
    assert "condenser_pressure" not in draft.guessed


def test_a_pressure_in_hundredths_among_tenths_is_found_and_marked():
    hundredths = {name: 10 * value for name, value in TENTHS.items() if ".rP_" in name}
    choice = proposed(plc(TENTHS | hundredths)).signals["evaporator_pressure"]
    assert (choice.unit, choice.scale, "do not fit the scale" in choice.doubt) == (
        "barg",
        0.01,
        True,
    )


def test_a_real_number_is_never_scaled_and_a_description_may_state_unit_and_scale():
    survey = plc(TENTHS | {"GVL_IO.iT_Saug": 12.0}, FT_301="Kältemittel in 0,01 kg/h")
    draft = proposed(survey)
    assert read(draft, "outlet_temperature")[1:] == ("degC", 1)
    assert (read(draft, "mass_flow")[1:], draft.signals["mass_flow"].doubt) == (("kg/h", 0.01), "")


def test_a_whole_flow_in_a_stated_unit_is_a_guess_until_its_scale_is_answered():
    survey = plc(FT_301="Kältemittel [kg/h]")
    assert "tenths" in proposed(survey, whole_numbers=None).signals["mass_flow"].doubt
    assert not proposed(survey, whole_numbers=1).signals["mass_flow"].doubt


def test_a_power_or_a_current_is_not_taken_for_the_speed():
    survey = plc({name: value for name, value in TENTHS.items() if name != "FU1_Ist"})
    draft = proposed(survey, whole_numbers=1, compressor={"min": 50, "max": 6000, "unit": "rpm"})
    assert draft.signals["compressor"].state == "open"
    choice = edited(draft, "compressor", survey, tag="Verdichter_Leistung").signals["compressor"]
    assert (choice.unit, "seems to be a power" in choice.doubt) == ("W", True)


def test_a_wrong_tag_of_the_right_kind_is_doubted_until_it_is_confirmed():
    draft = edited(proposed(), "outlet_temperature", tag="GVL_IO.rT_Raum")
    assert draft.signals["outlet_temperature"].doubt == "its name speaks against it"
    assert (
        "outlet_temperature"
        not in edited(draft, "outlet_temperature", unit_by="confirmation").guessed
    )


def test_the_limits_give_the_range_of_a_rig_at_rest_too():
    survey = plc(TENTHS | {"DB10.FT_301": 0, "FU1_Ist": 0})
    draft = edited(proposed(survey), "compressor", survey, tag="FU1_Ist")
    assert (draft.signals["compressor"].unit, draft.inputs[0].range) == ("Hz", (25, 90))


def test_constants_timers_and_valves_are_listed_last():
    last = [tag.name for tag in listed(plc())[-4:]]
    assert last == ["Param.rSaugdruck", "TON_1.PT", "EEV_Stellung", "FU1_Soll"]


@pytest.mark.parametrize(
    ("kind", "spellings"),
    [
        ("temperature", "DB10.TT_204 TE-101 TI3 BT12 Pt100_3 nT_Saug lr_T_out i_T_1 rTT204"),
        ("pressure", "PT_101 PI-7 GVL.PIT102 PE_12 rP_Saug g_rP_0"),
        ("flow", "FT_301 FE12 FIT-4"),
        ("speed", "ST_401 M1_Speed n_comp lr_n_comp"),
    ],
)
def test_instrument_codes_and_prefixes(kind, spellings):
    assert {name: names.kind_in(name) for name in spellings.split()} == dict.fromkeys(
        spellings.split(), kind
    )
    assert names.cost("evaporator_pressure", "PE_12") == names.SILENT


def test_typed_fields_become_what_a_file_takes():
    typed = Draft(title="Prüfstand 3", area="2,5 m²", alpha="150", cycle="20")
    draft = as_written(typed, is_live=True)
    assert (draft.rig, draft.area) == ("Prüfstand_3", "2.5 m^2")
    assert (draft.alpha, draft.cycle) == ("150 W/m^2/K", "20 ms")
    with pytest.raises(KalphaError, match=r"^Area: .* like 2\.5 m\^2\.$"):
        as_written(Draft(area="2 kg"), is_live=True)

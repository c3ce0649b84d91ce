"""Proposals for the sensors that labs have, and what follows from correcting one."""

import asyncio
import re
import tomllib

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from kalpha.commissioning.page.workbench import Workbench
from kalpha.commissioning.physics.diagnosis import diagnose
from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.draft import Choice
from tests.support.rigs import PLAIN, rig_of, steady, write
from tests.support.strangers import plateaus, write_columns

RUN = plateaus(rows=8)
TIME = {"Time [s]": 60.0 * np.arange(len(RUN["low"]))}
CIRCUIT = TIME | {
    "Suction pressure [bara]": RUN["low"],
    "Liquid pressure [bara]": RUN["high"],
    "Suction temperature [°C]": RUN["outlet"],
    "Liquid temperature [°C]": RUN["liquid"],
    "Compressor speed [Hz]": RUN["speed"],
}
AIR = {"Air in [°C]": RUN["source"]}
METER = {"Mass flow [kg/s]": RUN["flow"]}
BRINE = {
    "Brine in [°C]": RUN["source"],
    "Brine out [°C]": RUN["source"] - 3,
    "Brine flow [L/min]": RUN["speed"] / 2,
}
HOT_GAS = {"Discharge temperature [°C]": RUN["liquid"] + 30}
WATER = {
    "Condenser water in [°C]": RUN["liquid"] - 4,
    "Condenser water out [°C]": RUN["liquid"] + 2,
    "Condenser water flow [L/min]": RUN["speed"] / 3,
}
POWER = {"Compressor power [kW]": RUN["speed"] / 40}


@pytest.fixture
def init(kalpha, tmp_path):
    def run(columns, *options):
        write_columns(tmp_path / "log.csv", columns)
        result = kalpha("init", "--log", "log.csv", "--refrigerant", "R290", *options)
        assert result.code == 0
        text = (tmp_path / "rig.toml").read_text(encoding="utf-8")
        rig = tomllib.loads(text)["rigs"]["lab"]
        return {role: keys.get("column", role) for role, keys in rig["signals"].items()}, rig, text

    return run


def reopened(folder):
    bench = Workbench(folder / "rig.toml", None, folder, folder, folder / "log.csv")
    return bench, asyncio.run(bench.open_log((folder / "log.csv").as_posix()))


def replayed(kalpha):
    result = kalpha("replay", "log.csv", "--config", "rig.toml")
    return result.out + result.err


@pytest.mark.parametrize(
    ("columns", "derived", "among"),
    [
        (BRINE | METER, {"method": "source", "brine": "ethylene glycol 30 %"}, {"mass_flow"}),
        (AIR | METER | HOT_GAS | WATER, None, {"mass_flow", "condenser_water_volume_flow"}),
        (
            BRINE | HOT_GAS | WATER | POWER,
            {"method": "source", "brine": "ethylene glycol 30 %"},
            {"source_outlet_temperature", "source_volume_flow", "condenser_water_volume_flow"},
        ),
        (AIR | HOT_GAS | WATER | POWER, {"method": "condenser"}, {"discharge_temperature"}),
        (AIR | HOT_GAS | POWER, {"method": "power", "heat_loss": 0.1}, {"electrical_power"}),
        (AIR | POWER, {"method": "displacement", "displacement": "30 cm^3"}, set()),
    ],
)
def test_the_best_way_to_the_flow_is_proposed_and_stays(init, tmp_path, columns, derived, among):
    signals, rig, text = init(CIRCUIT | columns)
    assert (rig["evaporator"].get("derived_flow"), among - set(signals)) == (derived, set())
    assert "OPEN:" not in text
    bench, draft = reopened(tmp_path)
    assert bench.review(draft)[1] == text


def test_half_a_condenser_side_is_not_asked_for_beside_a_meter(init):
    flow = {name: values for name, values in WATER.items() if "flow" in name}
    signals, _, text = init(CIRCUIT | AIR | METER | flow)
    assert ("OPEN:" in text, [role for role in signals if "water" in role]) == (False, [])


def test_a_rotameter_is_a_meter(init):
    density = PropsSI("D", "T", 311.15, "P", 1e5 * RUN["high"][0], "R290")
    signals, rig, _ = init(
        CIRCUIT | AIR | {"Refrigerant flow [L/h]": 3.6e6 * RUN["flow"] / density}
    )
    assert (signals["mass_flow"], "derived_flow" in rig["evaporator"]) == (
        "Refrigerant flow",
        False,
    )
    assert (rig["evaporator"]["area"], rig["evaporator"]["alpha"]) == ("6.4 m^2", "100 W/m^2/K")


def test_the_page_can_change_to_a_polynomial(init, tmp_path):
    init(CIRCUIT | AIR)
    bench, draft = reopened(tmp_path)
    draft.flow = "polynomial"
    assert "coefficients: is missing" in bench.check(bench.review(draft)[0]).incomplete
    draft.coefficients = [0.02] + [0.0] * 9
    draft, text = bench.review(draft)
    assert (bench.check(draft).incomplete, 'rated_speed = "50 Hz"' in text) == ("", True)


def test_a_calorimeters_pressure_stands_for_its_temperature(init):
    bar = PropsSI("P", "T", 273.15 + RUN["source"], "Q", 1, "R290") / 1e5
    signals, rig, text = init(CIRCUIT | METER | {"Calorimeter pressure [bara]": bar})
    assert (signals["source_pressure"], "OPEN:" in text) == ("Calorimeter pressure", False)
    assert re.search(r'source_fluid = "R290" +# GUESS', text)
    assert rig["evaporator"]["area"] == "6.4 m^2"


def test_an_instruments_number_is_no_place(init):
    columns = {
        "PE1_p_evap_suc [bara]": RUN["low"],
        "TC1_T_evap_suc [C]": RUN["outlet"],
        "TC2_T_air_in [C]": RUN["source"],
        "TC7_T_liq [C]": RUN["liquid"],
        "TC10_T_cond_H2O_out [C]": RUN["liquid"] + 1,
        "eta_vol": RUN["outlet"] / 10,
        "PR": RUN["high"] / RUN["low"],
    }
    signals, _, text = init(TIME | columns | METER)
    assert [signals[f"{role}_temperature"] for role in ("outlet", "source", "liquid")] == [
        "TC1_T_evap_suc",
        "TC2_T_air_in",
        "TC7_T_liq",
    ]
    assert not re.search("eta_vol|PR|H2O", text)
    assert names.cost("liquid_temperature", "TC1_out") == names.CLEAR


def display_case():
    is_defrosting = (np.arange(len(RUN["low"])) // 8 == 7).astype(float)
    noise = np.random.default_rng(5).standard_normal(len(RUN["low"]))
    columns = {name: v for name, v in CIRCUIT.items() if not name.startswith("Suction temp")}
    return (
        columns
        | AIR
        | {
            "Liquid pressure [bara]": RUN["high"] + 2 * noise,
            "Mid Coil Outlet [°C]": RUN["outlet"],
            "Suction line at Comp [°C]": RUN["outlet"] + 4,
            "Defrost enabled": 0 * noise,
            "Defrost": is_defrosting,
        }
    )


def test_a_display_case_gets_its_coil_its_defrost_and_all_its_rows(init, kalpha):
    signals, _, text = init(display_case())
    assert (signals["outlet_temperature"], signals["defrost"]) == ("Mid Coil Outlet", "Defrost")
    assert re.search(r"# Left out: condenser_pressure\. Liquid pressure scatters by \d", text)
    said = replayed(kalpha)
    assert ("8 skipped, defrost" in said, "no_subcooling" in said) == (True, False)


def test_a_scattering_pressure_that_was_chosen_is_named_and_gauge_is_not_blamed(init, kalpha):
    init(display_case(), "--signal", "condenser_pressure=Liquid pressure")
    said = replayed(kalpha)
    assert ("condenser_pressure scatters by" in said, "gauge" in said) == (True, False)


def test_the_grid_follows_the_choice_of_an_open_signal(init, kalpha, tmp_path):
    still = {name: np.full(40, values[0]) for name, values in RUN.items()}
    columns = {"Time [s]": np.arange(40.0), "P1 (bara)": still["low"], "T1a (C)": still["source"]}
    columns |= {
        "T1r (C)": still["outlet"] + 4,
        "T4r (C)": still["outlet"],
        "T3r (C)": still["liquid"],
    }
    _, rig, text = init(columns | {"Mass flow (kg/s)": still["flow"]})
    assert re.search(r"\] +# GUESS: rests on outlet_temperature", text)
    for name in "T1r", "T4r":
        line = f'outlet_temperature = {{ column = "{name}"'
        write(tmp_path / "rig.toml", text, (f"# {line}", line))
        assert "Learned from 39 of 40" in replayed(kalpha)
    bench, draft = reopened(tmp_path)
    draft.signals["outlet_temperature"] = Choice(tag="T4r")
    draft, text = bench.review(draft)
    assert draft.inputs[0].range[1] < rig["gp"]["inputs"][0]["range"][1] - 2
    assert "rests on" not in text


def test_a_narrow_grid_is_named_before_any_unit():
    rig = rig_of(PLAIN, ("[2, 10]", "[8, 9]"))
    (finding,) = diagnose(rig, steady(), stated=rig.signals)
    assert (finding.key, re.search("psi|degF", finding.message)) == ("gp.inputs", None)


def test_a_unit_that_the_heading_states_is_doubted_last():
    row = steady() | {"evaporator_pressure": 0.3, "condenser_pressure": 1.2}
    (finding,) = diagnose(rig_of(PLAIN), row, stated=rig_of(PLAIN).signals)
    assert re.search("right column.* heading may be wrong: .* in MPa", finding.message)

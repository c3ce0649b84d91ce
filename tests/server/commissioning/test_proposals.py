"""`init` from a log or a PLC, `check --log`, and opening a file again."""

import asyncio
import csv
import re
import tomllib

import numpy as np
import pytest

from kalpha.commissioning.page.connection import Login
from kalpha.commissioning.page.workbench import Workbench
from kalpha.commissioning.physics.plausibility import saturated
from kalpha.commissioning.proposal import names
from kalpha.commissioning.proposal.completion import propose
from kalpha.commissioning.proposal.draft import Choice, Draft
from kalpha.commissioning.proposal.survey import of_log
from kalpha.config.spellings import known_unit, split_unit
from kalpha.errors import KalphaError
from kalpha.logs.channels import Request
from tests.support import strangers
from tests.support.plc import Plc, node
from tests.support.rigs import PLAIN, rig_of, steady, write, write_log
from tests.support.strangers import ATMOSPHERE, plateaus, write_columns

INIT = ("init", "--log", "log.csv", "--refrigerant")
CHECK = ("check", "--config", "rig.toml", "--log", "log.csv")


def written(folder):
    text = (folder / "rig.toml").read_text(encoding="utf-8")
    rig = tomllib.loads(text)["rigs"]["lab"]
    return text, rig, {role: tuple(keys.values()) for role, keys in rig["signals"].items()}


def line_of(text, key):
    return re.search(rf"(?m)^{key} = .*", text)[0]


def test_a_log_and_its_refrigerant_give_the_true_map(kalpha, tmp_path):
    strangers.english_log(tmp_path / "log.csv")
    assert kalpha(*INIT, "R134a").code == 0
    text, rig, signals = written(tmp_path)
    assert signals == {
        "evaporator_pressure": ("Suction pressure", "kPag"),
        "condenser_pressure": ("Liquid line pressure", "kPag"),
        "outlet_temperature": ("Suction temp", "degF"),
        "liquid_temperature": ("Liquid line temp", "degF"),
        "source_temperature": ("Evap air in", "degF"),
        "mass_flow": ("Refrigerant flow", "kg/h"),
        "compressor": ("Compressor speed", "rpm"),
    }
    assert "GUESS" in line_of(text, "evaporator_pressure")
    assert "GUESS" not in line_of(text, "outlet_temperature")
    assert not re.search("volume|sensor_lag|length_scale|residual_std|filter", text)
    assert "No mistake was found" in kalpha(*CHECK).out
    assert "Warning" not in kalpha("replay", "log.csv", "--config", "rig.toml").out
    (tmp_path / "points.csv").write_text("compressor,superheat\n1800,6\n3600,6\n5400,6\n")
    rows = csv.DictReader(kalpha("predict", "model.json", "points.csv").out.splitlines())
    means = np.array([float(row["mean"]) for row in rows])
    nominal = np.prod([float(rig["evaporator"][key].split()[0]) for key in ("area", "alpha")])
    truth = strangers.true_kalpha(np.array([30, 60, 90]))
    assert means * nominal == pytest.approx(600 * truth, rel=0.03)
    assert means[1] == pytest.approx(1, abs=0.05)


def test_a_wrong_refrigerant_is_not_hidden_by_a_grid_that_fits_it(kalpha, tmp_path):
    strangers.english_log(tmp_path / "log.csv")
    assert re.search(r"Warning: A superheat of \d\d K is unusual", kalpha(*INIT, "R32").out)


def test_a_german_controller_with_whole_numbers_no_pressure_and_no_meter(kalpha, tmp_path):
    run = plateaus()
    tenths = {
        "Verdampfungstemperatur": "evaporation",
        "Sauggastemperatur": "outlet",
        "Flüssigkeitstemperatur": "liquid",
        "Temp Quelle Ein": "source",
    }
    columns = {name: (10 * run[key]).round() for name, key in tenths.items()}
    write_columns(tmp_path / "log.csv", columns | {"Verdichterfrequenz": run["speed"]})
    assert kalpha(*INIT, "R290").code == 0
    text, rig, signals = written(tmp_path)
    assert signals["evaporation_temperature"] == ("Verdampfungstemperatur", "degC", 0.1)
    assert signals["source_temperature"] == ("Temp Quelle Ein", "degC", 0.1)
    assert "evaporator_pressure" not in signals
    assert rig["evaporator"]["derived_flow"]["method"] == "displacement"
    assert "GUESS" in line_of(text, "derived_flow")
    assert "GUESS: the log has no time" in line_of(text, "cycle")
    assert kalpha(*CHECK).code == 0


def test_a_controllers_dew_point_tells_the_zero_of_pressure_and_the_refrigerant(kalpha, tmp_path):
    run = plateaus(fluid="R32")
    named = {"Tsuc": "outlet", "Tliq": "liquid", "Tsrc": "source", "T_sat_evap": "evaporation"}
    columns = {name: run[key] for name, key in named.items()} | {"mdot_kg_s": run["flow"]}
    write_columns(tmp_path / "log.csv", columns | {"Psuc": run["low"] - ATMOSPHERE})
    assert kalpha(*INIT, "R32").code == 0
    assert written(tmp_path)[2]["evaporator_pressure"] == ("Psuc", "barg")
    (tmp_path / "rig.toml").unlink()
    assert kalpha(*INIT[:-1]).code == 0
    assert re.match(
        r'refrigerant = "(R32|R410A)".*GUESS.*would fit',
        line_of(written(tmp_path)[0], "refrigerant"),
    )


def nameless(folder):
    run = plateaus()
    temperatures = [run["outlet"], run["liquid"], run["source"], run["source"] - 1]
    columns = {f"T{number} [°C]": values for number, values in enumerate(temperatures, 1)}
    write_columns(folder / "log.csv", columns | {"p1 [bara]": run["low"], "m [kg/s]": run["flow"]})


def test_what_cannot_be_guessed_is_left_open_with_its_candidates(kalpha, tmp_path):
    nameless(tmp_path)
    assert "Fill in what is marked OPEN" in kalpha(*INIT, "R290").out
    text, _, signals = written(tmp_path)
    assert "source_temperature" not in signals
    assert {"T3", "T4"} <= set(re.findall(r'# source_temperature = \{ column = "(\w+)', text))
    assert signals["liquid_temperature"] == ("T2", "degC")
    assert "the model needs source_temperature" in kalpha(*CHECK).err
    (tmp_path / "rig.toml").unlink()
    kalpha(*INIT, "R290", "--signal", "source_temperature=T3", "--signal", "outlet_temperature=T1")
    assert kalpha(*CHECK).code == 0


def reopened(folder, **chosen):
    bench = Workbench(folder / "rig.toml", None, folder, folder, folder / "log.csv")
    draft = asyncio.run(bench.open_log((folder / "log.csv").as_posix()))
    draft.signals |= {role: Choice(tag=tag) for role, tag in chosen.items()}
    return bench, *bench.review(draft)


def test_guesses_stay_marked_until_they_are_confirmed(kalpha, tmp_path):
    strangers.english_log(tmp_path / "log.csv")
    kalpha(*INIT[:-1])
    before = written(tmp_path)[0]
    assert "GUESS" in line_of(before, "refrigerant")
    bench, draft, text = reopened(tmp_path)
    assert text == before
    draft.signals["evaporator_pressure"].doubt = ""
    assert "GUESS" not in line_of(bench.review(draft)[1], "evaporator_pressure")


def test_an_open_file_can_be_finished(kalpha, tmp_path):
    nameless(tmp_path)
    kalpha(*INIT, "R290")
    bench, draft, text = reopened(tmp_path, source_temperature="T3", outlet_temperature="T1")
    assert "# OPEN" not in text
    assert "# source_temperature" not in text
    assert bench.save(draft, overwrite=True)
    assert kalpha(*CHECK).code == 0


def test_a_file_keeps_all_that_is_not_changed_and_is_not_overwritten_unasked(tmp_path):
    rig = rig_of(PLAIN)
    write_log(tmp_path / "log.csv", rig, [steady(speed=speed) for speed in (40, 50, 60)])
    before = write(
        tmp_path / "rig.toml",
        f"# Rig 2\n[server]\nport = 8001  # ours\n{PLAIN}",
        ('"T_out", unit = "degC" }', '"T_out", unit = "degC", accuracy = "0.2 K" }  # Pt100'),
        ("[30, 70], points = 5 },", '[30, 70], points = 5, monotonic = "increasing" },  # Hz'),
    ).read_text()
    assert reopened(tmp_path)[2] == before
    bench, draft, text = reopened(tmp_path, outlet_temperature="T_source")
    changed = [line for line in text.splitlines() if line not in before.splitlines()]
    assert len(changed) == 1
    assert re.match(r'outlet_temperature = \{ column = "T_source".*"0.2 K" \}  # Pt100', changed[0])
    assert not bench.save(draft, overwrite=False)
    assert (tmp_path / "rig.toml").read_text() == before
    assert bench.save(draft, overwrite=True)
    assert (tmp_path / "rig.toml").read_text() == text


def test_a_signal_of_the_file_that_the_log_lacks_is_not_dropped_unasked(tmp_path):
    write_log(tmp_path / "log.csv", rig_of(PLAIN), [steady()] * 3)
    write(tmp_path / "rig.toml", PLAIN, ("mass_flow =", 'enable = { column = "on" }\nmass_flow ='))
    bench, draft, _ = reopened(tmp_path)
    assert draft.open == ["enable"]
    with pytest.raises(KalphaError, match="Still to choose: enable"):
        bench.save(draft, overwrite=True)
    assert reopened(tmp_path, enable=None)[2] == PLAIN


def misread_as_absolute(kalpha, folder, **options):
    strangers.english_log(folder / "log.csv", **options)
    kalpha(*INIT, "R134a")
    write(folder / "rig.toml", written(folder)[0], ('"kPag"', '"kPa"'))


def test_check_and_replay_find_gauge_read_as_absolute(kalpha, tmp_path):
    misread_as_absolute(kalpha, tmp_path)
    result = kalpha(*CHECK)
    assert result.code == 1
    assert result.err.startswith("rig.toml: rigs.lab.signals.evaporator_pressure: ")
    assert "gauge" in result.err
    replayed = kalpha("replay", "log.csv", "--config", "rig.toml")
    said = replayed.out + replayed.err
    assert re.search(r"(?m)^Warning: signals\.evaporator_pressure: .*gauge", said)


def test_where_both_zeros_fit_that_is_said_with_what_it_costs(kalpha, tmp_path):
    values = steady(fluid="R32", bar=8.0, superheat=7.0)
    values["condenser_pressure"] = 22.0
    write_log(tmp_path / "log.csv", rig_of(PLAIN), [values] * 20)
    write(tmp_path / "rig.toml", PLAIN, ("R134a", "R32"))
    result = kalpha(*CHECK)
    assert result.code == 0
    assert re.search(r"do not tell gauge from absolute.* and Kα is 1\.5\d, not 1\.20", result.out)
    write(tmp_path / "rig.toml", PLAIN, ("R134a", "R32"), ('"bar"', '"bara"'))
    assert "gauge" not in kalpha(*CHECK).out
    write(tmp_path / "log.csv", (tmp_path / "log.csv").read_text(), ("p0", "p0 [bar(g)]"))
    assert "the log has 'p0' in barg, but it was read in bara" in kalpha(*CHECK).err


def test_check_says_that_an_outlet_is_above_its_source(kalpha, tmp_path):
    values = dict(steady(superheat=9.0))
    values["source_temperature"] = values["outlet_temperature"] - 4.5
    values["mass_flow"] *= 4.5 / 15
    write_log(tmp_path / "log.csv", rig_of(PLAIN), [values] * 20)
    write(tmp_path / "rig.toml", PLAIN)
    assert "the outlet is 4.5 K above its heat source, so a sensor or the" in kalpha(*CHECK).err


def test_a_rig_that_mostly_rests_is_judged_by_its_running_rows(kalpha, tmp_path):
    resting = steady() | {"mass_flow": 0, "compressor": 0, "evaporator_pressure": 4.9}
    write_log(tmp_path / "log.csv", rig_of(PLAIN), [resting] * 90 + [steady()] * 10)
    write(tmp_path / "rig.toml", PLAIN)
    result = kalpha(*CHECK)
    assert (result.code, "10% of the rows" in result.out) == (0, True)
    write_log(tmp_path / "log.csv", rig_of(PLAIN), [resting] * 90)
    assert "the rig runs in no row" in kalpha(*CHECK).err


async def as_in_file(folder):
    bench = Workbench(folder / "rig.toml", None, folder, folder, None)
    try:
        return bench.review(await bench.open_plc(Login(endpoint="", as_in_file=True)))[1]
    finally:
        await bench.close()


def test_init_proposes_from_a_plc(kalpha, tmp_path):
    with Plc(tags=strangers.german_tags(), cycle=100, slots=2) as plc:
        url = f"opc.tcp://127.0.0.1:{plc.port}"
        assert kalpha("init", "--endpoint", url, "--refrigerant", "R290").code == 0
        text, _, signals = written(tmp_path)
        assert signals["evaporator_pressure"] == (node("Kaeltekreis.rSaugdruck"), "barg")
        assert signals["source_temperature"] == (node("IO.AI_07"), "degC")
        assert '# require = "verified"' in text
        result = kalpha("check", "--config", "rig.toml", "--seconds", 0.5)
        assert asyncio.run(as_in_file(tmp_path)) == text
    assert (result.code, result.err) == (0, "")
    assert re.search(r"Superheat +6\.0 K\nKα +(0\.9[89]|1\.0[01])", result.out)


def test_serve_without_a_file_points_to_setup(kalpha):
    code, _, said = kalpha("serve")
    assert (code, "`kalpha setup`" in said) == (2, True)
    assert "`kalpha setup`" in kalpha("serve", "--config", "rig.toml").err


@pytest.mark.parametrize(
    ("role", "clear", "ruled_out"),
    [
        ("evaporator_pressure", "Psuc p0 Niederdruck LP evap_press", "P_discharge Saugdruck_Soll"),
        (
            "outlet_temperature",
            "T_evap_out TsuctionLine Verdampferaustritt",
            "EvapWaterOut T_dis SuctionSH",
        ),
        (
            "source_temperature",
            "Soleeintritt CHW_in evapAirInlet GVL.rQuelleEin TWEI",
            "CondWaterIn Quelle_Aus",
        ),
        ("liquid_temperature", "T_EEV_in Flüssigkeit cond_ref_out", "cond_water_out T_sat_liq"),
    ],
)
def test_names_in_english_and_german(role, clear, ruled_out):
    assert {names.cost(role, name) for name in clear.split()} == {names.CLEAR}
    assert {names.cost(role, name) for name in ruled_out.split()} == {None}


def test_a_unit_is_told_from_a_name():
    spelt = {"Deg C": "degC", "m³/h": "m^3/h", "bar (g)": "barg", "PSIA": "psia", "Te": None}
    assert {text: known_unit(text) for text in spelt} == spelt
    ends = {"mdot_kg_s": "kg/s", "T_in_C": "degC", "T_C": "", "p_min": "", "T_air_w": ""}
    assert {name: split_unit(name)[1] for name in ends} == ends


def proposed(folder, columns, above=""):
    write_columns(folder / "log.csv", columns)
    write(folder / "log.csv", above + (folder / "log.csv").read_text(encoding="utf-8"))
    given = Draft(refrigerant="R290")
    return propose(of_log(Request(folder / "log.csv")), given).signals


def test_sensors_that_go_by_their_place_beside_pressures_that_are_called_so(tmp_path):
    run = plateaus()
    places = {"Suction line": "outlet", "Liquid line": "liquid", "Air on evap": "source"}
    columns = {name: 1.8 * run[key] + 32 for name, key in places.items()}
    columns["Air off evap"] = columns["Air on evap"] - 1
    columns["Suction Presure"] = 14.504 * (run["low"] - ATMOSPHERE)
    signals = proposed(tmp_path, columns)
    assert signals["evaporator_pressure"].tag == "Suction Presure"
    assert (signals["outlet_temperature"].tag, signals["outlet_temperature"].unit) == (
        "Suction line",
        "degF",
    )
    assert "says that it is a temperature" in signals["outlet_temperature"].doubt
    assert signals["source_temperature"].tag == "Air on evap"
    assert "Air off evap" not in signals["source_temperature"].others


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("Suction Presure", "pressure"),
        ("Section 2", None),
        ("Comp Amps", "current"),
        ("I1", "current"),
        ("Current frequency", "speed"),
        ("L1 Volts", "other"),
        ("Total Watts", "power"),
    ],
)
def test_what_a_name_measures(name, kind):
    assert names.kind_in(name) == kind


def circuit(run):
    named = {"T_suction": "outlet", "T_liquid": "liquid", "T_source": "source"}
    return {f"{name} [°C]": run[key] for name, key in named.items()}


def test_a_stated_unit_that_cannot_be_is_overruled_and_marked(tmp_path):
    run = plateaus()
    choice = proposed(tmp_path, circuit(run) | {"p_low [Pa]": run["low"]})["evaporator_pressure"]
    assert (choice.tag, choice.unit, choice.state) == ("p_low", "bar", "guess")
    assert "cannot be in Pa as stated" in choice.doubt


def test_a_computed_saturation_temperature_is_not_taken_for_the_liquids(tmp_path):
    run = plateaus()
    columns = circuit(run) | {"p_low [bara]": run["low"], "p_high [bara]": run["high"]}
    boiling = saturated("R290", "condenser_pressure", 1e5 * run["high"])
    columns |= {"Liq cond [°C]": boiling, "T_liquid [°C]": boiling - 15}
    assert proposed(tmp_path, columns)["liquid_temperature"].tag == "T_liquid"


def test_a_flow_that_only_its_unit_speaks_for_is_a_guess(tmp_path):
    run = plateaus()
    columns = circuit(run) | {"p_low [bara]": run["low"]}
    assert proposed(tmp_path, columns | {"CH7 [kg/s]": run["flow"]})["mass_flow"].state == "guess"
    assert proposed(tmp_path, columns | {"mdot [kg/s]": run["flow"]})["mass_flow"].state == "sure"


def test_a_list_of_channels_and_remarks_in_brackets_name_the_signals(tmp_path):
    run = plateaus()
    columns = {"No": np.arange(len(run["low"])), "CH1 [bara]": run["low"]}
    columns |= {"CH2 [°C]": run["source"], "CH3 [°C]": run["source"] - 1}
    columns |= {"T4 (evaporator out)": run["outlet"], "T5 (liquid)": run["liquid"]}
    signals = proposed(tmp_path, columns, above="Channel,Name\nCH2,Brine in\nCH3,Brine out\n")
    assert (signals["source_temperature"].tag, signals["source_temperature"].state) == (
        "CH2",
        "sure",
    )
    assert signals["outlet_temperature"].doubt == "in degC by its values"


def test_a_log_of_no_refrigerant_circuit_is_called_unusual(kalpha, tmp_path):
    rise = np.linspace(0, 2, 20)
    named = {"T_evap": 40, "T_suction": 46, "T_source": 52, "T_liquid": 60}
    write_columns(tmp_path / "log.csv", {name: value + rise for name, value in named.items()})
    assert "Evaporation at 41 °C is unusual" in kalpha(*INIT, "R134a").out


def test_a_chillers_saturation_temperature_is_not_made_an_outlet_by_a_wrong_zero(tmp_path):
    run = plateaus()
    columns = {"Evap Refrigerant Press": 100 * (run["low"] - ATMOSPHERE)}
    columns |= {"Evap Refrigerant Temp": run["evaporation"], "T_liquid": run["liquid"]}
    columns |= {"Vanes": run["outlet"]}
    signals = proposed(tmp_path, columns | {"CHWRT": run["source"], "CHWST": run["source"] - 4})
    assert signals["evaporator_pressure"].unit == "kPag"
    assert signals["source_temperature"].tag == "CHWRT"
    assert signals["outlet_temperature"].state == "open"


def test_without_a_pressure_nothing_is_made_up_from_the_values(kalpha, tmp_path):
    run = plateaus()
    count = np.arange(len(run["low"]))
    columns = {"index": 300 + count, "Suction pressure": np.nan * count}
    write_columns(tmp_path / "log.csv", columns | {"T1": run["outlet"], "T2": run["liquid"]})
    assert "These columns have no values: Suction pressure." in kalpha(*INIT, "R290").out
    text, _, signals = written(tmp_path)
    assert not signals
    assert "index" not in text

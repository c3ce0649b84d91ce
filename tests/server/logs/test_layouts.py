"""Tables as loggers, databases and dashboards export them."""

import json
from pathlib import Path

import numpy as np
import pytest

from kalpha.logs.alignment import align
from kalpha.logs.channels import Request, split_heading
from tests.support.rigs import PLAIN, rig_of, steady, write
from tests.support.tables import P, T, check, read, rows

WITH_UNITS = {
    "a mark before the headings": "#,t [s],p [bar],T [degC]\n" + rows("{t},{p},{T}", [0, 2, 4]),
    "a column of row numbers": "#,t [s],p [bar],T [degC]\n" + rows("7,{t},{p},{T}", [0, 2, 4]),
    "names, then units": ",p,T\nyyyy-mm-dd HH:MM:SS,bar,degC\n" + rows("{t},{p},{T}"),
    "no name in the last column": "p,T,\nbar,degC,hh:mm:ss\n" + rows("{p},{T},{t}"),
    "Campbell": '"TOA5","lab","CR6","4711","Std.9","CPU:x.CR6","815","Fast"\n'
    '"TIMESTAMP","RECORD","p","T"\n"TS","RN","bar","degC"\n"","","Avg","Smp"\n'
    + rows('"{t}",5,{p},{T}'),
    "numbers with units": "Time,p,T\n" + rows("{t},{p} bar,{T}degC"),
    "units that change with the size": "Time,p,T\n"
    + rows("{t},{p} bar,{T} degC").replace("3.25 bar", "325 kPa").replace("3.0 bar", "3000.0 mbar"),
    "a long table with units": "Zeit;Messstelle;Wert;Einheit\n"
    + rows("{t};p;{p};bar\n{t};T;{T};degC").replace(".", ","),
}
WITHOUT_UNITS = {
    "a row of kinds below the names": "Signals,p,T\nKind,mean,mean\nTime,,\n" + rows("{t},{p},{T}"),
    "no year": "when,p,T\n"
    + rows("{t},{p},{T}", [" 12/31  23:59:58", " 12/31  24:00:00", " 01/01  00:00:02"]),
    "an unnamed time": ",p,T\n" + rows("{t},{p},{T}", [0.0, 2.0, 4.0]),
    "seconds since 1970": "ts,p,T\n" + rows("{t},{p},{T}", 1769860800 + 2 * np.arange(3)),
    "ms since 1970": "time,p,T\n" + rows("{t},{p},{T}", 1769860800000 + 2000 * np.arange(3)),
    "a spreadsheet's days": ",p,T\n" + rows("{t},{p},{T}", 46053.5 + np.arange(3) / 43200),
    "InfluxDB": "#group,false,false,true,true,false,false,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
    "#default,_result,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement\n"
    + rows(",,0,2026-01-01T00:00:00Z,2026-02-01T00:00:00Z,{t}Z,{p},p,rig")
    + rows(",,1,2026-01-01T00:00:00Z,2026-02-01T00:00:00Z,{t}Z,{T},T,rig"),
    "Home Assistant": "entity_id,state,last_changed\n" + rows("p,{p},{t}") + rows("T,{T},{t}"),
    "a long table with codes": "No,TagName,Time,Value,Code\n"
    + rows("1,p,{t},{p},192\n2,T,{t},{T},192"),
    "a long table in other words": "a,b,c\n" + rows("{t},p,{p}\n{t},T,{T}"),
    "a long table since 1970": "tag,timestamp,value\n"
    + rows("p,{t},{p}\nT,{t},{T}", 1769860800 + 2 * np.arange(3)),
}


@pytest.mark.parametrize("wanted", [None, ["p", "T"]])
@pytest.mark.parametrize("name", [*WITH_UNITS, *WITHOUT_UNITS])
def test_each_layout_gives_the_same_channels(tmp_path, name, wanted):
    channels, notes = read(tmp_path, (WITH_UNITS | WITHOUT_UNITS)[name], wanted=wanted)
    check(channels["p"], P, "bar" * (name in WITH_UNITS))
    check(channels["T"], T, "degC" * (name in WITH_UNITS))
    assert "Warning" not in notes


@pytest.mark.parametrize("wanted", [None, ["CH1", "CH2"]])
def test_graphtec_has_settings_signs_apart_and_a_column_of_milliseconds(tmp_path, wanted):
    channels, _ = read(
        tmp_path,
        'Vendor,"G"\nSampling,250ms\nStart time,2026-01-31,12:00:00\n'
        "CH,Signal name,Input,Range,Filter,Span\nCH1,a,DC,5V,5,5.0,0.0,V\nLogic/Pulse,Off\n"
        "Data\nNumber,Date&Time,ms,CH1,CH2\nNO.,Time,ms,V,degC\n"
        "1,2026/01/31 12:00:00,500,+ 3.500,- 1.5\n2,2026/01/31 12:00:00,750,+ 3.250,BURNOUT\n"
        "3,2026/01/31 12:00:01,0,+++++++,+ 2.0\n",
        wanted=wanted,
    )
    check(channels["CH1"], [3.5, 3.25, np.nan], "V", 0.25)
    check(channels["CH2"], [-1.5, np.nan, 2], "degC", 0.25)


def test_a_group_above_its_members_tells_them_apart(tmp_path):
    channels, _ = read(tmp_path, "Time,Evap,,Cond,\n,in,out,in,out\n" + rows("{t},1,{p},2,{T}"))
    check(channels["Evap out"], P)
    check(channels["Cond out"], T)


def test_one_field_of_two_sensors_is_two_channels_and_bad_values_are_none(tmp_path):
    text = "_time,_value,_field,sensor,quality\n" + rows("{t},{p},x,a,Good\n{t},{T},x,b,Good")
    channels, _ = read(tmp_path, text.replace("8,x,b,Good", "8,x,b,BadSensorFailure"))
    check(channels["a x"], P)
    check(channels["b x"], [7.5, np.nan, -1])


def test_a_wide_table_with_a_column_of_text_stays_wide(tmp_path):
    channels, _ = read(tmp_path, "time,name,state,p,T\n" + rows("{t},run 1,2,{p},{T}"))
    check(channels["p"], P)


def test_names_that_pint_takes_for_units_are_still_headings(tmp_path):
    channels, _ = read(tmp_path, "Rig 2,run,five\nTe,Tc,Pe\n1,2,3\n")
    assert list(channels) == ["Te", "Tc", "Pe"]


def test_row_numbers_are_no_time(tmp_path):
    assert read(tmp_path, ",p,T\n" + rows("{t},{p},{T}", [0, 1, 2]))[0]["p"].times is None


def test_a_doubt_about_the_headings_is_said_and_can_be_settled(tmp_path, kalpha):
    (tmp_path / "log").write_text("Time,p,T\nWhen,suction,outlet\n" + rows("{t},{p},{T}"))
    assert "line 1 could hold the headings as well as line 2" in kalpha("inspect", "log").out
    for row, names in (1, ["p", "T"]), (0, ["column 2", "column 3"]):
        found = json.loads(kalpha("inspect", "log", "--heading-row", row, "--json").out)
        assert [channel["name"] for channel in found["channels"]][1:] == names
        assert "Warning" not in " ".join(found["notes"])
    assert "no headings in line 40" in kalpha("inspect", "log", "--heading-row", 40).err


@pytest.mark.parametrize("head", ["", "# a title\n", "t\ta\ta\ta\ta\ta\ta\ta\n"])
def test_columns_go_by_position(tmp_path, head):
    values = steady()
    line = "\t".join(f"{value:.5f}" for value in values.values()).replace(".", ",")
    (tmp_path / "log").write_text(head + "".join(f"{t},0\t{line}\n" for t in (0, 16, 32)))
    names = ["speed", "flow", "p0", "pc", "T_out", "T_liquid", "T_source"]
    rig = rig_of(PLAIN, *((f'"{name}"', str(place)) for place, name in enumerate(names, 2)))
    aligned = align(Request(tmp_path / "log"), rig)
    assert {name: column[2] for name, column in aligned.columns.items()} == pytest.approx(
        values, abs=1e-5
    )
    assert aligned.times[1] == (1 if head[:1] == "t" else 16)


@pytest.mark.parametrize(
    "text",
    [
        "compressor,superheat_enthalpy\nHz,kJ/kg\n50,6\n",
        "compressor,superheat_enthalpy,remark\n[Hz],[kJ/kg],\n50,6,a\n",
        "compressor,superheat_enthalpy\n50 Hz,6 kJ/kg\n",
    ],
)
def test_predict_takes_a_row_of_units_and_checks_it(tmp_path, kalpha, text):
    model = Path(__file__).parents[2] / "stored" / "model-1.json"
    (tmp_path / "plain.csv").write_text("compressor,superheat_enthalpy\n50,6\n")
    (tmp_path / "units.csv").write_text(text)
    plain, with_units = (kalpha("predict", model, f"{n}.csv").out for n in ("plain", "units"))
    assert len(with_units.splitlines()) == 2
    assert with_units.split(",")[-2:] == plain.split(",")[-2:]
    (tmp_path / "units.csv").write_text(text.replace("Hz", "rpm"))
    assert "has compressor in rpm" in kalpha("predict", model, "units.csv").err


def test_a_no_break_space_in_a_configuration_is_named(tmp_path, kalpha):
    write(tmp_path / "rig.toml", PLAIN, ("area =", "area\N{NO-BREAK SPACE}="))
    assert "There is a no-break space" in kalpha("check", "--config", "rig.toml").err


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("p / bar", "p", "bar"),
        ("T/K", "T", "K"),
        ("t/s", "t", "s"),
        ("m / kg/s", "m", "kg/s"),
        ("Temp, °F", "Temp", "°F"),
        ("Temp, °F (S/N: 47, 11)", "Temp, °F", "°F"),
        ("Temp (°F) c:1", "Temp (°F) c:1", "°F"),
        ("T (min) [°C]", "T (min)", "°C"),
        *((whole, whole, "") for whole in ("Flow kg/s", "m/s", "Pump, A", "p, min", "in/out")),
    ],
)
def test_a_unit_is_found_wherever_the_heading_has_it(heading, name, unit):
    assert split_heading(heading) == (name, unit)


def test_one_column_with_levels_of_headings_goes_by_the_first(tmp_path):
    check(read(tmp_path, "Signals,p\nKind,mean\nTime,\n" + rows("{t},{p}"))[0]["p"], P)


def test_a_german_switch_is_a_channel(tmp_path):
    assert read(tmp_path, "p,K\n1,AUS\n2,EIN\n3,an\n")[0]["K"].values.tolist() == [0, 1, 1]
    assert list(read(tmp_path, "Zeit;Ein;Aus\n0;7;2\n")[0]) == ["Zeit", "Ein", "Aus"]

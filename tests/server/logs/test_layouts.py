"""Tables as loggers, databases and dashboards export them, and the formats of the extra."""

import gzip
import json
import re
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io.matlab
from scipy.io import savemat

from kalpha.errors import KalphaError
from kalpha.logs.alignment import align
from kalpha.logs.channels import Request, split_heading
from kalpha.logs.dates import shown
from kalpha.logs.reading import read_log
from tests.support.rigs import PLAIN, rig_of, steady, write

P, T = [3.5, 3.25, 3.0], [7.5, 8, -1]
MOMENTS = ["2026-01-31 12:00:00", "2026-01-31 12:00:02", "2026-01-31 12:00:04"]


def rows(form, times=MOMENTS):
    return "".join(form.format(t=t, p=p, T=q) + "\n" for t, p, q in zip(times, P, T, strict=True))


def read(path, content=None, **options):
    if content is not None:
        path = path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    request = Request(path, **options)
    return {c.name: c for c in read_log(request).channels}, " ".join(request.notes)


def check(channel, values, unit="", step=2):
    assert channel.unit == unit
    np.testing.assert_allclose(channel.values, values, rtol=1e-12)
    np.testing.assert_allclose(np.diff(channel.times), step, atol=1e-6)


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


def test_a_workbook_whose_archive_disagrees_with_itself_on_times(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    for row in [("t [s]", "p"), *zip([0, 2, 4], P, strict=True)]:
        book.active.append(row)
    book.save(path)
    data = bytearray(path.read_bytes())
    for part in zipfile.ZipFile(path).infolist():
        data[part.header_offset + 10] ^= 1
    check(read(tmp_path, bytes(data))[0]["p"], P)


def test_matlab_4_and_7_3(tmp_path):
    savemat(tmp_path / "4.mat", {"time": [0.0, 2, 4], "p": P}, format="4")
    check(read(tmp_path / "4.mat")[0]["p"], P)
    with h5py.File(tmp_path / "7.mat", "w", userblock_size=512) as file:
        file.create_group("run").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, values in {"time": [0.0, 2, 4], "p": P}.items():
            file["run"].create_dataset(name, data=[values]).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with (tmp_path / "7.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    check(read(tmp_path / "7.mat")[0]["p"], P)


@pytest.mark.parametrize("name", ["testdouble_4.2c_SOL2.mat", "testhdf5_7.4_GLNX86.mat"])
def test_files_that_matlab_itself_wrote(name):
    channels, _ = read(Path(scipy.io.matlab.__file__).parent / "tests" / "data" / name)
    np.testing.assert_allclose(channels["testdouble"].values, np.arange(9) * np.pi / 4)


@pytest.mark.parametrize("storage", ["binTrans", "binNormal"])
def test_a_modelica_result_has_names_aliases_parameters_and_events(tmp_path, storage):
    def letters(*texts):
        return np.array([list(text.ljust(30)) for text in texts])

    tables = {
        "name": letters("Time", "coil.p", "valve.m_flow", "coil.A"),
        "description": letters("Time in [s]", "Pressure [Pa|bar]", "Flow [kg/s]", "Area [m2]"),
        "dataInfo": np.array([[0, 1, 0, -1], [2, 2, 0, -1], [2, -3, 0, -1], [1, 2, 0, 0]], "i4"),
        "data_1": np.array([[0, 2.5], [4, 2.5]]),
        "data_2": np.array([[0, 3.5, -7.5], [2, 9, 9], [2, 3.25, -8], [4, 3, 1]], "f4"),
    }
    tables = {
        name: table.T.copy() if storage == "binTrans" else table for name, table in tables.items()
    }
    path = tmp_path / "result.mat"
    savemat(path, {"Aclass": letters("Atrajectory", "1.1", "", storage)} | tables, format="4")
    channels, _ = read(path)
    check(channels["coil.p"], P, "Pa")
    check(channels["valve.m_flow"], T, "kg/s")
    assert "coil.A" not in channels
    check(read(path, wanted=["coil.A"])[0]["coil.A"], [2.5] * 3, "m2")


def test_tdms_waveforms_and_columns(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    wave = {"unit_string": "bar", "wf_increment": 2.0, "wf_start_offset": 0.0}
    with TdmsWriter(tmp_path / "log.tdms") as writer:
        writer.write_segment(
            [
                ChannelObject("fast", "p", np.array(P), wave),
                ChannelObject("slow", "When", np.array(MOMENTS, "datetime64[us]")),
                ChannelObject("slow", "T [degC]", np.array(T)),
                ChannelObject("slow", "remark", ["a", "b", "c"]),
            ]
        )
    for wanted in None, ["p", "T"]:
        channels, _ = read(tmp_path / "log.tdms", wanted=wanted)
        check(channels["p"], P, "bar")
        check(channels["T"], T, "degC")


def test_mdf_groups_have_their_own_times_and_invalid_samples(tmp_path):
    from asammdf import MDF, Signal

    with MDF(version="4.10") as file:
        scaled = {"a": 0.25, "b": 0}
        file.append(Signal([14, 13, 12], [0, 2, 4], name="p", unit="bar", conversion=scaled))
        invalid = np.array([False, True, False])
        file.append(Signal(T, [0, 5, 10], name="T", unit="degC", invalidation_bits=invalid))
        file.save(tmp_path / "log.mf4")
    channels, _ = read(tmp_path / "log.mf4")
    check(channels["p"], P, "bar")
    check(channels["T"], [7.5, np.nan, -1], "degC", 5)


@pytest.mark.parametrize(("start", "module"), [(b"TDSm", "nptdms"), (b"MDF     4.10", "asammdf")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, start, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(KalphaError, match=r"kalpha\[logs\]"):
        read(tmp_path, start + bytes(99))


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.7\n1 0 obj\n", "a PDF document"),
        (gzip.compress(b"t,p\n0,1\n", mtime=0), "packed with gzip"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b'[{"t": 0, "p": 1},\n{"t": 1, "p": 2}]', "a JSON file"),
        (b"\n<!DOCTYPE html>\n<html>", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 4\n", "a Git LFS pointer"),
        (b"TDSm" + b"\xff" * 99, "(a damaged TDMS|no channel)"),
    ],
)
def test_another_kind_of_file_is_named(tmp_path, content, kind):
    with pytest.raises(KalphaError, match=kind):
        read(tmp_path, content)


def test_an_archive_of_logs_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("monday.csv", "t,p\n0,1\n")
    with pytest.raises(KalphaError, match=r"ZIP archive of 'monday\.csv'"):
        read(tmp_path / "logs.zip")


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


def over_midnight(first, second, between=" "):
    moments = [
        f"{first}{between}23:59:56",
        f"{first}{between}23:59:58",
        f"{second}{between}0:00:00",
    ]
    return f"day{between}time,p,T\n" + rows("{t},{p},{T}", moments)


@pytest.mark.parametrize("between", [" ", ","])
@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ("26.03.04", "26.03.05", "year first"),
        ("26/03/04", "26/03/05", "year first"),
        ("03.04.26", "03.05.26", "month first"),
        ("03/04/2026", "03/05/2026", "month first"),
        ("04/03/26", "05/03/26", "day first"),
        ("04.03.26", "05.03.26", None),
    ],
)
def test_rows_that_run_on_past_midnight_tell_the_dates_order(
    tmp_path, first, second, said, between
):
    channels, notes = read(tmp_path, over_midnight(first, second, between))
    check(channels["p"], P)
    assert shown(channels["p"].times[-1]) == "2026-03-05 00:00:00"
    assert said in notes if said else "dates" not in notes


def test_dates_that_do_not_run_on_are_not_guessed(tmp_path):
    def at_noon(first, second):
        return over_midnight(first, second).replace(" 0:00", " 12:00")

    with pytest.raises(KalphaError, match="may have the day or the month first"):
        read(tmp_path, at_noon("03/04/26", "03/05/26"))
    with pytest.raises(KalphaError, match=r"'31\.02\.26' is not a date like the others"):
        read(tmp_path, at_noon("28.02.26", "31.02.26"))
    notes = read(tmp_path, at_noon("26.03.04", "26.03.05"))[1]
    assert re.search(r"Warning: .* 365 days apart, but only 1 if the year is first", notes)
    told = read(tmp_path, at_noon("26.03.04", "26.03.05"), date_order="ymd")[0]
    assert shown(told["p"].times[-1]) == "2026-03-05 12:00:00"
    assert "dates" not in read(tmp_path, at_noon("04.03.26", "05.03.26"))[1]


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


@pytest.mark.parametrize("code", ["-9.9E+37", "3.4028235e38", "-9999", "-32768", "3276.7", "-127"])
def test_a_code_for_a_fault_is_no_reading_and_is_not_bridged(tmp_path, code):
    values = steady()
    good = ",".join(map(str, values.values()))
    bad = good.replace(str(values["liquid_temperature"]), code)
    lines = [good, bad, bad, bad, good.replace(str(values["liquid_temperature"]), "31")]
    (tmp_path / "log").write_text("\n".join(["speed,flow,p0,pc,T_out,T_liquid,T_source", *lines]))
    request = Request(tmp_path / "log")
    liquid = align(request, rig_of(PLAIN)).columns["liquid_temperature"]
    assert np.isfinite(liquid).tolist() == [True, False, False, False, True]
    assert "3 values of 'T_liquid' are a logger's code for a fault" in " ".join(request.notes)


def test_a_reading_that_happens_to_be_such_a_code_stays(tmp_path):
    assert np.isinf(read(tmp_path, "p,T\n1,-9999\n2,-9999\n")[0]["T"].values).all()
    channels, notes = read(tmp_path, "power,on\n0,0\n850,65535\n999,0\n")
    assert channels["power"].values[2] == 999
    assert channels["on"].values[1] == 65535
    assert "fault" not in notes


@pytest.mark.parametrize("before", [1, 10_500])
def test_zeros_after_a_loss_of_power_cost_only_the_row_that_they_cut(tmp_path, before):
    text = "p,T\n" + "3.5,7.5\n" * before + "3.25,1" + "\0" * 500 + "3.0,-1\n"
    channels, notes = read(tmp_path, text)
    assert channels["T"].values.tolist() == [7.5] * before + [-1]
    assert "loss of power" in notes


def test_a_sheet_may_have_cells_beyond_its_headings(tmp_path):
    book = openpyxl.Workbook()
    for row in [("t [s]", "p"), *zip([0, 2, 4], P, T, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    channels, _ = read(tmp_path / "log.xlsx")
    check(channels["p"], P)
    check(channels["column 3"], T)


def test_one_column_with_levels_of_headings_goes_by_the_first(tmp_path):
    check(read(tmp_path, "Signals,p\nKind,mean\nTime,\n" + rows("{t},{p}"))[0]["p"], P)


def test_a_german_switch_is_a_channel(tmp_path):
    assert read(tmp_path, "p,K\n1,AUS\n2,EIN\n3,an\n")[0]["K"].values.tolist() == [0, 1, 1]
    assert list(read(tmp_path, "Zeit;Ein;Aus\n0;7;2\n")[0]) == ["Zeit", "Ein", "Aus"]


def test_a_footer_is_passed_over_and_a_damaged_row_is_not(tmp_path):
    table = "Date,p,T\n" + rows("{t},{p},{T}")
    channels, notes = read(tmp_path, table + "Printed by admin,2026-02-01 09:00:00\n")
    check(channels["p"], P)
    assert "Passed over 1 lines of text" in notes
    with pytest.raises(KalphaError, match="line 5, column 'Date': 'noon' is not a date"):
        read(tmp_path, table + "noon,3.5,7\n")

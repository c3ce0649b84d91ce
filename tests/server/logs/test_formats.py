"""Small logs of our own, in each layout."""

import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from kalpha.errors import KalphaError
from kalpha.logs import reading
from kalpha.logs.alignment import align
from kalpha.logs.channels import Request
from tests.support.rigs import PLAIN, rig_of

NOON = 1769860800.0  # 2026-01-31 12:00:00
NAN = np.nan

TWINCAT = """Name;scope;
Starttime of export;132959733843760000;Montag, 2. Mai 2022;15:56:24.376


Name;speed;flow;Name;T out (1)
Data-Type;REAL32;REAL32;Data-Type;INT16
Unit;Hz (Frequency);(None);Unit;°C (Temperature)

0;50;0,5;-3;7
1;51;0,75;0,5;8
 ; ; ;4;9
EOF
"""
CODESYS = """[key]; [value]
Flags; {}
Trigger.Flags; 0
0.Variable; PRG.speed
0.Data; 
; 1000; 50
; 3000; 51.5
1.Variable; PRG.on
1.Data; 
; 1000; TRUE
"""  # noqa: W291
WINCC = """"VarName";"TimeString";"VarValue";"Validity";"Time_ms"
"speed";"31/01/2026 12:00:00";50,5;1;46053500000,0
"flow";"31/01/2026 12:00:00";4,3E-02;1;46053500000,0
"speed";"31/01/2026 12:01:26";0;0;46053501000,0
"$RT_OFF$";"31/01/2026 12:02:53";0;2;46053502000,0
"speed";"31/01/2026 12:04:19";52;1;46053503000,0
"$RT_COUNT$";6;;;
"""
LABVIEW = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
SEGMENT = (
    "Time\t{0}\t{0}\nY_Unit_Label\tHz\t°C\nX0\t0,0\t0,0\nDelta_X\t0,5\t0,25\n"
    "***End_of_Header***\nX_Value\tspeed\tT (°C)\tComment\n"
)


def read(tmp_path, content, **options):
    path = tmp_path / "log"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    request = Request(path, **options)
    return {channel.name: channel for channel in reading.read_log(request).channels}, request.notes


def check(channel, unit, values, times):
    assert channel.unit == unit
    np.testing.assert_allclose(channel.values, values, rtol=1e-12)
    np.testing.assert_allclose(channel.times, times, rtol=0, atol=1e-6)


@pytest.mark.parametrize("separator", [";", "\t"])
def test_twincat_groups_have_their_own_times(tmp_path, separator):
    channels, _ = read(tmp_path, TWINCAT.replace(";", separator).replace("\n", "\r\n"))
    check(channels["speed"], "Hz", [50, 51], [0, 0.001])
    check(channels["flow"], "", [0.5, 0.75], [0, 0.001])
    check(channels["T out (1)"], "°C", [7, 8, 9], [-0.003, 0.0005, 0.004])


@pytest.mark.parametrize(("flags", "tick"), [(32, 1e-6), (16, 1e-3)])
def test_codesys_flags_give_the_unit_of_time(tmp_path, flags, tick):
    channels, _ = read(tmp_path, CODESYS.format(flags))
    check(channels["PRG.speed"], "", [50, 51.5], [1000 * tick, 3000 * tick])
    check(channels["PRG.on"], "", [1], [1000 * tick])


def test_wincc_counts_days_and_holds_nothing_over_a_stop(tmp_path):
    channels, notes = read(tmp_path, WINCC)
    assert list(channels) == ["speed", "flow"]
    check(channels["speed"], "", [50.5, NAN, NAN, 52], NOON + 86.4 * np.arange(4))
    check(channels["flow"], "", [0.043, NAN], [NOON, NOON + 172.8])
    assert "stopped" in notes[0]


def test_labview_with_no_one_and_many_time_columns(tmp_path):
    first, second = SEGMENT.format("09:00:00,5"), SEGMENT.format("09:00:10,5")
    channels, _ = read(
        tmp_path,
        f"{LABVIEW}{first}\t50,5\t7\n\t51\t8\tchecked\n\n{second}\t52\t9\n".encode("latin-1"),
    )
    check(channels["speed"], "Hz", [50.5, 51, 52], [0, 0.5, 10])
    check(channels["T"], "°C", [7, 8, 9], [0, 0.25, 10])
    channels, _ = read(tmp_path, f"{LABVIEW}{first}0,1\t50\t7\n0,3\t51\t8\n")
    check(channels["T"], "°C", [7, 8], [0.1, 0.3])
    many = "Y_Unit_Label\tHz\t\tK\nX_Value\tspeed\tX_Value\tT\tComment\n"
    many += "0\t50\t0\t7\n1\t51\t2\t8\n2\t52\n"
    channels, _ = read(tmp_path, LABVIEW + many)
    check(channels["speed"], "Hz", [50, 51, 52], [0, 1, 2])
    check(channels["T"], "K", [7, 8], [0, 2])


@pytest.mark.parametrize(
    "text",
    [
        "Time (s),T 1 (°C),p [bar]\n0,7.5,1200\n2,8,3\n",
        "Rig 2, run 5\nOperator: A\n\nTime,T 1,p\ns,°C,bar\n0,7.5,1200\n,,\n2,8,3\nEnd of data\n",
        "sep=;\nTime [s];T 1 [°C];p[bar];\n0;7,5;1 200;\n"
        "Time [s];T 1 [°C];p[bar];\n2;8;3;\nTotal;15,5;1203\n",
        'Time (s)|"T 1 (°C)"|p (bar)|remark\n0| 7.5 |1,200.0|"a|b"\n2|8|3|c\n',
        "# Run 9\n# Time (s)   T 1 (°C)   p (bar)\n 0.0E+00   7.5E+00   1.2E+03\n"
        "# Time (s)   T 1 (°C)   p (bar)\n 2   8   3\n",
        "Time (ms)\tT 1 (°C)\tp (bar)\r0\t7,5\t1200\r2000\t8\t3\r\0\0\0",
    ],
)
def test_a_table_as_people_write_it(tmp_path, text):
    channels, _ = read(tmp_path, text)
    check(channels["T 1"], "°C", [7.5, 8], [0, 2])
    check(channels["p"], "bar", [1200, 3], [0, 2])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%d.%m.%Y;%H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d/%m/%y %H:%M:%S.%f",
        "%d-%b-%Y %H:%M:%S.%f",
        "%H:%M:%S.%f",
    ],
)
def test_dates_in_any_spelling_and_past_midnight(tmp_path, form):
    start, seconds = datetime.fromisoformat("2026-01-31T12:00"), [0, 43199.5, 43200.25]
    rows = "".join(f"{start + timedelta(seconds=s):{form}};1\n" for s in seconds)
    channels, _ = read(tmp_path, f"{'Datum;' * form.count(';')}Zeit;x\n{rows}")
    check(channels["x"], "", [1, 1, 1], (43200 if form[1] == "H" else NOON) + np.array(seconds))


def test_a_change_of_the_clocks_is_no_gap_where_the_zone_is_given(tmp_path):
    channels, _ = read(tmp_path, "t,x\n2026-03-29 01:59:59+01:00,1\n2026-03-29 03:00:00+02:00,1\n")
    assert np.diff(channels["x"].times) == [1]


@pytest.mark.parametrize(
    ("text", "option", "value", "expected"),
    [
        ("t;x\n01/02/2026 23:00;1\n02/02/2026 00:00;3600\n", "date_order", "dmy", 3600),
        ("t\tx\n0\t1,234\n1\t2,345\n", "decimal", ",", 2.345),
        ("t\tx\n0\t1,234\n1\t2,345\n", "decimal", ".", 2345),
        ("t;x;y\n0;1.234;0,5\n1;2.345;0,5\n", "decimal", ",", 2345),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    tmp_path, text, option, value, expected
):
    with pytest.raises(KalphaError, match=f"--{option.replace('_', '-')}"):
        read(tmp_path, text)
    channels, _ = read(tmp_path, text, **{option: value})
    assert channels["x"].values[-1] == expected


def test_an_encoding_that_shows_late_is_found_and_can_be_chosen(tmp_path):
    data = ("x,remark\n" + "1,a\n" * 300_000 + "2,č\n").encode("cp1250")
    channels, notes = read(tmp_path, data)
    assert (len(channels["x"].values), "--encoding" in notes[0]) == (300_001, True)
    assert list(read(tmp_path, "č\n1\n".encode("cp1250"), encoding="cp1250")[0]) == ["č"]


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "mat"])
def test_binary_formats(tmp_path, kalpha, kind):
    path, times = tmp_path / f"log.{kind}", pd.to_datetime([NOON, NOON + 0.5, NOON + 1], unit="s")
    table = pd.DataFrame(
        {"when": times, "p [bar]": [3.25, NAN, 4], "on": [True, False, True], "remark": list("abc")}
    )
    if kind == "mat":
        savemat(
            path, {"run": {"time": [0, 0.5, 1], "p": [3.25, NAN, 4], "gain": 2}, "on": [1, 0, 1]}
        )
    elif kind == "xlsx":
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"About": ["rig 2"]}).to_excel(book, sheet_name="Notes", index=False)
            table.to_excel(book, sheet_name="Data", index=False, startrow=2)
    else:
        table.to_parquet(path)
    channels = {c["name"]: c for c in json.loads(kalpha("inspect", path, "--json").out)["channels"]}
    assert [channels["p"][key] for key in ("samples", "min", "duration")] == [2, 3.25, 1]
    assert (channels["p"]["unit"], channels["on"]["samples"]) == ("" if kind == "mat" else "bar", 3)
    path.write_bytes(path.read_bytes()[:200])
    assert kalpha("inspect", path).code == 1


def test_a_slower_channel_is_held_but_not_before_it_starts_or_over_a_hole(tmp_path):
    slow = {time: time for time in (2, 4, 6, 8, 10, 12, 14, 30)}
    rows = "".join(f"{t},50,1,3,12,7,30,{slow.get(t, '')}\n" for t in range(31))
    (tmp_path / "log").write_text(
        f"time [s],Speed,flow,p0 [MPa],pc,T out,T_liquid,t source\n{rows}"
    )
    aligned = align(request := Request(tmp_path / "log"), rig_of(PLAIN))
    held = aligned.columns["source_temperature"]
    np.testing.assert_array_equal(
        held[[0, 1, 2, 3, 4, 20, 21, 29, 30]], [NAN, NAN, 2, 2, 4, 14, NAN, NAN, 30]
    )
    assert "source_temperature has 8 samples for 31 frames" in request.notes[-1]
    assert "has 'p0' in MPa, but it was read in bar" in request.notes[-2]


def test_a_file_past_the_limit_is_refused_unread(tmp_path, kalpha):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(reading.MAX_BYTES + 1)
    assert "the limit for its kind is 4,000 MB" in kalpha("inspect", "huge.csv").err

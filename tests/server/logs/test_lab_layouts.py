"""Tables as labs and their controllers write them."""

import numpy as np
import openpyxl
import pytest

from kalpha.errors import KalphaError
from kalpha.logs.alignment import align
from kalpha.logs.channels import Request, split_heading
from tests.support.rigs import PLAIN, rig_of, write
from tests.support.tables import read

HEADINGS = "time [s],speed,flow,p0,pc,T_out,T_liquid,T_source"
DIVIDED = "Divisors\t\t10\t1\nDate\tTime\tBT10\tHz\n2025-01-05\t08:00:00\t41\t50\n"


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("Temp. brine(evap in)", "Temp. brine(evap in)", ""),
        ("T (in)", "T (in)", ""),
        ("T [°C] (evap out)", "T [°C] (evap out)", "°C"),
        ("T (evap in) [°C]", "T (evap in)", "°C"),
        ("T (deg C)", "T", "deg C"),
        ("Angle (deg)", "Angle", "deg"),
        ("Pow (W/100)", "Pow", "W/100"),
    ],
)
def test_a_remark_in_brackets_stays_in_the_name(heading, name, unit):
    assert split_heading(heading) == (name, unit)


def test_a_column_is_still_found_without_its_remark(tmp_path):
    path = write(tmp_path / "log", f"{HEADINGS} (brine in)\n0,50,1,3,12,7,30,15\n")
    assert align(Request(path), rig_of(PLAIN)).columns["source_temperature"] == [15]


@pytest.mark.parametrize("cell", ["3,10±0,02", "3,10 ± 0,02", "3,10 +/- 2 %", "3,10±0,02 bar"])
def test_a_value_with_its_uncertainty_is_the_value(tmp_path, cell):
    channels, _ = read(tmp_path, f"Test;p;T\n1;{cell};-8,5±0,3\n2;{cell};9\n")
    assert (channels["p"].values.tolist(), channels["T"].values.tolist()) == ([3.1] * 2, [-8.5, 9])


def test_divisors_are_applied_after_fault_codes_are_found(tmp_path):
    channels, notes = read(tmp_path, DIVIDED + "2025-01-05\t08:01:00\t-999\t51\n")
    assert channels["BT10"].values.tolist() == [4.1, np.inf]
    assert channels["Hz"].values.tolist() == [50, 51]
    assert "line of divisors" in notes


@pytest.mark.parametrize("line", ["Divisors\t10\t1", "Divisors\t\t10\t0", "Divisors\t\t1\t1\t1"])
def test_divisors_that_do_not_fit_are_refused(tmp_path, line):
    with pytest.raises(KalphaError, match="line of divisors does not fit"):
        read(tmp_path, line + DIVIDED[DIVIDED.index("\n") :])


def test_a_scale_that_stands_for_the_divisor_is_not_applied_twice(tmp_path):
    path = write(tmp_path / "log", f"Divisors,,,,,10,10,10\n{HEADINGS}\n0,50,1,3,12,70,300,150\n")
    rig = rig_of(PLAIN, ('"T_out", unit = "degC"', '"T_out", unit = "degC", scale = 0.1'))
    columns = align(Request(path), rig).columns
    assert (columns["outlet_temperature"], columns["source_temperature"]) == ([70], [15])


@pytest.mark.parametrize(
    "text",
    [
        "Test;1;2;3\np (bara);3,1;3,3;3,5\nT (°C);8;9;11\nm (g/s);20;22;24\n",
        "Results\n;;A7;A2;A-7\np;bara;3,1;3,3;3,5\nT;°C;8;9;11\n\nm;g/s;20;22;24\n",
    ],
)
def test_a_column_for_each_point_is_turned(tmp_path, text):
    channels, notes = read(tmp_path, text)
    assert (channels["p"].unit, channels["p"].values.tolist()) == ("bara", [3.1, 3.3, 3.5])
    assert channels["m"].values.tolist() == [20, 22, 24]
    assert "a column for each test point" in notes


def test_so_is_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Test", 1, 2], ["p [bar]", 3.1, 3.3], ["T [°C]", 8, 9], ["m [g/s]", 20, 22]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx")[0]["T"].values.tolist() == [8, 9]


def test_points_that_have_names_are_not_turned(tmp_path):
    channels, _ = read(tmp_path, "Point,p [bar],T [°C]\nA7 (°C),3,8\nA2 (°C),2,3\nA0 (°C),1,0\n")
    assert channels["p"].values.tolist() == [3, 2, 1]


@pytest.mark.parametrize("label", ["", "Avg.", "Mean value"])
def test_a_row_of_means_under_the_data_is_no_sample(tmp_path, label):
    table = np.random.default_rng(3).uniform(1, 9, (8, 3)).round(2)
    rows = [f"{n},{a},{b},{c}" for n, (a, b, c) in enumerate(table)]
    feet = [",".join([label, *(f"{v:.2f}" for v in of(table, axis=0))]) for of in (np.mean, np.std)]
    channels, notes = read(tmp_path, "\n".join(["Test,a,b,c", *rows, *feet]))
    np.testing.assert_array_equal(channels["b"].values, table[:, 1])
    assert "Passed over" in notes


def test_a_centre_point_that_comes_last_is_a_sample(tmp_path):
    corners = [(a, b, round(a * b, 3)) for a in (1.25, 2.25, 3.25) for b in (1.25, 3.25)]
    rows = [",".join(map(str, row)) for row in (*corners, (2.25, 2.25, 5.101))]
    assert len(read(tmp_path, "\n".join(["a,b,c", *rows]))[0]["a"].values) == 7


def test_rows_that_a_file_repeats_count_once(tmp_path):
    rows = [f"{t},{50 + t},1,3,12,7,30,15" for t in (0, 1, 2, 3, 2, 3, 4, 4, 5)]
    request = Request(write(tmp_path / "log", "\n".join([HEADINGS, *rows])))
    assert align(request, rig_of(PLAIN)).times.tolist() == [0, 1, 2, 3, 4, 5]
    assert "3 rows repeat earlier ones, and count once." in request.notes

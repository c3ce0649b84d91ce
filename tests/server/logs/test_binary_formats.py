"""Workbooks, MATLAB, Modelica, TDMS and MDF, and files that are no log."""

import gzip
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
from tests.support.tables import MOMENTS, P, T, check, read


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


def test_a_sheet_may_have_cells_beyond_its_headings(tmp_path):
    book = openpyxl.Workbook()
    for row in [("t [s]", "p"), *zip([0, 2, 4], P, T, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    channels, _ = read(tmp_path / "log.xlsx")
    check(channels["p"], P)
    check(channels["column 3"], T)

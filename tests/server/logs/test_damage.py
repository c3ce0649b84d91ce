"""Fault codes, footers and torn rows."""

import numpy as np
import pytest

from kalpha.errors import KalphaError
from kalpha.logs.alignment import align
from kalpha.logs.channels import Request
from tests.support.rigs import PLAIN, rig_of, steady
from tests.support.tables import P, check, read, rows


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


def test_a_footer_is_passed_over_and_a_damaged_row_is_not(tmp_path):
    table = "Date,p,T\n" + rows("{t},{p},{T}")
    channels, notes = read(tmp_path, table + "Printed by admin,2026-02-01 09:00:00\n")
    check(channels["p"], P)
    assert "Passed over 1 lines of text" in notes
    with pytest.raises(KalphaError, match="line 5, column 'Date': 'noon' is not a date"):
        read(tmp_path, table + "noon,3.5,7\n")

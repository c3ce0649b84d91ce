"""Beyond its first rows a table is parsed in blocks. That must change nothing but the speed."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from kalpha.errors import KalphaError
from kalpha.logs import cells, spilling, text
from kalpha.logs.channels import Request
from kalpha.logs.reading import read_log

VALUES = np.random.default_rng(1).normal(0, 50, 600).round(4)


@pytest.fixture(autouse=True)
def blocks(monkeypatch):
    """Small ones. The list has those that were parsed at once."""
    monkeypatch.setattr(cells, "_CHUNK", 20)
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 500)
    monkeypatch.setattr(spilling, "IN_MEMORY", 100)
    parse, parsed = text.parse, []
    monkeypatch.setattr(text, "parse", lambda *given: parsed.append(parse(*given)) or parsed[-1])
    return parsed


def read(path, row, odd, **options):
    lines = [row.format(i=i, v=value, m=i // 60, s=i % 60) for i, value in enumerate(VALUES)]
    separator = ";" if ";" in row else ","
    if separator == ";":
        lines = [line.replace(".", ",") for line in lines]
    lines[400:400] = odd
    path.write_text("\r\n".join([separator.join(["time", "p", "enable"]), *lines]), newline="")
    request = Request(path, **options)
    return {channel.name: channel.values for channel in read_log(request).channels}, request.notes


@pytest.mark.parametrize(
    ("row", "odd"),
    [
        ("{i},{v},1", []),
        ("{i};{v};1", ["400;1.234,5;0", "400;;"]),
        ("{i},{v},TRUE", ["time,p,enable", "", "# a remark, of three, cells", ",,", "Total,1,2"]),
        ('"{i}", {v},"1"', ["400,n/a,1", "400,NaN,-inf", "400,3", '400,"1\n",1']),
        ("2026-01-31 14:{m:02}:{s:02},{v},1", ["# stopped,1,1"]),
        ("{i},{i},1", ["400,2.5,1"]),
    ],
)
def test_blocks_give_what_single_lines_give(tmp_path, monkeypatch, blocks, row, odd):
    quick, notes = read(tmp_path / "log", row, odd)
    assert sum(len(block.lines) for block in blocks if block) > 400
    monkeypatch.setattr(text, "parse", lambda *_: None)
    slow, slow_notes = read(tmp_path / "log", row, odd)
    np.testing.assert_equal(quick, slow)
    assert notes == slow_notes
    spilling.release(*quick.values())
    assert quick["p"][-1] == (VALUES[-1] if "{v}" in row else 599)


def test_a_wrong_cell_far_down_is_named_by_its_line(tmp_path):
    with pytest.raises(KalphaError, match="line 402, column 'p': 'oops' is not a number"):
        read(tmp_path / "log", "{i},{v},1", ["400,oops,1"], wanted=["p"])


@pytest.mark.parametrize(
    "form", ["%Y-%m-%dT%H:%M:%S.%f%z", "%d.%m.%Y %H:%M:%S", "%d %b %Y %I:%M:%S %p"]
)
def test_times_that_are_laid_out_alike_are_read_at_once(tmp_path, form):
    zone = timezone(timedelta(hours=-3.5)) if "%z" in form else UTC
    step = timedelta(seconds=61.25 if "%f" in form else 61)
    times = [datetime(2026, 1, 31, 20, tzinfo=zone) + count * step for count in range(600)]
    (tmp_path / "log").write_text("time,p\n" + "".join(f"{time:{form}},1\n" for time in times))
    clock, _ = read_log(Request(tmp_path / "log")).channels
    assert clock.values.tolist() == [time.timestamp() for time in times]

"""Several files or sheets at once."""

import json
import re
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from kalpha.errors import KalphaError
from kalpha.logs.channels import Request
from kalpha.offline.sources import Source
from tests.support import strangers
from tests.support.rigs import PLAIN, rig_of, write

USUAL = {"flow": 0.03, "p0 [bar]": 3.5, "pc": 12, "T_out": 7, "T_liquid": 30, "T_source": 15}
START = datetime(2026, 1, 11, 8, tzinfo=UTC).timestamp()
DAY = 86400


def table(seconds, speed, columns=USUAL, form="%Y-%m-%d %H:%M:%S"):
    """Without a `form`, it counts the seconds."""
    times = [datetime.fromtimestamp(START + s, UTC).strftime(form) if form else s for s in seconds]
    speeds = {} if speed is None else {"speed": speed}
    cells = (np.broadcast_to(values, len(times)).tolist() for values in (speeds | columns).values())
    return [["Time" if form else "Time [s]", *speeds, *columns], *zip(times, *cells, strict=True)]


def save(path, rows, separator=",", encoding="utf-8"):
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    path.write_bytes((text.replace(".", ",") if separator == ";" else text).encode(encoding))


def played(path, *changes, **options):
    request = Request(path, **options)
    frames = list(Source(request, ("lab", rig_of(PLAIN, *changes))).frames())
    columns = {name: [frame.values[name] for frame in frames] for name in frames[0].values}
    columns["time"] = [frame.time - START * (frame.time > DAY) for frame in frames]
    columns["starts"] = [row for row, frame in enumerate(frames) if frame.restart]
    return columns, "\n".join(request.notes)


def test_files_of_any_spelling_follow_one_another_by_their_dates(tmp_path):
    save(tmp_path / "a.csv", table([2 * DAY, 2 * DAY + 5], 60, form="%m/%d/%Y %I:%M:%S %p"), "\t")
    save(tmp_path / "b.csv", table([0, 5], 40, form="%d %b %Y %H:%M:%S"), ";", "cp1252")
    save(tmp_path / "c.txt", table([DAY, DAY + 5], 50, form="%m/%d/%Y %H:%M:%S"), ",", "utf-16")
    write(tmp_path / "notes.txt", "The brine was topped up.\n")
    write(tmp_path / "rig.toml", PLAIN)
    found, notes = played(tmp_path)
    assert found["compressor"] == [40, 40, 50, 50, 60, 60]
    assert found["time"] == [0, 5, DAY, DAY + 5, 2 * DAY, 2 * DAY + 5]
    assert (found["starts"], found["evaporator_pressure"]) == ([0, 2, 4], [3.5] * 6)
    assert "3 runs follow one another by their times: b.csv, c.txt, a.csv." in notes
    assert "has the month first" in notes
    assert "no table of numbers. (notes.txt)" in notes
    assert "not named like a log: rig.toml" in notes


def test_dates_that_no_table_settles_are_not_guessed(tmp_path):
    for name, day in ("a", "01/02/2026"), ("b", "02/01/2026"):
        save(tmp_path / f"{name}.csv", table([0, 5], 50 + ord(name), form=f"{day} %H:%M:%S"))
    with pytest.raises(KalphaError, match=r"a\.csv: .* --date-order"):
        played(tmp_path)
    assert played(tmp_path, date_order="dmy")[0]["compressor"][0] == 50 + ord("b")


def test_a_date_that_is_the_other_way_round_than_the_rest_is_warned_of(tmp_path):
    for number, day in enumerate(["11/01/2026", "01/12/2026", "13/01/2026"]):
        save(tmp_path / f"{number}.csv", table([0, 5], 50 + number, form=f"{day} %H:%M:%S"))
    assert re.search(r"Warning: with its day and month .* \(1\.csv\)", played(tmp_path)[1])


def test_runs_without_dates_go_by_name_and_time_is_counted_on(tmp_path):
    for number in 10, 9:
        save(tmp_path / f"run{number}.csv", table([0, 1, 2], 40 + number, form=None))
    found, _ = played(tmp_path / "run*.csv")
    assert found["compressor"] == [49] * 3 + [50] * 3
    assert (found["time"], found["starts"]) == ([0, 1, 2, 3, 4, 5], [0, 3])
    given = played(tmp_path / "run10.csv", more=[tmp_path / "run9.csv"])[0]
    assert given["compressor"][0] == 50
    assert played(tmp_path / "run9.*")[0]["starts"] == []  # one log may go on from a model's state
    with pytest.raises(KalphaError, match="no file has such a name"):
        played(tmp_path / "walk*.csv")


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", None])
def test_what_an_export_repeats_counts_once(tmp_path, form):
    for name, seconds in {"a": range(10), "b": range(7, 20), "copy of a": range(10)}.items():
        save(tmp_path / f"{name}.csv", table(seconds, np.add(seconds, 40), form=form))
    found, notes = played(tmp_path)
    assert (found["time"], found["compressor"]) == ([*range(20)], [*range(40, 60)])
    assert "3 rows repeat" in notes
    assert "repeats another. (copy of a.csv)" in notes


def test_other_values_at_the_same_dates_are_kept_with_a_warning(tmp_path):
    for name, speed in ("a", 50), ("b", 51):
        save(tmp_path / f"{name}.csv", table(range(5), speed))
    found, notes = played(tmp_path)
    assert (len(found["time"]), "Warning: a table has times of an earlier" in notes) == (10, True)


def test_a_slower_device_is_joined_by_time_across_the_runs(tmp_path):
    for name, seconds in {"a": range(10), "b": range(10, 20)}.items():
        save(tmp_path / f"logger-{name}.csv", table(seconds, None))
    save(tmp_path / "inverter.csv", table([1, 8, 12], [40, 50, 60], {}))
    found, notes = played(tmp_path)
    np.testing.assert_array_equal(found["compressor"], [np.nan] + [40] * 7 + [50] * 4 + [60] * 8)
    assert found["starts"] == [0, 10]
    assert "Joined by time a table with other columns" in notes


def test_a_join_of_local_time_and_utc_is_warned_of(tmp_path):
    save(tmp_path / "logger.csv", table(range(10), None))
    save(tmp_path / "inverter.csv", table([0, 5], [40, 50], {}, form="%Y-%m-%dT%H:%M:%SZ"))
    assert "Warning: only one of it and logger.csv" in played(tmp_path)[1]


def test_devices_without_dates_are_paired_run_by_run_or_refused(tmp_path):
    for run in 1, 2:
        save(tmp_path / f"{run}-logger.csv", table(range(4), None, USUAL | {"T_out": run}, None))
        save(tmp_path / f"{run}-inverter.csv", table([0, 2], 40 + run, {}, None))
    found, _ = played(tmp_path)
    assert (found["compressor"], found["outlet_temperature"]) == (
        [41] * 4 + [42] * 4,
        [1] * 4 + [2] * 4,
    )
    save(tmp_path / "3-inverter.csv", table([0, 2], 43, {}, None))
    with pytest.raises(KalphaError, match="no dates to tell which run"):
        played(tmp_path)


def test_a_file_for_each_signal_is_called_after_it(tmp_path):
    for name, value in (USUAL | {"speed": 50}).items():
        save(tmp_path / f"{name}.csv", table(range(3), None, {"Value": value}))
    found, _ = played(tmp_path)
    assert (found["compressor"], found["evaporator_pressure"]) == ([50] * 3, [3.5] * 3)


def test_another_unit_is_converted_but_another_zero_is_refused(tmp_path):
    others = {name: value for name, value in USUAL.items() if name != "p0 [bar]"}
    save(tmp_path / "a.csv", table([0, 1], 50))
    save(tmp_path / "b.csv", table([2, 3], 50, others | {"p0 [kPa]": 350, "new sensor": 1}))
    found, notes = played(tmp_path)
    assert found["evaporator_pressure"] == pytest.approx([3.5] * 4)
    assert "from kPa to bar. (b.csv)" in notes
    save(tmp_path / "b.csv", table([2, 3], 50, others | {"p0 [barg]": 2.5}))
    with pytest.raises(KalphaError, match=r"b\.csv: has 'p0' in barg, and a\.csv has it in bar"):
        played(tmp_path)


def test_a_run_that_lacks_a_column_is_named(tmp_path):
    save(tmp_path / "a.csv", table([0, 1], 50))
    save(tmp_path / "b.csv", table([2, 3], None))
    with pytest.raises(KalphaError, match=r"b\.csv: has no column 'speed'"):
        played(tmp_path)
    for name in "a.csv", "b.csv":
        write(tmp_path / name, "x,y\n1,2\n")
    with pytest.raises(KalphaError, match=r"a\.csv: has no column 'speed'"):
        played(tmp_path)


@pytest.mark.parametrize("title", ["Summary", "Sheet4"])
def test_all_sheets_of_a_workbook_but_its_summary(tmp_path, title):
    book = openpyxl.Workbook()  # whose first sheet stays empty
    sheets = {
        "late": table(range(100, 106), 60),
        "early": table(range(6), 40),
        title: table([0, 100], [40, 60]),
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(KalphaError, match="--all-sheets"):
        played(tmp_path / "book.xlsx")
    found, notes = played(tmp_path / "book.xlsx", all_sheets=True)
    assert (found["compressor"], found["starts"]) == ([40] * 6 + [60] * 6, [0, 6])
    assert f"sums up the others. ('{title}' of book.xlsx)" in notes


def test_test_points_of_several_tables_count_once_each(tmp_path):
    save(tmp_path / "a.csv", table([9, 0, 5], [30, 30, 50]))
    save(tmp_path / "b.csv", table([5, 2], [50, 70]))
    found, _ = played(tmp_path, ('cycle = "1 s"', 'cycle = "1 s"\nsteady_rows = true'))
    assert (found["compressor"], found["time"]) == ([30, 30, 50, 70], [0, 1, 2, 3])


def test_every_command_takes_them_and_one_map_comes_of_both(kalpha, tmp_path):
    lines = strangers.english_log(tmp_path / "whole").read_text(encoding="utf-8").splitlines()
    (tmp_path / "logs").mkdir()
    for name, rows in ("a", lines[1:201]), ("b", lines[201:]):
        write(tmp_path / f"logs/{name}.csv", "\n".join([lines[0], *rows]))
    both = "logs/a.csv", "logs/b.csv"
    assert kalpha("init", "--refrigerant", "R134a", "--log", *both).code == 0
    assert "2 runs follow" in kalpha("check", "--config", "rig.toml", "--log", "logs").out
    inspected = json.loads(kalpha("inspect", "logs/*.csv", "--json").out)
    assert {channel["samples"] for channel in inspected["channels"]} == {600}
    assert "of 600 frames" in kalpha("replay", *both, "--config", "rig.toml").out
    assert "is in use" in kalpha("replay", "logs", "--config", "rig.toml", "--out", both[1]).err
    assert "is in use" in kalpha("tune", "logs", "--config", "rig.toml", "--out", both[1]).err

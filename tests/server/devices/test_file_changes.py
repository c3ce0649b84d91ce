"""Whatever a writer does to its files, each row is learned from once."""

import asyncio
import itertools
import json
import math
import os
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest

from kalpha.config.file import FileConfig
from kalpha.devices.device import Setup
from kalpha.devices.file import disk
from kalpha.devices.file.device import FileDevice
from kalpha.devices.timeline import Timeline
from tests.support.followed import RIG, Followed, append, replayed

HEAD = "time [s],p,T\n"
DATED = 1_780_000_000
_MOMENTS = itertools.count(10**9)

either_clock = pytest.mark.parametrize("origin", [0, DATED], ids=["counted", "dated"])


def rows(first, end, origin=0):
    """Each has its number as `p`."""
    return "".join(f"{origin + k},{k}.0,20.5\n" for k in range(first, end))


def write(path, first, end, origin=0):
    """Each file is newer than the last, however coarse the system's clock is."""
    path.write_text(("timestamp,p,T\n" if origin > 10**6 else HEAD) + rows(first, end, origin))
    os.utime(path, (next(_MOMENTS),) * 2)
    return path


def upto(end):
    return list(range(end))


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.csv"


def started(path, end=50, origin=0, pattern=None, **keys):
    write(path, 0, end, origin)
    followed = Followed(pattern or path, **keys)
    assert followed.read() == upto(end)
    return followed


def test_it_waits_for_the_file_and_never_holds_it(log):
    followed = Followed(log)
    assert followed.read() == [] and "no log is there" in followed.problems
    write(log, 0, 9)
    assert followed.read() == upto(9) and not followed.problems
    assert str(log) not in [file.path for file in psutil.Process().open_files()]


@either_clock
def test_a_file_that_is_written_again_and_again_gives_each_row_once(log, origin):
    followed = started(log, origin=origin)
    for end in (0, 3, 20, 10, 50, 60, 30, 70):
        write(log, 0, end, origin)
        followed.read()
        followed.restart()
    assert followed.read() == upto(70)


@either_clock
def test_a_file_that_is_cut_goes_on_with_its_new_rows(log, origin):
    followed = started(log, 5000, origin)
    for end in (5010, 5020):
        append(write(log, 0, 4500, origin), rows(end - 10, end, origin))
        followed.restart()
        assert followed.read() == upto(end)


@either_clock
def test_a_file_that_drops_its_oldest_rows(log, origin):
    followed = started(log, 200, origin)
    write(log, 100, 300, origin)
    followed.restart()
    assert followed.read() == upto(300)


@pytest.mark.parametrize("end", [60, 100, 400], ids=["shorter", "as long", "longer"])
def test_a_new_run_in_the_same_file_is_read_from_its_start_and_counted_on(log, end):
    followed = started(log)
    write(log, 50, end, origin=-50)
    assert followed.read() == upto(end) == followed.table[:, 0].tolist()
    assert [k for k, frame in enumerate(followed.frames) if frame.restart] == [50]


def test_a_new_run_that_begins_at_rest_like_the_last_is_no_repeat(log):
    at_rest = HEAD + "".join(f"{k},0.0,0.0\n" for k in range(10))
    log.write_text(at_rest + rows(10, 50))
    (followed := Followed(log)).read()
    log.write_text(at_rest + rows(110, 120, origin=-100))
    assert followed.read()[-10:] == list(range(110, 120))


@pytest.mark.parametrize("rotate", [os.rename, shutil.copy])
@pytest.mark.parametrize("pattern", ["log.csv", "log*"])
def test_the_last_rows_of_a_rotated_file_are_found_under_its_new_name(log, rotate, pattern):
    followed = started(log, pattern=log.with_name(pattern))
    append(log, rows(50, 60))
    rotate(log, log.with_name("log.1"))
    write(log, 60, 70)
    followed.restart()
    assert followed.read() == upto(70)
    log.with_name("log.1").rename(log.with_name("log.2"))
    followed.restart()
    assert followed.read() == upto(70)


@pytest.mark.parametrize("change", ["replace", "cut", "rotate"])
@pytest.mark.parametrize("moment", range(8))
def test_a_change_between_any_two_reads_loses_and_repeats_nothing(log, monkeypatch, change, moment):
    """Each read of the disk, in turn, is the one just before which the writer acts."""
    followed, calls, read_at = started(log), itertools.count(), disk._read_at
    append(log, rows(50, 55))

    def act():
        if change == "replace":
            write(log.with_name("new"), 0, 70).replace(log)
        elif change == "cut":
            write(log, 0, 20)
        else:
            log.rename(log.with_name("old"))
            write(log, 55, 70)

    def interrupted(*arguments):
        if next(calls) == moment:
            act()
        return read_at(*arguments)

    monkeypatch.setattr(disk, "_read_at", interrupted)
    for _ in range(4):
        followed.read()
    assert next(calls) > moment
    if change == "cut":
        write(log, 0, 70)
    assert followed.read() == upto(70)


def test_bytes_that_change_while_they_are_read_do_not_count(log, monkeypatch):
    followed, read_at = started(log), disk._read_at
    append(log, rows(50, 60))
    answers = iter([lambda data: data.replace(b"55.0", b"99.0")])
    monkeypatch.setattr(disk, "_read_at", lambda *a: next(answers, bytes)(read_at(*a)))
    followed.read()
    assert followed.read() == upto(60)


@either_clock
def test_daily_files_give_what_a_replay_of_them_all_gives(tmp_path, origin):
    followed = Followed(pattern := tmp_path / "day*.csv")
    for day in range(3):
        write(tmp_path / f"day{day}.csv", 20 * day, 20 * day + 20, origin or -20 * day)
        followed.read()
        followed.restart()
    np.testing.assert_array_equal(followed.table, replayed(pattern))
    assert [k for k, frame in enumerate(followed.frames) if frame.restart] == [20, 40]


def test_files_go_by_their_age_and_one_with_few_rows_is_not_skipped(tmp_path):
    for name, first, end in [("31.12", 0, 20), ("01.01", 20, 22), ("02.01", 22, 40)]:
        write(tmp_path / f"{name}.csv", first, end, DATED)
    assert Followed(tmp_path).read() == upto(40)


def test_the_old_files_last_rows_come_first_if_they_are_written_within_the_grace(log, monkeypatch):
    monkeypatch.setattr("kalpha.devices.file.follower.time", clock := type("Clock", (), {}))
    clock.monotonic = lambda: 0.0
    followed = started(log, pattern=log.parent, grace=1.0)
    write(log.with_name("next.csv"), 60, 70)
    clock.monotonic = lambda: 1.0
    assert followed.read() == upto(50)
    append(log, rows(50, 60).rstrip())
    clock.monotonic = lambda: 2.0
    assert followed.read() == upto(70)


def test_rows_that_reach_the_old_file_later_still_count_and_a_cut_off_one_does_not(log):
    followed = started(log, origin=DATED, pattern=log.parent)
    append(log, rows(50, 51, DATED)[:-4])
    following = write(log.with_name("next.csv"), 60, 70, DATED)
    assert followed.read() == [*upto(50), *range(60, 70)]
    append(log, "0.5\n" + rows(51, 60, DATED))
    followed.restart()
    followed.read()
    append(following, rows(70, 80, DATED))
    followed.restart()
    assert sorted(followed.read()) == upto(80) and set(followed.table[:, 2]) == {20.5}


def test_an_empty_file_a_copy_and_a_stranger_do_not_lead_it_away(log):
    followed = started(log, pattern=log.parent)
    write(log.with_name("tomorrow.csv"), 0, 0)
    shutil.copy(log, log.with_name("copy.csv"))
    log.with_name("other.csv").write_text("a,b\n" + "1,2\n" * 9)
    followed.read()
    append(log, rows(50, 60))
    assert followed.read() == upto(60) and "other.csv: has no column 'p'" in followed.problems
    assert not any(frame.restart for frame in followed.frames)


def test_a_file_that_overlaps_the_last_or_has_another_unit(log):
    log.write_text("timestamp,p [bar],T\n" + rows(0, 50, DATED))
    (followed := Followed(log.parent)).read()
    in_kpa = rows(40, 70, DATED).replace(".0,", "00.0,")
    log.with_name("next.csv").write_text("timestamp,p [kPa],T\n" + in_kpa)
    followed.restart()
    assert followed.read() == pytest.approx(upto(70))


def test_no_row_is_lost_to_a_lock_that_outlasts_the_day(log, monkeypatch):
    followed, opened = started(log, pattern=log.parent), disk._open

    def locked(path):
        if path == log:
            raise PermissionError(13, "Permission denied")
        return opened(path)

    append(log, rows(50, 60))
    with monkeypatch.context() as patch:
        patch.setattr(disk, "_open", locked)
        assert followed.read() == upto(50) and "its writer has locked it" in followed.problems
        write(log.with_name("next.csv"), 60, 70)
        followed.read()
    assert sorted(followed.read()) == upto(70) and not followed.problems


def test_with_start_at_the_end_only_new_rows_count_also_after_a_restart(log):
    write(log.with_name("old.csv"), 0, 20)
    append(write(log, 20, 1500), "1500,15")
    followed = Followed(log.parent, start="end")
    assert followed.read() == []
    append(log, "00.0,20.5\n" + rows(1501, 1503))
    followed.restart()
    assert followed.read() == [1501, 1502]


def test_another_path_to_the_same_file_repeats_nothing(log):
    followed = started(log)
    append(log, rows(50, 60))
    followed.config = followed.config.replace(path=log.parent)
    followed.restart()
    assert followed.read() == upto(60)


def test_a_stored_bookmark_of_version_1_goes_on_where_it_was(log):
    stored = (Path(__file__).parents[2] / "stored" / "bookmark-1.json").read_text("utf-8")
    followed = Followed(write(log, 0, 90, DATED))
    followed.stored = stored.replace('"log.csv"', json.dumps(str(log)))
    followed.restart()
    assert followed.read() == list(range(80, 90)) and not followed.frames[0].restart


def run_until(condition, path, bookmark=None):
    rig, deliveries = RIG.replace(devices={"logger": FileConfig(kind="file", path=path)}), []
    device = FileDevice(
        Setup("logger", "lab", rig, Path(), Timeline(1), bookmark, deliveries.append)
    )

    async def run():
        task = asyncio.create_task(device.run())
        async with asyncio.timeout(60):
            while not condition(device, deliveries):
                await asyncio.sleep(0.01)
        task.cancel()

    asyncio.run(run())
    return device, deliveries


def test_old_rows_are_delivered_as_old(log):
    write(log.with_name("first.csv"), 0, 1200)
    write(log, 1200, 1210)
    _, deliveries = run_until(lambda _, deliveries: len(deliveries) == 3, log.parent)
    ages = [delivery.age for delivery in deliveries]
    assert ages[0] == math.inf and all(10**8 < age < math.inf for age in ages[1:])


def test_the_device_says_what_is_wrong_by_its_own_keys(log):
    log.write_text("time [s];p;T\n" + "1;1,234;20\n" * 6)
    state, connection = run_until(lambda device, _: device.failure, log)[0].report()
    assert state == "disconnected" and connection.detail.endswith("or for `decimal`.")


def test_a_bookmark_of_a_later_release_repeats_nothing(log):
    device, (delivery,) = run_until(lambda d, _: d.warnings, write(log, 0, 9), {"version": 2})
    assert not delivery.frames and "only new rows are read" in device.warnings[0]

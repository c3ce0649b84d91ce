import io
import os
import shutil
import threading

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from kalpha.config.units import Conversion
from kalpha.learning.pipeline import Pipeline
from kalpha.recording import history, recorder, retention, segments
from kalpha.recording.recorder import Batch, Recorder
from tests.support.rigs import DEMO, profile, rig_of
from tests.support.running import until

START = 1_800_000_000 * 10**6


@pytest.fixture(autouse=True)
def quick_writes(monkeypatch):
    monkeypatch.setattr(recorder, "_WRITE_INTERVAL", 0.02)


class Run:
    """The simulator's frames through a pipeline into a recorder, as a worker does it."""

    def __init__(self, folder, settings="", points=5, start=START):
        grid = ("points = 5", f"points = {points}")
        self.rig = rig_of(f"{DEMO}\n[rigs.demo.recording]\n{settings}", grid)
        self.folder, self.start, self.skipped = folder, start, 0
        self.pipeline, self.recorder = (
            Pipeline(self.rig, learning=True),
            Recorder(folder, "demo", self.rig),
        )
        self.mark("start", begins=True)

    @property
    def moment(self):
        """Of the next frame."""
        return self.start + self.skipped + self.pipeline.frames * 10**4

    def mark(self, command, begins=False):
        state = self.pipeline.learned() if begins else None
        self.recorder.mark(self.moment - 5, self.pipeline.frames, command, state)

    def renew(self, after_seconds=0):
        self.skipped += after_seconds * 10**6
        self.recorder.renew(self.moment - 5, self.pipeline.frames, self.pipeline.learned)

    def until_written(self):
        def last_frame():
            tables = [segment.read(["frame"]) for segment in segments.in_folder(self.folder)[-1:]]
            return tables and tables[0] and tables[0]["frame"][-1].as_py()

        until(lambda: last_frame() == self.pipeline.frames)

    def openings(self):
        """The first command of each segment, once all are finished."""
        self.recorder.close(30)
        return [s.read(["command"])["command"][0].as_py() for s in segments.in_folder(self.folder)]

    def take(self, count, spike=None):
        first, moment = self.pipeline.frames, self.moment
        frames = profile()[0][first : first + count]
        self.pipeline.set_clock(frames[0].time, moment / 1e6)
        estimates = self.pipeline.process(frames)
        if spike:
            estimates[spike, 3] = 9999
        times, values = (
            np.array([f.time for f in frames]),
            np.array([list(f.values.values()) for f in frames]),
        )
        moments = moment + np.arange(count) * 10**4
        self.recorder.add(Batch(moments, first + count, times, times < 0, True, values, estimates))


def test_the_folder_opens_in_pandas_and_replays_from_any_segment(tmp_path, kalpha):
    run = Run(folder := tmp_path / "recording")
    for _ in range(3):
        run.take(1500)
        run.mark("snapshot")
        run.mark(segments.CONTINUE, begins=True)
    run.recorder.close(30)
    table = pd.read_parquet(folder)
    assert list(table["command"].dropna()) == ["start", *["snapshot", "continue"] * 2, "snapshot"]
    assert list(table["signal.compressor"].dropna()) == [
        f.values["compressor"] for f in profile()[0][:4500]
    ]
    assert "Learned from 4,499 of 4,500" in kalpha("replay", folder).out
    whole, last = (tmp_path / "model.json").read_text(), max(folder.glob("*.parquet"))
    assert kalpha("replay", last).code == 0
    assert (tmp_path / "model.json").read_text().replace(last.name, folder.name) == whole
    assert '"samples": 4500' in kalpha("inspect", folder, "--json").out


def test_a_segment_that_was_cut_short_is_read_up_to_there_and_finished(tmp_path):
    run = Run(tmp_path / "live")
    for count in (101, 201):
        run.take(100)
        until(
            lambda n=count: (
                [len(s.read() or ()) for s in segments.in_folder(tmp_path / "live")] == [n]
            )
        )
    (segment,) = segments.in_folder(tmp_path / "live")
    killed = segments.Segment.at(tmp_path / "killed", segment.start - 1)
    killed.unfinished.parent.mkdir(parents=True)
    killed.unfinished.write_bytes(segment.unfinished.read_bytes()[:-100])
    run.recorder.close(30)
    assert len(killed.read()) == 101
    Run(tmp_path / "killed").recorder.close(30)
    assert (pq.read_metadata(killed.finished).num_rows, killed.unfinished.exists()) == (101, False)


def test_the_oldest_segments_make_room(tmp_path):
    run = Run(tmp_path, 'max_size = "1 MB"')
    for _ in range(25):
        run.take(1000)
        run.mark(segments.CONTINUE, begins=True)
    run.recorder.close(30)
    assert 0.7e6 < sum(path.stat().st_size for path in tmp_path.rglob("*.*")) <= 1e6
    frames = pd.read_parquet(tmp_path).dropna(subset="rig_time")["frame"]
    assert list(frames) == list(range(frames.min(), 25_001))


def test_a_segment_ends_after_ten_minutes(tmp_path):
    run = Run(tmp_path)
    for seconds in (590, 10, 590):
        run.take(100)
        run.renew(after_seconds=seconds)
    assert run.openings() == ["start", "continue"]


def test_a_segment_ends_at_its_share_of_the_cap(tmp_path):
    run = Run(tmp_path, 'max_size = "1 MB"')
    for _ in range(6):  # each has about 70 kB, and the share is 125 kB
        run.take(500)
        run.until_written()
        run.renew()
    assert run.openings() == ["start", "continue", "continue"]


def test_a_large_model_does_not_make_segment_after_segment(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_MODEL_RATE", 100)
    run = Run(tmp_path, 'max_size = "1 MB"', points=14)  # its model alone is over the share
    for seconds in (0, 0, 700):
        run.take(10)
        run.until_written()
        run.renew(after_seconds=seconds)
    run.take(10)
    assert run.openings() == ["start"]


def test_a_lowered_cap_is_announced_a_day_before_it_deletes(tmp_path, monkeypatch):
    run = Run(tmp_path)
    for _ in range(5):
        run.take(5000)
        run.mark(segments.CONTINUE, begins=True)
    run.recorder.close(30)
    before = set(tmp_path.glob("*.parquet"))

    lowered = Run(tmp_path, 'max_size = "1 MB"', start=run.moment + 1)
    lowered.take(10)
    lowered.recorder.close(30)
    assert "recording.max_size is 1.0 MB" in lowered.recorder.warning
    assert set(tmp_path.glob("*.parquet")) > before

    monkeypatch.setattr(retention, "_GRACE", 0.0)
    later = Run(tmp_path, 'max_size = "1 MB"', start=lowered.moment + 1)
    later.recorder.close(30)
    assert later.recorder.warning is None
    assert 0 < sum(path.stat().st_size for path in tmp_path.glob("*.parquet")) < 1e6


def pass_hours(folder, hours):
    """As if every file had been written so much earlier."""
    for path in folder.iterdir():
        os.utime(path, (0, path.stat().st_mtime - hours * 3600))


def record_and_start(folder, day, max_size):
    """A megabyte more, and a new worker. Returns how many are left, and the warning."""
    segments.Segment.at(folder, START + day).finished.write_bytes(bytes(10**6))
    started = retention.Retention(folder, max_size)
    started.make_room(0)
    return len(segments.in_folder(folder)), started.warning


def test_the_day_of_grace_runs_on_while_the_pc_is_switched_off(tmp_path):
    for day in range(4):
        record_and_start(tmp_path, day, max_size=9e6)
    left = []
    for day in range(4, 9):
        count, warning = record_and_start(tmp_path, day, max_size=2e6)
        left.append((count, bool(warning)))
        pass_hours(tmp_path, 16)
        if not warning:
            break
    assert left == [(5, True), (6, True), (2, False)]


@pytest.mark.parametrize("between", [[], [9e6]], ids=["another cap", "put right, and again"])
def test_each_slip_has_a_day_of_its_own(tmp_path, between):
    for day, max_size in enumerate([9e6, 9e6, 2e6 if between else 2.5e6, *between]):
        record_and_start(tmp_path, day, max_size)
    pass_hours(tmp_path, 48)
    count, warning = record_and_start(tmp_path, 9, max_size=2e6)
    assert (count, bool(warning)) == (4 + len(between), True)


def test_a_clock_that_was_years_ahead_does_not_put_off_the_cap_for_years(tmp_path):
    for day, hours in enumerate([0, -20_000, 25]):
        record_and_start(tmp_path, day, max_size=1e6)
        pass_hours(tmp_path, hours)
    assert record_and_start(tmp_path, 9, max_size=1e6) == (1, None)


def test_any_error_is_named_and_recording_resumes(tmp_path, monkeypatch):
    run = Run(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "_frames", lambda *_: 1 / 0)
        run.take(10)
        assert "ZeroDivisionError: division by zero" in until(lambda: run.recorder.failure)
    run.take(10)
    run.renew(after_seconds=6)
    run.take(10)
    assert (run.openings(), run.recorder.failure) == (["start", "start"], None)
    assert list(pd.read_parquet(tmp_path).dropna(subset="rig_time")["frame"]) == [*range(21, 31)]


def test_a_stalled_disk_is_reported_and_holds_up_no_frame(tmp_path, monkeypatch):
    moving, usage = threading.Event(), shutil.disk_usage
    monkeypatch.setattr(recorder, "_QUEUE", 5)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: moving.wait(30) and usage(path))
    run = Run(tmp_path)
    for _ in range(12):
        run.take(1)
    assert "the disk is too slow" in run.recorder.failure
    moving.set()
    run.recorder.close(30)


def test_nothing_is_written_while_the_disk_has_less_than_min_free(tmp_path):
    run = Run(tmp_path, f'min_free = "{2 * shutil.disk_usage(tmp_path).total} B"')
    run.take(10)
    assert run.openings() == []
    assert "less free than recording.min_free" in run.recorder.failure


def test_a_recording_knows_its_last_moment(tmp_path):
    assert history.last_moment(tmp_path) == 0
    run = Run(tmp_path)
    run.take(10)
    run.recorder.close(30)
    assert history.last_moment(tmp_path) == START + 9 * 10**4


@pytest.mark.parametrize("points", [1, 10, 5000], ids=["by statistics", "coarse", "fine"])
def test_thinning_keeps_a_spike(tmp_path, points):
    run = Run(tmp_path)
    run.take(20_000, spike=12_345)
    run.recorder.close(30)
    trend = history.thinned(
        tmp_path, segments.series_of(run.rig), START - 10, START + 200 * 10**6, points
    )
    peaks = trend.series["innovation"].max
    assert (len(peaks), max(peaks), sorted(peaks)[-2:].count(9999)) == (points, 9999, 1)
    assert (
        0
        <= trend.time[peaks.index(9999)] - (START / 1e6 + 123.45) + 1e-6
        < trend.step + 10 * (points < 100)
    )


def test_a_range_has_its_own_frames_and_both_their_extremes(tmp_path):
    run = Run(tmp_path)
    run.take(300)
    run.recorder.close(30)
    start, end = START + 100 * 10**4, START + 199 * 10**4
    table = pd.read_parquet(io.BytesIO(b"".join(history.download(tmp_path, start, end, "parquet"))))
    assert list(table["frame"]) == list(range(101, 201))
    found = history.thinned(tmp_path, ["learned", "innovation"], start, end, 1).series["innovation"]
    extremes = [table["innovation"].min(), table["innovation"].max()]
    assert found.min + found.max == pytest.approx(extremes, rel=1e-5)
    assert found.mean == pytest.approx([table["innovation"].mean()], rel=1e-4)


@pytest.mark.parametrize("points", [1, 1000], ids=["by statistics", "by frames"])
def test_a_signals_trend_is_in_its_unit(tmp_path, points):
    run = Run(tmp_path)
    run.take(3000)
    run.recorder.close(30)
    name, span = "signal.evaporator_pressure", (START - 10, START + 31 * 10**6)
    raw = pd.read_parquet(io.BytesIO(b"".join(history.download(tmp_path, *span, "parquet"))))[name]
    trend = history.thinned(tmp_path, ["learned"], *span, points, {name: Conversion(-2.0, 1.0)})
    found, values = trend.series[name], 1 - 2 * raw
    assert [min(found.min), max(found.max)] == pytest.approx([values.min(), values.max()], rel=1e-5)
    assert abs(np.mean(found.mean) - values.mean()) <= (values.max() - values.min()) / 4 + 1e-5


def test_the_newest_segment_stays_although_it_alone_is_over_the_cap(tmp_path):
    run = Run(tmp_path, 'max_size = "10 kB"')
    run.take(1000)
    assert run.openings() == ["start"]

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from kalpha.evaporator.pipeline import Pipeline
from kalpha.recording import history, segments
from kalpha.recording.recorder import Batch, Recorder
from tests.support.rigs import DEMO, profile, rig_of
from tests.support.running import until

START = 1_800_000_000 * 10**6


class Run:
    """The simulator's frames through a pipeline into a recorder, as a worker does it."""

    def __init__(self, folder, settings=""):
        self.rig = rig_of(f"{DEMO}\n[rigs.demo.recording]\n{settings}")
        self.pipeline, self.recorder = (
            Pipeline(self.rig, learning=True),
            Recorder(folder, "demo", self.rig),
        )
        self.mark("start", begins=True)

    def mark(self, command, begins=False):
        done = self.pipeline.frames
        self.recorder.mark(
            START + done * 10**4 - 5, done, command, self.pipeline.learned() if begins else None
        )

    def take(self, count, spike=None):
        first = self.pipeline.frames
        frames = profile()[0][first : first + count]
        estimates = self.pipeline.process(frames)
        if spike:
            estimates[spike, 3] = 9999
        times, values = (
            np.array([f.time for f in frames]),
            np.array([list(f.values.values()) for f in frames]),
        )
        moments = START + np.arange(first, first + count) * 10**4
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
    whole = (tmp_path / "model.json").read_text()
    assert kalpha("replay", max(folder.glob("*.parquet"))).code == 0
    assert (tmp_path / "model.json").read_text() == whole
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

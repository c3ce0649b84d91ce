"""A worker on a thread of this process, whose link delivers the simulator's frames."""

import asyncio
import itertools
import queue
import threading
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from kalpha.devices.group import Arrival
from kalpha.devices.opcua.link import Link
from kalpha.learning import learner
from kalpha.learning.pipeline import Pipeline
from kalpha.recording import recorder, segments
from kalpha.worker import process, verdicts
from kalpha.worker.messages import Capture, Progress, Stop
from tests.support.rigs import DEMO, profile, rig_of
from tests.support.running import until


class Bench:
    """It stands for the pipe to the service, too."""

    def __init__(self, folder):
        rig = rig_of(DEMO)
        self.worker = process.Worker("demo", rig, folder, Progress.at_start(rig))
        self.recording, self.frames = segments.folder_of(folder, "demo"), 0
        self.reports, self.reading = [], threading.Event()
        self.commands, self._numbers = queue.SimpleQueue(), itertools.count(1)
        self.reading.set()

    def recv(self):
        if (message := self.commands.get()) is None:
            raise EOFError
        return message

    def send(self, report):
        self.reading.wait(60)
        self.reports.append(report)

    async def deliver(self):
        for frame in profile()[0]:
            self.worker._on_frames(Arrival([frame]))
            self.frames += 1
            await asyncio.sleep(0.002)

    def after_frames(self, count):
        goal = self.frames + count
        until(lambda: self.frames >= goal)

    def command(self, command):
        """Returns how many reports came before its answer."""
        self.commands.put((number := next(self._numbers), command))
        self.reading.set()
        until(lambda: number in [report.answers for report in self.reports])
        return [report.answers for report in self.reports].index(number)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "_REPORT_INTERVAL", 0.005)
    monkeypatch.setattr(process.gc, "freeze", lambda: None)
    bench = Bench(tmp_path)
    monkeypatch.setattr(Link, "run", lambda _: bench.deliver())
    thread = threading.Thread(target=asyncio.run, args=[bench.worker.run(bench)], daemon=True)
    thread.start()
    bench.after_frames(10)
    yield bench
    bench.commands.put(None)
    thread.join(30)


def recorded(bench):
    bench.command(Stop())

    def is_finished():
        last = segments.in_folder(bench.recording)[-1:]
        table = last and not last[0].unfinished.exists() and last[0].read(["command"])
        return table and table["command"][-1].as_py() == "stop"

    until(is_finished)
    return pd.read_parquet(bench.recording)


def test_a_running_worker_goes_from_segment_to_segment_and_misses_no_frame(bench, monkeypatch):
    monkeypatch.setattr(recorder, "_SEGMENT_SECONDS", 0.06)
    monkeypatch.setattr(recorder, "_MODEL_RATE", 1e9)
    bench.after_frames(100)
    table = recorded(bench)
    assert list(table["command"]).count("continue") >= 2
    frames = list(table.dropna(subset="rig_time")["frame"])
    assert frames == list(range(1, len(frames) + 1))
    assert len(frames) >= 110


def test_history_is_not_squashed_when_the_clock_is_set_back(bench, monkeypatch):
    true_time = time.time_ns
    monkeypatch.setattr(time, "time_ns", lambda: true_time() - 3600 * 10**9)
    bench.after_frames(30)
    steps = np.diff(recorded(bench).dropna(subset="rig_time")["time"].astype("int64"))
    assert 1000 < steps.min() <= steps.max() < 60e6  # in µs; frames come over 2 ms apart


def test_a_service_that_does_not_read_costs_reports_and_no_frames(bench):
    bench.reading.clear()
    before = len(bench.reports)
    bench.after_frames(200)
    assert bench.command(Capture()) - before < 20


def test_being_held_up_while_judging_does_not_put_off_the_next_verdict():
    slow = SimpleNamespace(verdict=lambda _: time.sleep(0.1), systematic=None, runs=lambda _: [])
    assert verdicts.judge(slow, rig_of(DEMO)).due <= time.monotonic() + verdicts._VERDICT_INTERVAL


def test_a_late_refit_holds_up_neither_the_link_nor_the_status_and_changes_no_bit(
    tmp_path, monkeypatch
):
    rig, frames, go_on = rig_of(DEMO), profile()[0][:1500], threading.Event()
    replayed = Pipeline(rig, learning=True)
    replayed.process(frames)
    refit = learner.refit
    monkeypatch.setattr(learner, "refit", lambda *given: go_on.wait(60) and refit(*given))
    worker = process.Worker("demo", rig, tmp_path, Progress.at_start(rig))
    for frame in frames:
        worker._on_frames(Arrival([frame]))
    assert 500 < worker._status().frames.processed < 600  # the first refit begins after 5 s
    go_on.set()
    worker._take_frames(wait=True)
    assert worker._status().frames.processed == 1500
    assert worker._pipeline.learned().weights.tobytes() == replayed.learned().weights.tobytes()

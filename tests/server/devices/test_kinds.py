"""A simulated coil's log gives the map of its replay, whichever devices it comes through."""

import asyncio
import time
import tomllib
from collections import defaultdict
from functools import cache

import numpy as np
import pytest

from benchmarks.coil_cases import GRID, Case, matrix
from kalpha.config.schema import Config
from kalpha.devices.group import Group
from kalpha.devices.http import Batch
from kalpha.devices.probe import stop
from kalpha.devices.timeline import Timeline
from kalpha.frames import Frames
from kalpha.learning.pipeline import Pipeline
from tests.support.devices import ALONE, THREE, Feeds
from tests.support.rigs import rig_of

pytestmark = pytest.mark.slow

CASE = Case(matrix(300, superheats=(5, 11)), seed=28)
RIG = """
[rigs.coil]
cycle = "1 s"
evaporator = { refrigerant = "R134a", area = "2.5 m^2", alpha = "100 W/m^2/K" }
gp.inputs = [
  { signal = "compressor", unit = "Hz", range = [30, 70], points = 5 },
  { signal = "superheat", unit = "K", range = [4, 12], points = 5 },
]
gp.prior_std = 0.3

[rigs.coil.signals]
time = { unit = "s" }
"""
RIG += "".join(f'{n} = {{ unit = "{s.unit}" }}\n' for n, s in CASE.rig().signals.items())


# A file is read from its fifth row on.
BEGUN = 30


def wait_for(condition):
    """As `until`, for thousands of short waits."""
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.0005)


def learned_from(frames):
    pipeline = Pipeline(rig_of(RIG), learning=True)
    pipeline.process(frames)
    learned, gp = pipeline.learned(), rig_of(RIG).gp
    return *learned.map(gp).evaluate(GRID), learned.verdict(gp).status


@cache
def replayed():
    return learned_from(CASE.frames())


async def frames_through(shares, folder):
    columns, frames = CASE.columns(), []
    rows = [
        dict(zip(columns, row, strict=True)) for row in np.array([*columns.values()]).T.tolist()
    ]
    loop = asyncio.get_running_loop()

    def post(posted):
        batch = Batch([each["signals"] for each in posted], [each["time"] for each in posted])
        asyncio.run_coroutine_threadsafe(group.devices["http"].post(batch), loop).result()

    def play():
        for index in range(len(rows)):
            if shares is THREE and index >= BEGUN:  # the next poll must find the logger's last row
                logged = (index - 1) // 5 * 5
                wait_for(lambda logged=logged: logged in group._merge.members["file"].times)
            feeds.send(rows, index)
            if shares is THREE and index >= BEGUN:
                wait_for(lambda index=index: frames[-1].time == index + 1)  # by the Modbus counter
        wait_for(lambda: frames and frames[-1].time >= len(rows) - 1)

    with Feeds(shares, rig_of(RIG), folder, post) as feeds:
        rig = Config.model_validate(tomllib.loads(feeds.wired(RIG))).rigs["coil"]
        group = Group(
            "coil",
            rig,
            folder,
            timelines=defaultdict(lambda: Timeline(rig.cycle)),
            bookmarks={},
            on_frames=lambda arrival: frames.extend(arrival.frames),
        )
        running = asyncio.create_task(group.run())
        await asyncio.to_thread(play)
        await stop(running)
    return frames


@pytest.fixture(autouse=True)
def _quick_looks(monkeypatch):
    monkeypatch.setattr("kalpha.devices.file.device._POLL_INTERVAL", 0.005)


@pytest.mark.parametrize("kind", ALONE)
def test_the_map_is_the_replays(kind, tmp_path):
    expected, _, verdict = replayed()
    found, _, found_verdict = learned_from(asyncio.run(frames_through(ALONE[kind], tmp_path)))
    assert np.abs(expected - 1).max() > 0.05, "the map has left its prior"
    assert np.abs(found - expected).max() < 0.005
    assert found_verdict == verdict == "verified"


def test_three_at_once_give_the_log_with_its_slow_signals_held(tmp_path):
    """Holding alone moves the map of so short a log by up to 0.011, or about one σ."""
    frames, columns = asyncio.run(frames_through(THREE, tmp_path)), CASE.columns()
    rows = np.arange(BEGUN, len(columns.pop("time")))
    last = Frames.of(frames[-len(rows) :], list(columns))
    assert (last.times == rows + 1).all() and not last.restarts.any()
    source, was = columns.pop("source_temperature"), last.columns["source_temperature"]
    assert ((was == source[rows // 5 * 5]) | (was == source[(rows - 1) // 5 * 5])).all()
    assert (last.columns["mass_flow"] == columns.pop("mass_flow")[(rows - 1) // 2 * 2]).all()
    for name, column in columns.items():
        assert last.columns[name] == pytest.approx(column[rows], rel=1e-6)
    (expected, std, _), (found, _, verdict) = replayed(), learned_from(frames)
    assert (np.abs(found - expected) < 2 * std).all() and verdict == "verified"

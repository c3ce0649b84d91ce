"""What is stored of a rig, and when."""

import asyncio
import dataclasses
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.coil_cases import Case, steps
from kalpha.errors import Unavailable
from kalpha.learning.pipeline import Pipeline
from kalpha.service import keeper as keeping
from kalpha.service.keeper import Keeper
from kalpha.service.offloading import Offloader
from kalpha.store import events, rigs, snapshots
from kalpha.store.database import Database, default_url
from kalpha.store.events import Filter, Kind, NewEvent
from tests.support.rigs import DEMO, learned_model, profile, rig_of


class Kept:
    """A keeper with a rig that learns, on a clock that the test moves."""

    def __init__(self, database, monkeypatch, points):
        rig = rig_of(DEMO, ("points = 5", f"points = {points}"))
        self.database, self.now, self.written = database, 0.0, []
        self.keeper = Keeper(database, Offloader(database), "demo", rig)
        self.progress, self._pipeline = self.keeper.start(True), Pipeline(rig, learning=True)
        save = rigs.save

        def counting(row, packed, *switches):
            self.written += [(self.now, len(packed))] if packed else []
            save(row, packed, *switches)

        monkeypatch.setattr(rigs, "save", counting)
        monkeypatch.setattr(keeping, "time", SimpleNamespace(monotonic=lambda: self.now))

    def learn(self):
        done = self._pipeline.frames
        self._pipeline.process(profile()[0][done : done + 5])
        self.progress = dataclasses.replace(
            self.progress, learned=self._pipeline.learned(), moment=done + 5
        )

    def wait(self, seconds):
        self.now += seconds
        asyncio.run(self.keeper.store_what_is_due(self.progress))

    def note(self, kind, detail=""):
        self.keeper.note(NewEvent(rig="demo", kind=kind, actor="a", detail=detail))

    def events(self):
        with self.database.transaction() as session:
            return events.page(session, Filter(), 0, 2000).items[::-1]


@pytest.fixture
def kept(request, tmp_path, monkeypatch):
    with closing(Database(default_url(tmp_path))) as database:
        kept = Kept(database, monkeypatch, getattr(request, "param", 5))
        with closing(kept.keeper.hold):
            yield kept


@contextmanager
def failing(monkeypatch, owner, name):
    def refuse(*_):
        raise Unavailable("It is full.")

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, refuse)
        yield


def test_a_crash_costs_the_default_grid_less_than_ten_seconds(kept):
    for _ in range(40):
        kept.learn()
        kept.wait(1)
        assert kept.now - kept.written[-1][0] < 9
    assert len(kept.written) <= 14


def test_and_so_it_does_after_hours_of_learning_have_filled_its_table(kept):
    kept.learn()
    case = Case(steps(np.random.default_rng(73), count=120), row=2.0)
    pipeline = Pipeline(case.rig(), learning=True)
    pipeline.process(case.frames())
    rig = rig_of(DEMO)
    full = pipeline.learned().table.read_with(rig.measured, rig.ambient_pressure, 250.0)
    assert len(full.rows) > 400
    # Numbers of the table's six digits that do not repeat, and so hardly compress.
    full.rows["signals"] = (
        np.random.default_rng(0).uniform(1, 9, full.rows["signals"].shape).round(5)
    )
    kept.progress.learned = dataclasses.replace(kept.progress.learned, table=full)
    kept.wait(1)
    assert keeping.checkpoint_interval(kept.database, kept.written[0][1]) < 9.5


@pytest.mark.parametrize("kept", [12], indirect=True)
def test_a_larger_map_keeps_to_the_write_budget_while_alarms_flap(kept):
    for count in range(1, 61):
        kept.learn()
        kept.note(Kind.ALARM)
        kept.wait(1)
        assert len(kept.events()) == count
    (first, size), (second, _) = kept.written[:2]
    assert 1e9 < kept.database.write_cost(size) / (second - first) * 86400 < 2e9


def test_a_map_that_stands_still_is_not_written_again_but_its_switch_is(kept):
    kept.learn()
    for _ in range(3):
        kept.wait(100)
    asyncio.run(kept.keeper.checkpoint(dataclasses.replace(kept.progress, learning=False)))
    assert (len(kept.written), kept.keeper.hold.load().learning) == (1, False)


def test_an_older_checkpoint_does_not_replace_a_newer_one(kept):
    kept.learn()
    older = kept.progress
    kept.learn()
    kept.wait(1)
    kept.note(Kind.LEARNING)
    asyncio.run(kept.keeper.checkpoint(older))
    assert kept.keeper.hold.load().model.data.frames == kept.progress.learned.frames
    assert len(kept.events()) == 1


def test_a_disk_that_takes_events_but_no_map_is_still_a_failure(kept, monkeypatch):
    kept.learn()
    with failing(monkeypatch, rigs, "save"):
        with pytest.raises(Unavailable):
            kept.wait(1)
        asyncio.run(kept.keeper.store_events())
        assert kept.keeper.failure == "It is full."
    kept.wait(10)
    assert (kept.keeper.failure, len(kept.written)) == (None, 1)


def test_events_beyond_the_backlog_are_counted_and_a_persons_are_kept(kept, monkeypatch):
    with failing(monkeypatch, events, "add"):
        for number in range(1200):
            kept.note(Kind.ALARM, f"Alarm {number}.")
        kept.note(Kind.DEPLOY_FAILED)
        with pytest.raises(Unavailable):
            kept.wait(1)
    for _ in range(2):
        kept.wait(5)
    *alarms, persons, notice = kept.events()
    assert (len(alarms), persons.kind, notice.kind) == (1000, Kind.DEPLOY_FAILED, Kind.DROPPED)
    assert notice.detail.startswith("200 events")
    assert notice.detail.endswith("Alarm 1199.")


def test_the_event_table_is_bounded(kept, monkeypatch):
    monkeypatch.setattr(events, "MAX_ROUTINE", 20)
    for _ in range(50):
        kept.note(Kind.ALARM)
    kept.wait(1)
    assert len(kept.events()) <= 20


def test_a_start_goes_on_from_the_checkpoint_unless_it_is_told_not_to(kept):
    kept.learn()
    restored = snapshots.add(kept.database, learned_model(2, 3000), "ada", "", "").id
    stored = dataclasses.replace(kept.progress, learning=False, continued_from=restored)
    asyncio.run(kept.keeper.checkpoint(stored))
    resumed, fresh = kept.keeper.start(resume=True), kept.keeper.start(resume=False)
    assert resumed.learned.same_as(stored.learned)
    assert (resumed.learning, resumed.continued_from) == (False, restored)
    assert (fresh.learned.frames, fresh.learning, fresh.continued_from) == (0, True, None)


def test_a_corrected_signal_starts_from_the_prior_and_keeps_the_old_map(kept):
    kept.learn()
    kept.wait(1)
    kept.keeper.hold.close()
    corrected = rig_of(DEMO, ('MassFlow", unit = "g/s"', 'MassFlow", unit = "g/s", scale = 0.8'))
    keeper = Keeper(kept.database, Offloader(kept.database), "demo", corrected)
    with closing(keeper.hold):
        assert keeper.start(True).learned.frames == 0
    assert "with scale 0.8 in the rig" in keeper.notes[0]
    assert snapshots.get(kept.database, 1)[1].data.frames == 4

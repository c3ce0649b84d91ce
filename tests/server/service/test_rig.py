"""A rig that cannot go on says so. Its worker is a stand-in that does nothing."""

import asyncio
import dataclasses
from contextlib import closing

import pytest
import sqlalchemy

from kalpha.errors import Conflict, Unavailable
from kalpha.service import commands, keeper
from kalpha.service.alarms import AlarmKind
from kalpha.service.core import Service
from kalpha.service.relearning import Relearning
from kalpha.service.settings import Settings, Source
from kalpha.service.supervisor import Supervisor
from kalpha.store import events, snapshots
from kalpha.store.database import Database, default_url
from kalpha.store.rigs import Hold
from tests.support.rigs import DEMO, learned_model, rig_of

PRIOR = {"gp": {"prior_mean": 1.1}}


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setattr(Supervisor, "run", lambda _: asyncio.Event().wait())
    with closing(Database(default_url(tmp_path))) as database:
        yield Service({"demo": rig_of(DEMO)}, database, tmp_path)


def status_when(service, condition):
    async def run():
        async with service.running(), asyncio.timeout(20):
            while not condition(rig := service.rig("demo")):
                await asyncio.sleep(0.02)
            return rig.status

    return asyncio.run(run())


def execute(service, statement):
    with service.database.transaction() as session:
        session.execute(sqlalchemy.text(statement))


def stored_alarms(service):
    with service.database.transaction() as session:
        return events.page(session, events.Filter(kind=["alarm"]), 0, 9).items


def test_a_rig_that_stops_for_an_error_raises_an_alarm_and_logs_it(service, monkeypatch):
    monkeypatch.setattr(keeper, "_pack", lambda *_: 1 / 0)
    status = status_when(service, lambda _: stored_alarms(service))
    assert (status.link, [alarm.kind for alarm in status.alarms]) == ("disconnected", ["stopped"])
    assert "division by zero" in stored_alarms(service)[0].detail


def test_a_rig_that_another_service_took_raises_an_alarm(service):
    execute(service, "UPDATE rigs SET owner = 'another'")
    (alarm,) = status_when(service, lambda rig: rig.status.alarms).alarms
    assert (alarm.kind, "Another kalpha runs the rig" in alarm.detail) == ("stopped", True)


def test_a_damaged_reference_does_not_stop_the_rig(service, caplog):
    taken = snapshots.add(service.database, learned_model(2, 3000), "ada", "", "")
    execute(service, "UPDATE snapshots SET model = 'torn'")
    service.rig("demo").chosen_reference = taken.id
    status = status_when(service, lambda rig: rig.monitor.reference or rig.status.alarms)
    assert (status.alarms, status.drift) == ([], None)
    assert "drift from snapshot 1 cannot be judged" in caplog.text


def test_a_lowered_cap_raises_an_alarm(service):
    service.rig("demo").worker._status.recording_warning = "It will be cut."
    (alarm,) = status_when(service, lambda rig: rig.status.alarms).alarms
    assert (alarm.kind, alarm.detail) == ("recording_size", "It will be cut.")


def test_a_command_is_stored_when_it_returns_and_the_last_map_at_the_stop(service, monkeypatch):
    rig = service.rig("demo")
    learned = dataclasses.replace(rig.worker.progress.learned, frames=77)

    async def apply(command):
        return dataclasses.replace(rig.worker.progress, learning=command.enabled, moment=1)

    async def run():
        await commands.set_learning(rig, "ada", False)
        assert rig.keeper.hold.load().learning is False
        rig.worker.progress = dataclasses.replace(rig.worker.progress, learned=learned, moment=2)
        await rig.close()

    monkeypatch.setattr(rig.worker, "command", apply)
    asyncio.run(run())
    with closing(Hold(service.database, "demo")) as hold:
        assert hold.load().model.data.frames == learned.frames


def test_an_acknowledgement_is_logged_after_its_alarm(service):
    rig = service.rig("demo")
    rig._judge(AlarmKind.STOPPED, "It died.")
    asyncio.run(commands.acknowledge(rig, "ada", AlarmKind.STOPPED))
    rig.keeper.hold.close()
    with service.database.transaction() as session:
        newest_first = events.page(session, events.Filter(), 0, 9).items
    assert [event.kind for event in newest_first] == ["acknowledge", "alarm"]


def test_new_settings_wait_for_relearning_and_for_the_database(service, monkeypatch):
    rig, settings = service.rig("demo"), Settings(service, Source(DEMO, file=None))
    rig.relearner.last = Relearning(started_at=0, actor="ada")

    def fail(*_):
        raise Unavailable("The disk is full.")

    async def run():
        with pytest.raises(Conflict, match="being relearned"):
            await settings.change("demo", "ada", PRIOR, dry_run=False)
        rig.relearner.last = None
        monkeypatch.setattr(keeper, "_pack", fail)
        with pytest.raises(Unavailable, match=r"Nothing was changed\. The disk is full"):
            await settings.change("demo", "ada", PRIOR, dry_run=False)

    asyncio.run(run())
    rig.keeper.hold.close()
    assert (service.rig("demo"), settings.of("demo")["gp"]["prior_mean"]) == (rig, 1.0)


def test_a_command_that_waited_through_new_settings_is_refused(service):
    async def run():
        async with service.running():
            old = service.rig("demo")
            await Settings(service, Source(DEMO, None)).change("demo", "ada", PRIOR, dry_run=False)
            with pytest.raises(Unavailable, match="new settings"):
                await commands.set_learning(old, "bob", False)

    asyncio.run(run())
    assert service.rig("demo").config.gp.prior_mean == 1.1


def test_a_rig_that_cannot_start_with_new_settings_raises_an_alarm(service, monkeypatch):
    def fail(*_):
        raise Unavailable("The database is down.")

    async def run():
        async with service.running():
            monkeypatch.setattr(keeper.Keeper, "start", fail)
            settings = Settings(service, Source(DEMO, file=None))
            with pytest.raises(Unavailable, match="saved, but the rig did not start"):
                await settings.change("demo", "ada", PRIOR, dry_run=False)
            return service.rig("demo").status.alarms

    (alarm,) = asyncio.run(run())
    assert (alarm.kind, "The database is down" in alarm.detail) == ("stopped", True)

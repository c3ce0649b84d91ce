"""The store, on SQLite and on PostgreSQL."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import sqlalchemy
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from kalpha import resources
from kalpha.errors import KalphaError
from kalpha.maps import modelfile
from kalpha.store import deployments, events, rigs, snapshots, tokens
from kalpha.store.database import Database, default_url
from kalpha.store.events import Filter, Kind, NewEvent
from kalpha.store.tables import Base, DeploymentRow

STORED = Path(__file__).parents[2] / "stored"
MODEL = modelfile.read(STORED / "model-1.json")
DAY = timedelta(days=1)
MIGRATIONS = ScriptDirectory(str(resources.folder("migrations")))


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def url(request, tmp_path):
    if request.param == "sqlite":
        return default_url(tmp_path / "100% odd?")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def database(url):
    with closing(Database(url)) as opened:
        yield opened


def test_the_migrations_make_the_tables_also_when_services_start_together(url):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(Database, [url] * 2)
    with closing(first), closing(second), first.transaction() as session:
        assert (
            compare_metadata(MigrationContext.configure(session.connection()), Base.metadata) == []
        )


@pytest.mark.parametrize("revision", [script.revision for script in MIGRATIONS.walk_revisions()])
def test_data_of_each_revision_open_whole(url, revision):
    """A new revision needs its own file of rows."""
    values = {
        "model": (STORED / "model-1.json").read_text(),
        "packed": (STORED / "checkpoint-1.bin").read_bytes(),
    }
    engine, config = sqlalchemy.create_engine(url), Config()
    config.set_main_option("script_location", MIGRATIONS.dir)
    with engine.begin() as config.attributes["connection"]:
        command.upgrade(config, revision)
        for line in (STORED / f"database-{revision}.sql").read_text().splitlines():
            config.attributes["connection"].execute(sqlalchemy.text(line), values)
    engine.dispose()
    with closing(Database(url)) as database, closing(rigs.Hold(database, "lab")) as hold:
        snapshot, model = snapshots.get(database, 1)
        assert (snapshot.name, snapshot.created_at, model.weights) == (
            "Run α",
            datetime(2026, 1, 31, 14, 5, tzinfo=UTC),
            MODEL.weights,
        )
        assert snapshot.verdict.status == "unverified"
        assert (hold.load().model.weights, hold.load().learning, hold.reference) == (
            MODEL.weights,
            False,
            1,
        )
        assert [(token.name, token.role) for token in tokens.listed(database)] == [
            ("wall", "viewer")
        ]
        with database.transaction() as session:
            assert deployments.current(session, "lab").version == 77
            assert [event.detail for event in events.page(session, Filter(), 0, 9).items] == [
                "Took it."
            ]


def test_a_database_from_a_newer_release_is_refused_untouched(url, database):
    with database.transaction() as session:
        session.execute(sqlalchemy.text("UPDATE alembic_version SET version_num = '9999'"))
        session.execute(sqlalchemy.text("DROP TABLE tokens"))
    with pytest.raises(KalphaError, match="newer kalpha"):
        Database(url)
    assert not sqlalchemy.inspect(database.engine).has_table("tokens")


def test_a_file_that_is_no_database_is_refused_untouched(tmp_path):
    (tmp_path / "kalpha.db").write_text("measurements")
    with pytest.raises(KalphaError, match="not a database"):
        Database(default_url(tmp_path))
    assert (tmp_path / "kalpha.db").read_text() == "measurements"


def test_snapshots_are_searched_paged_and_logged(database):
    for name in ("Früh 100%", "spät_1", "SPÄT 2'; --"):
        snapshots.add(database, MODEL, "ada", name, "")
    snapshots.edit(database, 1, "bo", {"note": "spät", "archived": True})

    def found(search, archived=False, offset=0):
        page = snapshots.page(database, None, search, archived, offset, 1)
        return [item.id for item in page.items], page.total

    assert (found("spät"), found("spät", offset=1), found("spät", True)) == (
        ([3], 2),
        ([2], 2),
        ([1], 1),
    )
    assert (found("t_"), found("%")) == (([2], 1), ([], 0))
    with database.transaction() as session:
        assert [e.id for e in events.page(session, Filter(before_id=3), 0, 9).items] == [2, 1]
        assert events.page(session, Filter(search="bo", kind=[Kind.EDIT]), 0, 9).total == 1
        assert (
            events.page(session, Filter(start=datetime.now(UTC) + timedelta(hours=1)), 0, 9).total
            == 0
        )


def test_two_services_never_hold_one_rig(url, database):
    with closing(Database(url)) as other, closing(rigs.Hold(database, "a")) as first:
        rigs.Hold(other, "b").close()
        with pytest.raises(rigs.Taken, match="Another kalpha runs the rig 'a'"):
            rigs.Hold(other, "a")
        assert first.load() is None
        first.close()  # as when PostgreSQL restarts
        assert first.load() is None
        first.close()
        rigs.Hold(other, "a").close()
        with pytest.raises(rigs.Taken):
            first.load()


def test_rollbacks_walk_back_and_the_log_knows_each_time(database):
    for _ in range(3):
        snapshots.add(database, MODEL, "ada", "", "")

    def do(action, number=None):
        with database.transaction() as session:
            if action == Kind.ROLLBACK:
                number = getattr(deployments.rollback_target(session, "lab"), "snapshot", None)
            return deployments.observe(
                session, "lab", deployments.intend(session, "lab", action, number, "ada", []), 0
            )

    done = [
        do(Kind.DEPLOY, 1),
        do(Kind.DEPLOY, 2),
        do(Kind.WITHDRAW),
        *(do(Kind.ROLLBACK) for _ in range(3)),
    ]
    assert [each.snapshot for each in done] == [1, 2, None, 2, 1, None]
    with pytest.raises(KalphaError, match="no deployment to roll back"):
        do(Kind.ROLLBACK)
    with database.transaction() as session:
        for each in done:
            assert deployments.page(session, "lab", each.since, 0, 1).items == [each]
        deployments.intend(session, "lab", Kind.DEPLOY, 3, "ada", [])  # it never reaches the PLC
        assert deployments.current(session, "lab") == done[-1]
        restarted = deployments.observe(session, "lab", done[1].version, 0)
        assert (restarted.snapshot, restarted.actor) == (2, "PLC")
        assert deployments.observe(session, "lab", 12, 0).snapshot is None


def test_a_deployment_is_in_force_although_the_clock_was_set_back(database):
    with database.transaction() as session:
        session.get(DeploymentRow, deployments.observe(session, "lab", 5, 0).id).since += DAY
        deployments.observe(session, "lab", 6, 0)
        assert deployments.current(session, "lab").version == 6


def test_only_routine_events_are_pruned_and_the_log_says_so(database, monkeypatch):
    monkeypatch.setattr(events, "MAX_ROUTINE", 50)
    flapping = [("lab", Kind.ALARM), ("lab", Kind.ALARM_ENDED)] * 60
    with database.transaction() as session:
        for number, (rig, kind) in enumerate([("lab", Kind.RESET), ("b", Kind.ALARM), *flapping]):
            events.add(session, NewEvent(rig=rig, kind=kind, actor="a", detail=str(number)))
            events.prune(session, "lab")
        kept = events.page(session, Filter(), 0, 500).items[::-1]
    assert [event.detail for event in kept[:2]] == ["0", "1"]
    assert 45 <= len(kept[2:]) <= 50
    alarms = [int(event.detail) for event in kept[2:] if event.kind != Kind.DROPPED]
    assert alarms == list(range(alarms[0], 122))
    assert "Deleted the oldest 6 alarms" in next(e.detail for e in kept if e.kind == Kind.DROPPED)


def test_a_backup_of_a_database_in_use_restores(url, database, request, tmp_path):
    """As docs/operating.md has it."""
    snapshots.add(database, MODEL, "ada", "kept", "")
    with closing(rigs.Hold(database, "lab")):
        if database.engine.dialect.name == "sqlite":
            with closing(sqlite3.connect(url.database)) as source:
                source.execute("VACUUM INTO ?", [str(tmp_path / "kalpha.db")])
            copy = default_url(tmp_path)
        else:
            postgres = request.getfixturevalue("postgres")
            postgres.run("pg_dump", "--format=custom", "--file=kalpha.dump", url)
            postgres.run("pg_restore", "--dbname", copy := postgres.new_database(), "kalpha.dump")
    with closing(Database(copy)) as restored:
        assert snapshots.get(restored, 1)[1].weights == MODEL.weights
        assert snapshots.add(restored, MODEL, "ada", "next", "").id == 2

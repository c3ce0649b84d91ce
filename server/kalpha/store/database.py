"""Open the database, and bring it to this release's schema."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import sqlalchemy
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.orm import Session

from kalpha import resources
from kalpha.errors import KalphaError, Unavailable

FILE = "kalpha.db"
# A server that has vanished must be noticed in seconds, not after TCP's quarter of an hour.
_POSTGRESQL = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 5}
_COMMIT_BYTES = 40_000  # a few pages of bookkeeping
_MIGRATION_LOCK = 0x6B616C706861


def default_url(data_dir: Path) -> sqlalchemy.URL:
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise KalphaError(
            f"{data_dir}: cannot be the data folder: {error.strerror}. Choose one with --data-dir."
        ) from None
    return sqlalchemy.URL.create("sqlite", database=str(data_dir.absolute() / FILE))


class Database:
    def __init__(self, url: str | sqlalchemy.URL) -> None:
        try:
            self.engine = _engine(sqlalchemy.make_url(url))
        except (ArgumentError, ValueError):
            raise KalphaError(
                "The database URL is not understood. Write it like postgresql://user@host/kalpha "
                "or sqlite:///folder/kalpha.db."
            ) from None
        except ImportError:
            raise KalphaError(
                "PostgreSQL needs its driver: pip install 'kalpha[postgres]'"
            ) from None
        self.name = self.engine.url.difference_update_query(["password"]).render_as_string()
        if self.engine.dialect.name == "sqlite":
            if self.engine.url.database in (None, "", ":memory:"):
                raise KalphaError("The database URL names no file, so nothing would be kept.")
            self.name = str(self.engine.url.database)
            _use_real_transactions(self.engine)
        try:
            self.is_new = self._migrate() is None
        except KalphaError:
            self.close()
            raise

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        with (
            self.reachable(),
            Session(self.engine, expire_on_commit=False) as session,
            session.begin(),
        ):
            yield session

    @contextmanager
    def reachable(self) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            cause = str(error.orig).partition("\n")[0].rstrip(".")
            raise Unavailable(f"The database {self.name} cannot be used: {cause}.") from None

    def write_cost(self, size: int) -> int:
        """About how many bytes reach the disk when a value of this size is replaced."""
        copies = 2  # one of them goes into the journal
        if self.engine.dialect.name == "postgresql" and size > 1e6:
            # It outlives the server's own checkpoint, so deleting and vacuuming write it again.
            copies = 6
        return copies * size + _COMMIT_BYTES

    def close(self) -> None:
        self.engine.dispose()

    def __reduce__(self) -> tuple[Any, ...]:
        """Sent to another process, it is opened there."""
        return _opened, (self.engine.url,)

    def _migrate(self) -> str | None:
        """Returns the revision that it was at; None if it was empty."""
        config = Config()
        config.set_main_option(
            "script_location", str(resources.folder("migrations")).replace("%", "%%")
        )
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        with self.transaction() as session:
            if self.engine.dialect.name == "postgresql":  # services may start together
                session.scalar(sqlalchemy.func.pg_advisory_xact_lock(_MIGRATION_LOCK))
            config.attributes["connection"] = session.connection()
            revision = MigrationContext.configure(session.connection()).get_current_revision()
            if revision is not None and revision not in known:
                raise KalphaError(
                    f"The database {self.name} is at revision {revision}, from a newer kalpha. It "
                    "was left untouched: upgrade kalpha, or choose another --data-dir."
                )
            command.upgrade(config, "head")
        return revision


@cache
def _opened(url: sqlalchemy.URL) -> Database:
    return Database(url)


def _engine(url: sqlalchemy.URL) -> sqlalchemy.Engine:
    options: dict[str, Any] = {}
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        url = url.set(drivername="postgresql+psycopg")
        options = {key: value for key, value in _POSTGRESQL.items() if key not in url.query}
    elif url.drivername != "sqlite":
        raise ValueError(url.drivername)
    # Each rig keeps one connection for its lock, so the pool has no limit but the server's.
    pool = {"max_overflow": -1} if url.database not in (None, "", ":memory:") else {}
    return sqlalchemy.create_engine(url, pool_pre_ping=True, connect_args=options, **pool)


def _use_real_transactions(engine: sqlalchemy.Engine) -> None:
    """Python's sqlite3 commits before a schema change, so a failed migration would half apply."""

    @sqlalchemy.event.listens_for(engine, "connect")
    def connect(connection: Any, _: object) -> None:
        connection.isolation_level = None
        connection.execute("PRAGMA foreign_keys = ON")
        # Some builds overwrite a replaced checkpoint with zeros, which is half as much again.
        connection.execute("PRAGMA secure_delete = FAST")
        # SQLite's own knows only ASCII, and a search for "Ä" would miss "ä".
        connection.create_function("lower", 1, str.lower, deterministic=True)

    @sqlalchemy.event.listens_for(engine, "begin")
    def begin(connection: sqlalchemy.Connection) -> None:
        # IMMEDIATE waits its turn. A read that turns into a write would fail at once instead.
        connection.exec_driver_sql("BEGIN IMMEDIATE")

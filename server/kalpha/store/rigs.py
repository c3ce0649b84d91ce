"""A service's hold on one rig, and the checkpoint that only its holder may write.

The hold is a lock that ends with the process: an advisory lock in PostgreSQL, or a locked file
beside an SQLite database. It also ends when PostgreSQL restarts, and another service might then
start first. So the rig's row names its last owner as well, and every write checks that.
"""

import hashlib
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, func, select, text
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from kalpha.errors import KalphaError, Unavailable
from kalpha.maps import modelfile
from kalpha.maps.modelfile import ModelFile
from kalpha.store import packing
from kalpha.store.database import Database
from kalpha.store.tables import RigRow

_PATIENCE = 1.0
# So that PostgreSQL frees the lock of a machine that lost its power within half a minute.
_KEEPALIVE = (
    "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3"
)


class Taken(Unavailable):
    """Another service runs the rig."""


class Checkpoint(NamedTuple):
    model: ModelFile
    learning: bool
    continued_from: int | None


class Hold:
    def __init__(self, database: Database, rig: str) -> None:
        self._database, self._rig, self._owner = database, rig, uuid.uuid4().hex
        self._key = int.from_bytes(hashlib.sha256(f"kalpha {rig}".encode()).digest()[:7])
        self._lock: sqlite3.Connection | Connection | None = None
        self._locking = threading.Lock()
        try:
            # A service that was just killed may hold it for a moment more.
            deadline = time.monotonic() + _PATIENCE
            while not self._keep_locked():
                if time.monotonic() > deadline:
                    raise self._taken()
                time.sleep(0.1)
            with database.transaction() as session:
                row = session.get(RigRow, rig, with_for_update=True) or RigRow(name=rig)
                row.owner = self._owner
                session.add(row)
                self.reference = row.reference
                """The snapshot that was chosen for judging drift, at the start."""
        except KalphaError:
            self.close()
            raise

    @contextmanager
    def transaction(self) -> Iterator[tuple[Session, RigRow]]:
        self._keep_locked()  # if another has it, that is our own broken connection, or a new owner
        with self._database.transaction() as session:
            row = session.get(RigRow, self._rig, with_for_update=True)
            if row is None or row.owner != self._owner:
                raise self._taken()
            yield session, row

    def load(self) -> Checkpoint | None:
        with self.transaction() as (_, row):
            packed, plain = row.packed_model, row.model
            learning, continued_from = bool(row.learning), row.continued_from
        source = f"{self._database.name}: the checkpoint of {self._rig}"
        if packed:
            return Checkpoint(packing.unpack(packed, source), learning, continued_from)
        return (
            Checkpoint(modelfile.parse(plain, source), learning, continued_from) if plain else None
        )

    def close(self) -> None:
        lock, self._lock = self._lock, None
        if isinstance(lock, Connection):
            lock.invalidate()  # the pool would keep it open, and locked
        if lock:
            lock.close()

    def _keep_locked(self) -> bool:
        """Whether we have the lock, after taking it again if its connection broke."""
        with self._locking:
            if isinstance(self._lock, Connection):
                with suppress(SQLAlchemyError):
                    self._lock.execute(select(1))
                    return True
                self.close()
            if self._lock:
                return True
            is_sqlite = self._database.engine.dialect.name == "sqlite"
            locked = self._lock_a_file() if is_sqlite else self._lock_on_the_server()
            if not locked:
                self.close()
            return locked

    def _lock_on_the_server(self) -> bool:
        try:
            with self._database.reachable():
                connection = self._database.engine.connect()
                self._lock = connection.execution_options(isolation_level="AUTOCOMMIT")
                self._lock.execute(text(_KEEPALIVE))
                return bool(self._lock.scalar(select(func.pg_try_advisory_lock(self._key))))
        except Unavailable:
            self.close()
            raise

    def _lock_a_file(self) -> bool:
        """An empty SQLite file: its lock works on every platform."""
        file = Path(f"{self._database.engine.url.database}.{self._key:x}.lock")
        try:
            self._lock = sqlite3.connect(
                file, timeout=0, isolation_level=None, check_same_thread=False
            )
            self._lock.execute("PRAGMA journal_mode = OFF")
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname == "SQLITE_BUSY":
                return False
            raise KalphaError(f"{file}: cannot be locked: {error}.") from None
        return True

    def _taken(self) -> Taken:
        return Taken(
            f"Another kalpha runs the rig {self._rig!r} on the database {self._database.name}. "
            "Stop one of the two, or give this rig another name."
        )


def save(row: RigRow, packed: bytes | None, learning: bool, continued_from: int | None) -> None:
    """Without a packed model, the stored one stays."""
    row.learning, row.continued_from = learning, continued_from
    if packed:
        row.packed_model, row.model, row.saved_at = packed, None, datetime.now(UTC)

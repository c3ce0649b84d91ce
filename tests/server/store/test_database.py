import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from kalpha.errors import KalphaError
from kalpha.store.database import Database, default_url
from kalpha.store.tables import Base


def test_the_migrations_make_the_tables(tmp_path):
    with closing(Database(default_url(tmp_path / "100% odd?"))) as db, db.transaction() as session:
        assert (
            compare_metadata(MigrationContext.configure(session.connection()), Base.metadata) == []
        )


def test_a_database_from_a_newer_release_is_refused_untouched(tmp_path):
    Database(default_url(tmp_path)).close()
    with closing(sqlite3.connect(tmp_path / "kalpha.db")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    before = (tmp_path / "kalpha.db").read_bytes()
    with pytest.raises(KalphaError, match="newer kalpha"):
        Database(default_url(tmp_path))
    assert (tmp_path / "kalpha.db").read_bytes() == before


def test_a_file_that_is_no_database_is_refused_untouched(tmp_path):
    (tmp_path / "kalpha.db").write_text("measurements")
    with pytest.raises(KalphaError, match="not a database"):
        Database(default_url(tmp_path))
    assert (tmp_path / "kalpha.db").read_text() == "measurements"

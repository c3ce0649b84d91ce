"""Snapshots, rigs, events, deployments and tokens."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _snapshot(table: str, column: str) -> sa.Column[int]:
    return sa.Column(column, sa.Integer, sa.ForeignKey("snapshots.id", name=f"fk_{table}_{column}"))


def upgrade() -> None:
    op.create_table(
        "snapshots",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("rig", sa.String(64), nullable=False, index=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("note", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("frame", sa.BigInteger),
        sa.Column("learned_seconds", sa.Double, nullable=False),
        _snapshot("snapshots", "continued_from"),
        sa.Column("archived", sa.Boolean, nullable=False),
        sa.Column("model", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_snapshots"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "rigs",
        sa.Column("name", sa.String(64), nullable=False),
        sa.Column("owner", sa.String(32), nullable=False),
        _snapshot("rigs", "reference"),
        sa.Column("saved_at", sa.DateTime),
        sa.Column("learning", sa.Boolean),
        _snapshot("rigs", "continued_from"),
        sa.Column("model", sa.Text),
        sa.PrimaryKeyConstraint("name", name="pk_rigs"),
    )
    op.create_table(
        "events",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("time", sa.DateTime, nullable=False, index=True),
        sa.Column("rig", sa.String(64), index=True),
        sa.Column("kind", sa.String(32), nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("frame", sa.BigInteger),
        _snapshot("events", "snapshot"),
        sa.Column("detail", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "deployments",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("rig", sa.String(64), nullable=False, index=True),
        sa.Column("version", sa.BigInteger, nullable=False),
        _snapshot("deployments", "snapshot"),
        sa.Column("action", sa.String(32), nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("since", sa.DateTime),
        sa.Column("previous", sa.Integer),
        sa.PrimaryKeyConstraint("id", name="pk_deployments"),
        sa.ForeignKeyConstraint(["previous"], ["deployments.id"], name="fk_deployments_previous"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "tokens",
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("revoked_at", sa.DateTime),
        sa.PrimaryKeyConstraint("digest", name="pk_tokens"),
    )

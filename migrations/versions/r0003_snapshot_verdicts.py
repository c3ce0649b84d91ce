"""A snapshot's verdict, and the rig that it was learned on. Both are null for older ones."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("snapshots", sa.Column("verdict", sa.Text))
    op.add_column("snapshots", sa.Column("learned_on", sa.String(64)))

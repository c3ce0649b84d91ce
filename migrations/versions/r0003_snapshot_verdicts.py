"""A snapshot's verdict and the rig that it was learned on, and a deployment's warnings.

All are null in older rows.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("snapshots", sa.Column("verdict", sa.Text))
    op.add_column("snapshots", sa.Column("learned_on", sa.String(64)))
    op.add_column("deployments", sa.Column("warnings", sa.JSON))

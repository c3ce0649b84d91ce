"""A rig's checkpoint in binary. One in text stays where it is until the next is written."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("rigs", sa.Column("packed_model", sa.LargeBinary))

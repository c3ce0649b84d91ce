"""The tables. A map is stored as its model file, which carries its own version."""

from datetime import UTC, datetime

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    ForeignKey,
    LargeBinary,
    MetaData,
    String,
    Text,
    TypeDecorator,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

# SQLite would otherwise use the id of a deleted row again.
_IDS_ONCE = ({"sqlite_autoincrement": True},)


class UtcTime(TypeDecorator[datetime]):
    """SQLite keeps no time zone, so all times are stored as UTC without one."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
        }
    )


class SnapshotRow(Base):
    __tablename__ = "snapshots"
    __table_args__ = _IDS_ONCE

    id: Mapped[int] = mapped_column(primary_key=True)
    rig: Mapped[str] = mapped_column(String(64), index=True)
    name: Mapped[str] = mapped_column(Text)
    note: Mapped[str] = mapped_column(Text)
    created_at: Mapped[datetime] = mapped_column(UtcTime)
    actor: Mapped[str] = mapped_column(Text)
    frame: Mapped[int | None] = mapped_column(BigInteger)
    learned_seconds: Mapped[float]
    continued_from: Mapped[int | None] = mapped_column(ForeignKey("snapshots.id"))
    archived: Mapped[bool]
    verdict: Mapped[str | None] = mapped_column(Text)
    """As in the model file, in JSON, so that a list need not read those."""
    learned_on: Mapped[str | None] = mapped_column(String(64))
    model: Mapped[str] = mapped_column(Text, deferred=True)


class RigRow(Base):
    """What a rig goes on from after a restart: one row, overwritten."""

    __tablename__ = "rigs"

    name: Mapped[str] = mapped_column(String(64), primary_key=True)
    owner: Mapped[str] = mapped_column(String(32))
    reference: Mapped[int | None] = mapped_column(ForeignKey("snapshots.id"))
    saved_at: Mapped[datetime | None] = mapped_column(UtcTime)
    learning: Mapped[bool | None]
    continued_from: Mapped[int | None] = mapped_column(ForeignKey("snapshots.id"))
    model: Mapped[str | None] = mapped_column(Text, deferred=True)
    """The checkpoint as revision 0001 had it, until the first packed one replaces it."""
    packed_model: Mapped[bytes | None] = mapped_column(LargeBinary, deferred=True)


class EventRow(Base):
    __tablename__ = "events"
    __table_args__ = _IDS_ONCE

    id: Mapped[int] = mapped_column(primary_key=True)
    time: Mapped[datetime] = mapped_column(UtcTime, index=True)
    rig: Mapped[str | None] = mapped_column(String(64), index=True)
    kind: Mapped[str] = mapped_column(String(32))
    actor: Mapped[str] = mapped_column(Text)
    frame: Mapped[int | None] = mapped_column(BigInteger)
    snapshot: Mapped[int | None] = mapped_column(ForeignKey("snapshots.id"))
    detail: Mapped[str] = mapped_column(Text)


class DeploymentRow(Base):
    """It is written before the PLC is, and gets `since` once the PLC shows its version."""

    __tablename__ = "deployments"
    __table_args__ = _IDS_ONCE

    id: Mapped[int] = mapped_column(primary_key=True)
    rig: Mapped[str] = mapped_column(String(64), index=True)
    version: Mapped[int] = mapped_column(BigInteger)
    snapshot: Mapped[int | None] = mapped_column(ForeignKey("snapshots.id"))
    action: Mapped[str] = mapped_column(String(32))
    actor: Mapped[str] = mapped_column(Text)
    since: Mapped[datetime | None] = mapped_column(UtcTime)
    previous: Mapped[int | None] = mapped_column(ForeignKey("deployments.id"))
    warnings: Mapped[list[str] | None] = mapped_column(JSON)


class TokenRow(Base):
    __tablename__ = "tokens"

    digest: Mapped[str] = mapped_column(String(64), primary_key=True)
    name: Mapped[str] = mapped_column(Text)
    role: Mapped[str] = mapped_column(String(16))
    created_at: Mapped[datetime] = mapped_column(UtcTime)
    revoked_at: Mapped[datetime | None] = mapped_column(UtcTime)

"""The tables. A map is stored as the text of its model file, which carries its own version."""

from datetime import UTC, datetime

from sqlalchemy import BigInteger, DateTime, Dialect, MetaData, String, Text, TypeDecorator
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column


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
    __table_args__ = ({"sqlite_autoincrement": True},)  # an id is never used twice

    id: Mapped[int] = mapped_column(primary_key=True)
    rig: Mapped[str] = mapped_column(String(64), index=True)
    name: Mapped[str] = mapped_column(Text)
    note: Mapped[str] = mapped_column(Text)
    created_at: Mapped[datetime] = mapped_column(UtcTime)
    frame: Mapped[int | None] = mapped_column(BigInteger)
    learned_seconds: Mapped[float]
    model: Mapped[str] = mapped_column(Text, deferred=True)


class CheckpointRow(Base):
    __tablename__ = "checkpoints"

    rig: Mapped[str] = mapped_column(String(64), primary_key=True)
    saved_at: Mapped[datetime] = mapped_column(UtcTime)
    learning: Mapped[bool]
    model: Mapped[str] = mapped_column(Text)

"""What the lists of snapshots, events and deployments share."""

from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, Select, and_, func, or_, select, true
from sqlalchemy.orm import InstrumentedAttribute, Session


class Record(BaseModel):
    """A row, as it leaves the store."""

    model_config = ConfigDict(from_attributes=True)


Item = TypeVar("Item", bound=Record)


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int


def page(
    session: Session, kind: type[Item], query: Select[Any], offset: int, limit: int
) -> Page[Item]:
    total = session.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
    rows = session.scalars(query.offset(offset).limit(limit))
    return Page(items=[kind.model_validate(row) for row in rows], total=total or 0)


def matching(search: str, *columns: InstrumentedAttribute[str]) -> ColumnElement[bool]:
    """Each word is in one of the columns, whatever its case."""
    words = search.split()
    return and_(true(), *(or_(*(c.icontains(w, autoescape=True) for c in columns)) for w in words))

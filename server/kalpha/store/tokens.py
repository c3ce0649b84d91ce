"""Access tokens. Only a hash of each is stored."""

import hashlib
import re
import secrets
from datetime import UTC, datetime
from typing import Literal

from sqlalchemy import select
from sqlalchemy.orm import Session

from kalpha.errors import KalphaError, suggest
from kalpha.store import events
from kalpha.store.database import Database
from kalpha.store.events import Kind, NewEvent
from kalpha.store.queries import Record
from kalpha.store.tables import TokenRow

Role = Literal["viewer", "operator", "sender"]

# The actor where no token is needed, and that of the command line.
LOCAL = "local"


class Token(Record):
    digest: str
    name: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None


def digest(secret: str) -> str:
    """A secret is 256 random bits, so a quick hash is as safe as a slow one."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create(database: Database, name: str, role: Role) -> str:
    """The secret, which cannot be had again."""
    if not re.fullmatch(r"\w[\w .@-]{0,63}", name) or name != name.strip():
        raise KalphaError("Name a token with up to 64 letters, digits, spaces and . @ _ -")
    if name.casefold() in (LOCAL, events.SERVICE, "plc"):
        raise KalphaError(f"The event log uses the name {name!r} itself. Choose another.")
    secret = f"kalpha_{secrets.token_urlsafe(32)}"
    with database.transaction() as session:
        if name in _valid(session):
            raise KalphaError(
                f"There is a token {name!r} already. Revoke it, or choose another name."
            )
        session.add(
            TokenRow(digest=digest(secret), name=name, role=role, created_at=datetime.now(UTC))
        )
        _log(session, f"Created the {role} token {name!r}.")
    return secret


def revoke(database: Database, name: str) -> None:
    with database.transaction() as session:
        valid = _valid(session)
        if name not in valid:
            fix = suggest(name, valid, "`kalpha token list` shows them.")
            raise KalphaError(f"There is no valid token {name!r}. {fix}")
        valid[name].revoked_at = datetime.now(UTC)
        _log(session, f"Revoked the token {name!r}.")


def listed(database: Database) -> list[Token]:
    with database.transaction() as session:
        rows = session.scalars(select(TokenRow).order_by(TokenRow.created_at))
        return [Token.model_validate(row) for row in rows]


def _valid(session: Session) -> dict[str, TokenRow]:
    return {row.name: row for row in session.scalars(select(TokenRow).filter_by(revoked_at=None))}


def _log(session: Session, detail: str) -> None:
    events.add(session, NewEvent(rig=None, kind=Kind.TOKEN, actor=LOCAL, detail=detail))

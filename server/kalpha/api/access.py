"""Who is calling, and signing in."""

import asyncio
import math
import re
import time

from fastapi import APIRouter, Request, Response
from fastapi.requests import HTTPConnection
from pydantic import BaseModel, Field

from kalpha.api.dependencies import Body
from kalpha.errors import NotSignedIn, Unavailable
from kalpha.store import tokens
from kalpha.store.database import Database
from kalpha.store.tokens import Role

router = APIRouter(tags=["access"])

# The tokens are read again when they are older than this, in seconds.
_FRESH = 0.25
_PATIENCE = 0.5
_COOKIE_DAYS = 90


class Caller(BaseModel):
    name: str
    role: Role
    signed_in: bool = Field(description="False where the service needs no token.")


class SignIn(Body):
    token: str = Field(max_length=200)


class Access:
    """The tokens are also held in memory, so that watching goes on while the database is down."""

    def __init__(self, database: Database, *, exposed: bool, waived: bool) -> None:
        self._database, self._exposed, self._waived = database, exposed, waived
        self._tokens, self._read_at = tokens.listed(database), -math.inf
        self._database_is_down = False
        self._reading: asyncio.Task[None] | None = None

    @property
    def needs_token(self) -> bool:
        """Also after the last one was revoked: revoking must never open the door."""
        return (self._exposed or bool(self._tokens)) and not self._waived

    @property
    def has_token(self) -> bool:
        return any(token.revoked_at is None for token in self._tokens)

    async def caller(self, secret: str | None) -> Caller | None:
        digest = tokens.digest(secret) if secret else None
        maybe_new = digest and all(token.digest != digest for token in self._tokens)
        if maybe_new or time.monotonic() - self._read_at > _FRESH:
            await self._refresh()
        for token in self._tokens:
            if token.digest == digest and token.revoked_at is None:
                return Caller(name=token.name, role=token.role, signed_in=True)
        if self.needs_token:
            return None
        return Caller(name=tokens.LOCAL, role="operator", signed_in=False)

    async def _refresh(self) -> None:
        """All callers share one read, and none waits for a database that is known to be down."""
        if not self._reading or self._reading.done():
            self._reading = asyncio.create_task(self._read())
        await asyncio.wait([self._reading], timeout=0 if self._database_is_down else _PATIENCE)
        if not self._reading.done():
            self._database_is_down = True

    async def _read(self) -> None:
        try:
            self._tokens = await asyncio.to_thread(tokens.listed, self._database)
            self._database_is_down = False
        except Unavailable:
            self._database_is_down = True
        self._read_at = time.monotonic()


def secret_of(connection: HTTPConnection) -> str | None:
    scheme, _, bearer = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return bearer.strip()
    return connection.cookies.get(_cookie(connection))


def _cookie(connection: HTTPConnection) -> str:
    """A browser shares cookies between the ports of a host, and each may have its own kalpha."""
    port = re.search(r":(\d+)$", connection.headers.get("host", ""))
    return f"kalpha_{port[1]}" if port else "kalpha"


def _set_cookie(request: Request, response: Response, secret: str, seconds: int) -> None:
    # With no path, it holds for the folder of /session, whatever a proxy has put before that.
    secure = request.headers.get("origin", request.url.scheme).startswith("https")
    response.set_cookie(
        _cookie(request),
        secret,
        max_age=seconds,
        path=None,
        secure=secure,
        httponly=True,
        samesite="strict",
    )


@router.post("/session")
async def sign_in(body: SignIn, request: Request, response: Response) -> Caller:
    """For browsers: it sets an HttpOnly cookie. Scripts send the token as a bearer instead."""
    caller: Caller | None = await request.app.state.access.caller(body.token.strip())
    if not (caller and caller.signed_in):
        raise NotSignedIn("This token is unknown or revoked. `kalpha token create` makes one.")
    if caller.role == "sender":
        raise NotSignedIn("This token may only post frames. Sign in with a viewer's or operator's.")
    _set_cookie(request, response, body.token.strip(), _COOKIE_DAYS * 86400)
    return caller


@router.get("/session")
async def read_session(request: Request) -> Caller | None:
    """Null if the caller has yet to sign in."""
    caller: Caller | None = await request.app.state.access.caller(secret_of(request))
    return caller


@router.delete("/session", status_code=204)
async def sign_out(request: Request, response: Response) -> None:
    _set_cookie(request, response, secret="", seconds=0)

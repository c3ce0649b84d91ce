"""The one gate before every route. What it does not know to be public needs a token."""

import ipaddress
import re
import socket
from collections.abc import Sequence
from urllib.parse import urlsplit

from fastapi.requests import HTTPConnection
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kalpha.api.access import Access, secret_of

MAX_BODY = 8 * 2**20
MAX_IMPORT = 128 * 2**20
_MAX_FRAMES_BODY = 2 * 2**20
_MAX_PUBLIC_BODY = 2**12

_PUBLIC = re.compile(r"/|/session|/healthz|/readyz|/manual|/(manual|static|vendor)/.*")
_ONLY_READS = re.compile(r"/api/v1/(rigs|snapshots)/[^/]+/predict")
_FRAMES = re.compile(r"/api/v1/rigs/[^/]+/frames")
_HEADERS = {
    # plotly.js sets styles inline, and shows WebGL plots through images.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


class Guard:
    def __init__(
        self, app: ASGIApp, *, access: Access, loopback: bool, hosts: Sequence[str]
    ) -> None:
        self._app, self._access, self._loopback = app, access, loopback
        self._hosts = {host.lower() for host in hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        connection = HTTPConnection(scope)
        try:
            self._check_site(connection.headers)
            limit = await self._check_caller(connection)
            limited = _limited(receive, limit, connection.headers)
        except HTTPException as refusal:
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            answer = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            return await answer(scope, receive, send_with_headers)
        await self._app(scope, limited, send_with_headers)

    def _check_site(self, headers: Headers) -> None:
        """Any page in the engineer's browser can send requests here, or point a name at us."""
        host, origin = headers.get("host", ""), headers.get("origin")
        try:
            name, source = urlsplit(f"//{host}").hostname or "", urlsplit(origin or "")
        except ValueError:
            raise HTTPException(403, "The Host or Origin header is malformed.") from None
        ours = not self._loopback and (_address(name) or name == socket.gethostname().lower())
        if not (ours or is_loopback(name) or name in self._hosts):
            raise HTTPException(
                403,
                "The Host header is unknown. If it is right, add it to server.allowed_hosts.",
            )
        # A proxy may put its own Host in place of the browser's.
        proxied = name not in self._hosts and source.hostname in self._hosts
        if origin is not None and source.netloc != host and not proxied:
            raise HTTPException(
                403, "Requests from other web sites are refused. Open the dashboard itself."
            )

    async def _check_caller(self, connection: HTTPConnection) -> int:
        """Returns the largest body that the request may have."""
        path, method = connection.scope["path"], connection.scope.get("method", "GET")
        if _PUBLIC.fullmatch(path):
            return _MAX_PUBLIC_BODY
        connection.state.caller = caller = await self._access.caller(secret_of(connection))
        if caller is None:
            detail = "Sign in, or send a valid token as `Authorization: Bearer <token>`."
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if method == "POST" and _FRAMES.fullmatch(path) and caller.role != "viewer":
            return _MAX_FRAMES_BODY
        if caller.role == "sender":
            raise HTTPException(403, f"{caller.name} is a sender, and may only post frames.")
        only_reads = method in ("GET", "HEAD") or _ONLY_READS.fullmatch(path)
        if caller.role != "operator" and not only_reads:
            raise HTTPException(403, f"{caller.name} is a viewer, and may change nothing.")
        return MAX_IMPORT if path == "/api/v1/snapshots/import" else MAX_BODY


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _limited(receive: Receive, limit: int, headers: Headers) -> Receive:
    refusal = HTTPException(413, f"The request's body is over the limit of {limit:,} bytes.")
    size = 0
    if int(headers.get("content-length", 0)) > limit:
        raise refusal

    async def counting() -> Message:
        nonlocal size
        message = await receive()
        size += len(message.get("body", b""))
        if size > limit:
            raise refusal
        return message

    return counting

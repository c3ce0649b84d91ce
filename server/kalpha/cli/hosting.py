"""Put the service on a socket, and take it down cleanly."""

import signal
import socket
from contextlib import closing, suppress

import uvicorn

from kalpha import processes
from kalpha.api.app import create_app
from kalpha.api.guard import is_loopback
from kalpha.config.schema import RigConfig, ServerConfig
from kalpha.errors import KalphaError
from kalpha.service.core import Service
from kalpha.store.database import Database, default_url


def host_service(rigs: dict[str, RigConfig], server: ServerConfig, *, resume: bool = True) -> None:
    loopback = is_loopback(server.host)
    if not (loopback or server.allow_unauthenticated):
        raise KalphaError(
            f"On {server.host!r}, anyone who can connect could control kalpha: it has no sign-in. "
            "Stay on 127.0.0.1 and use an SSH tunnel, or accept that with --allow-unauthenticated."
        )
    processes.configure_logging()
    # The port comes first: if it is taken, another kalpha may be using the same database.
    with (
        _listen(server.host, server.port) as listener,
        closing(Database(server.database_url or default_url(server.data_dir))) as database,
    ):
        service = Service(rigs, database, server.data_dir, resume=resume)
        config = uvicorn.Config(
            create_app(service, loopback_only=loopback),
            log_config=None,
            access_log=False,
            ws_max_size=2**16,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
        host = f"[{server.host}]" if ":" in server.host else server.host
        print(f"kalpha is at http://{host}:{listener.getsockname()[1]} (Ctrl-C stops it)")
        print(f"Maps and snapshots are kept in {database.name}")
        # uvicorn raises the signal again after its shutdown, which must not skip ours.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise KalphaError(
            f"kalpha cannot listen on {host}:{port}: {cause}. Choose another --port or --host."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener

"""Put the service on a socket, and take it down cleanly."""

import asyncio
import gc
import signal
import socket
from contextlib import closing
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from kalpha import processes
from kalpha.api.access import Access
from kalpha.api.app import create_app
from kalpha.api.demo import Demo
from kalpha.api.demo import router as demo_router
from kalpha.api.guard import is_loopback
from kalpha.api.live import Truth
from kalpha.config import data_folder
from kalpha.config.schema import RigConfig, ServerConfig
from kalpha.errors import KalphaError
from kalpha.service.core import Service
from kalpha.service.settings import Source
from kalpha.store.database import Database, default_url

# In seconds after Ctrl-C: until clients are cut off, and until requests are cancelled.
_CLIENTS_PATIENCE, _REQUESTS_PATIENCE = 2, 3


class WebServer(uvicorn.Server):
    def run_on(self, listener: socket.socket) -> bool:
        """Until `should_exit` is set, or until Ctrl-C. Returns False after the latter."""
        # uvicorn raises the signal again after its shutdown, which must not skip ours.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            # Windows' usual loop ties a socket to itself for good, so set-up could not hand it on.
            # It also closes the listener after any one connection that fails to be accepted.
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                runner.run(self.serve([listener]))
        except KeyboardInterrupt:
            return False
        return True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().call_later(_CLIENTS_PATIENCE, self._cut_off_clients)
        await super().shutdown(sockets)

    def _cut_off_clients(self) -> None:
        """One that reads nothing, as a busy or sleeping browser, would never let go."""
        for connection in list(self.server_state.connections):
            connection.transport.abort()


def host_service(
    rigs: dict[str, RigConfig],
    source: Source,
    server: ServerConfig,
    *,
    resume: bool = True,
    truth: Truth | None = None,
    demo: Demo | None = None,
    listener: socket.socket | None = None,
) -> None:
    """`listener` is a socket that is open already, in place of the server's host and port."""
    processes.configure_logging()
    is_new_folder = not data_folder.is_in_use(server.data_dir)
    with closing(Database(server.database_url or default_url(server.data_dir))) as database:
        _say_where(server.data_dir, is_new_folder, database)
        # A name of its own means that others reach it, through a proxy if it is on loopback.
        exposed = not is_loopback(server.host) or bool(server.allowed_hosts)
        access = Access(database, exposed=exposed, waived=server.allow_unauthenticated)
        if exposed and access.needs_token and not access.has_token:
            raise KalphaError(
                "Other machines could reach kalpha, and there is no token to keep them out. Make "
                "one with `kalpha token create NAME --role operator`, on the same --config, "
                "--data-dir or --database-url; or accept the risk with --allow-unauthenticated."
            )
        with listener or listen(server.host, server.port) as listener:
            service = Service(rigs, database, server.data_dir, resume=resume)
            app = create_app(service, source, server, access, truth)
            app.state.demo = demo
            app.include_router(demo_router)
            config = configure(app, server)
            host = f"[{server.host}]" if ":" in server.host else server.host
            scheme, port = "https" if config.is_ssl else "http", listener.getsockname()[1]
            hint = "Ctrl-C stops it; it needs a token" if access.needs_token else "Ctrl-C stops it"
            print(f"kalpha is at {scheme}://{host}:{port} ({hint})")
            gc.freeze()  # a full collection of the imported libraries would hold up every request
            WebServer(config).run_on(listener)


def _say_where(folder: Path, is_new_folder: bool, database: Database) -> None:
    print(f"The data folder is {folder.absolute()}{' (new)' if is_new_folder else ''}")
    print(f"Maps and snapshots are kept in {database.name}{' (new)' if database.is_new else ''}")
    if database.is_new:
        print("If you expected earlier ones, name their place with --data-dir or --database-url")


def configure(app: ASGIApp, server: ServerConfig) -> uvicorn.Config:
    if server.tls_key and not server.tls_certificate:
        raise KalphaError("server.tls_key needs server.tls_certificate. Give both.")
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        ws_max_size=2**16,
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=_REQUESTS_PATIENCE,
        ssl_certfile=server.tls_certificate,
        ssl_keyfile=server.tls_key,
    )
    try:
        config.load()
    except OSError as error:
        raise KalphaError(
            f"{server.tls_certificate}: cannot serve TLS with it and server.tls_key: "
            f"{error.strerror}. Both must be PEM files, and the key unencrypted."
        ) from None
    return config


def listen(host: str, port: int) -> socket.socket:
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

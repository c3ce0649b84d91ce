"""`kalpha setup`: a page that writes a configuration, and then hands over to its first use."""

import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from kalpha.cli.options import DatabaseUrl, DataDir, Port, RigName, keep_inputs, log_flags

if TYPE_CHECKING:
    import socket

    from kalpha.api.setup import Ending
    from kalpha.commissioning.page.workbench import Workbench
    from kalpha.config.schema import ServerConfig
    from kalpha.logs.channels import Request

_HOST = "127.0.0.1"


def setup(
    config: Annotated[
        Path, Option(envvar="KALPHA_CONFIG", help="The file to write, or to open if it exists.")
    ] = Path("rig.toml"),
    log: Annotated[Path | None, Option(help="Start with this log, folder or pattern.")] = None,
    rig: RigName = None,
    port: Port = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Set up a rig in the browser, from its PLC or a log, and see its first map."""
    from tempfile import TemporaryDirectory

    from kalpha.cli.hosting import host_service, listen
    from kalpha.commissioning.page.workbench import Workbench
    from kalpha.config.loading import parse, server_of
    from kalpha.files import read_text
    from kalpha.service.settings import Source

    keep_inputs([config], log)
    server = server_of(config).override(port=port, data_dir=data_dir, database_url=database_url)
    # Only this machine may write its files, and the page stays at one address to the end.
    server = server.replace(host=_HOST, allowed_hosts=(), tls_certificate=None, tls_key=None)
    with listen(_HOST, server.port) as listener:
        with TemporaryDirectory() as scratch:
            bench = Workbench(config, rig, server.data_dir, Path(scratch), log)
            goes_live = _host_page(bench, server, listener)
        if goes_live:
            print(f"Wrote {config}. Next time, run `kalpha serve --config {config}`.")
            source = Source(read_text(config), config)
            rigs = {bench.rig: parse(source.text, config).rigs[bench.rig]}
            host_service(rigs, source, server, listener=listener)


def _host_page(bench: "Workbench", server: "ServerConfig", listener: "socket.socket") -> bool:
    """Until Ctrl-C, or until a live rig's file is saved. Returns whether it was the latter."""
    import asyncio
    from contextlib import closing

    from kalpha.api.access import Access
    from kalpha.api.setup import Ending, create_setup_app
    from kalpha.cli.hosting import WebServer, configure
    from kalpha.store.database import FILE, Database, default_url

    goes_live = False

    async def finish() -> Ending:
        nonlocal goes_live
        if bench.request and not (bench.draft and bench.draft.follow):
            return await asyncio.to_thread(_replay, bench.request, bench.path, bench.rig)
        goes_live = running.should_exit = True
        return Ending()

    # The service's tokens hold here too. Where it has no database yet, none is left behind.
    folder = server.data_dir if (server.data_dir / FILE).exists() else bench.scratch
    with closing(Database(server.database_url or default_url(folder))) as database:
        gate = Access(database, exposed=False, waived=server.allow_unauthenticated)
        running = WebServer(configure(create_setup_app(bench, gate, finish), server))
        print(f"Open http://{_HOST}:{listener.getsockname()[1]} in a browser (Ctrl-C stops it)")
        # It closes the copy. Requests wait on ours until the service takes them.
        return running.run_on(listener.dup()) and goes_live


def _replay(request: "Request", config: Path, rig: str) -> "Ending":
    from kalpha.api.setup import Ending
    from kalpha.commissioning.page.connection import free_name

    config = config.absolute()
    model, report = (free_name(config.with_name(name)) for name in ("model.json", "report.html"))
    files = (f"--config={config}", f"--rig={rig}", f"--out={model}", f"--report={report}")
    # In the log's folder, so that the report has its plain name. -P imports nothing from there.
    command = (sys.executable, "-P", "-X", "utf8", "-m", "kalpha", "replay")
    folder = request.path.absolute().parent if request.path.exists() else Path.cwd()
    logs = [
        path.absolute().name if path.absolute().parent == folder else str(path.absolute())
        for path in (request.path, *request.more)
    ]
    summary = subprocess.run(
        [*command, *files, *log_flags(request), "--", *logs],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        check=False,
    ).stdout
    print(f"Wrote {config}.", summary, sep="\n")
    return Ending(summary, report if report.exists() else None)

"""The commands that run until they are stopped: demo, serve and simulate."""

import asyncio
import math
import re
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from typer import Exit, Option

from kalpha import processes
from kalpha.cli.options import DatabaseUrl, DataDir, MaybeConfigFile, Plant, Port, RigName
from kalpha.errors import KalphaError
from kalpha.resources import TEMPLATE

_SIMULATOR_PORT = 4840
_WORKER = "kalpha.worker.process:main"

Faults = Annotated[
    list[str] | None,
    Option(help="frost, offset, spikes or stuck. frost=0.1@60 is a loss of 10 % from 60 s on."),
]


@processes.started_ahead(_WORKER)
def demo(
    port: Port = None, data_dir: DataDir = None, fault: Faults = None, plant: Plant = "lumped"
) -> None:
    """Run a simulated rig and the service together.

    Without --data-dir, every run starts from the prior; its snapshots are kept all the same.
    """
    from kalpha.simulator import faults

    simulator, pipe = processes.start(
        "kalpha.simulator.programs:run_for_demo", plant, [faults.parse(f) for f in fault or ()]
    )
    try:
        with processes.loading():
            from kalpha.api.demo import Demo
            from kalpha.cli.hosting import host_service
            from kalpha.config.schema import Config
            from kalpha.service.settings import Source
            from kalpha.simulator.plants import bench_named

        source = Source(demo_configuration(), file=None)
        config = Config.model_validate(tomllib.loads(source.text))
        try:
            endpoint = pipe.recv()
        except EOFError:
            raise KalphaError("The simulator did not start; its error is above.") from None
        rig = config.rigs["demo"]  # its PLC takes any map
        assert rig.opcua and rig.deploy
        link, deploy = rig.opcua.replace(endpoint=endpoint), rig.deploy.replace(require=None)
        rigs = {"demo": rig.replace(opcua=link, deploy=deploy)}
        # Each plant has a folder of its own, or the snapshots of two evaporators would mix.
        folder = Path("kalpha-data", "demo" if plant == "lumped" else f"demo-{plant}")
        server = config.server.override(port=port, data_dir=data_dir or folder)
        host_service(
            rigs,
            source,
            server,
            resume=data_dir is not None,
            truth=bench_named(plant).true_kalpha,
            demo=Demo(plant, pipe, has_faults=bool(fault)),
        )
    finally:
        processes.stop(simulator)


def demo_configuration() -> str:
    """The template, with a power meter, and its commented deploy table switched on."""
    head, mark, tail = TEMPLATE.read_text(encoding="utf-8").partition("# [rigs.demo.deploy]")
    power = '{ node = "nsu=urn:kalpha:simulator;s=ElectricalPower", unit = "kW" }'
    head = head.replace(
        "\n[rigs.demo.evaporator]", f"electrical_power = {power}\n\n[rigs.demo.evaporator]"
    )
    return head + re.sub(r"(?m)^# ", "", mark + tail)


@processes.started_ahead(_WORKER)
def serve(
    config: MaybeConfigFile = None,
    host: Annotated[str | None, Option(envvar="KALPHA_HOST", help="127.0.0.1 by default.")] = None,
    port: Port = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    rig: Annotated[str | None, Option(help="Run only this rig of the file.")] = None,
    allowed_host: Annotated[
        list[str] | None,
        Option(envvar="KALPHA_ALLOWED_HOSTS", help="A name by which browsers reach the service."),
    ] = None,
    allow_unauthenticated: Annotated[
        bool,
        Option(
            "--allow-unauthenticated",
            envvar="KALPHA_ALLOW_UNAUTHENTICATED",
            help="Ask for no token: anyone who can connect has full control.",
        ),
    ] = False,
) -> None:
    """Run the service and its dashboard for the rigs of a configuration."""
    with processes.loading():
        from kalpha.cli.hosting import host_service
        from kalpha.config.loading import parse, pick_rig, require_devices
        from kalpha.files import read_text
        from kalpha.service.settings import Source

    if config is None:
        advice = "Give the rig's file with --config. If there is none, run `kalpha setup`."
        print(advice, file=sys.stderr)
        raise Exit(2)  # as for any missing option
    if not config.exists():
        raise KalphaError(
            f"{config}: cannot be read: No such file or directory. `kalpha setup` writes one."
        )
    source = Source(read_text(config), config)
    settings = parse(source.text, config)
    rigs = dict([pick_rig(config, settings, rig)]) if rig else settings.rigs
    for name, each in rigs.items():
        require_devices(config, name, each)
    server = settings.server.override(
        host=host,
        port=port,
        data_dir=data_dir,
        database_url=database_url,
        allowed_hosts=tuple(allowed_host) if allowed_host else None,
        allow_unauthenticated=allow_unauthenticated or None,
    )
    host_service(rigs, source, server)


def simulate(
    port: Annotated[
        int | None, Option(min=0, max=65535, help="4840, or that of the configured endpoint.")
    ] = None,
    speed: Annotated[float, Option(help="How many times faster than real time.")] = 1.0,
    log: Annotated[Path | None, Option(help="Play this log, once a client listens.")] = None,
    config: Annotated[Path | None, Option(help="Names the log's columns and nodes.")] = None,
    rig: RigName = None,
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    fault: Faults = None,
    plant: Annotated[
        Literal["lumped", "coil"] | None,
        Option(help="A quick evaporator, or a coil whose wall stores heat. With --out, the coil."),
    ] = None,
    out: Annotated[
        Path | None,
        Option(help="Write a CSV log to practise on: a test matrix, or runs with --fault frost."),
    ] = None,
) -> None:
    """Run the simulated rig as an OPC UA server, or write a log of it, or play a log back."""
    from kalpha.simulator import faults

    wanted = [faults.parse(text) for text in fault or ()]
    if out:
        if log or config or plant == "lumped":
            flag = "--log" if log else "--config" if config else "--plant lumped"
            raise KalphaError(f"--out writes a log of the simulated coil. Leave out {flag}.")
        from kalpha.simulator import logfile

        print(f"Wrote {out}: {logfile.write(out, wanted)}.")
        return

    from kalpha.config.loading import load, pick_rig, require_link
    from kalpha.simulator import programs
    from kalpha.simulator.server import Plc

    if not 0 < speed < math.inf:
        raise KalphaError(f"--speed must be a positive number, not {speed:g}.")
    if log and (fault or plant == "coil"):
        flag = "--fault" if fault else "--plant"
        raise KalphaError(f"{flag} is for the simulated rig. A log is played as it is.")
    if log and config:
        from kalpha.logs.channels import Request
        from kalpha.offline.sources import Source

        name, settings = pick_rig(config, load(config), rig)
        link = require_link(config, name, settings)
        program = programs.playback(Source(Request(log), (name, settings)).frames(), settings)
        port = urlsplit(link.endpoint).port if port is None else port
    elif log or config:
        raise KalphaError(
            "--log and --config go together: the configuration names the log's nodes."
        )
    else:
        program = programs.simulation(plant or "lumped", wanted)

    def ready(endpoint: str) -> None:
        advice = f"{log} plays once a client listens" if log else "`kalpha init` fits it"
        print(f"The simulator is at {endpoint} ({advice}). Ctrl-C stops it.")

    processes.configure_logging()
    asyncio.run(Plc(program).run(host, _SIMULATOR_PORT if port is None else port, speed, ready))

"""The commands that connect a new rig: init, browse and check."""

import asyncio
import json
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from kalpha.cli.options import ConfigFile, DataDir, RigName, print_table
from kalpha.errors import KalphaError
from kalpha.files import write_bytes
from kalpha.resources import TEMPLATE

if TYPE_CHECKING:
    from kalpha.commissioning.listening import Heard
    from kalpha.config.opcua import OpcUaConfig
    from kalpha.config.schema import RigConfig


def init(
    out: Annotated[Path, Option("--out", "--config", help="The file to write.")] = Path("rig.toml"),
    rig: Annotated[str, Option(help="The rig's name.")] = "lab",
    endpoint: Annotated[str | None, Option(help="The PLC, like opc.tcp://plc:4840.")] = None,
) -> None:
    """Write a commented configuration. As it stands, it fits `kalpha simulate`."""
    from kalpha.config.loading import parse

    if out.exists():
        raise KalphaError(f"{out}: exists already. Delete it, or choose another name with --out.")
    key = rig if re.fullmatch(r"[A-Za-z0-9_-]+", rig) else _quoted(rig)
    text = TEMPLATE.read_text(encoding="utf-8").replace("[rigs.demo", f"[rigs.{key}")
    if endpoint:
        text = text.replace('"opc.tcp://127.0.0.1:4840"', _quoted(endpoint))
    parse(text, out)
    write_bytes(out, text.encode())
    print(f"Wrote {out}. Find nodes with `kalpha browse`, then run `kalpha check --config {out}`.")


def browse(
    url: Annotated[str | None, Argument(help="The PLC, like opc.tcp://plc:4840.")] = None,
    search: Annotated[str, Option(help="List only those with this in their path or id.")] = "",
    node: Annotated[str | None, Option(help="Start below this node.")] = None,
    limit: Annotated[int, Option(min=1, help="Stop after this many.")] = 500,
    config: Annotated[Path | None, Option(help="Take the endpoint and login from it.")] = None,
    rig: RigName = None,
    data_dir: DataDir = None,
) -> None:
    """List a PLC's variables, with their types, values and ids ready to paste."""
    from kalpha.config.loading import load, pick_rig
    from kalpha.config.opcua import OpcUaConfig, check_endpoint, check_node
    from kalpha.config.schema import ServerConfig
    from kalpha.plc.browsing import Variable, variables
    from kalpha.plc.session import Session

    settings = load(config) if config else None
    link = pick_rig(config, settings, rig)[1].opcua if config and settings else None
    try:
        node = node and check_node(node)
        if url:
            link = (link or OpcUaConfig(endpoint="opc.tcp://plc")).replace(
                endpoint=check_endpoint(url)
            )
    except ValueError as error:
        raise KalphaError(f"{str(error).replace('must not', 'The URL must not')}.") from None
    if link is None:
        raise KalphaError("Give the PLC's URL, like opc.tcp://plc:4840, or a --config that has it.")
    folder = (settings.server if settings else ServerConfig()).override(data_dir=data_dir).data_dir
    found: list[Variable] = []

    async def collect() -> None:
        async with Session(link, folder) as session:
            async for variable in variables(session, node, search):
                found.append(variable)
                if len(found) > limit:
                    return

    asyncio.run(collect())
    rows = [(v.path, v.type, v.value, f"node = {_quoted(v.node)}") for v in sorted(found[:limit])]
    if not rows:
        print(
            f"No variable has {search!r} in its path or id."
            if search
            else "No variables are there."
        )
        return
    print_table([("Variable", "Type", "Value", "For the configuration"), *rows])
    if len(found) > limit:
        print(f"Stopped at {limit}. Narrow it with --search or --node, or raise --limit.")


def check(
    config: ConfigFile,
    rig: RigName = None,
    seconds: Annotated[float, Option(min=0.5, max=600, help="How long to listen.")] = 3.0,
    trust: Annotated[
        str | None,
        Option(help="Save the server's certificate, if it has this SHA-256 fingerprint."),
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Listen to the PLC, show what arrives, and look for the usual mistakes."""
    from kalpha.commissioning.diagnosis import Finding, diagnose
    from kalpha.commissioning.listening import listen
    from kalpha.config.loading import load, pick_rig, require_link
    from kalpha.config.messages import mistake

    settings = load(config)
    name, chosen = pick_rig(config, settings, rig)
    link = require_link(config, name, chosen)
    folder = settings.server.override(data_dir=data_dir).data_dir
    if trust:
        _trust(link, folder, trust)
    heard = asyncio.run(listen(chosen, folder, seconds))
    _print_heard(chosen, heard)
    findings = diagnose(chosen, heard.values) if heard.state != "stale" or not link.ring else []
    if heard.state == "stale":
        findings.append(Finding("opcua", heard.connection.detail))
    if findings:
        sys.stdout.flush()
        lines = (mistake(config, f"rigs.{name}.{key}", message) for key, message in findings)
        raise KalphaError("\n".join(map(str, lines)))
    print("\nNo mistake was found.")


def _trust(link: "OpcUaConfig", data_dir: Path, expected: str) -> None:
    from kalpha.plc import security
    from kalpha.plc.session import FAILURES, Session

    if not link.server_certificate:
        raise KalphaError("--trust saves to opcua.server_certificate. Set that and opcua.security.")
    session = Session(link, data_dir)
    try:
        certificate = asyncio.run(session.server_certificate())
    except FAILURES as error:
        raise KalphaError(f"{link.endpoint}: {session.explain(error)}") from None
    if re.sub(r"[:\s]", "", expected).lower() != security.fingerprint(certificate):
        raise KalphaError(
            f"{link.endpoint}: the server's certificate has the SHA-256 fingerprint "
            f"{security.fingerprint(certificate)}, not the one given. It was not saved."
        )
    write_bytes(link.server_certificate, certificate.public_bytes(security.DER))
    print(f"Saved the server's certificate to {link.server_certificate}.")


def _print_heard(rig: "RigConfig", heard: "Heard") -> None:
    from kalpha.evaporator.conditions import FrameReader, Pause

    link, lost = heard.connection, heard.timeline.lost
    print(f"{link.endpoint}: {link.mode}, security {link.security}\n")
    rows = [
        (name, f"{signal.reading(heard.values[name]):.5g}", signal.unit, f"{heard.rates[name]:.1f}")
        for name, signal in rig.measured.items()
    ]
    print_table([("Signal", "Value", "Unit", "Changes/s"), *rows])
    causes = "".join(f", {count} by {cause}" for cause, count in lost.items())
    facts = [("Frames", f"{heard.frames} at {link.rate:.1f} a second; {lost.total()} lost{causes}")]
    if link.granted_sampling is not None and link.granted_publishing is not None:
        sampling = (
            f"{link.granted_sampling * 1000:g} ms" if link.granted_sampling else "every change"
        )
        publishing = f"{link.granted_publishing * 1000:g} ms"
        facts += [
            (
                "Granted",
                f"sampling {sampling}, publishing {publishing}, queue {link.granted_queue_size}",
            )
        ]
    state = FrameReader(rig).read(heard.values)
    if isinstance(state, Pause):
        facts += [("Not learning", f"{state.detail}; units are best judged on a running rig")]
    else:
        facts += [("Superheat", f"{state.superheat:.1f} K")]
        facts += [("Kα", f"{state.balance:.3f} by the steady energy balance")]
    print()
    print_table([*facts, *(("Warning", warning) for warning in link.warnings)])


def _quoted(text: str) -> str:
    """As a TOML string. Siemens' node ids are full of quotation marks."""
    return json.dumps(text, ensure_ascii=False)

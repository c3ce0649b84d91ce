"""The commands that connect a new rig: init and browse."""

import asyncio
import json
import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from kalpha.cli import options as shared
from kalpha.cli.options import DataDir, RigName, print_table
from kalpha.errors import KalphaError
from kalpha.files import write_bytes
from kalpha.library.layout import Layout, request_for
from kalpha.resources import TEMPLATE

if TYPE_CHECKING:
    from kalpha.devices.opcua.browsing import Variable


@shared.with_layout
def init(
    more: shared.MoreLogs = None,
    out: Annotated[Path, Option("--out", "--config", help="The file to write.")] = Path("rig.toml"),
    rig: Annotated[str, Option(help="The rig's name.")] = "lab",
    endpoint: Annotated[str | None, Option(help="The PLC, like opc.tcp://plc:4840.")] = None,
    log: Annotated[
        list[Path] | None, Option(help="Propose the signals from these logs, or their folder.")
    ] = None,
    refrigerant: Annotated[str | None, Option(help="Like R290. Otherwise it is guessed.")] = None,
    signal: Annotated[
        list[str] | None, Option(help="One that you know, like source_temperature=T1.")
    ] = None,
    *,
    layout: Layout,
) -> None:
    """Write a commented configuration, with the signals of a log or a PLC proposed.

    With neither, it fits `kalpha simulate`.
    """
    from kalpha.config.loading import parse

    logs = shared.logs_of(log, more)
    if out.exists():
        raise KalphaError(f"{out}: exists already. Delete it, or choose another name with --out.")
    if log and endpoint:
        raise KalphaError(
            "Give --log or --endpoint, not both. `kalpha setup` adds the other later."
        )
    if signal and not (log or endpoint):
        raise KalphaError("--signal names a column of --log, or a variable of --endpoint.")
    text = TEMPLATE.read_text(encoding="utf-8").replace("[rigs.demo", f"[rigs.{_key(rig)}")
    if endpoint:
        text = text.replace('"opc.tcp://127.0.0.1:4840"', _quoted(endpoint))
    if refrigerant:
        text = text.replace('"R134a"', _quoted(refrigerant))
    parse(text, out)
    survey, then = None, f"check --config {out}"
    if log or endpoint:
        from kalpha.cli import proposals
        from kalpha.commissioning.proposal.survey import of_log

        if endpoint:
            survey = proposals.survey_plc(endpoint, out)
        elif log:
            request = request_for(logs, layout)
            with shared.reading(request):
                then = shlex.join(
                    ["replay", *map(str, logs), "--config", str(out), *shared.log_flags(request)]
                )
                survey = of_log(request)
    if survey is None:
        write_bytes(out, text.encode())
        print(f"Wrote {out}. Find nodes with `kalpha browse`, then run `kalpha {then}`.")
    elif proposals.write_proposal(survey, out, rig, refrigerant, signal or ()):
        print(f"Wrote {out}. Check what is marked GUESS, then run `kalpha {then}`.")
    else:
        print(
            f"Wrote {out}. Fill in what is marked OPEN, or use `kalpha setup --config {out}`, "
            f"then run `kalpha {then}`."
        )


def browse(
    url: Annotated[str | None, Argument(help="The PLC, like opc.tcp://plc:4840.")] = None,
    search: Annotated[str, Option(help="List only those with this in their path or id.")] = "",
    node: Annotated[
        str | None, Option(help="Start at this node. It lists a long array in full.")
    ] = None,
    limit: Annotated[int, Option(min=1, help="Stop after this many.")] = 500,
    config: Annotated[Path | None, Option(help="Take the endpoint and login from it.")] = None,
    rig: RigName = None,
    data_dir: DataDir = None,
) -> None:
    """List a PLC's variables, elements and fields, with their values and ids ready to paste."""
    from kalpha.config.loading import load, pick_rig
    from kalpha.config.opcua import OpcUaConfig, check_endpoint, check_node
    from kalpha.config.schema import ServerConfig
    from kalpha.devices.opcua.browsing import Unlisted, Variable, index_warnings, variables
    from kalpha.devices.opcua.session import Session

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
    unlisted: list[Unlisted] = []

    async def collect() -> None:
        async with Session(link, folder) as session:
            async for variable in variables(session, node, search):
                if isinstance(variable, Unlisted):
                    unlisted.append(variable)
                else:
                    found.append(variable)
                if len(found) > limit:
                    return

    asyncio.run(collect())
    gaps = [
        f"The server would not list all that is below {gap.path!r} ({gap.status})."
        for gap in unlisted
    ]
    if gaps and not found:
        raise KalphaError("\n".join(f"{link.endpoint}: {gap}" for gap in gaps))
    if found:
        rows = [(v.path, v.type, v.value, _keys(v)) for v in sorted(found[:limit], key=_by_path)]
        print_table([("Variable", "Type", "Value", "For the configuration"), *rows])
    elif search:
        print(f"No variable has {search!r} in its path or id.")
    else:
        print("No variables are there.")
    if len(found) > limit:
        print(f"Stopped at {limit}. Narrow it with --search or --node, or raise --limit.")
    for remark in *gaps, *index_warnings(variable.node for variable in found):
        print(remark, file=sys.stderr)


def _by_path(variable: "Variable") -> list[str]:
    """So that element 10 comes after element 9."""
    pieces = re.split(r"(\d+)", variable.path)
    return [piece.zfill(12) if piece.isdigit() else piece for piece in pieces]


def _keys(variable: "Variable") -> str:
    keys = [f"node = {_quoted(variable.node)}"]
    if variable.element is not None:
        keys.append(f"index = {variable.element}")
    if variable.field is not None:
        keys.append(f"field = {_quoted(variable.field)}")
    return ", ".join(keys)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _quoted(text: str) -> str:
    """As a TOML string. Siemens' node ids are full of quotation marks."""
    return json.dumps(text, ensure_ascii=False)

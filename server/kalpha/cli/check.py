"""The command `check`."""

import asyncio
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from kalpha.cli import options as shared
from kalpha.cli.options import ConfigFile, DataDir, RigName, log_request
from kalpha.errors import KalphaError
from kalpha.files import write_bytes

if TYPE_CHECKING:
    from kalpha.config.opcua import OpcUaConfig


def check(
    config: ConfigFile,
    more: shared.MoreLogs = None,
    rig: RigName = None,
    seconds: Annotated[float, Option(min=0.5, max=600, help="How long to listen.")] = 3.0,
    trust: Annotated[
        str | None,
        Option(help="Save the server's certificate, if it has this SHA-1 or SHA-256 fingerprint."),
    ] = None,
    data_dir: DataDir = None,
    log: Annotated[list[Path] | None, Option(help="Check these logs, and not the PLC.")] = None,
    encoding: shared.Encoding = None,
    separator: shared.Separator = None,
    decimal: shared.Decimal = None,
    date_order: shared.DateOrder = None,
    sheet: shared.Sheet = None,
    all_sheets: shared.AllSheets = False,
    heading_row: shared.HeadingRow = None,
) -> None:
    """Diagnose the connection or read a log, show the signals, and look for the usual mistakes."""
    import tomlkit

    from kalpha.cli.checking import check_log, conclude, print_server, print_signals
    from kalpha.commissioning.listening import listen
    from kalpha.commissioning.physics.diagnosis import Finding, diagnose
    from kalpha.config.loading import load, pick_rig, require_link

    settings = load(config)
    name, chosen = pick_rig(config, settings, rig)
    if logs := shared.logs_of(log, more):
        request = log_request(
            logs,
            encoding,
            separator,
            decimal,
            date_order,
            sheet,
            heading_row,
            all_sheets=all_sheets,
        )
        check_log(config, request, (name, chosen))
        return
    link = require_link(config, name, chosen)
    folder = settings.server.override(data_dir=data_dir).data_dir
    if trust:
        _trust(link, folder, trust)
    heard = asyncio.run(listen(name, chosen, folder, seconds))
    print_server(heard, link, f"rigs.{tomlkit.key(name).as_string()}.opcua")
    if heard.failures and not heard.values:
        sys.stdout.flush()
        raise KalphaError(f"{link.endpoint}: {heard.failures[0].message}")
    findings = [Finding("opcua", problem) for problem in heard.problems]
    warned = False
    if heard.values:
        warned = print_signals(heard, chosen)
        findings = diagnose(chosen, heard.values) + findings
    conclude(config, name, findings, warned=warned)


def _trust(link: "OpcUaConfig", data_dir: Path, expected: str) -> None:
    from kalpha.devices.opcua import endpoints
    from kalpha.devices.opcua.failures import FAILURES, explain
    from kalpha.devices.opcua.session import Session

    if not link.server_certificate:
        raise KalphaError("--trust saves to opcua.server_certificate. Set that and opcua.security.")
    try:
        offered = asyncio.run(Session(link, data_dir).discover())
        certificate = endpoints.configured(offered, link).certificate()
    except FAILURES as error:
        raise KalphaError(f"{link.endpoint}: {explain(error)}") from None
    # Tools part the digits in many ways, and Windows' dialog copies an invisible mark with them.
    digits = re.sub(r"[-:\s\u200e]", "", expected).lower()
    if digits not in (certificate.sha1, certificate.sha256):
        raise KalphaError(
            f"{link.endpoint}: the server's certificate has {certificate.fingerprints}, not the "
            "one given. It was not saved."
        )
    write_bytes(link.server_certificate, certificate.der)
    print(f"Saved the server's certificate to {link.server_certificate}.")

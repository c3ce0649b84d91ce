"""The command `check`."""

import asyncio
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from kalpha.cli import options as shared
from kalpha.cli.options import ConfigFile, DataDir, RigName
from kalpha.errors import KalphaError
from kalpha.files import write_bytes
from kalpha.library.layout import Layout, request_for

if TYPE_CHECKING:
    from kalpha.config.opcua import OpcUaConfig
    from kalpha.config.schema import RigConfig
    from kalpha.devices.opcua.probe import Heard
    from kalpha.devices.probe import Probed


@shared.with_layout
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
    log: Annotated[list[Path] | None, Option(help="Check these logs, and not the devices.")] = None,
    *,
    layout: Layout,
) -> None:
    """Diagnose the connection or read a log, show the signals, and look for the usual mistakes."""
    from kalpha.cli.check_report import check_log
    from kalpha.config.loading import load, pick_rig, require_devices

    settings = load(config)
    name, chosen = pick_rig(config, settings, rig)
    if logs := shared.logs_of(log, more):
        check_log(config, request_for(logs, layout), (name, chosen))
        return
    require_devices(config, name, chosen)
    folder = settings.server.override(data_dir=data_dir).data_dir
    if trust:
        _trust(chosen.opcua, folder, trust)
    _check_devices(config, name, chosen, folder, seconds)


def _check_devices(
    config: Path, name: str, rig: "RigConfig", data_dir: Path, seconds: float
) -> None:
    import tomlkit

    from kalpha.cli import check_report as report
    from kalpha.commissioning.physics.diagnosis import Finding, diagnose
    from kalpha.config.devices import OPCUA

    heard, probed = asyncio.run(_listen(name, rig, data_dir, seconds))
    values: dict[str, float] = {}
    findings, facts, warned = [], [], False
    if heard and rig.opcua:
        report.print_server(heard, rig.opcua, f"rigs.{tomlkit.key(name).as_string()}.opcua")
        if heard.failures and not (heard.values or probed):
            sys.stdout.flush()
            raise KalphaError(f"{rig.opcua.endpoint}: {heard.failures[0].message}")
        findings += [Finding(OPCUA, problem) for problem in heard.problems]
        if heard.values:
            report.print_signals(heard, rig.as_seen_by(OPCUA))
            values, facts = dict(heard.values), report.link_facts(heard, rig.opcua)
            warned = bool(heard.connection.warnings or heard.lost or heard.mixed)
    for device in probed:
        warned |= report.print_device(device, rig)
        values |= device.values
        if device.problem:
            findings.append(Finding(f"devices.{device.name}", device.problem))
    warned |= report.print_state(rig, values, facts)
    if values.keys() >= rig.measured.keys():
        findings = diagnose(rig, values) + findings
    report.conclude(config, name, findings, warned=warned)


async def _listen(
    name: str, rig: "RigConfig", data_dir: Path, seconds: float
) -> tuple["Heard | None", list["Probed"]]:
    """To all devices at once, so that their values are of the same state of the rig."""
    from kalpha.config.devices import OPCUA
    from kalpha.devices.opcua.probe import listen
    from kalpha.devices.probe import probe

    others = [device for device in rig.device_names if device != OPCUA]
    probing = asyncio.gather(*(probe(name, rig, device, data_dir, seconds) for device in others))
    heard = None
    if OPCUA in rig.device_names:
        heard = await listen(name, rig.as_seen_by(OPCUA), data_dir, seconds)
    return heard, await probing


def _trust(link: "OpcUaConfig | None", data_dir: Path, expected: str) -> None:
    from kalpha.devices.opcua import endpoints
    from kalpha.devices.opcua.failures import FAILURES, explain
    from kalpha.devices.opcua.session import Session

    if not (link and link.server_certificate):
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

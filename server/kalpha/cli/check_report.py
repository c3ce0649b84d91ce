"""What `kalpha check` prints."""

import math
import sys
from pathlib import Path

from kalpha.cli.options import print_table, reading
from kalpha.commissioning.physics.diagnosis import Finding
from kalpha.commissioning.physics.judgement import judge
from kalpha.config.messages import mistake
from kalpha.config.opcua import OpcUaConfig
from kalpha.config.schema import RigConfig
from kalpha.devices.opcua.failures import Step
from kalpha.devices.opcua.probe import Heard
from kalpha.devices.opcua.server import Server, settings_for, settings_unseen
from kalpha.devices.probe import Probed
from kalpha.errors import KalphaError
from kalpha.evaporator.conditions import FrameReader, needed_signals
from kalpha.evaporator.pauses import Pause
from kalpha.logs.alignment import OTHER_UNIT
from kalpha.logs.channels import Request
from kalpha.offline.sources import Named, Source

# Beyond this many seconds, a clock's offset is worth a word.
_CLOCK_OFF = 300


def print_server(heard: Heard, config: OpcUaConfig, table: str) -> None:
    """`table` is the name of the rig's `opcua` table."""
    link, server = heard.connection, heard.server
    print(f"{link.endpoint}: {link.mode}, security {link.security}\n")
    facts = _server_facts(server, config)
    steps = [failure.step for failure in heard.failures if failure.step]
    if steps:
        facts.append(("Handshake", f"failed at {steps[0]}"))
    if facts:
        print_table(facts)
    lines = settings_for(server.endpoints, config)
    if not server.endpoints and {Step.DISCOVERY, Step.CHANNEL} & set(steps):
        lines = settings_unseen(config)
    if lines:
        aim = "To connect" if steps else "A safer link is on offer. For it"
        print(f"\n{aim}, put this under [{table}]:\n")
        print("\n".join(f"    {line}" for line in lines))
    elif server.endpoints and not any(endpoint.is_supported for endpoint in server.endpoints):
        print("\nkalpha supports none of these. Allow Basic256Sha256 on the PLC.")


def print_signals(heard: Heard, rig: RigConfig) -> None:
    rows = [
        (name, f"{signal.reading(heard.values[name]):.5g}", signal.unit, f"{heard.rates[name]:.1f}")
        for name, signal in rig.measured.items()
    ]
    print()
    print_table([("Signal", "Value", "Unit", "Changes/s"), *rows])


def link_facts(heard: Heard, config: OpcUaConfig) -> list[tuple[str, str]]:
    link, lost = heard.connection, heard.lost
    is_counted = lost or config.counter or config.ring
    losses = f"{lost.total()} lost" if is_counted else "without a counter, losses are not known"
    frames = f"{heard.frames} at {link.rate:.1f} a second; {losses}"
    frames += "".join(f", {count} by {cause}" for cause, count in lost.items())
    if heard.mixed:
        frames += f"; {heard.mixed} may mix two cycles"
    facts = [("Frames", frames)]
    if link.granted_sampling is not None and link.granted_publishing is not None:
        sampling = _ms(link.granted_sampling) if link.granted_sampling else "every change"
        publishing, queue = _ms(link.granted_publishing), link.granted_queue_size
        facts.append(("Granted", f"sampling {sampling}, publishing {publishing}, queue {queue}"))
    return [*facts, *(("Warning", warning) for warning in link.warnings)]


def print_device(device: Probed, rig: RigConfig) -> bool:
    """Returns whether it has shown anything that is not as it should be."""
    pace = f", a frame every {device.step:.3g} s" if device.step else ""
    print(f"\n{device.name}: {device.connection.mode}, {device.connection.endpoint}{pace}")
    signals = [
        (name, f"{rig.signals[name].reading(value):.5g}", rig.signals[name].unit)
        for name, value in device.values.items()
    ]
    if signals:
        print()
        print_table([("Signal", "Value", "Unit"), *signals])
    for table in device.tables:
        print(f"\n{table.title}:")
        print_table(table.rows)
    warnings = [*device.connection.warnings, *([device.remark] if device.remark else [])]
    if warnings:
        print()
        print_table([("Warning", warning) for warning in warnings])
    return bool(warnings)


def print_state(rig: RigConfig, values: dict[str, float], facts: list[tuple[str, str]]) -> bool:
    """What these raw values say of the evaporator, after `facts`. Returns whether nothing could be
    learned from them."""
    if not values:
        return True
    state = FrameReader(rig).read(dict.fromkeys(rig.measured, math.nan) | values)
    if unheard := sorted(needed_signals(rig) & (rig.measured.keys() - values.keys())):
        found = [("Kα", f"is not known without {', '.join(unheard)}")]
    elif isinstance(state, Pause):
        found = [("Not learning", f"{state.detail}; units are best judged on a running rig")]
    else:
        found = [
            ("Superheat", f"{state.superheat:.1f} K"),
            ("Kα", f"{state.balance:.3f} by the steady energy balance"),
        ]
    print()
    print_table([*facts, *found])
    return isinstance(state, Pause)


def check_log(config: Path, request: Request, named: Named) -> None:
    rig = named[1]
    with reading(request):
        source = Source(request, named)
    judgement = judge(rig, source.sample(), source.stated_units)
    notes = [note for note in request.notes if not note.startswith(OTHER_UNIT)]
    print(f"{request.title}:", *notes, "", sep="\n")
    rows = [
        (name, signal.column or name, f"{signal.reading(judgement.values[name]):.5g}", signal.unit)
        for name, signal in rig.measured.items()
    ]
    print_table([("Signal", "Column", "In a typical row", "Unit"), *rows])
    print()
    print_table(judgement.facts)
    for remark in *judgement.unusual, *judgement.remarks:
        print(f"\n{remark}")
    stated = [note.removeprefix("Warning: ") for note in request.notes if note not in notes]
    findings = [*(Finding("signals", note) for note in stated), *judgement.findings]
    doubts = [*judgement.unusual, *judgement.remarks, *(n for n in notes if "Warning: " in n)]
    conclude(config, named[0], findings, warned=bool(doubts) or isinstance(judgement.state, Pause))


def conclude(config: Path, rig: str, findings: list[Finding], *, warned: bool) -> None:
    if findings:
        sys.stdout.flush()
        lines = (mistake(config, f"rigs.{rig}.{key}", message) for key, message in findings)
        raise KalphaError("\n".join(map(str, lines)))
    if warned:
        print("\nIt can run, but look into what is said above.")
    else:
        print("\nNo mistake was found.")


def _server_facts(server: Server, config: OpcUaConfig) -> list[tuple[str, str]]:
    facts = [("Server", server.product)] if server.product else []
    for endpoint in server.endpoints:
        text = f"{endpoint}; logins: {', '.join(endpoint.logins) or 'none'}"
        if endpoint.fits(config):
            text += " (configured)"
        elif not endpoint.is_supported:
            text += " (not supported)"
        if ("Offers", text) not in facts:
            facts.append(("Offers", text))
    if certificate := server.certificate:
        facts.append(("Certificate", f"SHA-1 {certificate.sha1}"))
        facts.append(("", f"SHA-256 {certificate.sha256}"))
    limits = [f"{most} {thing}" for thing, most in server.limits.items()]
    if server.fastest_sampling:
        limits.append(f"sampling every {_ms(server.fastest_sampling)}")
    for start in range(0, len(limits), 3):
        facts.append(("" if start else "Limits", ", ".join(limits[start : start + 3])))
    if server.clock_offset is not None:
        facts.append(("Clock", _clock(server.clock_offset)))
    return facts


def _clock(offset: float) -> str:
    size, side = abs(offset), "ahead of" if offset > 0 else "behind"
    if size < _CLOCK_OFF:
        return f"{size:.2f} s {side} this computer's"
    amount = f"{size / 3600:.1f} h" if size >= 3600 else f"{size / 60:.0f} min"
    return f"{amount} {side} this computer's. Rig time is not affected; certificates' dates may be"


def _ms(seconds: float) -> str:
    return f"{seconds * 1000:g} ms"

"""Whether each signal of a live rig has a device that can read it. A log needs none of this."""

from kalpha.config.devices import OPCUA
from kalpha.config.fields import KeyMistake
from kalpha.config.kinds import KINDS
from kalpha.config.schema import RigConfig
from kalpha.config.signals import SignalConfig
from kalpha.errors import suggest

NO_DEPLOYMENT = "maps are deployed over OPC UA only, and this rig reads no signal that way"


def check_wiring(rig: RigConfig) -> None:
    if not (rig.opcua or rig.devices):
        raise KeyMistake(
            "opcua",
            'is missing. Add it, with endpoint = "opc.tcp://plc:4840". For a growing file, Modbus '
            "or posted frames, add a table `devices` instead",
        )
    for name, signal in rig.signals.items():
        try:
            if name != "time" or signal.device:
                _check_signal(rig, signal)
        except KeyMistake as error:
            raise KeyMistake(f"signals.{name}.{error.key}", str(error)) from None
    if rig.opcua and (ring := rig.opcua.ring):
        for name in rig.as_seen_by(OPCUA).measured:
            if ring.signals.count(name) != 1:
                raise KeyMistake(
                    "opcua.ring.signals", f"must name {name!r} once, at its place in the PLC's slot"
                )
    if rig.deploy and OPCUA not in rig.device_names:
        raise KeyMistake("deploy", f"{NO_DEPLOYMENT}. Remove this table, and export the map")


def _check_signal(rig: RigConfig, signal: SignalConfig) -> None:
    device, known = rig.device_of(signal), [*([OPCUA] if rig.opcua else []), *rig.devices]
    choices = f"Choose from {', '.join(known)}"
    if device is None:
        raise KeyMistake("device", f"is missing. {choices}")
    if device not in known:
        raise KeyMistake("device", f"there is no {device!r}. {suggest(device, known, choices)}")
    table = rig.devices.get(device)
    keys = {OPCUA: ("node",)} | {kind: each.SIGNAL_KEYS for kind, each in KINDS.items()}
    own = keys[table.kind if table else OPCUA]
    for kind, theirs in keys.items():
        for key in theirs:
            if key not in own and getattr(signal, key) is not None:
                way_out = "Remove it, or give the signal a `device` of that kind"
                raise KeyMistake(key, f"is for {kind}, and the device is {device!r}. {way_out}")
    if table:
        table.check_signal(signal)
    elif rig.opcua and not rig.opcua.ring and signal.node is None:
        other = ". For another device's signal, give its `device`" if rig.devices else ""
        raise KeyMistake(
            "node",
            f"is missing, and a live rig needs it. `kalpha browse` lists a server's nodes{other}",
        )

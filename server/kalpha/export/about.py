"""What every export says of itself: its origin, units and range."""

import re
import textwrap
import unicodedata
from collections.abc import Collection

from kalpha.config.estimator import InputConfig
from kalpha.config.schema import run_time_axis
from kalpha.config.signals import flow_in_use
from kalpha.maps.modelfile import ModelFile

RUN_TIME = (
    "Count run_time from the compressor's start or the end of the last defrost, whichever is "
    "later. Hold it at 0 while the compressor stands and during a defrost. At 0 the map is that "
    "of the clean evaporator."
)
_SPELT = str.maketrans(
    {
        "±": "+-",
        "α": "alpha",
        "σ": "sigma",
        "°": "deg",
        "µ": "u",
        "ä": "ae",
        "ö": "oe",
        "ü": "ue",
        "ß": "ss",
    }
)


def axis_label(axis: InputConfig) -> str:
    return f"{axis.signal} ({axis.unit})" if axis.unit else axis.signal


def input_description(axis: InputConfig) -> str:
    return f"{harmless(axis_label(axis))}, clamped to {axis.range[0]!r} .. {axis.range[1]!r}"


def facts(model: ModelFile) -> list[str]:
    """The sentences at the head of every export but the model file itself."""
    evaporator, origin = model.evaporator, model.snapshot or model.imported_from
    lines = [f"Kα map of the rig {model.rig} on {evaporator.refrigerant}, made by kalpha."]
    if origin:
        taken = f"{origin.created_at:%Y-%m-%d %H:%M:%S %Z}"
        lines.append(f"Snapshot {origin.id}: {origin.name}. Taken {taken} by {origin.actor}.")
        if origin.note:
            lines.append(f"Note: {origin.note}")
    lines.append(f"Verdict: {model.verdict}")
    if model.systematic:
        lines.append(f"Not in its std: {str(model.systematic).replace('±', 'up to ')}.")
    visited = sum(seconds > 0 for seconds in model.data.seconds)
    lines += [
        f"Learned from {sum(model.data.seconds):.0f} s of data near {visited} of {model.gp.size} "
        "grid points. Where its std is large the map is a guess.",
        f"Kα has no unit. It scales alpha x area = {evaporator.alpha * evaporator.area:.6g} W/K.",
    ]
    if derived := flow_in_use(model.side.signals, evaporator):
        lines.append(f"The mass flow was not measured, but derived by {derived.method}.")
    lines += [
        f"Input {number}: {axis_label(axis)} from {axis.range[0]!r} to {axis.range[1]!r}."
        for number, axis in enumerate(model.gp.inputs, 1)
    ]
    if run_time_axis(model.gp, model.side.signals) is not None:
        lines.append(RUN_TIME)
    return [*lines, "Inputs beyond their range are to be clamped to it."]


def harmless(text: str) -> str:
    """One line of ASCII that cannot end a comment, a string or a cell in any of our formats."""
    plain = unicodedata.normalize("NFKD", text.translate(_SPELT).replace("**", "^"))
    plain = "".join(c for c in plain if not unicodedata.combining(c))
    return " ".join(re.sub(r"[^A-Za-z0-9_.:()%/=+^-]|/(?=/)", " ", plain).split())


def distinct(names: list[str], taken: Collection[str]) -> list[str]:
    """The names, with underscores added to each that is taken or has come before."""
    given: list[str] = []
    for name in names:
        while name in taken or name in given:
            name += "_"
        given.append(name)
    return given


def comment(model: ModelFile, prefix: str, *more: str) -> str:
    """The facts, and then `more`, with the prefix on each line."""
    lines = (line for fact in (*facts(model), *more) for line in textwrap.wrap(harmless(fact), 92))
    return "".join(f"{prefix}{line}\n" for line in lines)

"""A draft out of a file that exists, which need not be complete."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError

from kalpha.commissioning.proposal.draft import RESTS_ON, Choice, Draft, Input, Setting
from kalpha.commissioning.proposal.survey import Survey
from kalpha.config import units
from kalpha.config.loading import parse, tables
from kalpha.config.messages import explain
from kalpha.config.signals import FLOWS
from kalpha.errors import KalphaError
from kalpha.logs.channels import fold

GUESS = "# GUESS: "
# Where the settings are marked that follow the choice of a signal.
_FOLLOWING: dict[Setting, tuple[str, str]] = {
    "sizes": ("evaporator", "area"),
    "inputs": ("gp", "inputs"),
}
ON_A_PLC = ("node", "index", "field")


def unit_of(keys: Mapping[str, Any]) -> str:
    unit = str(keys.get("unit", ""))
    gauge = f"{units.split_gauge(unit)[0]}g"
    return gauge if keys.get("gauge") and units.says_its_zero(gauge) else unit


def tag_at(survey: Survey, role: str, keys: Mapping[str, Any]) -> str | None:
    """The tag that a signal of a file names, if the survey has it."""
    if survey.link is not None:
        place = {key: keys[key] for key in ON_A_PLC if key in keys}
        return next((tag.name for tag in survey.tags.values() if place in tag.places), None)
    column = keys.get("column", role)
    column = fold(f"column {column}" if isinstance(column, int) else str(column))
    spellings = (
        (tag.name, fold(str(p["column"]))) for tag in survey.tags.values() for p in tag.places
    )
    return next((name for name, spelling in spellings if spelling == column), None)


def rig_table(text: str, path: Path, name: str | None) -> tuple[str, dict[str, Any]]:
    """One rig as it is written, which need not be complete. A name that is new gets nothing."""
    rigs = tables(text, path).get("rigs", {})
    if not isinstance(rigs, dict) or not all(isinstance(rig, dict) for rig in rigs.values()):
        raise KalphaError(f"{path}: rigs: must be tables, like [rigs.lab].")
    if name is None and len(rigs) > 1:
        raise KalphaError(f"{path}: has several rigs. Choose with --rig from {', '.join(rigs)}.")
    name = name or next(iter(rigs), "lab")
    return name, rigs.get(name, {})


def draft_of(survey: Survey, text: str, path: Path, name: str) -> Draft:
    """What a file says counts as chosen. A signal that the survey lacks is proposed anew."""
    rig = rig_table(text, path, name)[1]
    try:
        draft = _read(survey, name, rig)
    except ValidationError as error:
        raise explain(path, error) from None
    except (AttributeError, TypeError):
        parse(text, path)  # which names the key that has the wrong kind of value
        raise
    document: Any = tomlkit.parse(text)
    for role, choice in draft.signals.items():  # an earlier guess stays one until it is confirmed
        choice.doubt = _doubt(document["rigs"][name]["signals"][role])
    for setting, (table, key) in _FOLLOWING.items():
        if setting in draft.chosen and _doubt(document["rigs"][name][table][key]).startswith(
            RESTS_ON
        ):
            draft.chosen.remove(setting)
    return draft


def _doubt(item: Any) -> str:
    trivia = getattr(item, "trivia", None)
    return str(trivia.comment.partition(GUESS)[2].strip()) if trivia else ""


def _read(survey: Survey, name: str, rig: dict[str, Any]) -> Draft:
    evaporator, link = rig.get("evaporator", {}), rig.get("opcua", {})
    derived, axes = evaporator.get("derived_flow", {}), rig.get("gp", {}).get("inputs")
    signals = {}
    for role, keys in rig.get("signals", {}).items():
        if tag := tag_at(survey, role, keys):
            numbers = {key: keys[key] for key in ("scale", "offset") if key in keys}
            signals[role] = Choice(tag=tag, unit=unit_of(keys), **numbers)
    counter = link.get("counter", {})
    counter = tag_at(survey, "", {"node": counter} if isinstance(counter, str) else counter)
    sizes = ("refrigerant", "area", "alpha", "min_superheat", "min_mass_flow", "source_fluid")
    given = {key: evaporator.get(key) for key in sizes} | {
        "cycle": rig.get("cycle"),
        "counter": counter if survey.link is not None else None,
        "flow": derived
        and ("meter" if {*FLOWS} & {*rig.get("signals", {})} else derived.get("method")),
        **{key: derived[key] for key in Draft.model_fields if key in derived},
        "has_fixed_source_flow": "source_mass_flow" in derived,
        "inputs": axes and [{k: v for k, v in a.items() if k in Input.model_fields} for a in axes],
    }
    given = {key: value for key, value in given.items() if value or value == 0}
    chosen = set(given) & {"cycle", "counter", "flow", "displacement", "inputs", "source_fluid"}
    chosen |= {  # also what its method leaves at the default
        "source": {"brine"},
        "power": {"heat_loss"},
        "polynomial": {"polynomial"},
    }.get(derived.get("method"), {"brine"} & set(given))
    if {"area", "alpha"} <= set(given):
        chosen.add("sizes")
    if "steady_rows" in rig:
        given["steady_rows"] = rig["steady_rows"]
        chosen.add("steady_rows")
    in_file = [role for role in rig.get("signals", {}) if role != "time"]
    return Draft.model_validate(
        given | {"rig": name, "signals": signals, "chosen": chosen, "in_file": in_file}
    )

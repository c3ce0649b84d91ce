"""A draft out of a file that exists, which need not be complete."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ValidationError

from kalpha.commissioning.draft import Choice, Draft, Input
from kalpha.commissioning.survey import Survey
from kalpha.config import units
from kalpha.config.loading import parse, tables
from kalpha.config.messages import explain
from kalpha.errors import KalphaError
from kalpha.logs.channels import fold

GUESS = "# GUESS: "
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
        trivia = getattr(document["rigs"][name]["signals"][role], "trivia", None)
        choice.doubt = trivia.comment.partition(GUESS)[2].strip() if trivia else ""
    return draft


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
    sizes = ("refrigerant", "area", "alpha", "min_superheat", "min_mass_flow")
    given = {key: evaporator.get(key) for key in sizes} | {
        "cycle": rig.get("cycle"),
        "counter": counter if survey.link is not None else None,
        "flow": derived.get("method"),
        "displacement": derived.get("displacement"),
        "speed": derived.get("speed"),
        "inputs": axes and [{k: v for k, v in a.items() if k in Input.model_fields} for a in axes],
    }
    given = {key: value for key, value in given.items() if value}
    chosen = set(given) & {"refrigerant", "cycle", "counter", "flow", "displacement", "inputs"}
    if {"area", "alpha"} <= set(given):
        chosen.add("sizes")
    if "steady_rows" in rig:
        given["steady_rows"] = rig["steady_rows"]
        chosen.add("steady_rows")
    in_file = [role for role in rig.get("signals", {}) if role != "time"]
    return Draft.model_validate(
        given | {"rig": name, "signals": signals, "chosen": chosen, "in_file": in_file}
    )

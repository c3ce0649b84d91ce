"""A draft as a commented file, new or on top of one that exists."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
import tomlkit.items

from kalpha.commissioning.proposal.draft import Answers, Choice, Draft, Setting
from kalpha.commissioning.proposal.existing_file import GUESS, ON_A_PLC, tag_at, unit_of
from kalpha.commissioning.proposal.survey import Survey
from kalpha.config import units
from kalpha.config.flow import SOURCE_FLOWS
from kalpha.config.loading import parse
from kalpha.config.patching import spelt
from kalpha.config.schema import RigConfig
from kalpha.config.signals import FLOWS
from kalpha.maps.learned import Array

_NEW = """\
# kalpha's configuration for {name}, proposed from {title}.
# Check each line marked GUESS. One marked OPEN needs your choice before the file can be used.
# The manual, which the dashboard links to, lists every key under Configuration.

[rigs.{rig}]
cycle = ""  # rig time from one frame to the next
{link}
[rigs.{rig}.signals]
# Pressures are absolute unless the unit says gauge, as "barg" does. Integers may need scale = 0.1.
# With accuracy = "0.2 K" or "1 %", the map also states what your sensors can be off by.

[rigs.{rig}.evaporator]
refrigerant = ""
# Kα multiplies area × alpha, so only their product matters. It is chosen to put Kα near 1.
area = ""
alpha = ""

[rigs.{rig}.gp]
# What Kα depends on: one to four signals. Cover the whole range in which the rig will run.
# These ranges are for the signals above. If you change one, `kalpha check` says if they still fit.
inputs = []
prior_mean = 1.0  # Kα where there is no data
prior_std = 0.5  # how far from that it may be
"""
_DEPLOY = """
# kalpha only reads the PLC, unless this table names the nodes that take a map.
# [rigs.{rig}.deploy]
# coefficients = "nsu=urn:plc;s=MapCoefficients"
# checksum = "nsu=urn:plc;s=MapChecksum"
# version = "nsu=urn:plc;s=MapVersion"
# active_version = "nsu=urn:plc;s=MapActiveVersion"
# require = "verified"  # any other map is refused, unless a reason is given
"""
LOGGER = "logger"
_OPEN, _CANDIDATE = "OPEN: ", " = {"
_OF_THE_FLOW: tuple[Setting, ...] = "flow", "displacement", "brine", "heat_loss", "polynomial"
# Of the `opcua` table: those that say how to get in. The others stay as a file has them.
LOGIN_KEYS = (
    "endpoint",
    "security",
    "security_mode",
    "server_certificate",
    "server_ca",
    "client_certificate",
    "client_key",
    "username",
    "password_env",
    "password_file",
    "allow_unencrypted_password",
)


def write(survey: Survey, draft: Draft, existing: str | None = None) -> str:
    """All of `existing` that the draft does not change stays as it is, with its comments."""
    document: Any = tomlkit.parse(existing or "")
    if draft.rig not in document.get("rigs", {}):
        document = tomlkit.parse((f"{existing}\n" if existing else "") + _new(survey, draft))
    rig, doubts = document["rigs"][draft.rig], draft.doubts
    _set(rig, "cycle", draft.cycle, doubts.get("cycle"), default="10 ms")
    _set(rig, "steady_rows", draft.steady_rows, doubts.get("steady_rows"), default=False)
    if "inputs" not in draft.chosen:  # no one has said that the rig can run at the ranges' ends
        _set(rig, "plan", "nearby")
    if survey.link is not None:
        link = rig.setdefault("opcua", {})
        for key in LOGIN_KEYS:
            _set(link, key, survey.link.get(key))
        if draft.counter and "ring" not in link:
            place = survey.tags[draft.counter].place
            _set(link, "counter", place if len(place) > 1 else place["node"], doubts.get("counter"))
        else:
            _set(link, "counter", None)
    if draft.follow and survey.logger:
        devices = rig.setdefault("devices", {})
        _set(devices, LOGGER, _plain(devices.get(LOGGER, {})) | survey.logger)
    _signals(rig.setdefault("signals", {}), survey, draft)
    _evaporator(rig.setdefault("evaporator", {}), draft)
    _inputs(rig.setdefault("gp", {}), draft)
    text = str(tomlkit.dumps(document))
    if existing:
        return text
    # An empty line before each table, and none within one.
    return re.sub(r"\n(?=\[|# kalpha only)", "\n\n", re.sub(r"\n+", "\n", text))


def rig_of(
    survey: Survey, draft: Draft, existing: str | None = None, path: Path = Path("rig.toml")
) -> RigConfig:
    return parse(write(survey, draft, existing), path).rigs[draft.rig]


def columns_of(survey: Survey, draft: Draft) -> dict[str, Array]:
    return {role: survey.tags[c.tag].values for role, c in draft.signals.items() if c.tag}


def stated_units(survey: Survey, draft: Draft) -> set[str]:
    """The signals that are read in the unit that their tag states."""
    stated = {role: survey.tags[c.tag].unit for role, c in draft.signals.items() if c.tag}
    return {
        r for r, unit in stated.items() if unit and not units.differ(unit, draft.signals[r].unit)
    }


def _new(survey: Survey, draft: Draft) -> str:
    rig, is_live = tomlkit.key(draft.rig).as_string(), survey.link is not None
    link = f"\n[rigs.{rig}.opcua]\n" if is_live else ""
    if draft.follow:
        link = f"\n[rigs.{rig}.devices]\n"
    text = _NEW.format(
        name=_printable(draft.title or draft.rig),
        title=_printable(survey.title),
        rig=rig,
        link=link,
    )
    return text + _DEPLOY.format(rig=rig) if is_live else text


def _signals(table: Any, survey: Survey, draft: Draft) -> None:
    _forget_open(table)
    for role in [role for role in table if role not in draft.signals]:
        if role != "time":  # a log's, which a live rig has no use for
            del table[role]
    for role, choice in draft.signals.items():
        if choice.state == "open" or not choice.tag:
            _set(table, role, None)
            if choice.state == "guess" and not draft.in_file and hasattr(table, "add"):
                table.add(_comment(f"Left out: {role}. {choice.doubt}."))
        else:
            keys = _keys(survey, choice.tag, choice, table.get(role, {}), role)
            if draft.follow:
                keys = {"device": LOGGER} | keys
            _set(table, role, keys, choice.doubt)
    for role in draft.open if hasattr(table, "add") else ():
        choice = draft.signals[role]
        table.add(_comment(f"{_OPEN}{role}: {choice.doubt}. Fill in a line like these:"))
        for name in list(filter(None, [choice.tag, *choice.others]))[:5]:
            own = (
                choice if name == choice.tag else Choice(unit=survey.tags[name].unit or choice.unit)
            )
            table.add(
                _comment(f"{role} = {_inline(_keys(survey, name, own, {}, role)).as_string()}")
            )
        if not (choice.tag or choice.others):
            place = "column" if survey.link is None else "node"
            table.add(_comment(f'{role} = {{ {place} = "", unit = "" }}'))


def _forget_open(table: Any) -> None:
    """Take out the comments that an earlier draft left for its open signals."""
    body, role = getattr(getattr(table, "value", None), "body", []), None
    for index, (key, item) in enumerate(body):
        text = item.as_string().strip().removeprefix("# ") if key is None else ""
        if text.startswith(_OPEN):
            role = text.removeprefix(_OPEN).partition(":")[0]
        elif not (role and text.startswith(role + _CANDIDATE)):
            continue
        body[index] = None, tomlkit.ws("")


def _keys(
    survey: Survey, tag: str, choice: Choice, before: Mapping[str, Any], role: str
) -> dict[str, Any]:
    keys = {key: _plain(value) for key, value in before.items()}
    if not keys or tag_at(survey, role, keys) != tag:
        replaced: tuple[str, ...] = ON_A_PLC if survey.link is not None else ("column",)
        before_in = units.split_gauge(unit_of(keys)), keys.get("scale", 1)
        if before_in != (units.split_gauge(choice.unit), choice.scale):
            replaced = (*ON_A_PLC, "column")  # a log and a PLC share a signal only in one unit
        keys = survey.tags[tag].place | {k: v for k, v in keys.items() if k not in replaced}
    if unit_of(keys) != choice.unit:
        keys.pop("gauge", None)
        keys["unit"] = choice.unit
    for key, value, default in ("scale", choice.scale, 1), ("offset", choice.offset, 0):
        if keys.get(key, default) != value:
            keys[key] = value
    return keys


def _evaporator(table: Any, draft: Draft) -> None:
    is_answered = draft.answers != Answers()  # that takes an earlier guess's mark away
    doubt = draft.doubts.get("refrigerant", "" if is_answered else None)
    _set(table, "refrigerant", draft.refrigerant, doubt)
    _set(
        table,
        "area",
        draft.area,
        draft.doubts.get("sizes", None if "sizes" in draft.chosen else ""),
    )
    for key in "alpha", "min_superheat", "min_mass_flow":
        _set(table, key, getattr(draft, key))
    _set(table, "source_fluid", draft.source_fluid, draft.doubts.get("source_fluid"))
    doubts = "; ".join(filter(None, map(draft.doubts.get, _OF_THE_FLOW)))
    derived = _derived_flow(_plain(table.get("derived_flow", {})), draft)
    _set(table, "derived_flow", derived or None, doubts or None)


def _derived_flow(before: dict[str, Any], draft: Draft) -> dict[str, Any]:
    """Beside a meter, it is only there for the heat balance."""
    has_source = any(role in draft.signals for role in SOURCE_FLOWS)
    brine = {"brine": draft.brine} if has_source and draft.brine not in (None, "water") else {}
    if draft.flow == "meter":
        if before and any(role in draft.in_file for role in FLOWS):
            return before | brine
        return {"method": "source", **brine} if brine else {}
    keys: dict[str, Any] = {
        "source": {"brine": draft.brine},
        "displacement": {"displacement": draft.displacement, "speed": draft.speed},
        "power": {"heat_loss": draft.heat_loss},
        "polynomial": {
            "standard": draft.standard,
            "coefficients": draft.coefficients,
            "rated_speed": draft.rated_speed,
        },
    }
    derived = before | {"method": draft.flow} | brine | keys.get(draft.flow, {})
    return {key: value for key, value in derived.items() if value not in (None, "")}


def _inputs(table: Any, draft: Draft) -> None:
    before = _plain(table.get("inputs", []))
    by_signal = {axis.get("signal"): axis for axis in before}
    wanted = [
        by_signal.get(axis.signal, {})
        | axis.model_dump(exclude=set() if axis.unit else {"unit"})
        | {"range": [int(end) if end.is_integer() else end for end in map(float, axis.range)]}
        for axis in draft.inputs
    ]
    if wanted != before:
        lines = "".join(f"  {_inline(axis).as_string()},\n" for axis in wanted)
        table["inputs"] = tomlkit.array(f"[\n{lines}]")
    if wanted != before or "inputs" not in draft.chosen:
        _mark(table, "inputs", draft.doubts.get("inputs"))


def _set(
    table: Any, key: str, value: Any, doubt: str | None = None, default: object = None
) -> None:
    if value is None:
        table.pop(key, None)
        return
    before = table.get(key, default)
    if isinstance(value, dict) and isinstance(before, tomlkit.items.Table):  # [signals.name]
        for name in {*before, *value}:
            _set(before, name, value.get(name))
    elif _plain(before) != value:
        table[key] = _inline(value) if isinstance(value, dict) else value
    elif doubt is None:  # nothing new is known of it, so a mark stays
        return
    _mark(table, key, doubt)


def _mark(table: Any, key: str, doubt: str | None) -> None:
    """Put a guess's mark at the end of its line, or take it away. Other comments stay."""
    trivia = getattr(table.get(key), "trivia", None)
    if trivia is None or isinstance(table, tomlkit.items.InlineTable):
        return
    own = trivia.comment.partition(GUESS)[0].rstrip()
    if doubt or own != trivia.comment.rstrip():
        trivia.comment = f"{own}  {GUESS}{_printable(doubt)}".strip() if doubt else own
        trivia.comment_ws = "  " if trivia.comment else ""


def _inline(keys: Mapping[str, object]) -> Any:
    return tomlkit.value(spelt(keys))


def _comment(text: str) -> Any:
    return tomlkit.comment(_printable(text))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def _plain(item: Any) -> Any:
    return item.unwrap() if hasattr(item, "unwrap") else item

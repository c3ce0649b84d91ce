"""What `kalpha init` does with a log or a PLC to look at."""

import asyncio
from collections.abc import Sequence
from pathlib import Path

from kalpha.cli.options import print_table
from kalpha.commissioning.physics.judgement import judge
from kalpha.commissioning.proposal.completion import propose
from kalpha.commissioning.proposal.draft import Choice, Draft
from kalpha.commissioning.proposal.existing_file import tag_at
from kalpha.commissioning.proposal.file_text import columns_of, rig_of, stated_units, write
from kalpha.commissioning.proposal.plc import LivePlc
from kalpha.commissioning.proposal.survey import Survey
from kalpha.config import data_folder
from kalpha.config.loading import parse
from kalpha.config.opcua import OpcUaConfig
from kalpha.config.schema import check_rig_name
from kalpha.config.signals import OPTIONAL_ROLES, ROLES
from kalpha.devices.opcua.session import Session
from kalpha.errors import KalphaError, suggest
from kalpha.files import write_bytes
from kalpha.resources import TEMPLATE

_PATIENCE = "5 s"


def survey_plc(endpoint: str, out: Path) -> Survey | None:
    """None where the template is the better start, and that has been said."""

    async def explore() -> Survey:
        link = OpcUaConfig.model_validate({"endpoint": endpoint, "connect_timeout": _PATIENCE})
        async with Session(link, data_folder.default_for(out)) as session:
            plc = LivePlc(session, {"endpoint": endpoint})
            await plc.explore()
            return plc.survey

    try:
        survey = asyncio.run(explore())
    except KalphaError as error:
        print(
            f"{error}\nSo nothing is proposed. `kalpha setup` helps with certificates and logins."
        )
        return None
    (simulated,) = parse(TEMPLATE.read_text(encoding="utf-8"), out).rigs.values()
    if all(tag_at(survey, name, {"node": s.node}) for name, s in simulated.signals.items()):
        print("That is kalpha's simulator, whose whole range the template knows.")
        return None
    if not survey.tags:
        print("The server shows no numbers, so nothing is proposed.")
        return None
    return survey


def write_proposal(
    survey: Survey, out: Path, rig: str, refrigerant: str | None, signals: Sequence[str]
) -> bool:
    """Returns whether the file is complete."""
    try:
        given = Draft(rig=check_rig_name(rig), signals=dict(_chosen(survey, s) for s in signals))
    except ValueError as error:
        raise KalphaError(f"--rig: {error}.") from None
    given.refrigerant = refrigerant or ""
    draft = propose(survey, given)
    judgement = (
        None
        if draft.open
        else judge(
            rig_of(survey, draft, path=out), columns_of(survey, draft), stated_units(survey, draft)
        )
    )
    write_bytes(out, write(survey, draft).encode())
    print(f"{survey.title}:", *survey.notes, "", sep="\n")
    rows = [
        _row(role, choice)
        for role, choice in draft.signals.items()
        if choice.tag or choice.doubt or role in draft.open
    ]
    print_table([("Signal", "From", "Unit", ""), *rows])
    print()
    print_table(
        [("Input", "From", "To", "Unit", "Points")]
        + [(a.signal, *(f"{e:g}" for e in a.range), a.unit, str(a.points)) for a in draft.inputs]
    )
    print(*draft.gains, "", sep="\n")
    if draft.doubts:
        print_table([(f"GUESS {setting}:", doubt) for setting, doubt in draft.doubts.items()])
        print()
    if judgement:
        print_table([("Refrigerant", draft.refrigerant), *judgement.facts])
        warnings = [*(f"{found.message}." for found in judgement.findings), *judgement.unusual]
        print(*(f"Warning: {warning}" for warning in warnings), "", sep="\n")
    return not draft.open


def _chosen(survey: Survey, text: str) -> tuple[str, Choice]:
    role, _, name = text.partition("=")
    if role not in (roles := [*ROLES, *OPTIONAL_ROLES, "compressor"]):
        raise KalphaError(
            f"--signal {text!r} must be like source_temperature=T1. {suggest(role, roles)}"
        )
    ending = [tag for tag in survey.tags if tag.endswith(f"/{name}")]
    tag = name if name in survey.tags else ending[0] if len(ending) == 1 else None
    if not (tag := tag or tag_at(survey, role, {"column": name, "node": name})):
        raise KalphaError(f"{survey.title} has no {name!r}. {suggest(name, survey.tags)}")
    return role, Choice(tag=tag)


def _row(role: str, choice: Choice) -> tuple[str, str, str, str]:
    if choice.state == "open":
        candidates = ", ".join(filter(None, [choice.tag, *choice.others[:4]]))
        return role, "?", "", f"OPEN: {f'one of {candidates}' if candidates else choice.doubt}"
    unit = choice.unit if choice.scale == 1 else f"{choice.scale:g} {choice.unit}"
    return role, choice.tag or "left out", unit, choice.doubt and f"GUESS: {choice.doubt}"

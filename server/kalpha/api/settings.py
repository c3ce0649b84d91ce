"""Routes of a rig's settings."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request

from kalpha.api.dependencies import Actor, Problem, TheRig, TheService
from kalpha.errors import KalphaError
from kalpha.service.outcome import Outcome
from kalpha.service.settings import Settings

router = APIRouter(prefix="/rigs/{rig}/settings", tags=["rigs"])

_CONFLICT = {"model": Problem, "description": "The file was edited, or the rig is being relearned."}


@router.get("")
def read_settings(rig: TheRig, request: Request) -> dict[str, Any]:
    """The rig's tables that can be changed here, as its TOML file spells them."""
    settings: Settings = request.app.state.settings
    return settings.of(rig.name)


@router.put("", responses={409: _CONFLICT})
async def change_settings(
    rig: TheRig,
    request: Request,
    actor: Actor,
    patch: Annotated[dict[str, Any], Body(examples=[{"gp": {"prior_mean": 1.1}}])],
    dry_run: Annotated[bool, Query(description="Only say what would happen.")] = False,
) -> Outcome:
    """The body is a JSON merge patch: null removes a key, and a list is replaced whole.

    It is written into the file, and this rig starts anew as it would with the service.
    """
    settings: Settings = request.app.state.settings
    return await settings.change(rig.name, actor, patch, dry_run=dry_run)


@router.post("/tags", include_in_schema=False)
async def list_tags(rig: TheRig, service: TheService) -> list[dict[str, Any]]:
    """For the dashboard alone. It costs the PLC a session, so it is a POST, for operators."""
    # These take a second to import, and most services never need them.
    from kalpha.commissioning.page.listing import listed
    from kalpha.commissioning.proposal.plc import LivePlc
    from kalpha.devices.opcua.session import Session

    if rig.config.opcua is None:
        raise KalphaError("Only an OPC UA server lists its tags, and this rig has none.")
    async with Session(rig.config.opcua, service.data_dir) as session:
        plc = LivePlc(session, {})
        await plc.explore()
    tags = plc.survey.tags
    return [dict(tag) | {"place": tags[tag.name].place} for tag in listed(plc.survey)]

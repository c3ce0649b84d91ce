"""Routes of a rig's settings."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request

from kalpha.api.dependencies import Actor, Problem, TheRig
from kalpha.service.settings import Outcome, Settings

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

"""Routes of the running rigs."""

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from kalpha.api import maps
from kalpha.api.dependencies import TheRig, TheService
from kalpha.rig.status import RigStatus

router = APIRouter(prefix="/rigs", tags=["rigs"])


class Switch(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    enabled: bool


class Switched(BaseModel):
    enabled: bool
    frame: int = Field(description="The switch holds for every frame after this one.")


@router.get("")
async def list_rigs(service: TheService) -> list[RigStatus]:
    return [rig.status for rig in service.rigs.values()]


@router.get("/{rig}")
async def read_rig(rig: TheRig) -> RigStatus:
    return rig.status


@router.put("/{rig}/learning")
async def set_learning(rig: TheRig, body: Switch, service: TheService) -> Switched:
    """With learning off the map keeps every bit, and the state estimate goes on."""
    progress = await service.set_learning(rig, body.enabled)
    return Switched(enabled=progress.learning, frame=progress.frames)


@router.get("/{rig}/surface")
def rig_surface(rig: TheRig, resolution: maps.Resolution = None) -> maps.Surface:
    return maps.surface(rig.rig.gp, rig.progress.learned, resolution)


@router.post("/{rig}/predict")
def rig_predict(rig: TheRig, body: maps.Points) -> maps.Prediction:
    return maps.predict(rig.rig.gp, rig.progress.learned, body)

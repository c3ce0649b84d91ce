"""Routes of the running rigs."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from kalpha.api import maps
from kalpha.api.dependencies import Actor, Body, TheRig, TheService
from kalpha.service import commands
from kalpha.service.alarms import Alarm, AlarmKind
from kalpha.service.status import RigStatus
from kalpha.store.snapshots import Snapshot

router = APIRouter(prefix="/rigs", tags=["rigs"])


class Switch(Body):
    enabled: bool


class Switched(BaseModel):
    enabled: bool
    frame: int = Field(description="The switch holds for every frame after this one.")


class Chosen(Body):
    snapshot: int


class Reference(Body):
    snapshot: int | None = Field(description="Null goes back to the deployed one.")


class Replaced(BaseModel):
    frame: int = Field(description="The new map holds for every frame after this one.")
    backup: Snapshot = Field(description="The map as it was before.")
    warnings: list[str]


class Accepted(BaseModel):
    changed_nodes: str = Field(description="As the alarm had them.")


@router.get("")
async def list_rigs(service: TheService) -> list[RigStatus]:
    return [rig.status for rig in service.rigs.values()]


@router.get("/{rig}")
async def read_rig(rig: TheRig) -> RigStatus:
    return rig.status


@router.put("/{rig}/learning")
async def set_learning(rig: TheRig, body: Switch, actor: Actor) -> Switched:
    """With learning off the map keeps every bit, and the state estimate goes on."""
    progress = await commands.set_learning(rig, actor, body.enabled)
    return Switched(enabled=progress.learning, frame=progress.frames)


@router.get("/{rig}/surface")
def rig_surface(rig: TheRig, resolution: maps.Resolution = None) -> maps.Surface:
    return maps.surface(maps.Known.of_rig(rig), resolution)


@router.post("/{rig}/predict")
def rig_predict(rig: TheRig, body: maps.Points) -> maps.Prediction:
    return maps.predict(maps.Known.of_rig(rig), body)


@router.post("/{rig}/restore")
async def restore(rig: TheRig, body: Chosen, actor: Actor) -> Replaced:
    """Go on from a snapshot, after taking one of the present map. The switch stays as it is."""
    return Replaced(**(await commands.restore(rig, actor, body.snapshot))._asdict())


@router.post("/{rig}/reset")
async def reset(rig: TheRig, actor: Actor) -> Replaced:
    """Go back to the prior, after taking a snapshot of the present map."""
    return Replaced(**(await commands.reset(rig, actor))._asdict())


@router.put("/{rig}/reference")
async def choose_reference(rig: TheRig, body: Reference, actor: Actor) -> Reference:
    """Choose the snapshot that drift is judged against."""
    await commands.choose_reference(rig, actor, body.snapshot)
    return body


@router.post("/{rig}/nodes/accept")
async def accept_nodes(rig: TheRig, actor: Actor) -> Accepted:
    """Use the PLC's nodes again, although their names have changed. The map is kept."""
    return Accepted(changed_nodes=await commands.accept_nodes(rig, actor))


@router.post("/{rig}/alarms/{kind}/acknowledge")
async def acknowledge_alarm(rig: TheRig, kind: AlarmKind, actor: Actor) -> Alarm:
    """The alarm stays, marked as seen, until its cause is gone."""
    return await commands.acknowledge(rig, actor, kind)

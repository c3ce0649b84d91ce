"""Routes of the map in the PLC. They are off unless the configuration has a `deploy` table."""

from fastapi import APIRouter
from pydantic import ConfigDict, Field

from kalpha.api.dependencies import Actor, Limit, Offset, Text, TheRig, TimeQuery
from kalpha.api.rigs import Chosen
from kalpha.service import deploying
from kalpha.service.deploying import Clearance
from kalpha.store import deployments
from kalpha.store.deployments import Deployment
from kalpha.store.events import Kind
from kalpha.store.queries import Page

router = APIRouter(prefix="/rigs/{rig}", tags=["deployment"])


class ToDeploy(Chosen):
    model_config = ConfigDict(str_strip_whitespace=True)

    override: Text | None = Field(
        default=None,
        max_length=2000,
        description="Why a map that `deploy.require` refuses is to go in. It is logged.",
    )


@router.post("/deploy")
async def deploy(rig: TheRig, body: ToDeploy, actor: Actor) -> Deployment:
    """It answers once the PLC has the map in force."""
    return await deploying.deploy(rig, actor, Kind.DEPLOY, body.snapshot, body.override)


@router.get("/deploy")
async def check_deployment(rig: TheRig, snapshot: int) -> Clearance:
    """What speaks against deploying this snapshot. Nothing is changed."""
    return await deploying.clearance(rig, snapshot)


@router.post("/rollback")
async def roll_back(rig: TheRig, actor: Actor) -> Deployment:
    """Go back to what the PLC had before. Each further call goes one further back."""
    return await deploying.deploy(rig, actor, Kind.ROLLBACK)


@router.post("/withdraw")
async def withdraw(rig: TheRig, actor: Actor) -> Deployment:
    """Leave the PLC with no map."""
    return await deploying.deploy(rig, actor, Kind.WITHDRAW)


@router.get("/deployments")
def list_deployments(
    rig: TheRig, at: TimeQuery = None, offset: Offset = 0, limit: Limit = 50
) -> Page[Deployment]:
    """Newest first. With `at`, the first is the one that was in force at that time."""
    with rig.database.transaction() as session:
        return deployments.page(session, rig.name, at, offset, limit)

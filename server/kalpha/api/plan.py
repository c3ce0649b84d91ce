"""The route of a rig's run plan."""

from fastapi import APIRouter

from kalpha.api.dependencies import TheRig
from kalpha.maps import superheat
from kalpha.maps.plan import Step, steps

router = APIRouter(tags=["rigs"])


@router.get("/rigs/{rig}/plan")
def read_plan(rig: TheRig) -> list[Step]:
    """Where to run next, in order, until the map is verified over the grid, or with `plan =
    "nearby"` where the rig has run. More runs do not mend a contradicted map, so it has no plan."""
    if rig.worker.status.verdict.status == "contradicted":
        return []
    standing = rig.worker.progress.learned.assessment(rig.config.gp).standing
    return [
        step.model_copy(update={"superheat": superheat.at(step.point, rig.config, standing.table)})
        for step in steps(standing, nearby=rig.config.plan == "nearby")
    ]

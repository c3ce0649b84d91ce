"""The route of a rig's run plan."""

from fastapi import APIRouter

from kalpha.api.dependencies import TheRig
from kalpha.maps.plan import Step
from kalpha.maps.verdict import next_runs

router = APIRouter(tags=["rigs"])


@router.get("/rigs/{rig}/plan")
def read_plan(rig: TheRig) -> list[Step]:
    """Where to run next, in order, until the whole grid is verified. More runs do not mend a
    contradicted map, so that has no plan."""
    if rig.worker.status.verdict.status == "contradicted":
        return []
    learned, gp = rig.worker.progress.learned, rig.config.gp
    return next_runs(gp, learned.by_data(gp), learned.evidence)

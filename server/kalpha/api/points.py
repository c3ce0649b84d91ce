"""Routes of steady and held-out points, and of the runs between defrosts."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from kalpha.api.dependencies import TheRig, TheService, attachment
from kalpha.api.snapshots import Id
from kalpha.export import points
from kalpha.export.points import SteadyPoints
from kalpha.maps import heldout, stored
from kalpha.maps.frost import Run
from kalpha.maps.modelfile import ModelFile

router = APIRouter(tags=["steady points"])

Form = Annotated[Literal["json", "csv"], Query(alias="format")]
_ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


@router.get("/rigs/{rig}/steady-points", response_model=SteadyPoints, responses=_ALSO_CSV)
def rig_points(rig: TheRig, form: Form = "json") -> SteadyPoints | Response:
    """The intervals in which the rig had settled, each beside the live map."""
    learned, config = rig.worker.progress.learned, rig.config
    table = points.table(
        stored.steady_points(learned, config.gp),
        learned.map(config.gp),
        rig=config,
        systematic=learned.systematic,
    )
    return _as(form, table, "steady-points.csv")


@router.get("/snapshots/{id}/steady-points", response_model=SteadyPoints, responses=_ALSO_CSV)
async def snapshot_points(
    number: Id, service: TheService, form: Form = "json"
) -> SteadyPoints | Response:
    table = await service.offloader.on_snapshots(points.of_model, number)
    return _as(form, table, f"steady-points-{number}.csv")


@router.get("/rigs/{rig}/held-out")
def rig_held_out(rig: TheRig) -> heldout.HeldOut:
    """Measured against predicted: each point, beside a map that was learned without its visit."""
    return heldout.of(rig.worker.progress.learned, rig.config.gp)


@router.get("/snapshots/{id}/held-out")
async def snapshot_held_out(number: Id, service: TheService) -> heldout.HeldOut:
    return await service.offloader.on_snapshots(_held_out, number)


@router.get("/rigs/{rig}/runs")
def rig_runs(rig: TheRig) -> list[Run]:
    """How fast each frosted, and how far its defrost restored it. It needs the input `run_time`."""
    return rig.worker.progress.learned.runs(rig.config.gp)


def _held_out(model: ModelFile) -> heldout.HeldOut:
    return heldout.of(model.learned, model.gp)


def _as(form: str, table: SteadyPoints, filename: str) -> SteadyPoints | Response:
    if form == "json":
        return table
    return Response(points.as_csv(table), headers=attachment(filename), media_type="text/csv")

"""Routes of snapshots."""

import re
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from kalpha.api import maps
from kalpha.api.dependencies import TheRig, TheService
from kalpha.config.estimator import EvaporatorConfig, FilterConfig, GPConfig
from kalpha.errors import KalphaError
from kalpha.export import FORMATS
from kalpha.store import snapshots
from kalpha.store.snapshots import Snapshot

router = APIRouter(tags=["snapshots"])


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("must not hold a NUL character")
    return text


Id = Annotated[int, Path(alias="id")]
Storable = AfterValidator(_storable)


class Labels(BaseModel):
    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    name: Annotated[str, Field(max_length=200), Storable] = Field(
        default="", description="The rig and the time, if left empty."
    )
    note: Annotated[str, Field(max_length=10_000), Storable] = ""


class SnapshotPage(BaseModel):
    items: list[Snapshot]
    total: int


class SnapshotDetail(Snapshot):
    evaporator: EvaporatorConfig
    filter: FilterConfig
    gp: GPConfig


@router.post("/rigs/{rig}/snapshots", status_code=201)
async def take_snapshot(rig: TheRig, service: TheService, body: Labels | None = None) -> Snapshot:
    """Freeze the map as it is after one frame."""
    labels = body or Labels()
    return await service.take_snapshot(rig, labels.name, labels.note)


@router.get("/snapshots")
def list_snapshots(
    service: TheService,
    rig: Annotated[str | None, Storable] = None,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> SnapshotPage:
    """Newest first."""
    items, total = snapshots.page(service.database, rig, offset, limit)
    return SnapshotPage(items=items, total=total)


@router.get("/snapshots/{id}")
def read_snapshot(number: Id, service: TheService) -> SnapshotDetail:
    snapshot, model = snapshots.get(service.database, number)
    return SnapshotDetail(
        **dict(snapshot), evaporator=model.evaporator, filter=model.filter, gp=model.gp
    )


@router.get("/snapshots/{id}/surface")
def snapshot_surface(
    number: Id, service: TheService, resolution: maps.Resolution = None
) -> maps.Surface:
    _, model = snapshots.get(service.database, number)
    return maps.surface(model.gp, model.learned, resolution)


@router.post("/snapshots/{id}/predict")
def snapshot_predict(number: Id, body: maps.Points, service: TheService) -> maps.Prediction:
    _, model = snapshots.get(service.database, number)
    return maps.predict(model.gp, model.learned, body)


@router.get(
    "/snapshots/{id}/export",
    response_class=Response,
    responses={200: {"content": {form.media_type: {} for form in FORMATS.values()}}},
)
def export_snapshot(
    number: Id,
    service: TheService,
    name: Annotated[str, Query(alias="format", json_schema_extra={"enum": [*FORMATS]})] = "json",
) -> Response:
    if name not in FORMATS:
        raise KalphaError(f"format: {name!r} is unknown. Choose from {', '.join(FORMATS)}.")
    snapshot, model = snapshots.get(service.database, number)
    form = FORMATS[name]
    words = re.findall(r"[A-Za-z0-9]+", snapshot.name)
    stem = "-".join(["kalpha", str(number), *words])[:80]
    disposition = f'attachment; filename="{stem}.{form.extension}"'
    return Response(form.render(model), 200, {"Content-Disposition": disposition}, form.media_type)

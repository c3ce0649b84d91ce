"""Routes of snapshots."""

import asyncio
import re
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import ConfigDict, Field, JsonValue

from kalpha.api import maps
from kalpha.api.dependencies import (
    Actor,
    Body,
    Limit,
    Offset,
    Search,
    Text,
    TheRig,
    TheService,
    attachment,
)
from kalpha.config.estimator import EvaporatorConfig, FilterConfig, GPConfig
from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.export import FORMATS, format_named
from kalpha.files import decode
from kalpha.maps import modelfile
from kalpha.maps.learned import Learned, Systematic
from kalpha.maps.meaning import DEFINITION
from kalpha.maps.modelfile import VERSION, ModelFile, Origin
from kalpha.service import commands
from kalpha.service.offloading import is_large_text
from kalpha.store import snapshots
from kalpha.store.database import Database
from kalpha.store.queries import Page
from kalpha.store.snapshots import MAX_NAME, MAX_NOTE, Snapshot

router = APIRouter(tags=["snapshots"])

Id = Annotated[int, Path(alias="id")]


class Labels(Body):
    model_config = ConfigDict(str_strip_whitespace=True)

    name: Text = Field(
        default="", max_length=MAX_NAME, description="The rig and the time, if left empty."
    )
    note: Text = Field(default="", max_length=MAX_NOTE)


class Changes(Body):
    """What is left out stays as it is."""

    model_config = ConfigDict(str_strip_whitespace=True)

    name: Text | None = Field(default=None, min_length=1, max_length=MAX_NAME)
    note: Text | None = Field(default=None, max_length=MAX_NOTE)
    archived: bool | None = None


class SnapshotDetail(Snapshot):
    imported_from: Origin | None
    source: dict[str, JsonValue]
    evaporator: EvaporatorConfig
    filter: FilterConfig
    gp: GPConfig
    residual_std: float
    systematic: Systematic | None
    data: modelfile.Data


@router.post("/rigs/{rig}/snapshots", status_code=201)
async def take_snapshot(rig: TheRig, actor: Actor, body: Labels | None = None) -> Snapshot:
    """Freeze the map as it is after one frame."""
    labels = body or Labels()
    return await commands.take_snapshot(rig, actor, labels.name, labels.note)


@router.get("/snapshots")
def list_snapshots(
    service: TheService,
    rig: Text | None = None,
    search: Search = "",
    archived: bool = False,
    offset: Offset = 0,
    limit: Limit = 50,
) -> Page[Snapshot]:
    """Newest first. The search looks at the name, the note and the actor."""
    return snapshots.page(service.database, rig, search, archived, offset, limit)


@router.post(
    "/snapshots/import",
    status_code=201,
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": {"type": "object"}}},
        }
    },
)
async def import_snapshot(
    request: Request,
    service: TheService,
    actor: Actor,
    rig: Annotated[
        str | None, Query(description="List it under this rig. It keeps its own rig's name too.")
    ] = None,
) -> Snapshot:
    """The body is a model file: a JSON export, or the output of `kalpha replay`."""
    owner, data = rig and service.rig(rig).name, await request.body()
    job = partial(_import, service.database, data, owner, actor)
    return await service.offloader.run(job, large=is_large_text(len(data)))


@router.get("/schemas/model")
def model_schema() -> dict[str, Any]:
    """The JSON Schema of a model file."""
    return modelfile.schema()


@router.get("/snapshots/{id}")
async def read_snapshot(number: Id, service: TheService) -> SnapshotDetail:
    snapshot = await asyncio.to_thread(snapshots.describe, service.database, number)
    return await service.offloader.on_snapshots(partial(_detail, snapshot), number)


@router.patch("/snapshots/{id}")
def edit_snapshot(number: Id, body: Changes, service: TheService, actor: Actor) -> Snapshot:
    """The map itself never changes. An archived snapshot is only left out of the list."""
    return snapshots.edit(service.database, number, actor, body.model_dump(exclude_none=True))


@router.get("/snapshots/{id}/surface")
async def snapshot_surface(
    number: Id, service: TheService, resolution: maps.Resolution = None
) -> maps.Surface:
    return await service.offloader.on_snapshots(partial(_surface, resolution), number)


@router.post("/snapshots/{id}/predict")
async def snapshot_predict(number: Id, body: maps.Points, service: TheService) -> maps.Prediction:
    return await service.offloader.on_snapshots(partial(_predict, body), number)


@router.get("/snapshots/{id}/compare")
async def compare_snapshot(
    number: Id,
    service: TheService,
    snapshot: Annotated[int | None, Query(description="With this snapshot.")] = None,
    rig: Annotated[str | None, Query(description="Or with this rig's live map.")] = None,
    resolution: maps.Resolution = None,
) -> maps.Comparison:
    if (snapshot is None) == (rig is None):
        raise KalphaError("Say what to compare it with: give one of snapshot and rig.")
    if snapshot is not None:
        job = partial(_compare_snapshots, resolution)
        return await service.offloader.on_snapshots(job, number, snapshot)
    live = service.rig(rig or "")
    job = partial(_compare_with_rig, resolution, live.config, live.worker.progress.learned)
    return await service.offloader.on_snapshots(job, number)


@router.get(
    "/snapshots/{id}/export",
    response_class=Response,
    responses={200: {"content": {form.media_type: {} for form in FORMATS.values()}}},
)
async def export_snapshot(
    number: Id,
    service: TheService,
    name: Annotated[str, Query(alias="format", json_schema_extra={"enum": [*FORMATS]})] = "json",
) -> Response:
    form = format_named(name)
    snapshot = await asyncio.to_thread(snapshots.describe, service.database, number)
    content = await service.offloader.on_snapshots(partial(_export, name), number)
    words = re.findall(r"[A-Za-z0-9]+", snapshot.name)
    stem = "_".join(["kalpha", str(number), *words])[:60]  # a name that Python and MATLAB can load
    headers = attachment(f"{stem}.{form.extension}")
    if form.shortcoming and (warning := form.shortcoming(content)):
        headers["Kalpha-Warning"] = warning
    return Response(content, headers=headers, media_type=form.media_type)


# The routes' work on model files, as jobs for `service.offloading`.


def _import(database: Database, data: bytes, rig: str | None, actor: str) -> Snapshot:
    model = modelfile.parse(decode(data, "The file"), "The file")
    return snapshots.take_in(database, model, actor, rig=rig)


def _detail(snapshot: Snapshot, model: ModelFile) -> SnapshotDetail:
    return SnapshotDetail(**dict(model) | dict(snapshot))


def _surface(resolution: int | None, model: ModelFile) -> maps.Surface:
    return maps.surface(maps.Known.of_model(model), resolution)


def _predict(points: maps.Points, model: ModelFile) -> maps.Prediction:
    return maps.predict(maps.Known.of_model(model), points)


def _export(format_name: str, model: ModelFile) -> bytes:
    return format_named(format_name).render(
        model if model.version == VERSION else model.judged_anew()
    )


def _compare_snapshots(
    resolution: int | None, model: ModelFile, other: ModelFile
) -> maps.Comparison:
    _check_comparable(model, other)
    return maps.compare(maps.Known.of_model(model), maps.Known.of_model(other), resolution)


def _compare_with_rig(
    resolution: int | None, rig: RigConfig, learned: Learned, model: ModelFile
) -> maps.Comparison:
    _check_comparable(model, rig)
    live = maps.Known.of_learned(rig, learned)
    return maps.compare(maps.Known.of_model(model), live, resolution)


def _check_comparable(model: ModelFile, other: ModelFile | RigConfig) -> None:
    if differences := model.differences(other, DEFINITION):
        raise KalphaError(f"The two cannot be compared: {differences}.")

"""Routes of snapshots."""

import asyncio
import re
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
from kalpha.errors import KalphaError
from kalpha.export import FORMATS, format_named
from kalpha.files import decode
from kalpha.maps import modelfile
from kalpha.maps.modelfile import MEANING, ModelFile, Origin
from kalpha.service import commands
from kalpha.store import snapshots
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
    rig: Annotated[str | None, Query(description="List it under this rig, not the file's.")] = None,
) -> Snapshot:
    """The body is a model file: a JSON export, or the output of `kalpha replay`."""
    owner, data = rig and service.rig(rig).name, await request.body()

    def store() -> Snapshot:
        model = modelfile.parse(decode(data, "The file"), "The file")
        return snapshots.take_in(
            service.database, model.model_copy(update={"rig": owner or model.rig}), actor
        )

    return await asyncio.to_thread(store)


@router.get("/schemas/model")
def model_schema() -> dict[str, Any]:
    """The JSON Schema of a model file."""
    return modelfile.schema()


@router.get("/snapshots/{id}")
def read_snapshot(number: Id, service: TheService) -> SnapshotDetail:
    snapshot, model = snapshots.get(service.database, number)
    return SnapshotDetail(**dict(model) | dict(snapshot))


@router.patch("/snapshots/{id}")
def edit_snapshot(number: Id, body: Changes, service: TheService, actor: Actor) -> Snapshot:
    """The map itself never changes. An archived snapshot is only left out of the list."""
    return snapshots.edit(service.database, number, actor, body.model_dump(exclude_none=True))


@router.get("/snapshots/{id}/surface")
def snapshot_surface(
    number: Id, service: TheService, resolution: maps.Resolution = None
) -> maps.Surface:
    return maps.surface(maps.Known.of_model(_model(service, number)), resolution)


@router.post("/snapshots/{id}/predict")
def snapshot_predict(number: Id, body: maps.Points, service: TheService) -> maps.Prediction:
    return maps.predict(maps.Known.of_model(_model(service, number)), body)


@router.get("/snapshots/{id}/compare")
def compare_snapshot(
    number: Id,
    service: TheService,
    snapshot: Annotated[int | None, Query(description="With this snapshot.")] = None,
    rig: Annotated[str | None, Query(description="Or with this rig's live map.")] = None,
    resolution: maps.Resolution = None,
) -> maps.Comparison:
    if (snapshot is None) == (rig is None):
        raise KalphaError("Say what to compare it with: give one of snapshot and rig.")
    model = _model(service, number)
    if snapshot is None:
        live = service.rig(rig or "")
        differences, other = model.differences(live.config, MEANING), maps.Known.of_rig(live)
    else:
        stored = _model(service, snapshot)
        differences, other = model.differences(stored, MEANING), maps.Known.of_model(stored)
    if differences:
        raise KalphaError(f"The two cannot be compared: {differences}.")
    return maps.compare(maps.Known.of_model(model), other, resolution)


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
    form = format_named(name)
    snapshot, model = snapshots.get(service.database, number)
    words = re.findall(r"[A-Za-z0-9]+", snapshot.name)
    stem = "_".join(["kalpha", str(number), *words])[:60]  # a name that Python and MATLAB can load
    return Response(
        form.render(model), 200, attachment(f"{stem}.{form.extension}"), form.media_type
    )


def _model(service: TheService, number: int) -> ModelFile:
    return snapshots.get(service.database, number)[1]

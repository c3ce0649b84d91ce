"""Routes that learn a snapshot anew from a rig's recording."""

import math
from typing import Annotated, Self

from fastapi import APIRouter
from pydantic import Field, model_validator

from kalpha.api.dependencies import Actor, Body, TheRig, Time
from kalpha.api.snapshots import Labels
from kalpha.errors import NotFound
from kalpha.offline.period import Period
from kalpha.recording.segments import moment_of
from kalpha.service.relearning import Job, Relearning
from kalpha.store.events import Kind

router = APIRouter(prefix="/rigs/{rig}/relearn", tags=["snapshots"])

_MAX_RANGES = 100
_Time = Annotated[
    Time, Field(strict=False, description="ISO 8601 (UTC unless it says), or seconds since 1970.")
]


class Range(Body):
    start: _Time
    end: _Time

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.start >= self.end:
            raise ValueError("start must be before end")
        return self


class Relearn(Labels):
    start: _Time | None = Field(default=None, description="The recording's start, if left out.")
    end: _Time | None = Field(default=None, description="Now, if left out.")
    exclude: list[Range] = Field(default=[], max_length=_MAX_RANGES)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError("start must be before end")
        return self


@router.post("", status_code=202)
async def start_relearning(rig: TheRig, actor: Actor, body: Relearn | None = None) -> Relearning:
    """Learn a snapshot from the prior and the recording, under today's configuration.

    It also learns from frames that came while learning was off. The live map does not change.
    """
    body = body or Relearn()
    period = Period(
        start=moment_of(body.start) if body.start else -math.inf,
        end=moment_of(body.end) if body.end else rig.worker.clock.now(),
        left_out=tuple((moment_of(each.start), moment_of(each.end)) for each in body.exclude),
    )
    job = Job(
        database=rig.database,
        folder=rig.recording,
        rig_name=rig.name,
        rig=rig.config,
        period=period,
        actor=actor,
        name=body.name,
        note=body.note,
    )
    return rig.relearner.start(job, rig.event(Kind.RELEARN, actor, "Began to relearn the map."))


@router.get("")
async def read_relearning(rig: TheRig) -> Relearning:
    """The one under way, or else the last since the service started."""
    if not rig.relearner.last:
        raise NotFound("This rig has not been relearned since the service started.")
    return rig.relearner.last


@router.delete("")
async def cancel_relearning(rig: TheRig, actor: Actor) -> Relearning:
    return await rig.relearner.cancel(rig.event(Kind.RELEARN, actor, "Cancelled relearning."))

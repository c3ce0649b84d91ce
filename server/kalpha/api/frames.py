"""The route by which a script posts frames."""

import math
import time
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Header, HTTPException
from pydantic import BeforeValidator, Field

from kalpha.api.dependencies import Body, Problem, TheRig
from kalpha.devices.device import MOST_FRAMES
from kalpha.devices.http import Batch, Receipt, device_for
from kalpha.errors import KalphaError, Unavailable
from kalpha.service.allowance import FRAMES_A_SECOND, REQUESTS_A_SECOND
from kalpha.worker.messages import Post

router = APIRouter(tags=["rigs"])

# The year 5138. A later time is one in milliseconds.
_LATEST = 1e11


def _seconds(given: object) -> object:
    if isinstance(given, str):
        moment = datetime.fromisoformat(given)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if isinstance(given, int | float) and abs(given) > _LATEST:
        raise ValueError(
            "must be in seconds, and is too large for that. Divide milliseconds by 1000"
        )
    return given


def _number(given: object) -> object:
    return float(given) if isinstance(given, bool) else given


class PostedFrame(Body):
    time: Annotated[float | None, BeforeValidator(_seconds)] = Field(
        default=None, description="In seconds, or ISO 8601. Without it, the arrival counts."
    )
    signals: dict[str, Annotated[float | None, BeforeValidator(_number)]] = Field(
        description="All of one device's, as raw numbers. Null is a bad value."
    )


class PostedFrames(Body):
    frames: list[PostedFrame] = Field(min_length=1, max_length=MOST_FRAMES)
    restart: bool = Field(default=False, description="The sender's clock has begun anew.")


@router.post(
    "/rigs/{rig}/frames", responses={429: {"model": Problem, "description": "Too much at once."}}
)
async def post_frames(
    rig: TheRig,
    body: PostedFrames,
    idempotency_key: Annotated[
        str | None, Header(max_length=200, description="For frames without a time.")
    ] = None,
) -> Receipt:
    """For a device of the kind `http`. Frames that are sent twice count once."""
    if not rig.allowance.take(len(body.frames), time.monotonic()):
        detail = (
            f"No frame was taken: a rig takes {REQUESTS_A_SECOND} requests and "
            f"{FRAMES_A_SECOND:,} frames a second. Send them again, in batches."
        )
        raise HTTPException(429, detail, {"Retry-After": "1"})
    times = [frame.time for frame in body.frames if frame.time is not None]
    if 0 < len(times) < len(body.frames):
        raise KalphaError("No frame was taken. Give every frame a time, or none.")
    rows = [
        {name: math.nan if value is None else value for name, value in frame.signals.items()}
        for frame in body.frames
    ]
    batch = Batch(rows, times or None, body.restart, idempotency_key)
    device = device_for(rig.config, batch)
    if rig.is_closed:
        raise Unavailable("No frame was taken: the rig is restarting. Send them again shortly.")
    return await rig.worker.post(Post(device, batch))

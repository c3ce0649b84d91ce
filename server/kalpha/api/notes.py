"""The route by which an operator puts a note on the time axis."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from kalpha.api.dependencies import Actor, Body, Text, TheRig, Time
from kalpha.errors import KalphaError
from kalpha.service import commands
from kalpha.store import events
from kalpha.store.events import Kind, NewEvent

router = APIRouter(tags=["history"])

# A browser's clock may be this many seconds ahead.
_SLACK = 60.0


class Note(Body):
    text: Annotated[Text, Field(max_length=500, examples=["Fan to 80 %"])]
    time: Annotated[Time, Field(strict=False)] | None = Field(
        default=None, description="ISO 8601 (UTC unless it says), or seconds since 1970. Or now."
    )


@router.post("/rigs/{rig}/notes", status_code=201)
async def add_note(rig: TheRig, body: Note, actor: Actor) -> NewEvent:
    """It goes into the event log, with the kind `note`, and is kept for good."""
    if not body.text.strip():
        raise KalphaError("text: is empty. Say what happened.")
    event = rig.event(Kind.NOTE, actor, body.text.strip())
    if body.time:
        if (body.time - event.time).total_seconds() > _SLACK:
            raise KalphaError("time: is in the future. Leave it out for now, or give a past one.")
        event = event.model_copy(update={"time": body.time, "frame": None})
    async with commands.turn(rig):
        await rig.keeper.write(lambda session, _: events.add(session, event))
    return event

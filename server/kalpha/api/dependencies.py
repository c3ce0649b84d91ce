"""What routes are handed, and how their errors are declared."""

from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import Depends, Query
from fastapi.requests import HTTPConnection
from pydantic import AfterValidator, BaseModel, ConfigDict

from kalpha.service.core import Service
from kalpha.service.rig import Rig


class Problem(BaseModel):
    detail: str


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


PROBLEMS: dict[int | str, dict[str, Any]] = {
    code: {"model": Problem, "description": description}
    for code, description in {
        401: "It needs a valid token.",
        403: "A viewer may change nothing, and other web sites are refused.",
        404: "There is no such thing.",
        413: "The body is too large.",
        422: "The request is wrong; `detail` says how.",
        503: "The worker, the PLC or the database is down for now.",
    }.items()
}


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("must not hold a NUL character")
    return text


def _in_utc(time: datetime) -> datetime:
    if not 1970 < time.year < 9000:
        raise ValueError("must be after 1970 and before 9000")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


Text = Annotated[str, AfterValidator(_storable)]
Time = Annotated[datetime, AfterValidator(_in_utc)]
TimeQuery = Annotated[
    Time | None, Query(description="ISO 8601 (UTC unless it says), or seconds since 1970.")
]
Search = Annotated[Text, Query(max_length=200, description="Words that must all occur.")]
Offset = Annotated[int, Query(ge=0, lt=2**31)]
Limit = Annotated[int, Query(ge=1, le=500)]


def attachment(filename: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{filename}"'}


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


async def _rig(rig: str, service: TheService) -> Rig:
    return service.rig(rig)


async def _actor(connection: HTTPConnection) -> str:
    return str(connection.state.caller.name)


TheRig = Annotated[Rig, Depends(_rig)]
Actor = Annotated[str, Depends(_actor)]

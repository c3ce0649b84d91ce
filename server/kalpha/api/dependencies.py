"""What routes are handed, and how their errors are declared."""

from typing import Annotated, Any

from fastapi import Depends
from fastapi.requests import HTTPConnection
from pydantic import BaseModel

from kalpha.service.core import Service
from kalpha.service.supervisor import Supervisor


class Problem(BaseModel):
    detail: str


PROBLEMS: dict[int | str, dict[str, Any]] = {
    404: {"model": Problem, "description": "There is no such rig or snapshot."},
    422: {"model": Problem, "description": "The request is wrong; `detail` says how."},
    503: {"model": Problem, "description": "The worker or the database is down for now."},
}


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


async def _rig(rig: str, service: TheService) -> Supervisor:
    return service.rig(rig)


TheRig = Annotated[Supervisor, Depends(_rig)]

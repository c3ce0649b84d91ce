"""The live WebSocket.

No client has a queue. Each is sent what is newest whenever it can take a message, so a slow one
misses pictures and costs no memory.
"""

import asyncio
import time
from contextlib import suppress
from functools import partial
from itertools import takewhile
from operator import is_not
from typing import Literal

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import BaseModel

from kalpha.api import maps
from kalpha.api.dependencies import TheService
from kalpha.modelfile import Learned
from kalpha.rig.status import Estimate, RigStatus
from kalpha.service.supervisor import Supervisor

router = APIRouter()

_UPDATE_INTERVAL = 0.2
_SURFACE_INTERVAL = 0.5
_NO_SUCH_RIG = 4404


class Update(BaseModel):
    type: Literal["history", "update"]
    time: float
    status: RigStatus
    estimates: list[Estimate]
    surface: maps.Surface | None


class SharedSurface:
    """A rig's surface, evaluated at most once for all clients, and only if the map changed."""

    def __init__(self, rig: Supervisor) -> None:
        self._rig, self._lock = rig, asyncio.Lock()
        self._made: tuple[float, Learned, maps.Surface] | None = None

    async def latest(self) -> maps.Surface:
        async with self._lock:
            learned, now = self._rig.progress.learned, time.monotonic()
            if self._made:
                made_at, made_of, surface = self._made
                if now - made_at < _SURFACE_INTERVAL or made_of.same_as(learned):
                    return surface
            surface = await asyncio.to_thread(maps.surface, self._rig.rig.gp, learned)
            self._made = now, learned, surface
            return surface


@router.websocket("/rigs/{rig}/live")
async def live(socket: WebSocket, rig: str, service: TheService) -> None:
    await socket.accept()
    if rig not in service.rigs:
        await socket.close(_NO_SUCH_RIG, "There is no such rig.")
        return
    sending = asyncio.create_task(_send(socket, service.rigs[rig], socket.app.state.surfaces[rig]))
    try:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
    finally:
        sending.cancel()
        with suppress(asyncio.CancelledError, WebSocketDisconnect, RuntimeError):
            await sending


async def _send(socket: WebSocket, rig: Supervisor, shared: SharedSurface) -> None:
    sent_surface, sent_estimate = None, None
    while True:
        surface = await shared.latest()
        new = list(takewhile(partial(is_not, sent_estimate), reversed(rig.history)))
        update = Update(
            type="update" if sent_surface else "history",
            time=time.time(),
            status=rig.status,
            estimates=new[::-1],
            surface=None if surface is sent_surface else surface,
        )
        await socket.send_text(update.model_dump_json())
        sent_surface, sent_estimate = surface, new[0] if new else sent_estimate
        await asyncio.sleep(_UPDATE_INTERVAL)

"""The live WebSocket.

No client has a queue. Each is sent what is newest whenever it can take a message, so a slow one
misses pictures and costs no memory.
"""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic_core import to_json

from kalpha.api import maps, plan
from kalpha.api.access import secret_of
from kalpha.config.schema import RigConfig
from kalpha.maps.learned import Array, Learned
from kalpha.recording import trends
from kalpha.recording.segments import series_of
from kalpha.service.rig import Rig

router = APIRouter()

Truth = Callable[[Array, Array], Array]

MAX_CLIENTS = 100
_UPDATE_INTERVAL = 0.2
_SURFACE_INTERVAL = 0.5
_SURFACE_LOAD = 0.2  # the share of a core that one rig's surfaces may take
_ACCESS_INTERVAL = 1.0
_SIGNED_OUT, _NO_SUCH_RIG, _TOO_MANY = 4401, 4404, 4429


class Feed:
    """What a rig's clients share. The surface is evaluated once for all, if the map changed."""

    def __init__(self, rig: Rig, truth: Truth | None) -> None:
        self.rig, self.clients = rig, 0
        self._truth, self._lock = truth, asyncio.Lock()
        self._evaluated: Learned | None = None
        self._due, self._surface = -math.inf, "null"

    def for_successor(self, rig: Rig) -> "Feed":
        """After a change of settings. The truth holds only for the same inputs and α A."""
        holds = _meaning(rig.config) == _meaning(self.rig.config)
        feed = Feed(rig, self._truth if holds else None)
        feed.clients = self.clients
        return feed

    async def surface(self) -> str:
        """As JSON. While a new one is being made, other clients get the last."""
        if self._evaluated and self._lock.locked():
            return self._surface
        async with self._lock:
            learned, began = self.rig.worker.progress.learned, time.monotonic()
            if not self._evaluated or (began > self._due and not self._evaluated.same_as(learned)):
                self._surface, took = await asyncio.to_thread(self._evaluate_timed)
                self._evaluated = learned
                self._due = began + max(_SURFACE_INTERVAL, took / _SURFACE_LOAD)
        return self._surface

    def trend(self, buckets: list[Array]) -> str:
        signals = trends.signal_series(self.rig.config)
        names = [*series_of(self.rig.config), *signals]
        table = np.concatenate([trends.none(len(names)), *buckets])
        merged = trends.merge(table, _UPDATE_INTERVAL)
        return trends.trend(merged, names, _UPDATE_INTERVAL, signals).model_dump_json()

    def _evaluate_timed(self) -> tuple[str, float]:
        """In the processor's time: a wait for a busy machine must not freeze the surface after."""
        used = time.thread_time()
        return self._evaluate(), time.thread_time() - used

    def _evaluate(self) -> str:
        surface = maps.surface(maps.Known.of_rig(self.rig))
        mesh = np.meshgrid(*(axis.values for axis in surface.axes), indexing="ij")
        truth = {"truth": self._truth(*mesh).round(5).tolist()} if self._truth else {}
        rounded = {name: np.round(getattr(surface, name), 5).tolist() for name in ("mean", "std")}
        steps = {"plan": plan.read_plan(self.rig)}
        return to_json(dict(surface) | rounded | truth | steps).decode()


def _meaning(rig: RigConfig) -> object:
    inputs = [(axis.signal, axis.unit) for axis in rig.gp.inputs]
    return inputs, rig.evaporator.area * rig.evaporator.alpha


@router.websocket("/rigs/{rig}/live")
async def live(socket: WebSocket, rig: str) -> None:
    feeds: dict[str, Feed] = socket.app.state.feeds
    await socket.accept()
    if rig not in feeds:
        return await socket.close(_NO_SUCH_RIG, "There is no such rig.")
    if sum(feed.clients for feed in feeds.values()) >= MAX_CLIENTS:
        return await socket.close(_TOO_MANY, f"The limit of {MAX_CLIENTS} live clients is reached.")
    feeds[rig].clients += 1
    tasks = [asyncio.create_task(job) for job in (_send(socket, rig), _recheck(socket))]
    try:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
    finally:
        feeds[rig].clients -= 1
        for task in tasks:
            task.cancel()
        for task in tasks:
            with suppress(asyncio.CancelledError, WebSocketDisconnect, RuntimeError):
                await task


async def _recheck(socket: WebSocket) -> None:
    while await socket.app.state.access.caller(secret_of(socket)):
        await asyncio.sleep(_ACCESS_INTERVAL)
    await socket.close(_SIGNED_OUT, "The token is no longer valid.")


async def _send(socket: WebSocket, name: str) -> None:
    """It begins anew, with a history, whenever new settings have replaced the rig."""
    feeds, rigs = socket.app.state.feeds, socket.app.state.service.rigs
    while True:
        if feeds[name].rig is not rigs[name]:
            feeds[name] = feeds[name].for_successor(rigs[name])
        await _send_while_current(socket, feeds[name], rigs)


async def _send_while_current(socket: WebSocket, feed: Feed, rigs: dict[str, Rig]) -> None:
    sent, seen = None, 0
    while rigs[feed.rig.name] is feed.rig:
        surface = await feed.surface()
        buckets, seen = feed.rig.worker.buckets_since(seen)
        trend = feed.trend(buckets) if sent else await asyncio.to_thread(feed.trend, buckets)
        # Each part is JSON already, and the surface is shared by all clients.
        parts = {
            "type": '"update"' if sent else '"history"',
            "time": feed.rig.worker.clock.seconds(),
            "status": feed.rig.status.model_dump_json(),
            "trend": trend,
            "surface": "null" if surface is sent else surface,
        }
        members = ",".join(f'"{key}":{value}' for key, value in parts.items())
        await socket.send_text(f"{{{members}}}")
        sent = surface
        await asyncio.sleep(_UPDATE_INTERVAL)

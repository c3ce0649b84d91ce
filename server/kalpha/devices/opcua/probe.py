"""Listen to an OPC UA server for a moment, through the same link that the service uses."""

import asyncio
import math
import time
from collections import Counter
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from kalpha.config.schema import RigConfig
from kalpha.devices.opcua.assembly import same
from kalpha.devices.opcua.identities import Identities
from kalpha.devices.opcua.link import Failure, Link
from kalpha.devices.opcua.server import Server, examine
from kalpha.devices.opcua.sources.base import RING_ADVICE
from kalpha.devices.probe import stop, typical
from kalpha.devices.status import Connection, LinkState
from kalpha.devices.timeline import Loss, Timeline
from kalpha.frames import Frame

# The wait for the first frame, in seconds: the link may have to try all its ways to get one.
_FIRST_FRAME = 10.0
# A PLC whose values reads confirm for this long stands still, and no other way will help.
_STANDSTILL = 1.5
# Frames this many cycles apart are far too slow: not even every other cycle arrives.
_FAR_APART = 2.25
# This share of the cycles is a heavy loss. A hiccup of the network costs less.
_HEAVY_LOSS = 0.25


class Heard(NamedTuple):
    server: Server
    failures: list[Failure]
    """All that went wrong, oldest first."""
    state: LinkState
    connection: Connection
    cycle: float
    step: float
    """The usual time from one frame to the next."""
    lost: Counter[Loss]
    frames: int
    mixed: int
    values: dict[str, float]
    """Each signal's median raw value; NaN if it was mostly bad. Empty if none came."""
    rates: dict[str, float]
    """Changes a second."""

    @property
    def problems(self) -> list[str]:
        """Why the link cannot be relied on, if it cannot."""
        causes = list(dict.fromkeys(failure.message for failure in self.failures))
        if self.frames and causes:
            return [f"the link failed while listening: {cause}" for cause in causes]
        if self.frames:
            return [self.connection.detail] if self.state == "stale" else self._shortfall
        if causes:
            return [f"no frame arrived: {cause}" for cause in causes]
        if self.state == "connected":
            return ["no frame arrived: no signal changed. Check that the PLC's program runs."]
        if self.state == "stale":
            return [f"no frame arrived: {self.connection.detail}"]
        return ["no frame arrived, although the server answers. Try a longer --seconds."]

    @property
    def _shortfall(self) -> list[str]:
        missed = self.lost.total() - self.lost[Loss.SLOW_SAMPLING]
        if missed > _HEAVY_LOSS * (cycles := missed + self.frames):
            return [f"{missed / cycles:.0%} of the frames were lost. {RING_ADVICE}"]
        if self.step > _FAR_APART * self.cycle:
            return [
                f"frames come about {self.step * 1000:.0f} ms apart, and the cycle is "
                f"{self.cycle * 1000:g} ms. If the PLC's values change no faster, correct "
                f"`cycle`. {RING_ADVICE}"
            ]
        return []


async def listen(name: str, rig: RigConfig, data_dir: Path, seconds: float) -> Heard:
    frames: list[Frame] = []
    timeline = Timeline(rig.cycle)
    link = Link(rig, data_dir, timeline, frames.append, Identities.of_rig(data_dir, name))
    running = asyncio.create_task(link.run())
    try:
        while not (link.is_open or link.failures or running.done()):  # each step has its timeout
            await asyncio.sleep(0.05)
        judged, mixed_before = None, 0
        while link.is_open and not link.failures and link.source is not judged:
            frames.clear()  # the link has tried another way, and only its last one counts
            await _first_frame(link, frames, rig.cycle)
            judged, mixed_before = link.source, link.source.mixed
            timeline.lost.clear()
            await asyncio.sleep(seconds)
        state, connection = link.report()
        failures, mixed = list(link.failures), link.source.mixed - mixed_before
        rows = [frame.values for frame in frames] or [link.source.current()]
        count, lost = len(frames), timeline.lost.copy()
        steps = [b - a for a, b in pairwise(frame.stamp or 0.0 for frame in frames)]
        if not link.is_open:
            await stop(running)  # or it would try a refused login again
        server = await examine(link.session, active=link.is_open)
    finally:
        await stop(running)
    names = rig.measured if rows[0] else ()
    columns = {name: [row.get(name, math.nan) for row in rows] for name in names}
    per_change = connection.rate / (count - 1) if connection.rate and count > 1 else 1 / seconds
    rates = {
        name: per_change * sum(not same(*pair) for pair in pairwise(column))
        for name, column in columns.items()
    }
    values = typical(rows, list(names))
    return Heard(
        server=server,
        failures=failures,
        state=state,
        connection=connection,
        cycle=rig.cycle,
        step=median(steps or [seconds]),
        lost=lost,
        frames=count,
        mixed=mixed,
        values=values,
        rates=rates,
    )


async def _first_frame(link: Link, frames: list[Frame], cycle: float) -> None:
    began = time.monotonic()
    while not frames and not link.failures:
        step = max(cycle, link.source.interval)
        if time.monotonic() - began > _FIRST_FRAME + 12 * step:
            return
        looked = time.monotonic() if link.source.mode == "ring" else link.source.confirmed
        if looked - began > _STANDSTILL + 2.5 * step:
            return
        await asyncio.sleep(0.02)

"""Listen to a rig for a moment, through the same link that the service uses."""

import asyncio
import math
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.frames import Frame
from kalpha.plc.assembly import same
from kalpha.plc.link import Link
from kalpha.plc.status import Connection, LinkState
from kalpha.plc.timeline import Timeline

_CONNECT_TIMEOUT = 20.0


class Heard(NamedTuple):
    state: LinkState
    connection: Connection
    timeline: Timeline
    frames: int
    values: dict[str, float]
    """Each signal's median raw value; NaN if it was mostly bad."""
    rates: dict[str, float]
    """Changes a second."""


async def listen(rig: RigConfig, data_dir: Path, seconds: float) -> Heard:
    frames: list[Frame] = []
    timeline = Timeline(rig.cycle)
    link = Link(rig, data_dir, timeline, frames.append)
    running, deadline = asyncio.create_task(link.run()), time.monotonic() + _CONNECT_TIMEOUT
    try:
        while not (link.is_open or link.failure or running.done()) and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        if link.is_open:
            await asyncio.sleep(seconds)
        state, connection = link.report()
        if not link.is_open:
            raise KalphaError(f"{connection.endpoint}: {link.failure or 'no data arrive.'}")
        rows = [frame.values for frame in frames] or [link.source.current()]
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
    columns = {name: [row.get(name, math.nan) for row in rows] for name in rig.measured}
    rates = {
        name: sum(not same(*pair) for pair in pairwise(column)) / seconds
        for name, column in columns.items()
    }
    values = {name: _typical(column) for name, column in columns.items()}
    return Heard(state, connection, timeline, len(frames), values, rates)


def _typical(column: list[float]) -> float:
    good = [value for value in column if math.isfinite(value)]
    return median(good) if 2 * len(good) > len(column) else math.nan

"""Listen to a device for a moment, as `kalpha check` does. OPC UA has a probe of its own."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from kalpha.config.schema import RigConfig
from kalpha.devices.device import Delivery, Setup, Table
from kalpha.devices.group import device_of
from kalpha.devices.status import Connection
from kalpha.devices.timeline import Timeline
from kalpha.frames import Frame

# The wait for the first frame, in seconds, unless the device's `max_age` is shorter.
_FIRST_FRAME = 30.0
# Of a file's backlog, so many of the newest frames are judged.
_JUDGED = 300


class Probed(NamedTuple):
    name: str
    connection: Connection
    problem: str | None
    """Why the device cannot be relied on."""
    remark: str | None
    values: dict[str, float]
    """Each signal's typical raw value. Empty if none came."""
    step: float | None
    """The usual time from one frame to the next."""
    tables: list[Table]


async def probe(rig_name: str, rig: RigConfig, name: str, data_dir: Path, seconds: float) -> Probed:
    frames: deque[Frame] = deque(maxlen=_JUDGED)
    ages: deque[float] = deque(maxlen=1)

    def keep(delivery: Delivery) -> None:
        if delivery.frames:
            frames.extend(delivery.frames)
            ages.append(delivery.age)

    own, max_age = rig.as_seen_by(name), rig.max_age_of(name)
    device = device_of(Setup(name, rig_name, own, data_dir, Timeline(rig.cycle), None, keep))
    if device.WAITS_FOR_THE_SERVICE:
        advice = (
            "Its frames reach only a running service. Once that has recorded some, check them "
            f"with --log {data_dir / 'recordings' / rig_name}"
        )
        return Probed(name, device.report()[1], None, advice, {}, None, await device.details())
    running, deadline = asyncio.create_task(device.run()), time.monotonic() + _FIRST_FRAME
    try:
        while device.report()[0] == "connecting" and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        if frames:
            await asyncio.sleep(seconds)
        connection = device.report()[1]
    finally:
        await stop(running)
    problem = device.failure if frames else device.failure or f"no frame came: {connection.detail}"
    steps = [later.time - earlier.time for earlier, later in pairwise(frames) if not later.restart]
    step, remark = median(steps) if steps else None, None
    if ages and max_age < ages[0] < math.inf:
        remark = f"Its newest values are {ages[0]:,.0f} s old. Check that it is still running."
    elif step and step > max_age:
        remark = f"Its values come {step:g} s apart, and count for {max_age:g} s. Raise max_age."
    values = typical([frame.values for frame in frames], list(own.measured)) if frames else {}
    return Probed(name, connection, problem, remark, values, step, await device.details())


async def stop(running: asyncio.Task[None]) -> None:
    running.cancel()
    with suppress(asyncio.CancelledError):
        await running


def typical(rows: Sequence[Mapping[str, float]], names: Sequence[str]) -> dict[str, float]:
    """Each signal's median, or NaN if it was mostly bad."""
    values = {}
    for name in names:
        good = [row[name] for row in rows if math.isfinite(row.get(name, math.nan))]
        values[name] = median(good) if 2 * len(good) > len(rows) else math.nan
    return values

"""Routes of a rig's refrigerant cycle."""

import asyncio
import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from fastapi import APIRouter
from pydantic import BaseModel, Field

from kalpha.api.dependencies import TheRig
from kalpha.evaporator.cycle import Corner, Cycle, CycleReader
from kalpha.fluids.chart import Place
from kalpha.maps.learned import Array
from kalpha.recording import trends
from kalpha.service.rig import Rig
from kalpha.worker.status import Quality

router = APIRouter(prefix="/rigs", tags=["cycle"])

_TRAIL_SECONDS, _TRAIL_STEP = 120.0, 10.0
# CoolProp's states are not to be shared between threads.
_THREAD = ThreadPoolExecutor(1)


class Line(BaseModel):
    pressure: list[float] = Field(description="Absolute, in Pa.")
    enthalpy: list[float] = Field(description="In J/kg, on CoolProp's reference state.")


class Isotherm(Line):
    celsius: int


class Diagram(BaseModel):
    refrigerant: str
    critical_pressure: float
    dome: Line = Field(description="Up the bubble line and down the dew line.")
    isotherms: list[Isotherm]


class LiveCycle(Cycle):
    trail: dict[Corner, Line] = Field(description="Of the last two minutes, oldest first.")


@router.get("/{rig}/diagram")
async def read_diagram(rig: TheRig) -> Diagram:
    """The lines of the refrigerant's pressure-enthalpy diagram."""
    return await asyncio.wrap_future(_THREAD.submit(_diagram, rig))


@router.get("/{rig}/cycle")
async def read_cycle(rig: TheRig) -> LiveCycle:
    """The cycle in the newest frame, in SI. It has no states while no data arrive."""
    good = (Quality.GOOD, Quality.STUCK)
    values = {
        signal.name: signal.value
        for signal in rig.worker.status.signals
        if signal.quality in good and signal.value is not None
    }
    since = rig.worker.clock.seconds() - _TRAIL_SECONDS
    recent = [bucket for bucket in rig.worker.buckets_since(0)[0] if bucket[0, 0] > since]
    return await asyncio.wrap_future(_THREAD.submit(_cycle, rig, values, recent))


@cache
def _reader(rig: Rig) -> CycleReader:
    return CycleReader(rig.config)


@cache
def _diagram(rig: Rig) -> Diagram:
    chart = _reader(rig).chart
    return Diagram(
        refrigerant=rig.config.evaporator.refrigerant,
        critical_pressure=chart.critical_pressure,
        dome=_line(chart.dome),
        isotherms=[
            Isotherm(celsius=celsius, **dict(_line(places)))
            for celsius, places in chart.isotherms.items()
        ],
    )


def _cycle(rig: Rig, values: dict[str, float], recent: list[Array]) -> LiveCycle:
    if not values:
        return LiveCycle(trail={})
    reader, signals = _reader(rig), rig.config.measured
    now, past = reader.read(values), []
    if recent:
        means = trends.parts(trends.merge(np.concatenate(recent), _TRAIL_STEP)).mean
        for raws in means[:, -len(signals) :].tolist():
            earlier = {
                name: signals[name].reading(r) for name, r in zip(signals, raws, strict=True)
            }
            past.append(reader.read(earlier).states)
    trail = {
        corner: _line([Place(s[corner].pressure, s[corner].enthalpy) for s in past if corner in s])
        for corner in now.states
    }
    return LiveCycle(**dict(now), trail=trail)


def _line(places: list[Place]) -> Line:
    known = [place for place in places if math.isfinite(place.enthalpy)]
    return Line(
        pressure=[round(place.pressure) for place in known],
        enthalpy=[round(place.enthalpy) for place in known],
    )

"""Routes of the past: a rig's recording, and the event log."""

import asyncio
import csv
import io
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query
from fastapi.responses import StreamingResponse

from kalpha.api.dependencies import (
    Limit,
    Offset,
    Search,
    Text,
    TheRig,
    TheService,
    TimeQuery,
    attachment,
)
from kalpha.errors import KalphaError
from kalpha.recording import history, trends
from kalpha.recording.segments import moment_of, series_of, time_of
from kalpha.recording.trends import Trend
from kalpha.store import events
from kalpha.store.events import Event, Filter, Kind
from kalpha.store.queries import Page

router = APIRouter(tags=["history"])

_MEDIA_TYPES = {"csv": "text/csv", "parquet": "application/vnd.apache.parquet"}
_EVENTS_AT_ONCE = 5000
# Allocators keep tens of MB for each thread that has ever read a segment.
_READER = ThreadPoolExecutor(1)


async def _range(rig: TheRig, start: TimeQuery = None, end: TimeQuery = None) -> tuple[int, int]:
    end = end or time_of(rig.worker.clock.now())
    start = start or end - timedelta(minutes=10)
    if start >= end:
        raise KalphaError("start: must be before end, which is now unless it is given.")
    return moment_of(start), moment_of(end)


def _filter(
    rig: Text | None = None,
    kind: Annotated[list[Kind] | None, Query()] = None,
    search: Search = "",
    start: TimeQuery = None,
    end: TimeQuery = None,
) -> Filter:
    return Filter(rig=rig, kind=kind or [], search=search, start=start, end=end)


Range = Annotated[tuple[int, int], Depends(_range)]
Wanted = Annotated[Filter, Depends(_filter)]


@router.get("/rigs/{rig}/history")
async def read_history(
    rig: TheRig,
    moments: Range,
    points: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    signal: Annotated[list[Text] | None, Query(description="Signals to add, by name.")] = None,
) -> Trend:
    """The trends from the recording, by default of the last ten minutes. Thinning keeps spikes."""
    known, signals = trends.signal_series(rig.config), {}
    for name in signal or ():
        if f"signal.{name}" not in known:
            choices = ", ".join(rig.config.measured)
            raise KalphaError(f"signal: there is no {name!r}. Choose from {choices}.")
        signals[f"signal.{name}"] = known[f"signal.{name}"]
    names = series_of(rig.config)
    job = _READER.submit(history.thinned, rig.recording, names, *moments, points, signals)
    return await asyncio.wrap_future(job)


@router.get(
    "/rigs/{rig}/history/export",
    response_class=StreamingResponse,
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
)
def export_history(
    rig: TheRig,
    moments: Range,
    form: Annotated[Literal["csv", "parquet"], Query(alias="format")] = "csv",
) -> StreamingResponse:
    """Every frame of the range, with its signals as the PLC gave them and its estimates."""
    name = f"kalpha-frames-{time_of(moments[0]):%Y%m%dT%H%M%SZ}.{form}"
    pieces = history.download(rig.recording, *moments, form)
    return StreamingResponse(pieces, headers=attachment(name), media_type=_MEDIA_TYPES[form])


@router.get("/events")
def list_events(
    service: TheService, wanted: Wanted, offset: Offset = 0, limit: Limit = 50
) -> Page[Event]:
    """Newest first."""
    with service.database.transaction() as session:
        return events.page(session, wanted, offset, limit)


@router.get(
    "/events/export",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/csv": {}}}},
)
def export_events(service: TheService, wanted: Wanted) -> StreamingResponse:
    """All events that match, as CSV."""

    def rows(page: list[Event]) -> Iterator[str]:
        yield "\N{BYTE ORDER MARK}" + ",".join(Event.model_fields) + "\r\n"  # for Excel's sake
        while page:
            out = io.StringIO()
            csv.writer(out).writerows(map(_cell, e.model_dump(mode="json").values()) for e in page)
            yield out.getvalue()
            older = wanted.model_copy(update={"before_id": page[-1].id})
            page = list_events(service, older, limit=_EVENTS_AT_ONCE).items

    first = list_events(service, wanted, limit=_EVENTS_AT_ONCE).items
    return StreamingResponse(
        rows(first), headers=attachment("kalpha-events.csv"), media_type="text/csv"
    )


def _cell(value: object) -> object:
    """Text stays text in a spreadsheet."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value

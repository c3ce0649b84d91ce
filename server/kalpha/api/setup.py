"""The page of `kalpha setup`, and its routes. They are the page's own, and no public API."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from fastapi import APIRouter, Depends, FastAPI, Query, Request
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from kalpha.api import access, pages
from kalpha.api.app import protect
from kalpha.api.dependencies import Body
from kalpha.commissioning.page import connection
from kalpha.commissioning.page.connection import Login, Way
from kalpha.commissioning.page.listing import Listed, listed, typical
from kalpha.commissioning.page.workbench import Check, Workbench
from kalpha.commissioning.proposal.draft import Draft
from kalpha.config.schema import ServerConfig
from kalpha.errors import NotFound
from kalpha.resources import folder

router = APIRouter(prefix="/api/v1/setup")

# A report has its scripts inline. The sandbox keeps them from the routes here.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)


class Ending(NamedTuple):
    """What came of a saved file."""

    summary: str = ""
    report: Path | None = None


class Start(BaseModel):
    file: str
    exists: bool
    endpoint: str | None
    logs: list[str]
    log: str | None
    is_open: bool
    """Whether a source is, as after the page has been loaded again."""


class Address(Body):
    endpoint: str


class LogChoice(Body):
    name: str
    more: list[str] = Field(default_factory=list)
    all_sheets: bool = False
    encoding: str | None = None
    separator: Literal[",", ";", "|", "\t", " "] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = None
    heading_row: Annotated[int, Field(ge=0)] | None = None


class Opened(BaseModel):
    title: str
    is_live: bool
    may_follow: bool
    notes: list[str]
    tags: list[Listed]
    draft: Draft


class Review(BaseModel):
    draft: Draft
    text: str
    check: Check


class Wanted(Body):
    tags: Annotated[list[str], Field(max_length=400)]


class Saving(Body):
    draft: Draft
    overwrite: bool = False


class Saved(BaseModel):
    saved: bool
    """False if the file exists, and may not be changed without `overwrite`."""
    summary: str = ""
    has_report: bool = False


def create_setup_app(
    bench: Workbench, gate: access.Access, finish: Callable[[], Awaitable[Ending]]
) -> FastAPI:
    """`finish` is called when the file has been saved."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        await bench.close()

    app = FastAPI(lifespan=lifespan, openapi_url=None, redirect_slashes=False)
    app.state.bench, app.state.access = bench, gate
    app.state.finish, app.state.report = finish, None
    protect(app, ServerConfig(), gate)
    app.include_router(router)
    app.include_router(access.router)
    app.include_router(pages.manual)
    app.mount("/static", pages.Frontend(directory=folder("frontend")))

    @app.get("/")
    async def page() -> FileResponse:
        return FileResponse(
            folder("frontend") / "setup.html", headers={"Cache-Control": "no-store"}
        )

    @app.get("/healthz")
    async def health() -> dict[str, bool]:
        """By this the page sees when the service has taken over the port."""
        return {"setup": True}

    return app


def _bench(request: Request) -> Workbench:
    bench: Workbench = request.app.state.bench
    return bench


Bench = Annotated[Workbench, Depends(_bench)]


@router.get("")
def start(bench: Bench) -> Start:
    endpoint = str(bench.login_in_file().get("endpoint", ""))
    return Start(
        file=str(bench.path),
        exists=bench.path.exists(),
        endpoint=endpoint if endpoint and "@" not in endpoint else None,  # it would hold a password
        logs=list(bench.logs()),
        log=bench.given_log.as_posix() if bench.given_log else None,
        is_open=bench.draft is not None,
    )


@router.get("/opened")
def opened(bench: Bench) -> Opened:
    """With the latest draft."""
    return _opened(bench, bench.draft or Draft())


@router.post("/ways")
async def ways(bench: Bench, address: Address) -> list[Way]:
    return await connection.ways_into(address.endpoint, bench.data_dir)


@router.post("/plc")
async def open_plc(bench: Bench, login: Login) -> Opened:
    draft = await bench.open_plc(login)
    return _opened(bench, draft)


@router.put("/upload")
async def upload(
    bench: Bench, request: Request, name: str, offset: Annotated[int, Query(ge=0)]
) -> None:
    await asyncio.to_thread(bench.uploads.take_part, name, offset, await request.body())


@router.post("/log")
async def open_log(bench: Bench, choice: LogChoice) -> Opened:
    draft = await bench.open_log(**choice.model_dump())
    return _opened(bench, draft)


@router.post("/review")
def review(bench: Bench, draft: Draft) -> Review:
    draft, text = bench.review(draft)
    return Review(draft=draft, text=text, check=bench.check(draft))


@router.post("/check")
def check(bench: Bench, draft: Draft) -> Check:
    return bench.check(draft)


@router.post("/values")
async def values(bench: Bench, wanted: Wanted) -> dict[str, float | None]:
    await bench.refresh(wanted.tags)
    tags = bench.survey.tags
    return {name: typical(tags[name]) for name in wanted.tags if name in tags}


@router.post("/save")
async def save(bench: Bench, request: Request, saving: Saving) -> Saved:
    if not await asyncio.to_thread(bench.save, saving.draft, saving.overwrite):
        return Saved(saved=False)
    ending = await request.app.state.finish()
    request.app.state.report = ending.report
    return Saved(saved=True, summary=ending.summary, has_report=bool(ending.report))


@router.get("/report")
async def report(request: Request) -> FileResponse:
    if not (path := request.app.state.report) or not path.exists():
        raise NotFound("There is no report yet.")
    return FileResponse(path, headers={"Content-Security-Policy": _REPORT_POLICY})


def _opened(bench: Workbench, draft: Draft) -> Opened:
    survey = bench.survey
    return Opened(
        title=survey.title,
        is_live=survey.link is not None,
        may_follow=survey.logger is not None,
        notes=survey.notes,
        tags=listed(survey),
        draft=draft,
    )

"""The ASGI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import metadata

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer

from kalpha.api import (
    access,
    cycle,
    deployments,
    frames,
    health,
    history,
    live,
    notes,
    notifications,
    pages,
    plan,
    points,
    relearning,
    rigs,
    settings,
    snapshots,
)
from kalpha.api.dependencies import PROBLEMS
from kalpha.api.guard import Guard, is_loopback
from kalpha.config.schema import ServerConfig
from kalpha.errors import KalphaError
from kalpha.resources import folder
from kalpha.service.core import Service
from kalpha.service.notifications.notifier import Notifier
from kalpha.service.settings import Settings, Source


def create_app(
    service: Service,
    source: Source,
    server: ServerConfig,
    gate: access.Access,
    truth: live.Truth | None = None,
) -> FastAPI:
    """`truth` is the simulator's Kα, which the demo's dashboard can lay over the map."""
    notifier = Notifier(server.notify, service.rigs)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with service.running(), notifier.running():
            yield

    app = FastAPI(
        title="kalpha",
        summary="Learns an evaporator's heat-transfer factor Kα from a test rig's PLC.",
        version=metadata.version("kalpha"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,  # a redirect would lose a proxy's prefix
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.access = service, gate
    app.state.notifier, app.state.settings = notifier, Settings(service, source)
    app.state.feeds = {name: live.Feed(rig, truth) for name, rig in service.rigs.items()}
    protect(app, server, gate)
    declared = [Depends(HTTPBearer(auto_error=False))]  # for the docs; the guard does the checking
    for router in (
        rigs.router,
        settings.router,
        snapshots.router,
        relearning.router,
        points.router,
        deployments.router,
        frames.router,
        history.router,
        plan.router,
        notes.router,
        cycle.router,
        notifications.router,
    ):
        app.include_router(router, prefix="/api/v1", responses=PROBLEMS, dependencies=declared)
    app.include_router(live.router, prefix="/api/v1")
    app.include_router(access.router, responses={code: PROBLEMS[code] for code in (401, 422)})
    app.include_router(health.router)
    app.include_router(pages.router)
    app.mount("/static", pages.Frontend(directory=folder("frontend")))
    return app


def protect(app: FastAPI, server: ServerConfig, gate: access.Access) -> None:
    """Put the guard before every route, and give refusals their one form."""
    app.add_middleware(
        Guard, access=gate, loopback=is_loopback(server.host), hosts=server.allowed_hosts
    )
    app.add_exception_handler(KalphaError, _refuse)
    app.add_exception_handler(RequestValidationError, _refuse_invalid)


def _refuse(_: Request, error: Exception) -> JSONResponse:
    assert isinstance(error, KalphaError)
    return _problem(str(error), error.http_status)


def _refuse_invalid(_: Request, error: Exception) -> JSONResponse:
    """One sentence for each mistake. FastAPI's own answer repeats the input, and fails on NaN."""
    assert isinstance(error, RequestValidationError)
    lines = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}." for e in error.errors()[:5]]
    return _problem(" ".join(lines), 422)


def _problem(detail: str, status: int) -> JSONResponse:
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, status)

"""The ASGI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles

from kalpha.api import live, rigs, snapshots
from kalpha.api.dependencies import PROBLEMS
from kalpha.api.guard import Guard
from kalpha.errors import KalphaError, NotFound, Unavailable
from kalpha.resources import folder
from kalpha.service.core import Service

_STATUS: dict[type[Exception], int] = {NotFound: 404, Unavailable: 503}


def create_app(service: Service, *, loopback_only: bool) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with service.running():
            yield

    app = FastAPI(
        title="kalpha",
        summary="Learns an evaporator's heat-transfer factor Kα from a test rig's PLC.",
        version=metadata.version("kalpha"),
        lifespan=lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.state.surfaces = {name: live.SharedSurface(rig) for name, rig in service.rigs.items()}
    app.add_middleware(Guard, loopback_only=loopback_only)
    app.add_exception_handler(KalphaError, _refuse)
    app.add_exception_handler(RequestValidationError, _refuse_invalid)
    for router in (rigs.router, snapshots.router, live.router):
        app.include_router(router, prefix="/api/v1", responses=PROBLEMS)

    @app.get("/healthz", tags=["health"])
    async def health() -> dict[str, str]:
        """The service answers. It says nothing of the rigs."""
        return {"status": "ok"}

    @app.get("/", include_in_schema=False)
    async def dashboard() -> FileResponse:
        return FileResponse(
            folder("frontend") / "index.html", headers={"Cache-Control": "no-cache"}
        )

    @app.get("/vendor/plotly.min.js", include_in_schema=False)
    def plotly() -> FileResponse:
        return FileResponse(Path(str(resources.files("plotly"))) / "package_data" / "plotly.min.js")

    app.mount("/static", _Frontend(directory=folder("frontend")))
    return app


class _Frontend(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers["Cache-Control"] = (
            "no-cache"  # or an upgrade would mix old and new modules
        )
        if str(arguments[0]).endswith(".js"):  # Windows' registry may call it text/plain
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


def _refuse(_: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, _STATUS.get(type(error), 422))


def _refuse_invalid(_: Request, error: Exception) -> JSONResponse:
    """One sentence for each mistake. FastAPI's own answer repeats the input, and fails on NaN."""
    assert isinstance(error, RequestValidationError)
    lines = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}." for e in error.errors()[:5]]
    return JSONResponse({"detail": " ".join(lines).encode(errors="replace").decode()}, 422)

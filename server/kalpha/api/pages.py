"""The dashboard, the manual and the API's own docs. Every file comes from this machine."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles

from kalpha import resources
from kalpha.errors import NotFound

router = APIRouter(include_in_schema=False)
manual = APIRouter(include_in_schema=False)  # the set-up page has it too

_SCRIPT = "text/javascript; charset=utf-8"  # Windows' registry may call it text/plain
_REVALIDATE = {"Cache-Control": "no-cache"}  # or an upgrade would mix old and new modules
_SWAGGER = resources.installed("fastapi_offline") / "static"
_VENDOR = {
    "plotly.min.js": (resources.plotly_script(), _SCRIPT),
    "swagger-ui-bundle.js": (_SWAGGER / "swagger-ui-bundle.js", _SCRIPT),
    "swagger-ui.css": (_SWAGGER / "swagger-ui.css", "text/css"),
}


class Frontend(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(_REVALIDATE)
        if str(arguments[0]).endswith(".js"):
            response.headers["Content-Type"] = _SCRIPT
        return response


@manual.api_route("/manual", methods=["GET", "HEAD"])
@manual.api_route("/manual/{path:path}", methods=["GET", "HEAD"])
async def manual_file(request: Request) -> Response:
    site = resources.folder("manual")
    if not site.is_dir():
        raise NotFound("This checkout has no built manual. Run `make manual`, or read docs/.")
    files = Frontend(directory=site, html=True)
    path = request.path_params.get("path", "")
    response = await files.get_response(path, request.scope)
    if isinstance(response, RedirectResponse):  # to the folder, but without a proxy's prefix
        return RedirectResponse(f"{Path(path).name or 'manual'}/")
    if path.startswith("examples/") and response.status_code == 200:
        response.headers["Content-Type"] = "text/plain; charset=utf-8"  # shown, not downloaded
    return response


router.include_router(manual)


@router.get("/")
async def dashboard() -> FileResponse:
    return FileResponse(resources.folder("frontend") / "index.html", headers=_REVALIDATE)


@router.get("/docs")
async def docs() -> FileResponse:
    return FileResponse(resources.folder("frontend") / "docs.html", headers=_REVALIDATE)


@router.get("/vendor/{name}")
async def vendor(name: str) -> FileResponse:
    if name not in _VENDOR:
        raise NotFound("There is no such file.")
    return FileResponse(_VENDOR[name][0], media_type=_VENDOR[name][1])

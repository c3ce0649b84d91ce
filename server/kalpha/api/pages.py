"""The dashboard and the API's own docs. Every file comes from this machine."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from kalpha import resources
from kalpha.errors import NotFound

router = APIRouter(include_in_schema=False)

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

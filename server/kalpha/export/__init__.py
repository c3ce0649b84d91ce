"""A map in the forms that people take away. A new format is a module and a line in `FORMATS`."""

from collections.abc import Callable
from typing import NamedTuple

from kalpha.errors import KalphaError
from kalpha.export import csv, fmu, html, json, mat, mo, modelica, source, st
from kalpha.maps.modelfile import ModelFile


class Format(NamedTuple):
    extension: str
    media_type: str
    render: Callable[[ModelFile], bytes]
    is_text: bool = True
    shortcoming: Callable[[bytes], str] | None = None
    """What a rendered file lacks on this machine, if anything."""


FORMATS = {
    "json": Format("json", "application/json", json.render),
    "csv": Format("csv", "text/csv", csv.render),
    "csv-semicolon": Format("csv", "text/csv", csv.render_with_semicolons),
    "mat": Format("mat", "application/x-matlab-data", mat.render, is_text=False),
    "modelica": Format("txt", "text/plain", modelica.render),
    "mo": Format("mo", "text/plain", mo.render),
    "fmu": Format("fmu", "application/zip", fmu.render, is_text=False, shortcoming=fmu.shortcoming),
    "c": Format("c", "text/x-c", source.render_c),
    "h": Format("h", "text/x-c", source.render_header),
    "st": Format("st", "text/plain", st.render),
    "python": Format("py", "text/x-python", source.render_python),
    "html": Format("html", "text/html", html.render),
}


def format_named(name: str) -> Format:
    if name not in FORMATS:
        raise KalphaError(f"format: {name!r} is unknown. Choose from {', '.join(FORMATS)}.")
    return FORMATS[name]

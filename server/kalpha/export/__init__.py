"""A map in the forms that people take away. A new format is a module and a line in `FORMATS`."""

from collections.abc import Callable
from typing import NamedTuple

from kalpha.export import json
from kalpha.modelfile import ModelFile


class Format(NamedTuple):
    extension: str
    media_type: str
    render: Callable[[ModelFile], bytes]


FORMATS = {
    "json": Format("json", "application/json", json.render),
}

"""Other people's readers: those that come with an extra, and what they make of a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from kalpha.errors import KalphaError
from kalpha.logs.channels import Request


def extra(request: Request, module: str, kind: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise request.error(
            f'is {kind}, which needs the extra "logs". Add it with: pip install "kalpha[logs]", '
            'or in a checkout: pip install ".[logs]"'
        ) from None


@contextmanager
def damaged(request: Request, kind: str) -> Iterator[None]:
    try:
        yield
    except KalphaError:
        raise
    except Exception as error:  # they meet a damaged file with any kind of error
        raise request.error(f"is a damaged {kind} file: {error}.") from None

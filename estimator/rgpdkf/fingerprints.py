"""A hash of all that goes into a kernel's machine code, wherever it is defined.

Numba builds into a kernel the functions that it calls, and the values of the globals they read.
"""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import Enum, EnumType
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
from numba.core.dispatcher import Dispatcher

_DOTTED_NAME = re.compile(r"[^\W\d][\w.]*")
_SCALARS = (int, float, complex, str, bytes, Enum, np.generic, np.dtype)


def fingerprint(kernel: Callable[..., object]) -> str:
    """By whole files, since a kernel may call what its file defines only further down."""
    parts: set[str] = set()
    files, waiting = set(), [kernel]
    while waiting:
        function = waiting.pop()
        if function.__code__.co_filename in files:
            continue
        files.add(function.__code__.co_filename)
        parts.add(source := _source(function))
        for name in set(_DOTTED_NAME.findall(source)):
            value = _value_of(name, function.__globals__)
            if isinstance(value, Dispatcher):
                waiting.append(value.py_func)
            elif value is not None and (description := " ".join(_described(value))):
                parts.add(f"{function.__module__} {name} {description}")
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()[:8]


def _source(function: Callable[..., object]) -> str:
    with suppress(OSError):  # one that was typed in has no file
        return Path(function.__code__.co_filename).read_text("utf-8", errors="replace")
    return ""


def _value_of(dotted_name: str, names: Mapping[str, object]) -> object:
    """Through modules, as in `limits.MOST`. None if it is no global."""
    for name in dotted_name.split("."):
        value = names.get(name)
        if not isinstance(value, ModuleType):
            return value
        names = vars(value)
    return None


def _described(value: object) -> Iterator[str]:
    """The same in every process, and nothing for what Numba cannot build in."""
    if isinstance(value, _SCALARS):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, FunctionType):  # it may have an overload
        yield _source(value)
    elif isinstance(value, tuple | EnumType):
        yield from _described(type(value))
        for entry in list(value):
            yield from ("(", *_described(entry), ")")
    elif isinstance(value, type) and issubclass(value, tuple):  # a named tuple's class
        yield from getattr(value, "_fields", ())

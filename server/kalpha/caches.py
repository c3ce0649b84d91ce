"""Folders in which libraries keep what takes them long to build. kalpha works without them."""

import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

Loaded = TypeVar("Loaded")


def loaded(
    library: str, *, fill: Callable[[Path], object], load: Callable[[Path | None], Loaded]
) -> Loaded:
    """`load` from the library's folder, or from None where that is unwritable or damaged.

    The first process to ask has `fill` write the folder. Others never see it half written.
    """
    name = f"{library}-{metadata.version(library)}-{sys.implementation.cache_tag}"
    folder = user_cache_path("kalpha", appauthor=False) / name
    try:
        if not folder.is_dir():
            _write(folder, fill)
        return load(folder)
    except Exception:  # a damaged pickle can raise anything
        shutil.rmtree(folder, ignore_errors=True)
        return load(None)


def _write(folder: Path, fill: Callable[[Path], object]) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    partial = Path(tempfile.mkdtemp(dir=folder.parent))  # private, since it will hold pickles
    try:
        fill(partial)
        with suppress(OSError):  # another process was first
            partial.rename(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)

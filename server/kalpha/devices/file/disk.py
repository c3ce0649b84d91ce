"""Bytes and whole lines out of a file that another program is writing. It is never left open."""

import codecs
import ctypes
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalpha.files import encodings_of

_LF, _CR = 10, 13


class Stamp(NamedTuple):
    """What changes when a file does."""

    modified: float
    size: int
    inode: int


class Line(NamedTuple):
    text: str
    """With "\\n" for its end."""
    end: int
    """In bytes, from the start of what was split."""


def stamps_of(paths: Iterable[Path]) -> dict[Path, Stamp]:
    """The oldest first, without those that are gone."""
    stamps = {}
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            stamps[path] = Stamp(status.st_mtime, status.st_size, status.st_ino)
    return dict(sorted(stamps.items(), key=lambda item: item[1].modified))


def read(path: Path, offset: int, count: int) -> bytes:
    """All from one file, however it is renamed meanwhile. Nothing if it was being overwritten."""
    with _open(path) as file:
        data = _read_at(file, offset, count)
        return data if _read_at(file, offset, len(data)) == data else b""


def _read_at(file: FileIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count) or b""


def _open(path: Path) -> FileIO:
    """Opened Python's way on Windows, it could be neither renamed nor deleted by its writer."""
    if sys.platform == "win32":
        import msvcrt
        from ctypes import wintypes

        create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
        create.restype = wintypes.HANDLE
        to_read, share_everything, existing = wintypes.DWORD(0x8000_0000), 7, 3
        handle = create(str(path), to_read, share_everything, None, existing, 0, None)
        if handle == wintypes.HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return FileIO(msvcrt.open_osfhandle(handle, os.O_RDONLY))
    return FileIO(path)


def encoding_of(start: bytes, given: str | None) -> str:
    """One that needs no byte order mark, so that it holds anywhere in the file."""
    choices = [codecs.lookup(given).name] if given else encodings_of(start)
    if (name := choices[0]) in ("utf-16", "utf-32"):
        is_big = start.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
        return f"{name}-{'be' if is_big else 'le'}"
    try:
        codecs.getincrementaldecoder(name)().decode(start)  # which may end within a character
    except UnicodeError:
        name = choices[-1]
    return name.removesuffix("-sig")


def whole_lines(data: bytes, encoding: str, most: int) -> list[Line]:
    """They are parted as bytes, so that a character or a CRLF that is half written stays whole."""
    newline = "\n".encode(encoding)
    width, order = len(newline), "<" if newline[0] == _LF else ">"
    units = np.frombuffer(data, f"{order}u{width}", len(data) // width)
    is_end = units == _LF
    is_end[:-1] |= (units[:-1] == _CR) & ~is_end[1:]
    ends = (width * (np.flatnonzero(is_end)[:most] + 1)).tolist()
    return [
        Line(as_line(data[start:end], encoding), end)
        for start, end in zip([0, *ends], ends, strict=False)
    ]


def as_line(data: bytes, encoding: str) -> str:
    return data.decode(encoding, "replace").replace("\ufeff", "").rstrip("\r\n") + "\n"

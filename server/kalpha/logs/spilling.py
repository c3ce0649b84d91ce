"""Columns that move to a temporary file when they grow long, so that no log fills the memory."""

import mmap
import tempfile
from contextlib import suppress
from typing import IO

import numpy as np

from kalpha.errors import KalphaError
from kalpha.maps.learned import Array

IN_MEMORY = 2_000_000  # values


class Column:
    def __init__(self) -> None:
        self._held = bytearray()
        self._file: IO[bytes] | None = None

    def extend(self, values: Array) -> None:
        self._held += np.ascontiguousarray(values).data
        if self._file or len(self._held) > 8 * IN_MEMORY:
            try:
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                self._file.write(self._held)
                self._file.flush()
            except OSError as error:
                raise KalphaError(
                    f"A long log needs room in {tempfile.gettempdir()}: {error.strerror}. "
                    "Make some, or name another folder in the variable TMPDIR."
                ) from None
            self._held.clear()

    def values(self) -> Array:
        """Call it once, at the end. They may be read-only."""
        if not self._file:
            return np.frombuffer(self._held, np.float64)
        with self._file:  # the mapping outlives it
            mapped = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(len(mapped) // 8, np.float64, mapped)


def release(*columns: Array) -> None:
    """Give back the memory of those that are in a file. They are read again when needed."""
    for column in columns:
        owner: object = column
        while isinstance(owner, np.ndarray):
            owner = owner.base
        if isinstance(owner, mmap.mmap):
            with suppress(AttributeError):  # Windows does it unasked
                owner.madvise(mmap.MADV_DONTNEED)

"""Columns that move to a temporary file when they grow long, so that no log fills the memory."""

import io
import mmap
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Self

import numpy as np

from kalpha.errors import KalphaError
from kalpha.maps.learned import Array

IN_MEMORY = 2_000_000  # values
# A campaign has many columns at once, and is known to be long.
_OF_A_CAMPAIGN = 50_000


@contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise KalphaError(
            f"A long log needs room in {tempfile.gettempdir()}: {error.strerror}. "
            "Make some, or name another folder in the variable TMPDIR."
        ) from None


class Shelf:
    """Arrays that wait in one temporary file."""

    def __init__(self) -> None:
        with _needing_room():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def put(self, values: Array) -> tuple[int, int]:
        """Returns its place."""
        with _needing_room():
            start = self._file.seek(0, io.SEEK_END)
            size = self._file.write(np.ascontiguousarray(values, np.float64).data)
            self._file.flush()
        return start, size

    def get(self, place: tuple[int, int]) -> Array:
        self._file.seek(place[0])
        return np.frombuffer(self._file.read(place[1]), np.float64)

    def close(self) -> None:
        self._file.close()


class Column:
    def __init__(self, in_memory: int | None = None) -> None:
        self._held, self._in_memory = bytearray(), in_memory or IN_MEMORY
        self._file: IO[bytes] | None = None
        self.length = 0

    @classmethod
    def of_campaign(cls) -> Self:
        return cls(_OF_A_CAMPAIGN)

    def extend(self, values: Array) -> None:
        self._held += np.ascontiguousarray(values).data
        self.length += len(values)
        if self._file or len(self._held) > 8 * self._in_memory:
            with _needing_room():
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                self._file.write(self._held)
                self._file.flush()
            self._held.clear()

    def fill_to(self, length: int) -> None:
        """With NaN."""
        self.extend(np.full(length - self.length, np.nan))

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

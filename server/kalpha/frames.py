"""The unit of work: all signals of one PLC cycle, or of one row of a log."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray


class Frame(NamedTuple):
    time: float
    """Rig time in seconds. Only its differences matter."""
    values: Mapping[str, float]
    """By signal name, as the PLC or the log has them. NaN stands for a bad value."""
    restart: bool = False
    """The frame does not follow from the one before, whatever the times say."""
    stamp: float | None = None
    """When a live frame was made, by the server's clock. It only serves to measure latency."""


@dataclass(frozen=True, eq=False)
class Frames:
    """Many frames as columns, with no Python object for each."""

    times: NDArray[np.float64]
    columns: Mapping[str, NDArray[np.float64]]
    restarts: NDArray[np.bool_]

    @classmethod
    def of(cls, frames: Iterable[Frame], names: Sequence[str]) -> Self:
        rows = [[f.time, f.restart, *(f.values[name] for name in names)] for f in frames]
        times, restarts, *columns = np.array(rows, dtype=np.float64).reshape(-1, 2 + len(names)).T
        return cls(times, dict(zip(names, columns, strict=True)), restarts != 0)

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Frame]:
        columns = (column.tolist() for column in self.columns.values())
        rows = zip(self.times.tolist(), self.restarts.tolist(), *columns, strict=True)
        for time, restart, *values in rows:
            yield Frame(time, dict(zip(self.columns, values, strict=True)), restart)

    def only(self, rows: slice | NDArray[np.bool_]) -> "Frames":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Frames(self.times[rows], columns, self.restarts[rows])

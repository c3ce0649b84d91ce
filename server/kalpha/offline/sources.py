"""Frames out of a log or a recording."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.frames import Frame
from kalpha.logs.alignment import align
from kalpha.logs.channels import Channel, Request
from kalpha.logs.reading import Log, read_log
from kalpha.maps import modelfile
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile
from kalpha.recording import segments

Named = tuple[str, RigConfig]


class Piece(NamedTuple):
    frames: list[Frame]
    done: float
    """The share of the source that has been read."""
    learning: bool = True
    start: ModelFile | None = None
    """What the live rig went on from here, after a start, a restore or a reset."""
    rig: Named | None = None
    """With `start`: its configuration."""
    last_time: float | None = None
    """When a recording's last frame here came, in seconds since 1970."""


class Source:
    def __init__(self, request: Request, rig: Named | None, until: float = math.inf) -> None:
        """A recording brings its own configuration. `until` is a moment of it."""
        self._request, self._given, self._until = request, rig, until
        self._files = _recording(request.path, until)
        self.is_recording = self._files is not None
        if self._files is None:
            if until < math.inf:
                raise request.error("is no recording, and --until is only for those.")
            if rig is None:
                raise request.error(
                    "is no recording, so it needs a --config to say what its columns are."
                )
            self._aligned = align(request, rig[1])

    def pieces(self) -> Iterator[Piece]:
        if self._files is not None:
            yield from self._recorded(self._files)
            return
        done = 0
        for frames in self._aligned.chunks():
            done += len(frames)
            yield Piece(frames, done / len(self._aligned.times))

    def frames(self) -> Iterator[Frame]:
        return (frame for piece in self.pieces() for frame in piece.frames)

    def _recorded(self, files: list[segments.Segment]) -> Iterator[Piece]:
        last_frame = None
        for index, segment in enumerate(files):
            if not (table := segment.read()):
                continue
            if not (recorded := segments.rig_of(table.schema, segment.finished)):
                raise self._request.error(f"{segment.finished.name} is no part of a recording.")
            rig, done = self._given or recorded, (index + 1) / len(files)
            if missing := [n for n in rig[1].measured if f"signal.{n}" not in table.column_names]:
                raise self._request.error(f"{segment.finished.name} has no signal {missing[0]!r}.")
            (opening,) = table.slice(0, 1).to_pylist()
            if opening["command"] != segments.CONTINUE or opening["frame"] != last_frame:
                yield Piece(
                    [],
                    done,
                    start=modelfile.parse(opening["model"] or "", segment.finished),
                    rig=rig,
                )
            last_frame = table["frame"][-1].as_py()
            moments = table["time"].cast(pa.int64()).to_numpy()
            table = table.filter((moments <= self._until) & table["command"].is_null().to_numpy())
            switch = table["learning"].to_numpy()
            changes = np.flatnonzero((switch[1:] != switch[:-1]) | table["restart"].to_numpy()[1:])
            edges = np.union1d(changes + 1, np.arange(0, len(table), 5000))
            for first, end in zip(edges, [*edges[1:], len(table)], strict=False):
                yield Piece(
                    _frames(table.slice(first, end - first), rig[1]),
                    done,
                    learning=bool(switch[first]),
                    last_time=table["time"][end - 1].value / 1e6,
                )


def _frames(table: pa.Table, rig: RigConfig) -> list[Frame]:
    names = list(rig.measured)
    rows = np.column_stack([table[f"signal.{name}"].to_numpy() for name in names]).tolist()
    clocks = zip(table["rig_time"].to_pylist(), table["restart"].to_pylist(), rows, strict=True)
    return [
        Frame(time, dict(zip(names, row, strict=True)), restart) for time, restart, row in clocks
    ]


def _recording(path: Path, until: float) -> list[segments.Segment] | None:
    """Its segments, if the path is a recording's folder or one file of it."""
    if path.is_dir():
        if found := segments.in_folder(path, end=until):
            return found
        if segments.in_folder(path):
            raise KalphaError(f"{path}: begins after the time of --until.")
        raise KalphaError(
            f"{path}: holds no recording. A rig's is in recordings/NAME of the data folder."
        )
    try:
        if path.suffix == ".arrows" and path.exists():
            return [segments.Segment(path, path)]
        recorded = path.is_file() and segments.rig_of(pq.read_schema(path), path)
    except (pa.ArrowException, OSError):
        return None
    return [segments.Segment(path, path)] if recorded else None


def contents(request: Request) -> Log:
    """All of a log's channels, or the signals of a recording's folder."""
    if not request.path.is_dir():
        return read_log(request)
    parts: dict[str, list[tuple[Array, Array]]] = {}
    units = {}
    for segment in _recording(request.path, math.inf) or ():
        if (table := segment.read()) and (rig := segments.rig_of(table.schema, segment.finished)):
            table = table.filter(table["command"].is_null())
            times = table["time"].cast(pa.int64()).to_numpy() / 1e6
            for name, signal in rig[1].measured.items():
                parts.setdefault(name, []).append((table[f"signal.{name}"].to_numpy(), times))
                units[name] = signal.unit if (signal.scale, signal.offset) == (1, 0) else ""
    joined = {name: map(np.concatenate, zip(*pairs, strict=True)) for name, pairs in parts.items()}
    return Log(
        "recording",
        [Channel(name, units[name], next(both), next(both)) for name, both in joined.items()],
    )

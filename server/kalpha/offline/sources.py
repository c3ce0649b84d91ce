"""Frames out of a log, a campaign of logs, or a recording."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from kalpha.config.schema import RigConfig
from kalpha.config.signals import SignalConfig
from kalpha.errors import KalphaError
from kalpha.frames import Frame, Frames
from kalpha.logs import campaign, paths
from kalpha.logs.alignment import align
from kalpha.logs.channels import Channel, Request
from kalpha.logs.reading import Log
from kalpha.maps import modelfile
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile
from kalpha.offline.period import EVERYTHING, Period
from kalpha.recording import segments

Named = tuple[str, RigConfig]
_NO_FRAMES = Frames.of([], [])


class Piece(NamedTuple):
    frames: Frames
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
    def __init__(self, request: Request, rig: Named | None, period: Period = EVERYTHING) -> None:
        """A recording brings its own configuration."""
        self._request, self._given, self._period = request, rig, period
        self.name = request.path.absolute().name
        if request.more:
            self.name += f" and {len(request.more)} more"
        self.span = math.inf, -math.inf
        """The first and the last moment of the frames given so far, as `Period` counts."""
        self._passed_over = False  # whether the last frame was
        self._files = _recording(request, period)
        self.is_recording = self._files is not None
        if self._files is None:
            if rig is None:
                raise request.error(
                    "is no recording, so it needs a --config to say what its columns are."
                )
            self._aligned = align(request, rig[1])

    @property
    def has_test_points(self) -> bool:
        """Whether the rows look like test points, though the rig does not have `steady_rows`."""
        return not self.is_recording and self._aligned.has_test_points

    @property
    def stated_units(self) -> set[str]:
        """The signals whose unit a log's headings bear out."""
        return set() if self.is_recording else self._aligned.stated

    @property
    def left_out(self) -> list[tuple[float, float]]:
        """Those of the period's ranges that lie within `span`."""
        first, last = self.span
        return sorted((a, b) for a, b in self._period.left_out if a < last and b > first)

    def pieces(self, size: int = 5000) -> Iterator[Piece]:
        """Of up to `size` frames each."""
        yield from self._logged(size) if self._files is None else self._recorded(self._files, size)
        if self.span[0] > self.span[1] and self._period != EVERYTHING:
            advice = "" if self.is_recording else " `kalpha inspect` shows its times."
            raise self._request.error(f"has no frames in the time that was chosen.{advice}")

    def frames(self) -> Iterator[Frame]:
        return (frame for piece in self.pieces() for frame in piece.frames)

    def sample(self, rows: int = 400) -> dict[str, Array]:
        """Each signal's raw values in some frames, evenly spread."""
        if self._files is None:
            times = self._aligned.times
            spread = np.arange(0, len(times), len(times) // rows + 1)
            kept = spread[self._period.keeps(np.rint(times[spread] * 1e6))]
            return self._aligned.rows(kept if len(kept) else spread)
        found = [p.frames.only(slice(None, None, 100)).columns for p in self.pieces() if p.frames]
        if not found:
            raise self._request.error("has no frames.")
        return {name: np.concatenate([part[name] for part in found]) for name in found[0]}

    def _logged(self, size: int) -> Iterator[Piece]:
        done = 0
        for frames in self._aligned.chunks(size):
            done += len(frames)
            if selected := self._selected(frames, np.rint(frames.times * 1e6))[0]:
                yield Piece(selected, done / len(self._aligned.times))

    def _recorded(self, files: list[segments.Segment], size: int) -> Iterator[Piece]:
        last_frame = None
        for index, segment in enumerate(files):
            if not (table := segment.read()):
                continue
            if not (recorded := segments.rig_of(table.schema, segment.finished)):
                raise self._request.error(f"{segment.finished.name} is no part of a recording.")
            rig, (opening,) = self._given or recorded, table.slice(0, 1).to_pylist()
            is_frame = table["command"].is_null().to_numpy()
            moments = table["time"].cast(pa.int64()).to_numpy()[is_frame].astype(np.float64)
            if self._period.has_holes and not self._period.keeps(moments).any():
                self._passed_over = True  # so it does not matter what signals it has
                continue
            names = self._recorded_names(rig[1], recorded[1], segment)
            if opening["command"] != segments.CONTINUE or opening["frame"] != last_frame:
                start = modelfile.parse(opening["model"] or "", segment.finished)
                yield Piece(_NO_FRAMES, index / len(files), start=start, rig=rig)
            last_frame = table["frame"][-1].as_py()
            table = table.select(["rig_time", "restart", "learning", *{*names.values()}])
            table = table.filter(is_frame)
            columns = {name: table[column].to_numpy() for name, column in names.items()}
            frames = Frames(table["rig_time"].to_numpy(), columns, table["restart"].to_numpy())
            frames, kept = self._selected(frames, moments)
            switch, moments = table["learning"].to_numpy()[kept], moments[kept]
            changes = np.flatnonzero((switch[1:] != switch[:-1]) | frames.restarts[1:])
            edges = np.union1d(changes + 1, np.arange(0, len(frames), size))
            for first, end in zip(edges, [*edges[1:], len(frames)], strict=False):
                yield Piece(
                    frames.only(slice(first, end)),
                    (index + end / len(frames)) / len(files),
                    learning=bool(switch[first]),
                    last_time=float(moments[end - 1] / 1e6),
                )

    def _selected(self, frames: Frames, moments: Array) -> tuple[Frames, NDArray[np.bool_]]:
        """And which they are. The frame after a hole does not follow from the one before."""
        kept = self._period.keeps(moments)
        if len(kept) and (self._passed_over or not kept.all()):
            after_a_hole = np.append(self._passed_over, ~kept[:-1])
            frames = replace(frames, restarts=frames.restarts | after_a_hole).only(kept)
            self._passed_over, moments = not kept[-1], moments[kept]
        if len(moments):
            self.span = min(self.span[0], moments.min()), max(self.span[1], moments.max())
        return frames, kept

    def _recorded_names(
        self, rig: RigConfig, recorded: RigConfig, segment: segments.Segment
    ) -> dict[str, str]:
        """Each signal's column. It goes by the node, since two may have been mixed up then."""
        columns, nodes = {}, {name: _node(signal) for name, signal in recorded.measured.items()}
        for name, signal in rig.measured.items():
            same = [old for old, node in nodes.items() if node and node == _node(signal)]
            old = same[0] if same and name not in same else name
            if old not in nodes:
                raise self._request.error(
                    f"{segment.finished.name} has no signal {name!r}. Choose a time from when it "
                    "was recorded."
                )
            note = f"{name} was taken from what was recorded as {old}, which had its node."
            if old != name and note not in self._request.notes:
                self._request.notes.append(note)
            columns[name] = f"signal.{old}"
        return columns


def _node(signal: SignalConfig) -> tuple[object, ...] | None:
    return (signal.node, signal.field, signal.index) if signal.node else None


def _recording(request: Request, period: Period) -> list[segments.Segment] | None:
    """Its segments, if the path is a recording's folder or one file of it."""
    path = request.path
    if request.more:
        return None
    if path.is_dir():
        if found := segments.in_folder(path, period.start, period.end):
            return found
        if segments.in_folder(path):
            raise KalphaError(f"{path}: begins after the end of the time that was chosen.")
        paths.files_of(request)  # which says so if there are no logs either
        return None
    try:
        if path.suffix == ".arrows" and path.exists():
            return [segments.Segment(path, path)]
        recorded = path.is_file() and segments.rig_of(pq.read_schema(path), path)
    except (pa.ArrowException, OSError):
        return None
    return [segments.Segment(path, path)] if recorded else None


def contents(request: Request) -> Log:
    """All channels of a log or a campaign, or the signals of a recording's folder."""
    if not (request.path.is_dir() and (files := _recording(request, EVERYTHING))):
        return campaign.merged(request)[0]
    parts: dict[str, list[tuple[Array, Array]]] = {}
    units = {}
    for segment in files:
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

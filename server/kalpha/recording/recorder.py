"""Write a recording on a thread of its own. Whatever the disk does, the caller never waits."""

import errno
import math
import queue
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from kalpha.config.schema import RigConfig
from kalpha.evaporator.records import REASONS
from kalpha.maps.learned import Array, Learned
from kalpha.maps.modelfile import ModelFile
from kalpha.recording import segments
from kalpha.recording.segments import CONTINUE, Segment

_WRITE_INTERVAL = 1.0
_SEGMENT_SECONDS = 600.0
# The cap is kept by deleting whole segments, so one may be only this share of it.
_SEGMENT_SHARE = 1 / 8
_RETRY = 5.0
_QUEUE = 1200  # two minutes of batches
# History reads the extremes of long ranges from the row groups' statistics.
_ROW_GROUP = 1000
_REASONS = pa.array(REASONS, pa.string())


class Batch(NamedTuple):
    """Frames that follow each other, with no command between them."""

    moments: NDArray[np.int64]
    last_frame: int
    rig_times: Array
    restarts: NDArray[np.bool_]
    learning: bool
    values: Array
    estimates: Array

    @property
    def series(self) -> Array:
        """A column for each of `segments.series_of`."""
        return np.column_stack([self.estimates[:, 0] == 0, self.estimates[:, 1:]])


class _Mark(NamedTuple):
    moment: int
    frame: int
    command: str
    start: Learned | None


class Recorder:
    def __init__(self, folder: Path, name: str, rig: RigConfig) -> None:
        self.failure: str | None = None
        """Why frames are not being recorded."""
        self._folder, self._name, self._rig = folder, name, rig
        self._schema = segments.schema_of(name, rig)
        self._queue: queue.Queue[Batch | _Mark | None] = queue.Queue(_QUEUE)
        self._open: tuple[BinaryIO, pa.ipc.RecordBatchStreamWriter] | None = None
        self._whole, self._full, self._began = False, False, -math.inf
        self._thread = threading.Thread(target=self._write_often, daemon=True)
        self._closing = threading.Event()
        self._thread.start()

    def add(self, batch: Batch) -> None:
        if self._whole:
            self._put(batch)

    def mark(self, moment: int, frame: int, command: str, start: Learned | None = None) -> None:
        """Record a command. With `start`, a segment begins here, from that state."""
        if start:
            self._whole, self._full, self._began = True, False, time.monotonic()
        if self._whole:
            self._put(_Mark(moment, frame, command, start))

    def renew(self, moment: int, frame: int, state: Callable[[], Learned]) -> None:
        """Begin a segment if one is due: the last is long enough, or rows were lost."""
        age = time.monotonic() - self._began
        if self._full or age > (_SEGMENT_SECONDS if self._whole else _RETRY):
            self.mark(moment, frame, CONTINUE if self._whole else "start", state())

    def close(self, patience: float) -> None:
        self._put(None)
        self._closing.set()
        self._thread.join(patience)

    def _put(self, item: Batch | _Mark | None) -> None:
        try:
            self._queue.put_nowait(item)
        except queue.Full:
            self._fail("the disk is too slow")

    def _fail(self, cause: str) -> None:
        self.failure = f"Frames are not being recorded in {self._folder}: {cause}."
        self._whole = False

    def _write_often(self) -> None:
        while True:
            self._closing.wait(_WRITE_INTERVAL)
            items = [self._queue.get_nowait() for _ in range(self._queue.qsize())]
            try:
                self._write(items)
            except (OSError, pa.ArrowException) as error:
                self._fail(getattr(error, "strerror", None) or str(error))
                with suppress(OSError):
                    self._end()
            if any(item is None for item in items):
                return

    def _write(self, items: list[Batch | _Mark | None]) -> None:
        rows: list[pa.RecordBatch] = []
        for item in items:
            if item is None or (isinstance(item, _Mark) and item.start):
                self._flush(rows)
                self._end()
                self._tidy()
                if item:
                    self._begin(item.moment)
            if item and self._open:
                rows.append(self._frames(item) if isinstance(item, Batch) else self._command(item))
        self._flush(rows)

    def _begin(self, moment: int) -> None:
        path = Segment.at(self._folder, moment).unfinished
        path.parent.mkdir(parents=True, exist_ok=True)
        self._check_space()
        file = path.open("wb")
        self._open, self.failure = (file, pa.ipc.new_stream(file, self._schema)), None

    def _flush(self, rows: list[pa.RecordBatch]) -> None:
        if self._open and rows:
            file, writer = self._open
            writer.write_batch(pa.concat_batches(rows))
            file.flush()
            self._full = file.tell() > _SEGMENT_SHARE * self._rig.recording.max_size
            self._check_space()
        rows.clear()

    def _end(self) -> None:
        if self._open:
            (file, _), self._open = self._open, None
            file.close()

    def _check_space(self) -> None:
        if shutil.disk_usage(self._folder).free < self._rig.recording.min_free:
            raise OSError(errno.ENOSPC, "the disk has less free than recording.min_free")

    def _tidy(self) -> None:
        """Finish every open segment, also a killed worker's, and make room for the next."""
        room = (1 - _SEGMENT_SHARE) * self._rig.recording.max_size
        for segment in reversed(segments.in_folder(self._folder)):
            if segment.unfinished.exists():
                _finish(segment)
            with suppress(FileNotFoundError):
                room -= segment.finished.stat().st_size
            if room < 0:
                with suppress(PermissionError):  # Windows, while someone reads it
                    segment.finished.unlink(missing_ok=True)

    def _frames(self, batch: Batch) -> pa.RecordBatch:
        count, (learned, *series) = len(batch.moments), batch.series.T
        columns = [
            batch.moments,
            np.arange(batch.last_frame - count, batch.last_frame) + 1,
            batch.rig_times,
            batch.restarts,
            np.full(count, batch.learning),
            *batch.values.T,
            _REASONS.take(batch.estimates[:, 0].astype(np.int64)),
            learned > 0,
            *(pa.array(values.astype(np.float32), mask=np.isnan(values)) for values in series),
            *[pa.nulls(count, pa.string())] * 2,
        ]
        return pa.record_batch(columns, schema=self._schema)

    def _command(self, mark: _Mark) -> pa.RecordBatch:
        model = mark.start and ModelFile.of(self._name, self._rig, mark.start).model_dump_json()
        row = {"time": mark.moment, "frame": mark.frame, "command": mark.command, "model": model}
        return pa.RecordBatch.from_pylist([row], schema=self._schema)


def _finish(segment: Segment) -> None:
    table = segments.read_file(segment.unfinished)
    # While the PLC is off, segments would repeat their model and nothing else.
    if table and table["command"].slice(0, 2).to_pylist() != [CONTINUE]:
        partial = segment.unfinished.with_suffix(".partial")
        try:
            repeating = [c for c in table.column_names if c.startswith(("signal.", "pause"))]
            pq.write_table(table, partial, _ROW_GROUP, compression="zstd", use_dictionary=repeating)
            partial.replace(segment.finished)
        finally:
            partial.unlink(missing_ok=True)
    with suppress(PermissionError):
        segment.unfinished.unlink()

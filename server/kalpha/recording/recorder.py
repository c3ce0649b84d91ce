"""Write a recording on a thread of its own. Whatever the disk does, the caller never waits."""

import errno
import logging
import math
import queue
import shutil
import threading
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
from kalpha.recording.retention import Retention
from kalpha.recording.segments import CONTINUE, Segment

log = logging.getLogger(__name__)

_WRITE_INTERVAL = 1.0
_SEGMENT_SECONDS = 600.0
# A segment opens with its model, which has tens of MB for a large grid. Such a segment lasts
# longer, so that models take no more than this many bytes a second. Frames take about as many.
_MODEL_RATE = 20e3
# The cap is kept by deleting whole segments, so one's frames may be only this share of it.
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


class _OpenSegment(NamedTuple):
    moment: int
    file: BinaryIO
    writer: pa.ipc.RecordBatchStreamWriter


class Recorder:
    def __init__(self, folder: Path, name: str, rig: RigConfig) -> None:
        self.failure: str | None = None
        """Why frames are not being recorded."""
        self._folder, self._name, self._rig = folder, name, rig
        self._schema = segments.schema_of(name, rig)
        self._retention = Retention(folder, rig.recording.max_size)
        self._queue: queue.Queue[Batch | _Mark] = queue.Queue(_QUEUE)
        self._unbroken = False
        """No row is missing since the segment began. After a gap, it could not be replayed."""
        self._began: int | None = None
        """The moment of the last segment that was asked for."""
        self._filled: int | None = None
        """The moment of the last segment that reached its share of the cap."""
        self._open: _OpenSegment | None = None
        self._model_bytes = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write_often, daemon=True)
        self._thread.start()

    @property
    def warning(self) -> str | None:
        return self._retention.warning

    def add(self, batch: Batch) -> None:
        self._put(batch)

    def mark(self, moment: int, frame: int, command: str, start: Learned | None = None) -> None:
        """Record a command. With `start`, a segment begins here, from that state."""
        if start:
            self._unbroken, self._began = True, moment
        self._put(_Mark(moment, frame, command, start))

    def renew(self, moment: int, frame: int, state: Callable[[], Learned]) -> None:
        """Begin a segment if one is due: the last is long enough, or rows were lost."""
        age = math.inf if self._began is None else (moment - self._began) / 1e6
        if not self._unbroken:
            if age > _RETRY:
                self.mark(moment, frame, "start", state())
        elif self._filled == self._began or age > self._longest_segment():
            self.mark(moment, frame, CONTINUE, state())

    def close(self, patience: float) -> None:
        self._closing.set()
        self._thread.join(patience)

    def _longest_segment(self) -> float:
        return max(_SEGMENT_SECONDS, self._model_bytes / _MODEL_RATE)

    def _put(self, item: Batch | _Mark) -> None:
        if self._unbroken:
            try:
                self._queue.put_nowait(item)
            except queue.Full:
                self._fail("the disk is too slow")

    def _fail(self, cause: str) -> None:
        self.failure = f"Frames are not being recorded in {self._folder}: {cause}."
        self._unbroken = False

    # All below runs on the recorder's thread.

    def _write_often(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_WRITE_INTERVAL)
            try:
                self._write([self._queue.get_nowait() for _ in range(self._queue.qsize())])
                if closing:
                    self._end()
                    self._tidy()
            except Exception as error:  # the thread must live to try again
                self._recover(error)

    def _recover(self, error: Exception) -> None:
        if isinstance(error, OSError):
            self._fail(error.strerror or str(error))
        else:
            if not self.failure:
                log.error("%s: the recorder failed", self._name, exc_info=error)
            self._fail(f"{type(error).__name__}: {error}".partition("\n")[0].rstrip("."))
        with suppress(OSError):
            self._end()

    def _write(self, items: list[Batch | _Mark]) -> None:
        rows: list[pa.RecordBatch] = []
        for item in items:
            if isinstance(item, _Mark) and item.start:
                self._flush(rows)
                rows = []
                self._end()
                self._tidy()
                self._begin(item)
            elif self._open:
                rows.append(self._frames(item) if isinstance(item, Batch) else self._command(item))
        self._flush(rows)

    def _begin(self, mark: _Mark) -> None:
        path = Segment.at(self._folder, mark.moment).unfinished
        path.parent.mkdir(parents=True, exist_ok=True)
        self._check_space()
        opening = self._command(mark)
        file = path.open("wb")
        self._open = _OpenSegment(mark.moment, file, pa.ipc.new_stream(file, self._schema))
        self._model_bytes = opening.nbytes
        self._flush([opening])
        if self._unbroken:  # or else rows were lost while it opened
            self.failure = None

    def _flush(self, rows: list[pa.RecordBatch]) -> None:
        if self._open and rows:
            self._open.writer.write_batch(pa.concat_batches(rows))
            self._open.file.flush()
            if self._open.file.tell() > self._largest_segment():
                self._filled = self._open.moment
            self._check_space()

    def _largest_segment(self) -> float:
        return self._model_bytes + _SEGMENT_SHARE * self._rig.recording.max_size

    def _end(self) -> None:
        segment, self._open = self._open, None
        if segment:
            segment.file.close()

    def _check_space(self) -> None:
        if shutil.disk_usage(self._folder).free < self._rig.recording.min_free:
            raise OSError(errno.ENOSPC, "the disk has less free than recording.min_free")

    def _tidy(self) -> None:
        """Finish every open segment, also a killed worker's, and make room for the next."""
        for segment in segments.in_folder(self._folder):
            if segment.unfinished.exists():
                _finish(segment)
        self._retention.make_room(self._largest_segment())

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

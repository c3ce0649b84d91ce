"""Keep a recording under its cap by deleting its oldest segments, and never unannounced."""

import logging
import math
import time
from contextlib import suppress
from pathlib import Path

from kalpha.recording import segments

log = logging.getLogger(__name__)

# A recording that is over its cap at the start has had the cap lowered, perhaps by a slip.
# For this many seconds nothing of it is deleted.
_GRACE = 24 * 3600.0


class Retention:
    def __init__(self, folder: Path, max_size: float) -> None:
        self.warning: str | None = None
        """What is going to be deleted because the cap was lowered."""
        self._folder, self._max_size = folder, max_size
        self._grace_ends: float | None = None

    def make_room(self, needed: float) -> None:
        """For a segment of this many bytes. The newest finished one always stays."""
        sizes = self._sizes()
        total = sum(sizes.values())
        if self._grace_ends is None:
            self._grace_ends = time.monotonic() + _GRACE
        if total > self._max_size and time.monotonic() < self._grace_ends:
            self.warning = (
                f"{self._folder} holds {total / 1e6:,.1f} MB, and recording.max_size is "
                f"{self._max_size / 1e6:,.1f} MB. The oldest will be deleted a day after this "
                "start. To keep them, raise max_size or move them away."
            )
            return
        self.warning, self._grace_ends = None, -math.inf
        for path in list(sizes)[:-1]:
            if total + needed <= self._max_size:
                break
            total -= sizes[path]
            with suppress(PermissionError):  # Windows, while someone reads it
                path.unlink(missing_ok=True)
                log.info("Deleted %s, to stay under recording.max_size", path)

    def _sizes(self) -> dict[Path, int]:
        """Of the finished segments, oldest first."""
        sizes = {}
        for segment in segments.in_folder(self._folder):
            with suppress(FileNotFoundError):
                sizes[segment.finished] = segment.finished.stat().st_size
        return sizes

"""Keep a recording under its cap by deleting its oldest segments, and never unannounced."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from kalpha.recording import segments

log = logging.getLogger(__name__)

# A recording that is over its cap at the start has had the cap lowered, perhaps by a slip.
# For this many seconds nothing of it is deleted.
_GRACE = 24 * 3600.0
# An empty file, whose time is that of the first warning, so that no restart begins the grace anew.
# Its name ends in the cap, since another cap is another slip. pandas and pyarrow pass over it.
_NOTICE = "_over-max-size-"


class Retention:
    def __init__(self, folder: Path, max_size: float) -> None:
        self.warning: str | None = None
        """What is going to be deleted because the cap was lowered."""
        self._folder, self._max_size = folder, max_size
        self._is_enforced = False

    def make_room(self, needed: float) -> None:
        """For a segment of this many bytes. The newest finished one always stays."""
        sizes = self._sizes()
        total = sum(sizes.values())
        if total > self._max_size and not self._is_enforced:
            grace_ends = self._first_warned() + _GRACE
            if time.time() < grace_ends:
                self.warning = (
                    f"{self._folder} holds {total / 1e6:,.1f} MB, and recording.max_size is "
                    f"{self._max_size / 1e6:,.1f} MB. The oldest will be deleted after "
                    f"{time.strftime('%Y-%m-%d %H:%M', time.localtime(grace_ends))}. To keep "
                    "them, raise max_size or move them away."
                )
                return
        self.warning, self._is_enforced = None, True
        for path in list(sizes)[:-1]:
            if total + needed <= self._max_size:
                break
            total -= sizes[path]
            with suppress(PermissionError):  # Windows, while someone reads it
                path.unlink(missing_ok=True)
                log.info("Deleted %s, to stay under recording.max_size", path)
        self._remove_notices()

    def _first_warned(self) -> float:
        notice = self._folder / f"{_NOTICE}{self._max_size:.0f}"
        # One from the far future was made by a clock that has since been put right.
        if not notice.exists() or notice.stat().st_mtime > time.time() + _GRACE:
            self._remove_notices()
            notice.touch()
        return notice.stat().st_mtime

    def _remove_notices(self) -> None:
        for notice in self._folder.glob(f"{_NOTICE}*"):
            notice.unlink(missing_ok=True)

    def _sizes(self) -> dict[Path, int]:
        """Of the finished segments, oldest first."""
        sizes = {}
        for segment in segments.in_folder(self._folder):
            with suppress(FileNotFoundError):
                sizes[segment.finished] = segment.finished.stat().st_size
        return sizes

"""Which file to read next, whatever the writer does to them.

A file is known by its first bytes, so it may be renamed or copied, and its name used again.
"""

import time
from contextlib import suppress
from pathlib import Path

from kalpha.config.file import FileConfig
from kalpha.config.schema import RigConfig
from kalpha.devices.file import disk, steps
from kalpha.devices.file.bookmark import START_BYTES, Bookmark, Cursor, Left
from kalpha.devices.file.rows import Doubt, Rows
from kalpha.devices.file.steps import PlaceLost, Step
from kalpha.errors import KalphaError
from kalpha.frames import Frame
from kalpha.logs.channels import Request
from kalpha.logs.paths import files_of
from kalpha.logs.reading import require_text

# So many rows are recognised if a logger writes them again, as some do after a reconnect.
_REMEMBERED_ROWS = 20_000


class Follower:
    def __init__(
        self, config: FileConfig, rig: RigConfig, bookmark: Bookmark | None, grace: float = 1.0
    ) -> None:
        """Another file is begun `grace` seconds after it was first seen. By then the writer has
        closed the last one, or has finished writing the same one again."""
        self._config, self._grace, self._rows = config, grace, Rows(config, rig)
        if is_new := not bookmark or bookmark.pattern != config.address:
            known = bookmark.known_files if bookmark else ()
            bookmark = Bookmark(pattern=config.address, left=known)
        assert bookmark
        self._bookmark, self._skips_present_rows = bookmark, is_new and config.start == "end"
        self._next_look = 0.0
        self._first_seen: dict[Path, float] = {}
        self._passed_over: dict[Path, disk.Stamp] = {}
        self._remembered: dict[int, None] = {}
        self.problems: dict[Path, str] = {}
        """Why a file cannot be read just now."""

    def poll(self) -> Step | None:
        """What is new, if anything. It may block. A file's faults go to `problems`."""
        step, is_lost = None, False
        if cursor := self._bookmark.cursor:
            path = Path(cursor.path)
            try:
                step = self._go_on(cursor, is_finished=False)
                self._first_seen.pop(path, None)
                self.problems.pop(path, None)
            except PlaceLost:
                is_lost = True
            except (OSError, KalphaError) as error:
                self.problems[path] = _explained(path, error)
        if not step and time.monotonic() >= self._next_look:
            step = self._find_place(cursor) if cursor and is_lost else None
            step = step or self._look_around(Path(cursor.path) if cursor and not is_lost else None)
            self._next_look = 0.0 if step else time.monotonic() + self._grace / 2
        if not step:
            return None
        self._bookmark = step.bookmark
        return step._replace(frames=self._without_repeats(step.frames))

    def _go_on(self, cursor: Cursor, *, is_finished: bool) -> Step | None:
        data = steps.new_bytes(Path(cursor.path), cursor)
        return steps.step_through(data, self._bookmark, self._rows, is_finished=is_finished)

    def _find_place(self, cursor: Cursor) -> Step | None:
        found = steps.in_another_file(cursor) or steps.elsewhere_in_the_file(cursor)
        return Step([], self._bookmark.replace(cursor=found), [], has_more=True) if found else None

    def _look_around(self, own: Path | None) -> Step | None:
        """The first rows of the oldest file that has new ones, but before that the last of ours."""
        stamps, now = self._listed(own), time.monotonic()
        if self._skips_present_rows:
            return self._skip(stamps)
        others = [p for p in stamps if p != own and self._passed_over.get(p) != stamps[p]]
        self._first_seen = {path: self._first_seen.get(path, now) for path in others}
        for index, path in enumerate(others):
            if self._bookmark.cursor and now - self._first_seen[path] < self._grace:
                return None
            self.problems.pop(path, None)
            is_finished = any(stamps[later].size for later in others[index + 1 :])
            try:
                if begun := self._begin(path, stamps[path], is_finished):
                    return self._leave(begun, stamps[own].size if own in stamps else 0)
            except (OSError, KalphaError) as error:
                self.problems[path] = _explained(path, error)
                if not isinstance(error, OSError | Doubt):
                    self._passed_over[path] = stamps[path]
        return None

    def _listed(self, own: Path | None) -> dict[Path, disk.Stamp]:
        pattern, stamps = self._config.path, {}
        with suppress(KalphaError, OSError):
            stamps = disk.stamps_of(files_of(Request(pattern)))
        self.problems = {p: text for p, text in self.problems.items() if p in stamps or p == own}
        if not stamps:
            self.problems[pattern] = (
                f"{pattern}: no log is there, or its folder cannot be read. Start the logger, or "
                "check `path`."
            )
        return stamps

    def _begin(self, path: Path, stamp: disk.Stamp, is_finished: bool) -> Step | None:
        data, before = disk.read(path, 0, steps.BLOCK_BYTES), self._bookmark.cursor
        start = data[:START_BYTES]
        require_text(Request(path), start)
        # Ours may have been cut and then continued, so its times must tell what is new.
        is_ours = before is not None and Path(before.path) == path
        files = self._bookmark.left if is_ours else self._bookmark.known_files
        known = max((left for left in files if left.is_of(start)), default=None)
        if known and stamp.size <= known.size:
            self._passed_over[path] = stamp
            return None
        cursor = Cursor(
            path=str(path),
            encoding=disk.encoding_of(start, self._config.encoding),
            known_offset=known.offset if known else 0,
        )
        begun = self._bookmark.replace(cursor=cursor)
        return steps.step_through(data, begun, self._rows, is_finished=is_finished, before=before)

    def _leave(self, begun: Step, size: int) -> Step:
        """The step into the next file, unless ours still has rows. Ours is read again if it grows
        beyond `size`."""
        cursor, following = self._bookmark.cursor, begun.bookmark.cursor
        if not cursor or not following:
            return begun
        try:
            if last := self._go_on(cursor, is_finished=True):
                return last._replace(has_more=True)
        except (OSError, PlaceLost):
            size = 0  # its last rows are yet to be read
        except KalphaError as error:
            begun.warnings.append(f"{error} The rest of that file was left out.")
        if cursor.path == following.path and following.begins_like(cursor):
            return begun
        left = (*self._bookmark.left, cursor.left(size))
        return begun._replace(bookmark=begun.bookmark.replace(left=left))

    def _skip(self, stamps: dict[Path, disk.Stamp]) -> Step | None:
        left = []
        for path, stamp in stamps.items():
            try:
                start = disk.read(path, 0, min(stamp.size, START_BYTES))
            except OSError as error:
                self.problems[path] = _explained(path, error)
                return None
            left += [Left.whole(start, stamp.size)] if start else []
        self._skips_present_rows = False
        return Step([], self._bookmark.replace(left=tuple(left)), [])

    def _without_repeats(self, frames: list[Frame]) -> list[Frame]:
        new = []
        for frame in frames:
            if (key := hash(repr((frame.time, frame.values)))) not in self._remembered:
                self._remembered[key] = None
                new.append(frame)
        if len(self._remembered) > 2 * _REMEMBERED_ROWS:
            self._remembered = dict.fromkeys(list(self._remembered)[-_REMEMBERED_ROWS:])
        return new


def _explained(path: Path, error: OSError | KalphaError) -> str:
    if isinstance(error, KalphaError):
        return str(error)
    cause = f"{path}: cannot be read: {str(error.strerror).rstrip('.')}."
    if isinstance(error, PermissionError):
        return f"{cause} If its writer has locked it, its rows are read once the lock is gone."
    return cause

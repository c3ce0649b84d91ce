"""One step on in a file, from a bookmark to the next.

Neither its name nor its size is trusted. Each read begins with the last bytes that were taken, and
counts only if they are still there. So no check is parted from the read that it guards.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kalpha.devices.device import MOST_FRAMES
from kalpha.devices.file import disk
from kalpha.devices.file.bookmark import START_BYTES, Bookmark, Cursor, Left
from kalpha.devices.file.rows import Doubt, Offer, Rows
from kalpha.errors import KalphaError
from kalpha.frames import Frame

BLOCK_BYTES = 2**20
# A file that has been shortened at its start is searched so far back for the last rows taken.
_SEARCHED_BYTES = 2**24
# A file that has been renamed is looked for among so many of its folder's newest.
_SEARCHED_FILES = 20


class Step(NamedTuple):
    frames: list[Frame]
    bookmark: Bookmark
    warnings: list[str]
    has_more: bool = False
    modified: float = 0.0
    """When its file last was."""


class PlaceLost(Exception):
    """The file is gone, or has other bytes than those that were taken from it."""


def new_bytes(path: Path, cursor: Cursor, count: int = BLOCK_BYTES) -> bytes:
    try:
        data = disk.read(path, cursor.offset - len(cursor.tail), len(cursor.tail) + count)
    except FileNotFoundError:
        raise PlaceLost from None
    if not data.startswith(cursor.tail):
        raise PlaceLost
    return data[len(cursor.tail) :]


def step_through(
    data: bytes, bookmark: Bookmark, rows: Rows, *, is_finished: bool, before: Cursor | None = None
) -> Step | None:
    """`data` follow the bookmark's cursor. `before` is that of the last file, if they begin one."""
    cursor = bookmark.cursor
    assert cursor
    lines = disk.whole_lines(data, cursor.encoding, MOST_FRAMES)
    # Some writers fill a file with zeros in advance.
    has_more = len(lines) == MOST_FRAMES or len(data.rstrip(b"\0")) >= BLOCK_BYTES - 3
    if is_finished and not has_more:
        rest = disk.as_line(data[lines[-1].end if lines else 0 :], cursor.encoding)
        if _looks_whole(rest, [*cursor.opening, *cursor.latest, *(line.text for line in lines)]):
            lines.append(disk.Line(rest, len(data)))
    if not lines:
        if has_more:
            raise KalphaError(f"{cursor.path}: has no line end in a megabyte, so it is no table.")
        return None
    starts = [0, *(line.end for line in lines[:-1])]
    offer = Offer(
        [line.text for line in lines],
        known=sum(cursor.offset + start < cursor.known_offset for start in starts),
        modified=next((s.modified for s in disk.stamps_of([Path(cursor.path)]).values()), 0.0),
        is_all=is_finished and not has_more,
        before=before,
    )
    try:
        taken = rows.take(offer, bookmark)
    except Doubt:
        if not has_more:
            raise
        taken = None
    if not taken and has_more:  # to wait would never end
        taken = rows.take(offer._replace(is_all=True), bookmark)
    if not taken:
        return None
    assert taken.bookmark.cursor
    taken.bookmark.cursor.advance(data[: lines[taken.lines - 1].end], taken.lines)
    return Step(taken.frames, taken.bookmark, taken.warnings, has_more, offer.modified)


def _looks_whole(rest: str, earlier: list[str]) -> bool:
    """Whether a last line without its end has as many digits in each place as an earlier row, and
    no row has more. Otherwise it may have been cut off, and 2 would be read for 23.4."""
    shape, *shapes = (re.sub(r"\d", "0", line.rstrip("\n")) for line in (rest, *earlier))
    return bool(shape) and {other for other in shapes if other.startswith(shape)} == {shape}


def in_another_file(cursor: Cursor) -> Cursor | None:
    """A lost place, in the file that has been renamed or copied."""
    with suppress(OSError):
        files = [path for path in Path(cursor.path).parent.iterdir() if path.is_file()]
        for path in list(disk.stamps_of(files))[::-1][:_SEARCHED_FILES]:
            with suppress(OSError, PlaceLost):
                new_bytes(path, cursor, count=0)
                return cursor.model_copy(update={"path": str(path)})
    return None


def elsewhere_in_the_file(cursor: Cursor) -> Cursor | None:
    """A lost place, after lines above it were removed or changed."""
    path = Path(cursor.path)
    with suppress(OSError):
        first = max(path.stat().st_size - _SEARCHED_BYTES, 0)
        if (found := disk.read(path, first, _SEARCHED_BYTES).rfind(cursor.tail)) >= 0:
            offset = first + found + len(cursor.tail)
            crc = Left.whole(disk.read(path, 0, min(offset, START_BYTES)), offset).start_crc
            return cursor.model_copy(update={"offset": offset, "start_crc": crc})
    return None

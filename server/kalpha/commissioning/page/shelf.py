"""The logs that the set-up page may read: those near by, and those that a browser sends."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from kalpha.errors import KalphaError
from kalpha.logs.paths import is_log

_TEXT = {".csv", ".tsv", ".txt", ".dat", ".asc", ".log", ".lvm"}
_SECRET_NAME = re.compile(r"passw|kennw|secret|token|credential", re.IGNORECASE)
_LONGEST_PASSWORD = 4096  # in bytes. A larger text file is not read just to be listed
_MOST_LOGS = 200
_MOST_UPLOADED = 4 * 10**9  # in bytes, for all uploads together: as much as one log may have


def logs_near(secrets: Iterable[Path]) -> list[Path]:
    """In the working folder or one below, and each folder below that has no other such file. A
    log's lines get shown, so none may be a secret."""
    barred = {path.resolve() for path in secrets}
    found = (path for pattern in ("*", "*/*") for path in sorted(Path().glob(pattern)))
    like_logs = [path for path in found if is_log(path) and not str(path).startswith(".")]
    logs = [path for path in like_logs if _is_no_secret(path) and path.resolve() not in barred]
    unfit = {Path(), *(path.parent for path in set(like_logs) - set(logs))}
    folders = dict.fromkeys(path.parent for path in logs if path.parent not in unfit)
    return [*logs[:_MOST_LOGS], *folders]


def _is_no_secret(path: Path) -> bool:
    try:
        if _SECRET_NAME.search(path.resolve().name):
            return False
        if path.suffix.lower() not in _TEXT or path.stat().st_size > _LONGEST_PASSWORD:
            return True
        lines = path.read_bytes().replace(b"\0", b"").strip().splitlines()  # UTF-16 has zeros
    except OSError:
        return False
    return len(lines) > 1  # a password's file has one, whatever its name


class Uploads:
    def __init__(self, folder: Path) -> None:
        self.paths: dict[str, Path] = {}
        self._folder = folder

    def take_part(self, name: str, offset: int, data: bytes) -> None:
        """A browser sends a log in parts."""
        if Path(name).name != name or name in ("", "..") or not name.isprintable():
            raise KalphaError(f"{name!r} is not the name of a file.")
        path = self._folder / name
        try:
            self._require_room(name, offset + len(data))
            self._folder.mkdir(exist_ok=True)
            self.paths[name] = path
            with path.open("ab" if offset else "wb") as file:
                if file.tell() != offset:
                    raise KalphaError(f"A part of {name} went missing. Choose the file again.")
                file.write(data)
        except OSError as error:
            self._discard(name)
            raise KalphaError(f"{name}: cannot be stored: {error.strerror}.") from None
        except KalphaError:
            self._discard(name)
            raise

    def _require_room(self, name: str, size: int) -> None:
        others = [path.stat().st_size for other, path in self.paths.copy().items() if other != name]
        if sum(others) + size > _MOST_UPLOADED or len(others) >= _MOST_LOGS:
            raise KalphaError(
                f"{name}: uploads may have {_MOST_UPLOADED / 1e9:g} GB and {_MOST_LOGS} files in "
                "all. Start `kalpha setup` again, and name the file with --log."
            )

    def _discard(self, name: str) -> None:
        """Half a log would take up room, and could be taken for the whole."""
        if path := self.paths.pop(name, None):
            with suppress(OSError):
                path.unlink()

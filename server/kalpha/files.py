"""Read users' text files, and write files whole or not at all."""

import codecs
import ctypes
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

from kalpha.errors import KalphaError

# The UTF-32 marks begin with the UTF-16 ones, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise KalphaError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def decode(data: bytes, source: object) -> str:
    """The text with "\\n" line ends, from Unicode or else Windows' western code page."""
    for encoding in encodings_of(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise KalphaError(f"{source}: is not a text file in a known encoding. Save it as UTF-8 text.")


def encodings_of(start: bytes) -> list[str]:
    """Those to try, for a file that begins like this."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return [name]
    if b"\0" in start[:2]:
        return ["utf-16-be" if start[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


def is_private(path: Path) -> bool:
    """Whether some users may not read it. A copy of such a file must be private too."""
    return not path.stat().st_mode & stat.S_IROTH


def require_writable(path: Path) -> None:
    """Replacing a file needs no right to the file itself, and root has every right."""
    if path.is_file() and not (path.stat().st_mode & _WRITABLE and os.access(path, os.W_OK)):
        raise KalphaError(
            f"{path}: is read-only, and was left as it is. Allow kalpha's user to write it."
        )


def write_bytes(path: Path, data: bytes, *, private: bool = False) -> None:
    """Replace the file in one step, so that a failure leaves the old one.

    It keeps its owner and permissions, unless it is to be `private`: for its owner alone.
    """
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
            path.write_bytes(data)
            return
        require_writable(path)
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        inherits = target.exists() and not private
        try:
            partial.touch(mode=0o600 if private or inherits else 0o666)
            with partial.open("wb") as file:
                if inherits:
                    _copy_permissions(target, partial)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())  # or a power cut could leave it empty
            _replace(target, partial)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise KalphaError(f"{path}: cannot be written: {error.strerror}.") from None


def _copy_permissions(old: Path, new: Path) -> None:
    if sys.platform == "win32":  # see `_replace`
        return
    before = old.stat()
    with suppress(OSError):  # a user may choose among their own groups, and only root the owner
        os.chown(new, -1, before.st_gid)
        os.chown(new, before.st_uid, -1)
    with suppress(OSError):  # a memory stick or a network share may have no permissions
        shutil.copystat(old, new)  # with the access control list
        if new.stat().st_gid != before.st_gid:  # the group's rights must not pass to another
            new.chmod(before.st_mode & ~stat.S_IRWXG)


def _replace(old: Path, new: Path) -> None:
    """On Windows, a plain rename would trade the file's access control list for its folder's."""
    if sys.platform == "win32":
        if ctypes.windll.kernel32.ReplaceFileW(str(old), str(new), None, 0, None, None):
            return
    new.replace(old)

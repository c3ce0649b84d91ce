"""Read users' text files, and write files whole or not at all."""

import codecs
import os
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


def write_bytes(path: Path, data: bytes, *, private: bool = False) -> None:
    """Replace the file in one step, so that a failure leaves the old one."""
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
            path.write_bytes(data)
            return
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        try:
            partial.touch(mode=0o600 if private else 0o666)
            partial.write_bytes(data)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise KalphaError(f"{path}: cannot be written: {error.strerror}.") from None

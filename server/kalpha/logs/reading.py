"""Tell a log's format, and read it. A new format is a module and a line in one of two tables."""

import codecs
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from kalpha.files import encodings_of
from kalpha.logs.channels import Channel, Request
from kalpha.logs.formats import codesys, excel, labview, matlab, parquet, table, twincat, wincc
from kalpha.logs.text import Text

Result = TypeVar("Result")

MAX_BYTES = 4 * 10**9
# For the formats that must be held in memory whole.
MAX_WHOLE_BYTES = 200 * 10**6

# By how the file begins.
_BINARY = (
    ("Parquet", b"PAR1", parquet.read, MAX_BYTES),
    ("MATLAB", b"MATLAB ", matlab.read, MAX_WHOLE_BYTES),
    ("workbook", (b"PK\3\4", b"\xd0\xcf\x11\xe0"), excel.read, MAX_WHOLE_BYTES),
)
_TEXT = (
    ("TwinCAT Scope", twincat.fits, twincat.read),
    ("CODESYS trace", codesys.fits, codesys.read),
    ("LabVIEW measurement", labview.fits, labview.read),
    ("WinCC data log", wincc.fits, wincc.read),
    ("table", lambda text: True, table.read),
)
# These have no time column for a configuration to name.
WITH_OWN_TIMES = [name for name, _, _ in _TEXT[:-1]]


class Log(NamedTuple):
    format: str
    channels: list[Channel]


def read_log(request: Request) -> Log:
    start = _start(request, MAX_BYTES)
    for name, magic, read, limit in _BINARY:
        if start.startswith(magic):
            _start(request, limit)
            return Log(name, read(request))
    return as_text(
        request,
        lambda text: next(Log(name, read(text)) for name, fits, read in _TEXT if fits(text)),
    )


def as_text(request: Request, read: Callable[[Text], Result]) -> Result:
    """The encoding may show to be wrong only far into the file, and then it is read again."""
    try:
        given = request.encoding and codecs.lookup(request.encoding).name
        "".encode(given or "ascii")
    except LookupError:
        raise request.error(
            f"--encoding {request.encoding!r} is unknown. Try utf-8 or cp1252."
        ) from None
    for encoding in [given] if given else encodings_of(_start(request, MAX_BYTES)):
        request.notes.clear()
        if encoding == "cp1252" and not given:
            request.notes.append(
                "It is not UTF-8, and was read as Windows-1252. --encoding chooses another."
            )
        try:
            return read(Text(request, encoding))
        except UnicodeError:
            continue
    raise request.error(
        "is not a text file in a known encoding. Name it with --encoding, or save it as UTF-8."
    )


def _start(request: Request, limit: int) -> bytes:
    try:
        if request.path.exists() and not request.path.is_file():
            raise request.error("is not a file. Save the log to one, and name that.")
        if (size := request.path.stat().st_size) > limit:
            raise request.error(
                f"has {size / 1e6:,.0f} MB, and the limit for its kind is {limit / 1e6:,.0f} "
                "MB. Split it."
            )
        with request.path.open("rb") as file:
            return file.read(8)
    except OSError as error:
        raise request.error(f"cannot be read: {error.strerror}.") from None

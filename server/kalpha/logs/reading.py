"""Tell a log's format, and read it. A new format is a module and a line in one of two tables."""

import codecs
import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from kalpha.files import encodings_of
from kalpha.logs import unsupported
from kalpha.logs.channels import Channel, Request
from kalpha.logs.faults import mark_faults
from kalpha.logs.formats import (
    codesys,
    excel,
    labview,
    matlab,
    mdf,
    parquet,
    table,
    tdms,
    twincat,
    wincc,
)
from kalpha.logs.text import Text

Result = TypeVar("Result")

MAX_BYTES = 4 * 10**9
# For the formats that must be held in memory whole.
MAX_WHOLE_BYTES = 200 * 10**6


class _Binary(NamedTuple):
    name: str
    fits: Callable[[bytes], object]
    """Given the first bytes."""
    read: Callable[[Request], list[Channel]]
    max_bytes: int


class _Export(NamedTuple):
    """A tool's own text format. Any other text is read as a table."""

    name: str
    fits: Callable[[Text], bool]
    read: Callable[[Text], list[Channel]]


_WORKBOOK = _Binary(
    "workbook", re.compile(b"PK\3\4|\xd0\xcf\x11\xe0").match, excel.read, MAX_WHOLE_BYTES
)
_BINARY = (
    _Binary("Parquet", re.compile(b"PAR1").match, parquet.read, MAX_BYTES),
    _Binary("MATLAB", matlab.fits, matlab.read, MAX_WHOLE_BYTES),
    _WORKBOOK,
    _Binary("TDMS", re.compile(b"TDSm").match, tdms.read, MAX_BYTES),
    _Binary("MDF", re.compile(b"MDF {5}|UnFinMF ").match, mdf.read, MAX_BYTES),
)
_EXPORTS = (
    _Export("TwinCAT Scope", twincat.fits, twincat.read),
    _Export("CODESYS trace", codesys.fits, codesys.read),
    _Export("LabVIEW measurement", labview.fits, labview.read),
    _Export("WinCC data log", wincc.fits, wincc.read),
)
# These have no time column for a configuration to name.
WITH_OWN_TIMES = [export.name for export in _EXPORTS]


class Log(NamedTuple):
    format: str
    channels: list[Channel]


def read_log(request: Request) -> Log:
    log = _read(request)
    for channel in log.channels:
        if request.wants(*channel.called):
            mark_faults(request, channel)
        if channel.divisor != 1 and not channel.is_date:
            channel.values = channel.values / channel.divisor
    return log


def sheets_of(request: Request) -> list[str]:
    """Empty unless it is a workbook."""
    if not _WORKBOOK.fits(_start(request, MAX_BYTES)):
        return []
    _start(request, _WORKBOOK.max_bytes)
    return excel.sheets(request)


def require_text(request: Request, start: bytes) -> None:
    """Refuse a file to follow that begins like this, unless it may be text."""
    if binary := next((binary for binary in _BINARY if binary.fits(start)), None):
        raise request.error(
            f"only text can be followed as it grows, and its format is {binary.name}. Have the "
            "logger write CSV, or use `kalpha replay` once it has finished."
        )
    if refusal := unsupported.named(start):
        raise request.error(refusal)


def _read(request: Request) -> Log:
    start = _start(request, MAX_BYTES)
    for binary in _BINARY:
        if binary.fits(start):
            _start(request, binary.max_bytes)
            return Log(binary.name, binary.read(request))
    if refusal := unsupported.named(start):
        raise request.error(refusal)
    return as_text(request, read_text)


def read_text(text: Text) -> Log:
    for export in _EXPORTS:
        if export.fits(text):
            return Log(export.name, export.read(text))
    return Log("table", table.read(text))


def as_text(request: Request, read: Callable[[Text], Result]) -> Result:
    """The encoding may show to be wrong only far into the file, and then it is read again."""
    try:
        given = request.encoding and codecs.lookup(request.encoding).name
        "".encode(given or "ascii")  # refuses a codec that is not for text, such as hex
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
        "is not a text file in a known encoding. Save it as UTF-8, or name its encoding with "
        "--encoding, such as cp932 for Japanese, gbk for Chinese or cp949 for Korean."
    )


def _start(request: Request, limit: int) -> bytes:
    """The first bytes of the file, once it is sure that it has no more than `limit`."""
    try:
        if request.path.exists() and not request.path.is_file():
            raise request.error("is not a file. Save the log to one, and name that.")
        if (size := request.path.stat().st_size) > limit:
            raise request.error(
                f"has {size / 1e6:,.0f} MB, and the limit for its kind is {limit / 1e6:,.0f} "
                "MB. Split it."
            )
        with request.path.open("rb") as file:
            return file.read(128)
    except OSError as error:
        raise request.error(f"cannot be read: {error.strerror}.") from None

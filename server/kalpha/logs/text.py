"""A text file's lines, read as they are needed."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from kalpha.logs.bulk import Block, Shape, parse
from kalpha.logs.cells import Row
from kalpha.logs.channels import NoTable, Request

_HEAD_CHARACTERS = 2**20
_HEAD_LINES = 300
_BLOCK_CHARACTERS = 2**20
# A logger that lost its power leaves zeros, after a row that may be cut short.
_ZEROS = "\0" * 8
_UP_TO_ZEROS = re.compile(r"^.*\x00", re.MULTILINE)
_LOST_POWER = "It has gaps of zero bytes, as after a loss of power. Rows cut by them were left out."


class Text:
    def __init__(self, request: Request, encoding: str) -> None:
        self.request, self._encoding = request, encoding
        start = self._start().rstrip("\0")
        if "\0" in start and "\0" in re.sub(f"{_ZEROS}+", "", start):
            raise UnicodeError
        start = self._mended(start)
        self.head = list(islice(io.StringIO(start), _HEAD_LINES))
        """The first lines, from which the layout is told."""
        if not start.strip():
            raise request.error(
                "is empty. It needs a line of headings, then rows of numbers.", NoTable
            )
        if len(self.head) == 1 and len(start) >= _HEAD_CHARACTERS - 1:
            raise request.error("has no line end in its first megabyte, so it is no table.")
        self.first = next(line for line in self.head if line.strip()).strip()

    def _start(self) -> str:
        with self.request.path.open(encoding=self._encoding) as file:
            return file.read(_HEAD_CHARACTERS).removeprefix("\ufeff")

    def blocks(self) -> Iterator[str]:
        """Whole lines, many at a time."""
        size = self.request.path.stat().st_size
        with self.request.path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding) as file:
            block = (file.read(_BLOCK_CHARACTERS) + file.readline()).removeprefix("\ufeff")
            while block:
                self.request.progress(raw.tell() / size)
                yield self._mended(block.rstrip("\0\x1a"))  # DOS leaves its own mark at the end
                block = file.read(_BLOCK_CHARACTERS) + file.readline()

    def _mended(self, lines: str) -> str:
        if "\0" not in lines:
            return lines
        if _LOST_POWER not in self.request.notes:
            self.request.notes.append(_LOST_POWER)
        return _UP_TO_ZEROS.sub("", lines)

    def rows(self, separator: str, quoted: bool = True) -> "Rows":
        return Rows(self, separator, quoted)


class Excerpt(Text):
    """Some lines of a growing file, the first of which are the file's first."""

    def __init__(self, request: Request, lines: Sequence[str], head: int) -> None:
        """The layout is told from the first `head` of them."""
        self._lines, self._head = lines, head
        super().__init__(request, "utf-8")

    def _start(self) -> str:
        return "".join(self._lines[: self._head])

    def blocks(self) -> Iterator[str]:
        yield self._mended("".join(self._lines))


class Rows:
    """A text's rows one by one, or in `bulk` where they are plain."""

    def __init__(self, text: Text, separator: str, quoted: bool) -> None:
        self._request, self._separator, self._blocks = text.request, separator, text.blocks()
        self._block = io.StringIO()
        self._lines = 0  # that have been read, either way
        self._rows = split(text.request, self._one_by_one(), separator, quoted, lambda: self._lines)

    def __iter__(self) -> Iterator[Row]:
        return self._rows

    def __next__(self) -> Row:
        return next(self._rows)

    def bulk(self, shape: Shape) -> Block | None:
        """The next lines, or None if they must be read one by one."""
        text = self._block.read() or next(self._blocks, "")
        block = parse(text, self._lines + 1, self._separator, shape) if text else None
        if block:
            self._lines += len(block.lines)
        else:
            self._block = io.StringIO(text)
        return block

    def _one_by_one(self) -> Iterator[str]:
        while True:
            if line := self._block.readline():
                self._lines += 1
                yield line
            elif (text := next(self._blocks, None)) is not None:
                self._block = io.StringIO(text)
            else:
                return


def split(
    request: Request,
    lines: Iterable[str],
    separator: str,
    quoted: bool = True,
    last_line: Callable[[], int] | None = None,
) -> Iterator[Row]:
    """A space as the separator stands for any run of blanks. If `lines` leaves some out,
    `last_line` gives the number of the last that it gave."""
    if separator == " ":
        yield from enumerate(map(str.split, lines), 1)
        return
    quoting = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, quoting=quoting)  # type: ignore[arg-type]
    last_line = last_line or (lambda: reader.line_num)
    try:
        for row in reader:
            yield last_line(), row
    except csv.Error as error:
        raise request.error(f"line {last_line()} is not CSV: {error}.") from None

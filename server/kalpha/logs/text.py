"""A text file's lines, read as they are needed."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

from kalpha.logs.cells import Row
from kalpha.logs.channels import Request

_HEAD_CHARACTERS = 2**20
_HEAD_LINES = 300


class Text:
    def __init__(self, request: Request, encoding: str) -> None:
        self.request, self._encoding = request, encoding
        with request.path.open(encoding=encoding) as file:
            start = file.read(_HEAD_CHARACTERS).removeprefix("\ufeff")
        if "\0" in start.rstrip("\0"):
            raise UnicodeError
        self.head = list(islice(io.StringIO(start), _HEAD_LINES))
        """The first lines, from which the layout is told."""
        if not start.strip():
            raise request.error("is empty. It needs a line of headings, then rows of numbers.")
        if len(self.head) == 1 and len(start) >= _HEAD_CHARACTERS - 1:
            raise request.error("has no line end in its first megabyte, so it is no table.")
        self.first = next(line for line in self.head if line.strip()).strip()

    def lines(self) -> Iterator[str]:
        size = self.request.path.stat().st_size
        with self.request.path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding) as file:
            lines = file.readlines(2**18)
            lines[0] = lines[0].removeprefix("\ufeff")
            while lines:
                self.request.progress(raw.tell() / size)
                # A logger that lost its power leaves zeros at the end, and DOS leaves its own mark.
                lines[-1] = lines[-1].rstrip("\0\x1a")
                yield from lines
                lines = file.readlines(2**18)

    def rows(self, separator: str, quoted: bool = True) -> Iterator[Row]:
        return split(self.request, self.lines(), separator, quoted)


def split(
    request: Request, lines: Iterable[str], separator: str, quoted: bool = True
) -> Iterator[Row]:
    """A space as the separator stands for any run of blanks."""
    if separator == " ":
        yield from enumerate(map(str.split, lines), 1)
        return
    quoting = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, quoting=quoting)  # type: ignore[arg-type]
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise request.error(f"line {reader.line_num} is not CSV: {error}.") from None

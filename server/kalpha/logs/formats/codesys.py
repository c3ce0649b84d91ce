"""A CODESYS trace: one variable after another, each a block of keys and then "; time; value"."""

from collections.abc import Iterator

from kalpha.logs.cells import Collected, Row, tidy
from kalpha.logs.channels import Channel
from kalpha.logs.text import Text

_MICROSECONDS = 32  # a bit of the trace's flags; without it, times are in ms


def fits(text: Text) -> bool:
    return text.first.replace(" ", "").startswith("[key];[value]")


def read(text: Text) -> list[Channel]:
    starts: list[tuple[int, str]] = []
    flags = 0

    def samples() -> Iterator[Row]:
        nonlocal flags
        for line, cells in text.rows(";"):
            key, first, second = map(tidy, [*cells, "", "", ""][:3])
            if key == "Flags" and first.isdecimal():
                flags = int(first)
            elif key.endswith(".Variable"):
                starts.append((line, first))
            elif not key and first and starts:
                yield line, (first, second)

    # Its semicolons say nothing of its decimal mark.
    collected = Collected(text.request, samples(), {0: "time", 1: "value"}, separator=",")
    if len(collected.values) < 2:
        raise text.request.error("has no variable with numbers.")
    times = collected.values[0] / (1e6 if flags & _MICROSECONDS else 1e3)
    firsts = [*collected.lines.searchsorted([line for line, _ in starts]), len(times)]
    return [
        Channel(name, "", collected.values[1][first:end], times[first:end])
        for (_, name), first, end in zip(starts, firsts, firsts[1:], strict=False)
    ]

"""LabVIEW measurement files: a header for the file, and one for each segment of rows."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from kalpha.logs.cells import Collected, Row, is_value, tidy
from kalpha.logs.channels import Channel, split_heading
from kalpha.logs.dates import DAY, clock_seconds
from kalpha.logs.text import Text
from kalpha.maps.learned import Array

_TIME = "X_Value"


def fits(text: Text) -> bool:
    return text.first.startswith("LabVIEW Measurement")


def begins_segment(line: str) -> bool:
    return line.startswith(_TIME)


def read(text: Text) -> list[Channel]:
    request = text.request
    separator = "," if any(line.startswith("Separator,") for line in text.head) else "\t"
    keyed: dict[str, Sequence[str]] = {}
    # For each segment: its first line, and each key's cells as they then stood.
    segments: list[tuple[int, dict[str, Sequence[str]]]] = []
    for line, cells in text.rows(separator, quoted=False):
        if cells and cells[0][:1].isalpha():
            keyed[cells[0]] = cells
            if cells[0] == _TIME:
                segments.append((line, dict(keyed)))
    if not segments:
        raise request.error(f"has no line that begins with {_TIME}. Save it with its headers.")
    headings = [tidy(cell) for cell in keyed[_TIME]]
    if any(list(keys[_TIME]) != list(keyed[_TIME]) for _, keys in segments):
        raise request.error("changes its channels from one segment to the next. Split it there.")
    if _cell(keyed, "Decimal_Separator", 1) == "," and not request.decimal:
        request.decimal = ","

    def rows() -> Iterator[Row]:
        for line, cells in text.rows(separator, quoted=False):
            if line > segments[0][0] and any(cells) and (not cells[0] or is_value(tidy(cells[0]))):
                yield line, [*cells, *[""] * (len(headings) - len(cells))]

    names = {i: name for i, name in enumerate(headings) if name and name != "Comment"}
    collected, channels = Collected(request, rows(), names, separator), []
    for index, heading in names.items():
        if heading == _TIME:
            times = collected.values.get(index, np.empty(0))
        elif index in collected.values:
            timed = np.isfinite(times).any()
            at = times if timed else _counted(text, segments, collected.lines, index)
            values, (name, unit) = collected.values[index], split_heading(heading)
            sampled = np.isfinite(at) & np.isfinite(values)
            unit = _cell(keyed, "Y_Unit_Label", index) or unit
            name = name if heading.endswith((f"({unit})", f"[{unit}]")) else heading
            channels.append(Channel(name, unit, values[sampled], at[sampled], heading=heading))
            channels[-1].lines = collected.lines[sampled] if request.is_growing else None
    return channels


def _cell(keys: dict[str, Sequence[str]], key: str, index: int) -> str:
    return tidy("".join(keys.get(key, ())[index : index + 1]))


def _counted(
    text: Text,
    segments: list[tuple[int, dict[str, Sequence[str]]]],
    lines: NDArray[np.uintc],
    index: int,
) -> Array:
    """Without a time column, each segment says when it starts and how long a step is."""
    times, firsts = np.empty(len(lines)), np.searchsorted(lines, [line for line, _ in segments])
    origin = clock_seconds(_cell(segments[0][1], "Time", index))
    for (line, keys), first, end in zip(segments, firsts, [*firsts[1:], len(lines)], strict=True):
        try:
            start, step = (
                float(_cell(keys, key, index).replace(",", ".")) for key in ("X0", "Delta_X")
            )
        except ValueError:
            raise text.request.error(
                f"the header above line {line} has no X0 or Delta_X."
            ) from None
        later = (clock_seconds(_cell(keys, "Time", index)) - origin) % DAY
        times[first:end] = (later if later > 0 else start) + step * np.arange(end - first)
    return times

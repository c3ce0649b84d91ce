"""A WinCC data log: a row for each tag and time."""

import re
from array import array
from collections.abc import Iterator

import numpy as np

from kalpha.logs.cells import Collected, Row, tidy
from kalpha.logs.channels import Channel
from kalpha.logs.dates import DAY
from kalpha.logs.text import Text

_HEADER = re.compile(r'"?VarName"?(.)"?TimeString"?\1"?VarValue"?\1"?Validity"?\1"?Time_ms"?\1?')
# Time_ms is not in ms: it is a million times the days since 1899-12-30.
_DAYS_TO_1970 = 25569
# After these, no tag's last value holds any more.
_BREAKS = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")
_BREAK = -1  # in place of a tag's code


def fits(text: Text) -> bool:
    return bool(_HEADER.fullmatch(text.first))


def read(text: Text) -> list[Channel]:
    request, separator = text.request, text.first.replace('"', "")[len("VarName")]
    codes: dict[str, int] = {}
    tags, others = array("i"), 0

    def samples() -> Iterator[Row]:
        nonlocal others
        for line, cells in text.rows(separator):
            name, _, value, validity, time = map(tidy, [*cells, *[""] * 5][:5])
            if name in _BREAKS and time:
                tags.append(_BREAK)
                yield line, (time, "")
            elif not time or name.startswith("$RT_") or name == "VarName":
                if name and line > 1:
                    others += 1
            else:
                code = codes.setdefault(name, len(codes))
                if request.wants(name):
                    tags.append(code)
                    yield line, (time, value if validity == "1" else "")

    collected = Collected(request, samples(), {0: "Time_ms", 1: "VarValue"}, separator)
    values = collected.values
    if len(values) < 2:
        raise request.error("has no tag with numbers.")
    times = ((values[0] / 1e6 - _DAYS_TO_1970) * DAY).round(3)
    tag_of_row = np.frombuffer(tags, dtype=np.intc)
    is_break = tag_of_row == _BREAK
    if breaks := int(is_break.sum()):
        request.notes.append(
            f"The runtime stopped or lost its link {breaks:,} times. No value is held over that."
        )
    if others:
        request.notes.append(f"Passed over {others:,} rows that are no tag's value.")
    rows = {name: (tag_of_row == code) | is_break for name, code in codes.items()}
    channels = [Channel(name, "", values[1][at], times[at]) for name, at in rows.items()]
    for channel in channels if request.is_growing else ():
        channel.lines = collected.lines[rows[channel.name]]
    return channels

"""TwinCAT Scope: rows of keys and values, then groups of channels with a time in ms each."""

import re

import numpy as np

from kalpha.logs.cells import Collected, is_value, tidy
from kalpha.logs.channels import Channel
from kalpha.logs.text import Text

# A time beyond this is a Windows FILETIME, in units of 100 ns.
_FILETIME = 1e16


def fits(text: Text) -> bool:
    keys = ("Starttime of export", "SampleTime[ms]", "Data-Type")
    return text.first.startswith("Name") and (
        any(line.startswith(keys) for line in text.head)
        or bool(re.match(r"Name(\W).+\1Name\1", text.first))
    )


def read(text: Text) -> list[Channel]:
    request, separator = text.request, text.first[len("Name")]
    keyed, first = {}, 0
    for first, cells in text.rows(separator, quoted=False):  # noqa: B007
        if cells and is_value(tidy(cells[0])):
            break
        keyed[cells[0] if cells else ""] = [tidy(cell) for cell in cells]
    names = keyed.get("Name", [])
    units = keyed.get("Unit", []) + [""] * len(names)
    clocks = [index for index, name in enumerate(names) if name == "Name"]
    clock_of = {
        index: max(clock for clock in clocks if clock < index)
        for index, name in enumerate(names)
        if name and index not in clocks
    }
    rows = (
        (line, [*cells, *[""] * (len(names) - len(cells))])
        for line, cells in text.rows(separator, quoted=False)
        if line >= first and cells and cells[0].strip() != "EOF"
    )
    values = Collected(request, rows, {i: names[i] for i in (*clocks, *clock_of)}, separator).values
    channels = []
    for index, clock in clock_of.items():
        if index in values and clock in values:
            sampled = np.isfinite(values[clock])
            times = values[clock][sampled]
            unit = re.sub(r"\s*\(.*\)$", "", units[index])  # "V (Voltage)", or "(None)"
            seconds = times / (1e7 if (times > _FILETIME).any() else 1e3)
            channels.append(Channel(names[index], unit, values[index][sampled], seconds))
    return channels

"""A result of Dymola or OpenModelica: a MATLAB file with a table of names, and two of numbers."""

import re
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from kalpha.logs.cells import check_count
from kalpha.logs.channels import Channel, Request

# A description ends like "[K]", or "[K|degC]" with a unit for display.
_UNIT = re.compile(r"\[([^\[\]|:#]*)[^\[\]]*\]$")
_PARAMETERS = 1  # in `dataInfo`: the variable is in data_1, and does not change


def fits(request: Request) -> bool:
    names = {name for name, *_ in whosmat(request.path, appendmat=False)}
    return names >= {"Aclass", "name", "dataInfo", "data_2"} or names >= {"Aclass", "names", "data"}


def read(request: Request) -> list[Channel]:
    file = loadmat(request.path, chars_as_strings=False, appendmat=False)
    if "names" in file:  # Dymola's "save as plotted": a column for each name, and the time first
        columns = file["data"].T.astype(np.float64)
        times, pairs = columns[0], zip(_texts(file["names"]), columns, strict=True)
        return [Channel(name, "", values, times) for name, values in pairs]
    is_transposed = "binTrans" in _texts(file["Aclass"])

    def table(name: str) -> Any:
        return file[name].T if is_transposed else file[name]

    names, rows = _texts(table("name")), table("data_2")
    descriptions = _texts(table("description")) if "description" in file else []
    descriptions += [""] * len(names)
    # An event is stored twice, with the values before and after it.
    rows = rows[np.diff(rows[:, 0], append=np.inf) > 0]
    times, channels = rows[:, 0].astype(np.float64), list[Channel]()
    for name, text, (block, signed, *_) in zip(
        names, descriptions, table("dataInfo"), strict=False
    ):
        column, sign = abs(int(signed)) - 1, np.sign(signed)  # an alias may be the negative
        if not request.wants(name) or (block == _PARAMETERS and not request.wanted):
            continue
        check_count(request, len(channels) * len(times))
        if block == _PARAMETERS:
            values = np.full(len(times), float(table("data_1")[0, column]))
        else:
            values = rows[:, column].astype(np.float64)
        unit = _UNIT.search(text)
        channels.append(Channel(name, unit[1] if unit else "", sign * values, times))
    request.notes.append("It is a Modelica result. Its parameters are read only when named.")
    unread = [Channel(name, "", np.empty(0)) for name in names if not request.wants(name)]
    return channels + unread


def _texts(characters: Any) -> list[str]:
    return ["".join(row).rstrip("\0 ") for row in characters]

"""A MATLAB file: each vector is a channel, also inside a struct, and so is a matrix's column."""

import re
import struct
from collections.abc import Iterator

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import matfile_version

from kalpha.logs.channels import Channel, Request, give_times
from kalpha.logs.formats import modelica
from kalpha.logs.libraries import damaged, extra

_HDF5 = 2  # the major version that SciPy gives for 7.3


def fits(start: bytes) -> bool:
    """Version 4 has no mark. It begins with a matrix's type, size and name."""
    if start.startswith(b"MATLAB "):
        return True
    for order, machine in ("<", 0), (">", 1000):
        kind, rows, columns, is_complex, length = struct.unpack(f"{order}5i", start[:20].ljust(20))
        is_matrix = 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and is_complex in (0, 1)
        if is_matrix and length > 1 and re.fullmatch(rb"[A-Za-z]\w*\0", start[20 : 20 + length]):
            return True
    return False


def read(request: Request) -> list[Channel]:
    with damaged(request, "MATLAB"):
        if matfile_version(request.path, appendmat=False)[0] == _HDF5:
            library = extra(request, "pymatreader", "a MATLAB 7.3 file")
            variables = library.read_mat(request.path)
        elif modelica.fits(request):
            return modelica.read(request)
        else:
            variables = loadmat(request.path, simplify_cells=True, appendmat=False)
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    return _channels(request, "", named)


def _channels(request: Request, path: str, fields: dict[str, object]) -> list[Channel]:
    """A vector called t or time gives seconds to all of its length beside and below it."""
    found = [c for key, value in fields.items() for c in _of_value(request, path, key, value)]
    for length in {len(channel.values) for channel in found}:
        give_times(request, [c for c in found if len(c.values) == length and c.times is None])
    return found


def _of_value(request: Request, path: str, key: str, value: object) -> Iterator[Channel]:
    if isinstance(value, dict):
        label = value.get("label")  # of a Simulink signal
        if isinstance(label, str) and "values" in value:
            yield from _of_value(request, path, label, value["values"])
        else:
            yield from _channels(request, f"{path}{key}.", value)
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _of_value(request, path, f"{key}_{number}", item)
    elif (
        isinstance(value, np.ndarray)
        and value.dtype.kind in "fiub"
        and value.ndim in (1, 2)
        and value.size > 1
    ):
        if value.ndim == 1:
            unit = "s" if key in ("t", "time", "Time") else ""
            yield Channel(key, unit, value.astype(np.float64), heading=path + key)
        else:
            columns = value.T if len(value) >= value.shape[1] else value  # time is the longer side
            for number, column in enumerate(columns, 1):
                yield from _of_value(request, path, f"{key}_{number}", column)
    else:
        request.notes.append(f"{path}{key} is no vector of numbers, and no channel.")

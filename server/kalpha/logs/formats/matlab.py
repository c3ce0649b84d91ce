"""A MATLAB file: each vector is a channel, also inside a struct, and so is a matrix's column."""

from collections.abc import Iterator

import numpy as np
from scipy.io import loadmat

from kalpha.logs.channels import Channel, Request, give_times


def read(request: Request) -> list[Channel]:
    try:
        variables = loadmat(request.path, simplify_cells=True, appendmat=False)
    except NotImplementedError:
        raise request.error(
            "is in MATLAB's format 7.3. Save it again with save(file, '-v7')."
        ) from None
    except Exception as error:  # SciPy meets a damaged file with any kind of error
        raise request.error(f"is a damaged MATLAB file: {error}.") from None
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    return _channels(request, "", named)


def _channels(request: Request, path: str, struct: dict[str, object]) -> list[Channel]:
    """A vector called t or time gives seconds to all of its length beside and below it."""
    found = [c for key, value in struct.items() for c in _of_value(request, path, key, value)]
    for length in {len(channel.values) for channel in found}:
        give_times([c for c in found if len(c.values) == length and c.times is None])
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

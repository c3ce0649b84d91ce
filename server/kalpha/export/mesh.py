"""A map as a lookup table, fine enough for linear interpolation."""

import math
from typing import NamedTuple

import numpy as np

from kalpha.errors import KalphaError
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile

TOLERANCE = 1e-3
MAX_ENTRIES = 2_000_000
# Errors are measured at midpoints, which is not quite where they are largest.
_MARGIN = 0.8


class Table(NamedTuple):
    breakpoints: list[Array]
    mean: Array
    """With a dimension for each input."""
    std: Array

    @property
    def accuracy(self) -> str:
        what = "Kα and its std" if _holds_std(len(self.breakpoints)) else "Kα"
        return f"Linear interpolation gives {what} to within {TOLERANCE}."


def tabulate(model: ModelFile) -> Table:
    inputs = model.gp.inputs
    parts = np.full(len(inputs), 2)  # into which each input's grid spacing is divided
    while True:
        counts = [int(n) * (axis.points - 1) + 1 for n, axis in zip(parts, inputs, strict=True)]
        if math.prod(counts) > MAX_ENTRIES:
            raise KalphaError(
                f"A table of this map would need over {MAX_ENTRIES:,} entries to stay within "
                f"{TOLERANCE}. Export it as c, st, python, fmu or mo, which are exact."
            )
        values = [np.linspace(*axis.range, n) for axis, n in zip(inputs, counts, strict=True)]
        table = Table(values, *model.map.evaluate_mesh(values))
        errors = np.array([_error_along(index, model, table) for index in range(len(inputs))])
        if errors.sum() <= _MARGIN * TOLERANCE:
            return table
        # The error falls with the square of the step, and each input gets an equal share.
        wanted = parts * np.sqrt(errors * len(inputs) / (_MARGIN * TOLERANCE))
        parts = np.maximum(parts, np.ceil(wanted).astype(int))


def _holds_std(inputs: int) -> bool:
    """The std has sharp valleys. Following them in more dimensions would take too many entries."""
    return inputs <= 2


def _error_along(index: int, model: ModelFile, table: Table) -> float:
    """The largest error of interpolation, midway between one input's breakpoints."""
    between = list(table.breakpoints)
    between[index] = (between[index][1:] + between[index][:-1]) / 2
    mean, std = model.map.evaluate_mesh(between)

    def error(known: Array, exact: Array) -> float:
        linear = (np.delete(known, 0, index) + np.delete(known, -1, index)) / 2
        return float(np.abs(linear - exact).max())

    if _holds_std(len(between)):
        return max(error(table.mean, mean), error(table.std, std))
    return error(table.mean, mean)

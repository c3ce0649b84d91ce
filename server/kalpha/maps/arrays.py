"""Arrays of floats, also with named fields."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def record(*scalars: str, **vectors: int) -> np.dtype[np.void]:
    """A row of floats with named fields, for NumPy and compiled code alike."""
    return np.dtype(
        [(name, np.float64) for name in scalars]
        + [(name, np.float64, (length,)) for name, length in vectors.items()]
    )


def plain(records: NDArray[np.void]) -> Array:
    """As a table, with a column for each float of a record. Of adjacent records it is a view."""
    return (
        np.ascontiguousarray(records)
        .view(np.float64)
        .reshape(len(records), records.dtype.itemsize // 8)
    )


def by_field(records: NDArray[np.void], prefix: str = "") -> dict[str, Array]:
    """Views of each field."""
    return {f"{prefix}{name}": records[name] for name in records.dtype.names or ()}


def rounded(values: Array, digits: int) -> Array:
    """To significant digits, so that they take less room as text."""
    short = [float(f"{value:.{digits}g}") for value in values.ravel().tolist()]
    return np.reshape(short, values.shape)

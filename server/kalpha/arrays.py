"""Arrays of floats, also with named fields."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Records = NDArray[np.void]


def record(*scalars: str, **vectors: int) -> np.dtype[np.void]:
    """A row of floats with named fields, for NumPy and compiled code alike."""
    return np.dtype(
        [(name, np.float64) for name in scalars]
        + [(name, np.float64, (length,)) for name, length in vectors.items()]
    )


def plain(records: Records) -> Array:
    """As a table, with a column for each float of a record. Of adjacent records it is a view."""
    return (
        np.ascontiguousarray(records)
        .view(np.float64)
        .reshape(len(records), records.dtype.itemsize // 8)
    )


def by_field(records: Records, prefix: str = "") -> dict[str, Array]:
    """Views of each field."""
    return {f"{prefix}{name}": records[name] for name in records.dtype.names or ()}


def stacked(*parts: Records) -> Records:
    """As `np.concatenate`, which takes far longer over the fields' names than over the copying."""
    return np.concatenate([part.view(np.uint8) for part in map(np.ascontiguousarray, parts)]).view(
        parts[0].dtype
    )


def with_nulls(values: Array) -> Any:
    """As nested lists for JSON, which has no NaN."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()

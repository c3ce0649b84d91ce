"""Arrays of floats, also with named fields."""

from collections.abc import Mapping
from typing import Any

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


def stacked(*parts: NDArray[np.void]) -> NDArray[np.void]:
    """As `np.concatenate`, which takes far longer over the fields' names than over the copying."""
    return np.concatenate([part.view(np.uint8) for part in map(np.ascontiguousarray, parts)]).view(
        parts[0].dtype
    )


class Rounding:
    """Rounds records of one kind, so that they take less room as text."""

    def __init__(self, fields: np.dtype[np.void], formats: Mapping[str, str], usual: str) -> None:
        """A format is like ".4g" for significant digits, or ".3f" for decimals."""
        sizes = {name: fields[name].itemsize // 8 for name in fields.names or ()}
        self._template = "".join(f"%{formats.get(name, usual)} " * n for name, n in sizes.items())

    def __call__(self, records: NDArray[np.void]) -> NDArray[np.void]:
        text = self._template * len(records) % tuple(plain(records).ravel().tolist())
        return np.array([*map(float, text.split())]).view(records.dtype)


def with_nulls(values: Array) -> Any:
    """As nested lists for JSON, which has no NaN."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()

"""Turn what callers pass into float arrays of a known shape, or say what is wrong."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]  # each has its fields as attributes

# Relative slack for a covariance that was computed or stored in floating point.
_ROUNDING = 1e-9


def numbers(name: str, value: ArrayLike | None) -> Array:
    """A new C-ordered float array; None stands for no numbers at all."""
    try:
        return np.array(() if value is None else value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None


def records(**columns: ArrayLike) -> Records:
    """A record for each row of these columns."""
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    fields = np.dtype([(name, array.dtype) for name, array in arrays.items()], align=True)
    return np.array(np.rec.fromarrays(list(arrays.values()), dtype=fields))


def finite(name: str, array: Array) -> Array:
    good = np.isfinite(array)
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0])
        raise ValueError(f"{name} must be finite, but holds {array[index]} at index {list(index)}")
    return array


def shaped(name: str, value: ArrayLike | None, *shape: int) -> Array:
    """An array of this shape. Dimensions of length one may be left out."""
    array = numbers(name, value)
    if array.shape == shape:
        return array
    fits = array.ndim < len(shape) and array.squeeze().shape == tuple(n for n in shape if n != 1)
    if not fits and not (array.size == 0 and 0 in shape):
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array.reshape(shape)


def rows(name: str, value: ArrayLike, width: int | None = None) -> Array:
    """A table with a row for each step or point. A flat array is one column."""
    array = numbers(name, value)
    if array.ndim == 1 and (width in (1, None) or array.size == 0):
        return array.reshape(-1, width or 1)
    if array.ndim != 2 or width not in (None, array.shape[1]):
        raise ValueError(f"{name} must have shape (n, {width or 'columns'}), not {array.shape}")
    return array


def covariance(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """A symmetric, positive semidefinite matrix, from one variance, a diagonal or a matrix."""
    given = finite(name, numbers(name, value))
    if size is None:
        size = len(np.atleast_1d(given))
    if given.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"{name} must have shape {(size, size)}, or {(size,)} for a diagonal, or be one "
            f"variance for all; not {given.shape}"
        )
    matrix = given if given.ndim == 2 else given * np.eye(size)
    # Judged as a correlation matrix, so that a state in small units counts as much as any.
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1
    scaled = matrix / np.outer(scale, scale)
    if np.abs(scaled - scaled.T).max(initial=0) > _ROUNDING:
        raise ValueError(f"{name} must be symmetric")
    if not is_semidefinite(scaled):
        raise ValueError(f"{name} must be positive semidefinite")
    return (matrix + matrix.T) / 2


def is_semidefinite(matrix: Array) -> bool:
    """Whether a symmetric matrix with entries of order one has no negative eigenvalue."""
    try:
        np.linalg.cholesky(matrix + _ROUNDING * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array

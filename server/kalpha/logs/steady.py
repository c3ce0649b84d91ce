"""Tell a table of settled test points from a time series."""

from collections.abc import Iterable

import numpy as np

from kalpha.maps.learned import Array

# Fewer rows show nothing. At half an hour a point, more would be months on the rig.
_FEWEST_ROWS, _MOST_ROWS = 3, 1000
# No rig is set to a point, settles and is measured in fewer seconds.
_SETTLING = 300.0
# A logger keeps its step to this share, in all but its gaps. People do not.
_JITTER, _EVEN_STEPS = 0.01, 0.8
# A column whose range is a smaller share of its size shows only its sensor's noise.
_MOVING = 0.05
# A time series takes more rows than this to cross its range.
_CROSSING = 15
# A new operating point moves several signals at once, and noise moves each by itself.
_CORRELATION = 0.6
# In a test matrix, the outer loops' columns change seldom.
_JUMPING_COLUMNS = 1 / 3


def are_test_points(columns: Iterable[Array], times: Array | None) -> bool:
    """Whether no logger's clock made the rows, and the signals jump together from row to row.

    `columns` are the signals' values in the file's order. In doubt, it is a time series.
    """
    columns = list(columns)
    if not columns or len(columns[0]) > _MOST_ROWS or (times is not None and _is_clock(times)):
        return False
    table = np.column_stack([column for column in columns if np.isfinite(column).any()] or columns)
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _FEWEST_ROWS:
        return False
    moving = table[:, np.ptp(table, axis=0) > _MOVING * np.abs(table).max(axis=0)]
    jumps = _CROSSING * np.abs(np.diff(moving, axis=0)).mean(axis=0) > np.ptp(moving, axis=0)
    if jumps.sum() < 2:
        return False
    alike = np.abs(np.corrcoef(moving[:, jumps].T)) > _CORRELATION
    together = np.count_nonzero(alike.sum(axis=0) > 1)  # each is like itself
    return bool(together >= _JUMPING_COLUMNS * moving.shape[1])


def _is_clock(times: Array) -> bool:
    steps = np.diff(np.sort(times[np.isfinite(times)]))
    if not steps.any():
        return False
    usual = np.median(steps[steps > 0])
    is_even = np.mean(np.abs(steps - usual) <= _JITTER * usual) >= _EVEN_STEPS
    return bool(usual < _SETTLING or is_even)

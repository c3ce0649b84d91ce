"""The row of means that people put under their data, where no label gives it away."""

from collections.abc import Sequence

import numpy as np

from kalpha.maps.learned import Array

# The means may have their standard deviations, least and greatest values below them.
_FOOT_ROWS = 4
_FEWEST_ROWS = 5
# A spreadsheet has no more.
_MOST_ROWS = 2**20
# A sample meets a column's mean to a tenth of its scatter once in twelve, and three's by no chance.
_SHARP, _SHARP_COLUMNS = 0.1, 3
_MOST_DECIMALS = 6


def rows_above_means(columns: Sequence[Array]) -> int | None:
    """How many rows stand above one that has each column's mean, to the digits that it shows."""
    rows = len(columns[0]) if columns else 0
    if rows > _MOST_ROWS:
        return None
    candidates = range(max(rows - _FOOT_ROWS, _FEWEST_ROWS), rows)
    return next((row for row in candidates if _has_means(columns, row)), None)


def _has_means(columns: Sequence[Array], row: int) -> bool:
    sharp = 0
    for column in columns:
        above = column[:row][np.isfinite(column[:row])]
        if not (np.isfinite(column[row]) and len(above)):
            continue
        last = np.append(above[-_FEWEST_ROWS:], column[row])
        exact = (n for n in range(_MOST_DECIMALS) if (last.round(n) == last).all())
        rounding = 0.51 * 10.0 ** -next(exact, _MOST_DECIMALS)
        if abs(column[row] - above.mean()) > rounding:
            return False
        sharp += rounding < _SHARP * above.std()
    return sharp >= _SHARP_COLUMNS

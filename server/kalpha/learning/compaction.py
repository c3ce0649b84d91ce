"""Keep the table bounded: join neighbouring rows that are alike, and thin out crowded places."""

import numpy as np

from kalpha.arrays import Array, Mask, Records, plain, stacked
from kalpha.learning.slices import BREAK, round_lines
from kalpha.learning.stays import LOOK_BACK
from kalpha.observations.noise import cheapest_pairs, labels_joining, quantity_noise
from kalpha.observations.table import (
    FRAMES,
    KELVIN_STEP,
    TEST_POINT,
    Table,
    merged,
    slices_in,
    state_of,
)

# So many rows are kept: of time with learning on, with learning off, and of test points. Each
# kind has its own limit, so that weeks with learning off cannot take from the map.
_LEARNED, _UNLEARNED, _TEST_POINTS = range(3)
_LIMITS = {_LEARNED: 400, _UNLEARNED: 150, _TEST_POINTS: 2000}
MOST_ROWS = sum(_LIMITS.values()) + LOOK_BACK
# Even with room to spare, a row may last this share of its stay so far and up to so many seconds,
# if the rig moves no more than so many steps within it.
_STAY_SHARE, _LONGEST, _CALM_TRAVEL = 0.25, 600.0, 0.35
# Without room, rows are joined that together cost less than 1. The rig may travel this many steps
# within a row, and of two pairs that are otherwise alike, the shorter goes first.
_MOST_TRAVEL, _LENGTH_COST = 1.5, 0.02


def compacted(table: Table) -> Records:
    """The table's rows, with no more of each kind than are kept. The most recent stay as they are.

    First, calm neighbours within one stay are joined. If there are still too many, the pairs that
    differ least are joined. Only then are rows dropped, at the operating point that has most.
    """
    rows = table.rows
    settled = np.flatnonzero(rows["settled"])
    cut = max(len(rows) - LOOK_BACK, settled[-1] + 1 if len(settled) else 0)
    rows, recent = rows[:cut], rows[cut:]
    noise = quantity_noise(table, "superheat") / KELVIN_STEP
    while len(rows) > 1:
        travel = _travel(rows, noise)
        pairs = cheapest_pairs(_calm_costs(rows, travel))
        crowded = _over_its_share(rows)
        if not len(pairs) and crowded.any():
            costs = np.where(crowded[1:], _costs(rows, travel), np.inf)
            pairs = cheapest_pairs(costs)
            pairs = np.sort(pairs[np.argsort(costs[pairs], kind="stable")[: _excess(rows).max()]])
        if len(pairs):
            labels = labels_joining(pairs, len(rows))
            joined = merged(rows.take(np.concatenate([pairs, pairs + 1])), np.tile(pairs, 2))
            joined["travel"] = travel[pairs]
            round_lines(plain(joined))
            rows = rows.take(np.flatnonzero(np.diff(labels, prepend=-1)))
            plain(rows)[labels[pairs]] = plain(joined)
        elif crowded.any():
            rows = _thinned(rows, crowded)
        else:
            break
    return stacked(rows, recent)


def _groups(rows: Records) -> np.ndarray:
    """Which limit each row counts against."""
    in_time = np.where(rows["learned"] == 0, _UNLEARNED, _LEARNED)
    return np.where(rows["kind"] == TEST_POINT, _TEST_POINTS, in_time)


def _excess(rows: Records) -> np.ndarray:
    return np.bincount(_groups(rows), minlength=len(_LIMITS)) - [*_LIMITS.values()]


def _over_its_share(rows: Records) -> Mask:
    """The rows of the kind that has most too many."""
    excess = _excess(rows)
    return np.asarray((_groups(rows) == excess.argmax()) & (excess.max() > 0))


def _travel(rows: Records, superheat_noise: float) -> Array:
    """How far the rig would move within each pair, in steps. Infinite if they may not be joined."""
    first, second = rows[:-1], rows[1:]
    apart = np.abs(np.diff(state_of(rows), axis=1))
    slices = slices_in(rows)
    apart[-1] -= 2 * superheat_noise * np.sqrt(1 / slices[:-1] + 1 / slices[1:])
    travel = apart.max(axis=0) + (first["travel"] + second["travel"]) / 2
    alike = (first["kind"] == FRAMES) & (second["kind"] == FRAMES)
    alike &= (first["learned"] == second["learned"]) & (first["settled"] == second["settled"])
    alike &= (first["stay"] == second["stay"]) | (first["settled"] == 0)
    alike &= first["run"] == second["run"]
    unbroken = second["clock"] - second["seconds"] - first["clock"] <= BREAK
    return np.where(alike & unbroken, travel, np.inf)


def _calm_costs(rows: Records, travel: Array) -> Array:
    goes_on = np.diff(rows["stay"]) == 0
    starts = np.where(np.append(False, goes_on), -np.inf, rows["clock"] - rows["seconds"])
    so_far = (rows["clock"] - np.maximum.accumulate(starts))[1:]
    seconds = rows["seconds"][:-1] + rows["seconds"][1:]
    length = seconds / (np.minimum(_STAY_SHARE * so_far, _LONGEST) + 1e-3)
    return np.where(goes_on & (travel <= _CALM_TRAVEL), length, np.inf)


def _costs(rows: Records, travel: Array) -> Array:
    """A transient's rows must stay apart, and a long stay needs few."""
    seconds = rows["seconds"][:-1] + rows["seconds"][1:]
    unrest = seconds * np.maximum(rows["activity"][:-1], rows["activity"][1:])
    return np.asarray(travel / _MOST_TRAVEL + unrest + _LENGTH_COST * np.log(seconds))


def _thinned(rows: Records, crowded: Mask) -> Records:
    """Drop rows until there is room: at the operating point with most, the oldest short one."""
    candidates = np.flatnonzero(crowded)
    state = np.nan_to_num(np.column_stack(state_of(rows[candidates])))
    cells = np.unique(np.rint(state / 2), axis=0, return_inverse=True)[1].ravel()
    counts, seconds = np.bincount(cells), rows["seconds"][candidates]
    for _ in range(_excess(rows).max()):
        crowd = np.flatnonzero(cells == counts.argmax())
        dropped = crowd[seconds[crowd] <= np.sort(seconds[crowd])[(len(crowd) - 1) // 2]][0]
        counts[cells[dropped]] -= 1
        cells[dropped] = -1
    return np.delete(rows, candidates[cells < 0])

"""Set each stay of the rig against the map, and against a map that has not seen it."""

from functools import lru_cache
from typing import Any

import numpy as np

from kalpha.arrays import Array, Records, record
from kalpha.config.estimator import MAX_INPUTS, GPConfig
from kalpha.observations import noise
from kalpha.observations.errormodel import ErrorSizes
from kalpha.observations.regression import Data, Regression, data_of, lines_of, white_variance
from kalpha.observations.table import LEAST_ERROR, ROW, STEADY, Table, merged, steady_error
from rgpdkf import GPMap

# As a share of Kα: a measurement that is less sure than this checks nothing.
SURE = 0.015
# In seconds: a break of the first ends a visit. What lies within the second of a visit shares its
# errors, and is held out with it.
_LONG_BREAK, _MARGIN = 600.0, 60.0
# In seconds. Frames further apart than the first do not show how heat is stored. All transients
# are then off alike and bear each other out, so an unsettled stay under the second checks nothing.
_SLOW, _BRIEF = 15.0, 300.0

STAY = record(
    "number",  # as in the table
    "start",
    "end",
    "utc_offset",
    "seconds",
    "learned",
    "superheat",
    "temperature_difference",
    "steady",  # whether it is a steady point
    "visit",  # a number, which it shares with the stays next to it at one place; -1 in passing
    "kalpha",  # by the energy balance, less what was stored meanwhile, and at frost's usual pace
    "error",
    "mapped",  # by the map
    "mapped_std",
    "predicted",  # by the map without this visit. NaN in passing
    "predicted_std",
    point=MAX_INPUTS,
)


def stays_of(table: Table, gp: GPConfig, gp_map: GPMap, sizes: ErrorSizes) -> Records:
    """A `STAY` for each that lies on the grid, oldest first. `gp` has the map's length scale."""
    stays, shares, points = held_out_stays(table, gp, sizes)
    stays = stays.copy()
    means = gp_map.gp.prior_mean + gp_map.gp.features(points) @ gp_map.weights
    stays["mapped"], stays["mapped_std"] = shares @ means, gp_map.evaluate(points_of(stays, gp))[1]
    stays["predicted_std"] = np.hypot(stays["predicted_std"], gp_map.gp.residual_std)
    unlearned = (stays["learned"] == 0) & (stays["visit"] >= 0)
    for name, of_the_map in ("predicted", "mapped"), ("predicted_std", "mapped_std"):
        stays[name][unlearned] = stays[of_the_map][unlearned]
    return stays


def points_of(stays: Records | np.void, gp: GPConfig) -> Array:
    return np.asarray(np.asarray(stays["point"])[..., : len(gp.inputs)])


def miss_of(measured: Any, predicted: Any) -> Any:
    """As a share of what was measured. It is negative where the rig did worse than predicted."""
    return (measured - predicted) / abs(measured)


def predicted_balance(stays: Records | np.void, balance: Any) -> Any:
    """The held-out prediction of a plain energy balance, from which the stays' own Kα differs by
    what was stored, and by the pace of frost."""
    return balance + stays["predicted"] - stays["kalpha"]


def visits_of(stays: Records) -> Records:
    """For each visit its surest stay, but with the times of the whole."""
    stays = stays[stays["visit"] >= 0]
    numbers, firsts = np.unique(stays["visit"], return_index=True)
    by_error = stays[np.lexsort((stays["error"], stays["visit"]))]
    visits = by_error[np.searchsorted(by_error["visit"], numbers)]
    if len(visits):
        visits["start"] = stays["start"][firsts]
        visits["end"] = np.maximum.reduceat(stays["end"], firsts)
        visits["seconds"] = np.add.reduceat(stays["seconds"], firsts)
    return visits


@lru_cache(8)  # the map changes with each frame, and the table only every few seconds
def held_out_stays(table: Table, gp: GPConfig, sizes: ErrorSizes) -> tuple[Records, Array, Array]:
    """The stays without the map's values, each row's share in each stay, and the rows' points."""
    data = data_of(table, gp)
    rows, size = data.rows, gp.size
    if not len(rows):
        return np.zeros(0, STAY), np.zeros((0, 0)), data.points
    lines, learned = lines_of(data, gp.build()), rows["learned"] > 0
    fitted = Regression(data_of(table, gp, table.rows["learned"] > 0), sizes, lines[learned])
    numbers, firsts, of_row = np.unique(rows["stay"], return_index=True, return_inverse=True)
    order = np.argsort(firsts)  # a table of test points comes in an order of its own
    numbers, of_row = numbers[order], np.argsort(order)[of_row]

    whole, stays = merged(rows, of_row), np.zeros(len(numbers), STAY)
    stays["number"], stays["steady"] = numbers, np.isin(numbers, table.steady["stay"])
    for name in set(STAY.names or ()) & set(ROW.names or ()):
        stays[name] = whole[name]
    # Over a steady point the storage comes to nothing, even if a valve hunts. Elsewhere, the calm
    # rows count most.
    precision = 1 / white_variance(data, sizes)
    weights = np.where(stays["steady"][of_row], rows["seconds"], precision)
    shares = (of_row == np.arange(len(stays))[:, None]) * weights
    shares /= shares.sum(axis=1, keepdims=True)
    targets = fitted.design_of(shares @ lines)
    stored = targets[:, size:] @ fitted.mean[size:]
    stays["kalpha"] = shares @ data.balance - stored
    stays["point"][:, : len(gp.inputs)] = shares @ data.points
    storage_cov = fitted.cov_of_last(len(fitted.mean) - size)
    passing = 1 / np.bincount(of_row, precision) + (LEAST_ERROR * stays["kalpha"]) ** 2
    variance = np.where(stays["steady"], (steady_error(whole) * stays["kalpha"]) ** 2, passing)
    variance += ((targets[:, size:] @ storage_cov) * targets[:, size:]).sum(axis=1)
    is_glimpse = (whole["seconds"] > _SLOW * whole["frames"]) & (whole["seconds"] < _BRIEF)
    variance += (is_glimpse & (stays["steady"] == 0)) * (SURE * stays["kalpha"]) ** 2
    stays["error"] = np.sqrt(variance)

    stays["visit"] = _visits(stays, whole["clock"], gp, noise.place_sizes(table, gp))
    stays["predicted"] = stays["predicted_std"] = np.nan
    for visit in range(int(stays["visit"].max()) + 1):
        own = stays["visit"] == visit
        left_out = _around(data, own[of_row])[learned]
        means, variances = fitted.held_out(targets[own], left_out)
        stays["predicted"][own] = gp.prior_mean + means - stored[own]
        stays["predicted_std"][own] = np.sqrt(variances)
    return stays, shares, data.points


def _visits(stays: Records, ends: Array, gp: GPConfig, sizes: Array) -> Array:
    """A visit lasts until the rig stays elsewhere. Passing through, or overshooting, is no stay
    elsewhere."""
    counts = (stays["error"] <= SURE * stays["kalpha"]) | (stays["seconds"] > STEADY - 1e-3)
    points, visits = points_of(stays, gp), np.full(len(stays), -1.0)
    number, first, last = -1, 0, 0
    for index in np.flatnonzero(counts).tolist():
        pause = abs(ends[index] - stays["seconds"][index] - ends[last])
        if number < 0 or pause > _LONG_BREAK or (abs(points[index] - points[first]) > sizes).any():
            number, first = number + 1, index
        visits[index], last = number, index
    return visits


def _around(data: Data, own: np.ndarray) -> np.ndarray:
    """These rows, and those between and next to them in time."""
    ends = data.rows["clock"]
    starts = ends - data.rows["seconds"]
    return np.asarray((ends > starts[own].min() - _MARGIN) & (starts < ends[own].max() + _MARGIN))

"""Sums over the frames that the map learned from: small enough to keep, and to weigh anew.

A block is five seconds long while the rig moves, and longer the longer it stays.
"""

from typing import NamedTuple

import numpy as np

from kalpha.config.estimator import MAX_INPUTS
from kalpha.evaporator.records import Record, Records
from kalpha.maps.arrays import Array, Rounding, plain, record, stacked
from kalpha.maps.errormodel import TERMS
from kalpha.maps.learned import BLOCK
from rgpdkf import GridGP
from rgpdkf.jit import inlined

_SHORTEST, _LONGEST = 5.0, 600.0  # s
# A block may last this share of the stay so far. A stay ends this many spacings from its start.
_STAY_SHARE, _STAY_RADIUS = 0.25, 0.25
# A break of this many seconds ends a block. One of unknown length counts as the second.
_BREAK, _UNKNOWN_BREAK = 1.0, 60.0
# So many blocks are kept, and one more for every two grid points.
_KEPT = 400
# The farthest that the inputs may move within blocks that are joined, in grid spacings.
_JOINED_TRAVEL = 0.7
# Stored as text, they need no more digits.
_DIGITS, _FINE_DIGITS = 4, 7
_rounded = Rounding(
    BLOCK,
    {"end": ".6f", "seconds": ".6f", "balance": f".{_FINE_DIGITS}g", "point": f".{_FINE_DIGITS}g"},
    usual=f".{_DIGITS}g",
)
_MEANS = ("balance", "activity", "unseen", "point", "rates")
# For each float of a block.
_IS_MEAN = np.concatenate(
    [np.full(BLOCK[name].itemsize // 8, name in _MEANS) for name in BLOCK.names or ()]
)
_TERMS = len(TERMS)

STAY = record("clock", "since", first_point=MAX_INPUTS, block_start=MAX_INPUTS)


class Collector(NamedTuple):
    stay: Records
    open: Records
    """One `BLOCK`, with weighted sums in place of its means."""
    full: Records
    """Room for two such: the one that a break ended, and the one that this frame filled."""


def collector() -> Collector:
    return Collector(np.zeros(1, STAY), np.zeros(1, BLOCK), np.zeros(2, BLOCK))


@inlined
def pass_time(collector: Collector, seconds: float) -> None:
    collector.stay[0].clock += seconds if 0 < seconds < 1e7 else _UNKNOWN_BREAK


@inlined
def _distance(a: Array, b: Array, spacings: Array) -> float:
    farthest = 0.0
    for axis in range(len(spacings)):
        farthest = max(farthest, abs(a[axis] - b[axis]) / spacings[axis])
    return farthest


@inlined
def collect(collector: Collector, step: Record, dt: float, spacings: Array) -> bool:
    """Add a step, which is a record of `storage.STORAGE`. Returns whether a block is full."""
    stay, block = collector.stay[0], collector.open[0]
    broken = stay.clock - dt - block.end > _BREAK
    if broken and block.seconds:
        collector.full[0] = block
        block.seconds = 0.0
    if broken or _distance(step.point, stay.first_point, spacings) > _STAY_RADIUS:
        stay.since = stay.clock
        for axis in range(MAX_INPUTS):
            stay.first_point[axis] = step.point[axis]
    if not block.seconds:
        block.weight = block.balance = block.activity = block.unseen = block.travel = 0.0
        for axis in range(MAX_INPUTS):
            block.point[axis], stay.block_start[axis] = 0.0, step.point[axis]
        for term in range(_TERMS):
            block.rates[term] = 0.0

    weight = step.difference * dt
    block.end = stay.clock
    block.seconds += dt
    block.weight += weight
    block.balance += weight * step.balance
    block.activity += weight * step.activity
    block.unseen += weight * step.unseen
    block.travel = max(block.travel, _distance(step.point, stay.block_start, spacings))
    for axis in range(MAX_INPUTS):
        block.point[axis] += weight * step.middle[axis]
    for term in range(_TERMS):
        block.rates[term] += weight * step.rates[term]
    length = min(max(_SHORTEST, _STAY_SHARE * (stay.clock - stay.since)), _LONGEST)
    if block.seconds > length - 1e-4:  # whatever the rounding in a sum of steps
        collector.full[1] = block
        block.seconds = 0.0
    return bool(collector.full[0].seconds or collector.full[1].seconds)


def take_full(collector: Collector) -> Records:
    seconds = collector.full["seconds"]
    table = plain(collector.full)[seconds > 0]
    seconds[:] = 0
    blocks = table.ravel().view(BLOCK)
    table /= np.where(_IS_MEAN, blocks["weight"][:, None], 1.0)
    return _rounded(blocks)


def positions(blocks: Records, gp: GridGP) -> Array:
    """The blocks' points in grid spacings from the grid's lowest corner."""
    lower, spacing = np.array([(axis.lower, axis.spacing) for axis in gp.axes]).T
    return np.asarray((blocks["point"][:, : len(gp.axes)] - lower) / spacing)


def cells(blocks: Records, gp: GridGP) -> np.ndarray:
    """For each block a number, which it shares with those nearest to the same grid point."""
    shape = [axis.points for axis in gp.axes]
    nearest = np.rint(positions(blocks, gp)).astype(int)
    return np.asarray(np.ravel_multi_index(tuple(nearest.T), shape, "clip"))


def thinned(blocks: Records, gp: GridGP) -> Records:
    """No more than are kept. Alike neighbours are joined; else the most crowded place gives way."""
    while len(blocks) > _KEPT + gp.size // 2:
        first, second = blocks[:-1], blocks[1:]
        apart = np.abs(np.diff(positions(blocks, gp), axis=0)).max(axis=1)
        travel = apart + (first["travel"] + second["travel"]) / 2
        seconds = first["seconds"] + second["seconds"]
        # A transient's blocks must stay apart, and a long stay needs few.
        unrest = seconds * np.maximum(first["activity"], second["activity"]) / abs(first["balance"])
        cost = travel + unrest + 0.02 * np.log(seconds)
        broken = second["end"] - second["seconds"] - first["end"] > _BREAK
        cost[broken | (travel > _JOINED_TRAVEL)] = np.inf
        index = int(cost.round(6).argmin())
        if cost[index] < 1:
            blocks[index + 1] = _joined(blocks[index : index + 2], travel[index])
        else:
            cell = cells(blocks, gp)
            crowd = np.flatnonzero(cell == np.bincount(cell).argmax())
            length = blocks["seconds"][crowd]
            index = crowd[length <= np.median(length)][0]  # the oldest of the shorter half
        blocks = stacked(blocks[:index], blocks[index + 1 :])
    return blocks


def _joined(pair: Records, travel: float) -> Record:
    block, weights = pair[1:].copy(), pair["weight"]
    plain(block)[:, _IS_MEAN] = weights @ plain(pair)[:, _IS_MEAN] / weights.sum()
    for name in ("seconds", "weight"):
        block[name] = pair[name].sum()
    block["travel"] = travel
    return _rounded(block)[0]

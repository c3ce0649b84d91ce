"""The layout of one slot of a PLC's ring buffer: [counter, value, ..., value, check].

A server may copy the array while the PLC writes it, in any order, so each slot has a check.
"""

from collections.abc import Sequence

COUNTER_MODULUS = 2**32
# The counter is folded so that it cannot drown small signals, and the weight keeps changes of
# two signals from cancelling.
_FOLD = 65521
_WEIGHT = 1.1


def check_value(counter: int, values: Sequence[float]) -> float:
    check = float(counter % _FOLD)
    for value in values:
        check = check * _WEIGHT + value
    return check


def pack(counter: int, values: Sequence[float]) -> list[float]:
    return [float(counter), *values, check_value(counter, values)]

"""The numbers that stand for an open or overloaded input.

They become infinite, since an empty cell may be taken for a pause in a slow channel, and held.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from kalpha.config.signals import SignalConfig
from kalpha.logs.channels import Channel, Request
from kalpha.logs.spilling import release
from kalpha.maps.learned import Array

# SCPI instruments write 9.9e37, and others the largest float.
_HUGE = 9e37
# Rows of nines, the ends of 16 bits whole and in tenths, Campbell's codes and a 1-Wire sensor's.
_CODES = frozenset(
    {sign * nines for sign in (1, -1) for nines in (999, 999.9, 999.99, 9999, 9999.9, 99999)}
    | {-32768, -32767, 32767, 65535, -3276.8, 3276.7, 6553.5, -6999, -7999, -127}
)
# A count may pass through 999. A code is over this many times the size of all other values.
_APART = 2


def mark_faults(request: Request, channel: Channel) -> None:
    """In a channel that is known whole."""
    values = channel.values
    if channel.is_date or not len(values):
        return
    ends = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    release(values)
    if not any(abs(end) >= _HUGE or end in _CODES for end in ends):
        return
    size = np.abs(values)
    faulty = (size >= _HUGE) & (size < math.inf)
    coded = np.isin(values, [end for end in ends if end in _CODES])
    if coded.any() and _stand_apart(values[coded], size[~coded & (size < _HUGE)]):
        faulty |= coded
    if faulty.any():
        request.notes.append(
            f"{faulty.sum():,} values of {channel.name!r} are a logger's code for a fault, such as "
            f"{values[faulty][0]:g}, and were taken as bad."
        )
        channel.values = np.where(faulty, math.inf, values)


def _stand_apart(codes: Array, others: Array) -> bool:
    """A switch may know only 0 and 65535."""
    is_switch = (codes > 0).all() and not (len(others) and np.ptp(others))
    return not is_switch and np.abs(codes).min() > _APART * others.max(initial=0)


@dataclass
class FaultCodes:
    """For values that come a few at a time. A sensor may be absent from the start, so a code is
    bad until other values have come near it, or is left to the signal's `limits`."""

    largest: dict[str, float] = field(default_factory=dict)
    """By signal, the size of its largest value that is no code."""

    def marked(self, name: str, signal: SignalConfig, values: Array) -> Array:
        size, coded = np.abs(values), np.isin(values, list(_CODES))
        largest = float(size[~coded & (size < _HUGE)].max(initial=self.largest.get(name, 0.0)))
        self.largest[name] = largest
        is_switch = (values > 0) & (not signal.unit and not largest)
        faulty = coded & (size > _APART * largest) & ~is_switch & (not signal.limits)
        return np.where(faulty | (size >= _HUGE), math.inf, values)

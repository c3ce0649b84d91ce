"""Places, times and changes as an engineer would say them."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from kalpha.arrays import Array
from kalpha.config.estimator import GPConfig, InputConfig
from kalpha.observations import grid

# Times between these are seconds since 1970. Others count from the start of a log.
_DATES = 1e8, 1e11


def name(signal: str) -> str:
    return signal.replace("_", " ")


def unit(text: str) -> str:
    return text.replace("degC", "°C").replace("degF", "°F")


def number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def place(gp: GPConfig, point: Array) -> str:
    return " and ".join(
        f"{name(axis.signal)} {number(value)} {unit(axis.unit)}".rstrip()
        for axis, value in zip(gp.inputs, point, strict=True)
    )


def stretches(axis: InputConfig, ends: Sequence[Sequence[float]]) -> str:
    spans = (f"{lower:g} to {upper:g}" if lower < upper else f"{lower:g}" for lower, upper in ends)
    return f"{name(axis.signal)} {' and '.join(spans)} {unit(axis.unit)}".rstrip()


def outside(gp: GPConfig, point: Array) -> str:
    """Of the input that is furthest off the grid."""
    axis, value = grid.furthest_outside(point, gp)
    shown = f"{axis.signal} {value:.4g} {axis.unit}".rstrip()
    return f"{shown} is outside the grid's {axis.range[0]:g} to {axis.range[1]:g}"


def either(gp: GPConfig) -> str:
    return " or ".join(name(axis.signal) for axis in gp.inputs)


def count(many: int, noun: str) -> str:
    return f"{many or 'no'} {noun}{'s' if many > 1 else ''}"


def percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def change(share: float) -> str:
    return f"{percent(abs(share))} {'lower' if share < 0 else 'higher'}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def is_a_date(seconds: float) -> bool:
    return _DATES[0] < seconds < _DATES[1]


def moment(seconds: float, utc_offset: float) -> str:
    if not is_a_date(seconds):
        return f"{seconds:,.0f} s"
    return f"{datetime.fromtimestamp(seconds + utc_offset, UTC):%H:%M on %d %b}"


def after(observation: np.void) -> str:
    return f"after {moment(observation['start'], observation['utc_offset'])}"


def before(observation: np.void) -> str:
    return f"before {moment(observation['end'], observation['utc_offset'])}"

"""Places, times and changes as an engineer would say them."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from kalpha.arrays import Array
from kalpha.config.estimator import GPConfig, InputConfig
from kalpha.maps import superheat
from kalpha.observations import grid
from kalpha.observations.table import Table

# Times between these are seconds since 1970. Others count from the start of a log.
_DATES = 1e8, 1e11


def name(signal: str) -> str:
    return signal.replace("_", " ")


def unit(text: str) -> str:
    return text.replace("degC", "°C").replace("degF", "°F")


def number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def decimals(axis: InputConfig) -> int:
    """As many as the input's range deserves."""
    return max(2 - math.floor(math.log10(axis.range[1] - axis.range[0])), 0)


def label(signal: str, its_unit: str) -> str:
    """Of an axis or a column."""
    words = name(signal)[:1].upper() + name(signal)[1:]
    return f"{words} ({unit(its_unit)})" if its_unit else words


def place(inputs: Sequence[InputConfig], point: Array, table: Table) -> str:
    *first, last = (
        stretches(axis, [[float(number(value))] * 2], table)
        for axis, value in zip(inputs, point, strict=True)
    )
    return f"{', '.join(first)} and {last}" if first else last


def stretches(axis: InputConfig, ends: Sequence[Sequence[float]], table: Table) -> str:
    """A superheat comes in kelvin first."""
    as_it_is = f"{_spans(ends)} {unit(axis.unit)}".rstrip()
    factor = axis.unit != "K" and superheat.kelvin_per_unit(axis, table)
    if not factor:
        return f"{name(axis.signal)} {as_it_is}"
    return f"superheat {_spans(np.multiply(ends, factor).round(1).tolist())} K ({as_it_is})"


def _spans(ends: Sequence[Sequence[float]]) -> str:
    return " and ".join(f"{low:g} to {high:g}" if low < high else f"{low:g}" for low, high in ends)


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


def moment(seconds: float, utc_offset: float, form: str = "%H:%M on %d %b") -> str:
    if not is_a_date(seconds):
        return f"{seconds:,.0f} s"
    return datetime.fromtimestamp(seconds + utc_offset, UTC).strftime(form)


def full_moment(seconds: float, utc_offset: float) -> str:
    return moment(seconds, utc_offset, "%Y-%m-%d %H:%M")


def after(observation: np.void) -> str:
    return f"after {moment(observation['start'], observation['utc_offset'])}"


def before(observation: np.void) -> str:
    return f"before {moment(observation['end'], observation['utc_offset'])}"

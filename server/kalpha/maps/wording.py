"""Places, times and changes as an engineer would say them."""

from datetime import UTC, datetime

import numpy as np

from kalpha.config.estimator import GPConfig
from kalpha.maps.arrays import Array

# Times between these are seconds since 1970. Others count from the start of a log.
_DATES = 1e8, 1e11


def place(gp: GPConfig, point: Array) -> str:
    return " and ".join(
        f"{axis.signal.replace('_', ' ')} {float(f'{value:.3g}'):g} {axis.unit}".rstrip()
        for axis, value in zip(gp.inputs, point, strict=True)
    )


def change(share: float) -> str:
    return f"{100 * abs(share):.0f} % {'lower' if share < 0 else 'higher'}"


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

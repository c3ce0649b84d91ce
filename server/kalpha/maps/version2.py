"""What model files of version 2 mean today. They have steady points and visits, and no table."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from kalpha.arrays import Records, plain, record
from kalpha.config.estimator import MAX_INPUTS
from kalpha.maps.checks import SURE
from kalpha.maps.meaning import Side
from kalpha.maps.stored import Columns, SteadyPoint, records
from kalpha.observations.errormodel import ErrorSizes
from kalpha.observations.table import (
    FIRST_VALUE,
    INHERITED,
    QUANTITIES,
    SLICE,
    Table,
    row_with,
)

_COPIED = (
    *("start", "end", "utc_offset", "seconds", "learned", "superheat", "subcooling"),
    *("evaporation_temperature", "temperature_difference"),
)


class Checks(BaseModel):
    """Of version 2 only: what its verdict rested on, besides the steady points."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    signals: list[str] = []
    seconds: float = Field(default=0.0, ge=0)
    outlet_above_source: tuple[float, float] = (0.0, 0.0)
    visits: Columns = {}


def table(steady: Sequence[SteadyPoint], checks: Checks, side: Side, sizes: ErrorSizes) -> Table:
    """A row for each steady point, and for each well measured visit that had none."""
    names = [name for name in checks.signals if name in side.signals]
    old = _stays(steady, checks)
    if not {*names, *QUANTITIES} >= {axis.signal for axis in side.gp.inputs} or not len(old):
        return Table()
    rows = np.zeros(len(old), row_with(len(names)))
    new = Table(
        rows=rows,
        noise=np.zeros(len(QUANTITIES) + len(names)),
        signals={name: side.signals[name] for name in names},
        ambient_pressure=side.ambient_pressure,
        conductance=side.evaporator.conductance,
    )
    for name in _COPIED:
        rows[name] = old[name]
    for index, name in enumerate(names):
        values = old["signals"][:, checks.signals.index(name)]
        rows["signals"][:, index] = side.signals[name].reading.inverse()(values)
    rows["kind"], rows["stay"], rows["frames"] = (
        INHERITED,
        np.arange(len(old)) + 1,
        old["seconds"] / SLICE,
    )
    rows["clock"] = np.cumsum(
        np.maximum(np.diff(old["end"], prepend=old["end"][0]), old["seconds"])
    )
    rows["settled"], rows["scatter"] = old["settled"], old["scatter"] / old["kalpha"]
    # A visit has no rates. Its error stands for them, as a transient that was not seen.
    rows["unseen"] = (1 - old["settled"]) * old["error"] / old["kalpha"] / sizes.storage_time
    rows["capacity"] = old["kalpha"] * new.conductance * old["temperature_difference"]
    rows["load"], rows["mass_flow"], rows["superheat_enthalpy"] = rows["capacity"], np.nan, np.nan
    rows["run_time"] = np.nan
    rows["outlet_above_source"] = old["superheat"] - old["temperature_difference"]
    for axis, values in zip(side.gp.inputs, old["point"].T, strict=False):
        place, convert = new.column_of(axis)
        plain(rows)[:, FIRST_VALUE + place] = convert.inverse()(values)
    return new


def _stays(steady: Sequence[SteadyPoint], checks: Checks) -> Records:
    """In the order of time."""
    scalars = (*_COPIED, "kalpha", "scatter", "error", "settled")
    fields = record(*scalars, point=MAX_INPUTS, signals=len(checks.signals))
    unsettled: Columns = {"settled": [0.0] * len(checks.visits.get("end", ()))}
    visits = records(checks.visits | unsettled, fields, "checks.visits")
    points = np.zeros(len(steady), fields)
    for index, point in enumerate(steady):
        values = dict(point) | {
            "settled": 1.0,
            "point": point.point + [0.0] * (MAX_INPUTS - len(point.point)),
            "signals": [point.signals.get(name) for name in checks.signals],
        }
        for name in fields.names or ():
            points[name][index] = np.array(values[name], dtype=np.float64)
    overlap = (visits["start"][:, None] < points["end"]) & (
        visits["end"][:, None] > points["start"]
    )
    sure = visits["error"] < SURE * visits["kalpha"]
    both = np.concatenate([points, visits[sure & ~overlap.any(axis=1)]])
    both = both[(both["seconds"] > 0) & (both["temperature_difference"] > 0)]
    return both[np.argsort(both["start"], kind="stable")]

"""A map's steady points as a table: for the API, a spreadsheet and the report."""

import csv
import io
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone

from pydantic import BaseModel, Field

from kalpha.config.estimator import InputConfig
from kalpha.config.flow import Method
from kalpha.config.schema import RigConfig
from kalpha.evaporator import balance
from kalpha.export.about import axis_label, harmless
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.maps import wording
from kalpha.maps.checks import miss_of
from kalpha.maps.learned import Systematic, predict
from kalpha.maps.modelfile import ModelFile
from kalpha.maps.stored import SteadyPoint
from rgpdkf import GPMap


class Row(SteadyPoint):
    map: float = Field(description="The map's mean at `point`, clamped to the grid.")
    map_std: float
    miss: float | None = Field(description="(`kalpha` - `held_out`) / `kalpha`.")
    conductance: float = Field(description="α A Kα as measured, in W/K.")
    condensing_temperature: float | None = Field(
        description="The bubble point in K, where `subcooling` is known."
    )
    systematic: float | None = Field(description="Of Kα, by the signals' accuracies.")
    imbalance: dict[Method, float | None] = Field(
        description="The flow in use over that by each other way, less 1."
    )


class SteadyPoints(BaseModel):
    inputs: list[InputConfig]
    units: dict[str, str] = Field(description="Of each signal.")
    items: list[Row] = Field(description="Oldest first.")
    heat_balance: list[str] = Field(description="The imbalances in words, with any warning.")


def table(
    points: Sequence[SteadyPoint],
    gp_map: GPMap,
    *,
    rig: RigConfig,
    systematic: Systematic | None,
) -> SteadyPoints:
    mean, std, _ = predict(gp_map, [each.point for each in points])
    errors = dict(enumerate(systematic.at_steady_points if systematic else ()))
    found = balance.imbalances(points, rig)
    rows = [
        Row.model_construct(
            **dict(point),
            map=float(mean[k]),
            map_std=float(std[k]),
            miss=None if point.held_out is None else miss_of(point.kalpha, point.held_out),
            conductance=point.kalpha * rig.evaporator.conductance,
            condensing_temperature=_condensing_temperature(point, rig),
            systematic=errors.get(k),
            imbalance={way: values[k] for way, values in found.items()},
        )
        for k, point in enumerate(points)
    ]
    return SteadyPoints(
        inputs=list(rig.gp.inputs),
        units={name: signal.unit for name, signal in rig.measured.items()},
        items=rows,
        heat_balance=balance.summary(found, rig),
    )


def of_model(model: ModelFile) -> SteadyPoints:
    return table(
        model.steady_points, model.map, rig=balance.rig_of(model), systematic=model.systematic
    )


def _condensing_temperature(point: SteadyPoint, rig: RigConfig) -> float | None:
    liquid = point.signals.get("liquid_temperature")
    if liquid is None or point.subcooling is None:
        return None
    in_si = rig.signals["liquid_temperature"].to_si(rig.ambient_pressure)
    return float(in_si(liquid)) + point.subcooling


def celsius(kelvin: float | None) -> float | None:
    return None if kelvin is None else kelvin - ZERO_CELSIUS


def _cells(points: SteadyPoints) -> list[list[str]]:
    """The headings, and a row for each point."""
    names = [*dict.fromkeys(name for row in points.items for name in row.signals)]
    headings = ["start", "seconds", *map(axis_label, points.inputs), "kalpha", "scatter"]
    headings += "map", "map std", "systematic", "capacity (W)", "superheat (K)", "subcooling (K)"
    headings += (f"mean {name} ({points.units.get(name) or 1})" for name in names)
    headings += "held out", "held out std"
    headings += (f"imbalance with {way}" for row in points.items[:1] for way in row.imbalance)
    headings += "miss", "conductance (W/K)"
    headings += "evaporation temperature (degC)", "condensing temperature (degC)"
    rows = [
        [
            _start(row),
            f"{row.seconds:.0f}",
            *(f"{value:.4g}" for value in row.point),
            *(
                _shown(v, ".4f")
                for v in (row.kalpha, row.scatter, row.map, row.map_std, row.systematic)
            ),
            f"{row.capacity:.0f}",
            *(_shown(value, ".2f") for value in (row.superheat, row.subcooling)),
            *(_shown(row.signals.get(name), ".6g") for name in names),
            *(_shown(value, ".4f") for value in (row.held_out, row.held_out_std)),
            *(_shown(value, ".4f") for value in row.imbalance.values()),
            _shown(row.miss, ".4f"),
            f"{row.conductance:.1f}",
            _shown(celsius(row.evaporation_temperature), ".2f"),
            _shown(celsius(row.condensing_temperature), ".2f"),
        ]
        for row in points.items
    ]
    return [headings, *rows]


def as_csv(points: SteadyPoints) -> bytes:
    (headings, *rows), text = _cells(points), io.StringIO()
    safe = [harmless(heading).lstrip("=+- ") for heading in headings]  # or it would be a formula
    csv.writer(text, lineterminator="\n").writerows([safe, *rows])
    return text.getvalue().encode()


def _shown(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _start(point: SteadyPoint) -> str:
    if not wording.is_a_date(point.start):
        return f"{point.start:.0f}"
    zone = timezone(timedelta(seconds=round(point.utc_offset)))
    return datetime.fromtimestamp(point.start, UTC).astimezone(zone).isoformat(timespec="seconds")

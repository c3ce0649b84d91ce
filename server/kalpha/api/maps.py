"""Evaluate maps for a client. The live map and snapshots answer alike."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from fastapi import Query
from pydantic import BaseModel, Field

from kalpha.api.dependencies import Body
from kalpha.config.estimator import GPConfig
from kalpha.config.schema import RigConfig
from kalpha.errors import KalphaError
from kalpha.maps import learned
from kalpha.maps.learned import Array, Learned
from kalpha.maps.modelfile import VERSION, ModelFile
from kalpha.maps.verdict import NO_EVIDENCE_KEPT, Verdict
from kalpha.observations.table import Table
from kalpha.service.rig import Rig
from rgpdkf import GPMap

MAX_POINTS = 100_000
_DEFAULT_RESOLUTION = {1: 101, 2: 33, 3: 13, 4: 9}

Resolution = Annotated[
    int | None,
    Query(ge=2, le=MAX_POINTS, description="Mesh points along each input, both ends included."),
]


class Known(NamedTuple):
    gp: GPConfig
    map: GPMap
    seconds: Array
    table: Table
    verdict: Verdict
    conductance: float

    @classmethod
    def of_rig(cls, rig: Rig) -> Self:
        return cls.of_learned(rig.config, rig.worker.progress.learned, rig.worker.status.verdict)

    @classmethod
    def of_learned(cls, rig: RigConfig, now: Learned, verdict: Verdict = NO_EVIDENCE_KEPT) -> Self:
        gp = rig.gp
        return cls(gp, now.map(gp), now.seconds, now.table, verdict, rig.evaporator.conductance)

    @classmethod
    def of_model(cls, model: ModelFile) -> Self:
        verdict = (model if model.version == VERSION else model.judged_anew()).verdict
        now, conductance = model.learned, model.evaporator.conductance
        return cls(model.gp, model.map, now.seconds, now.table, verdict, conductance)


class MeshAxis(BaseModel):
    signal: str
    unit: str
    values: list[float]


class SurfaceAxis(MeshAxis):
    grid: list[float] = Field(description="Where the GP's own grid points are.")


class Measured(BaseModel):
    point: list[float]
    kalpha: float
    scatter: float
    above_map: float = Field(description="`kalpha` less the map at `point`. A slice keeps this.")


class Surface(BaseModel):
    """Nested lists, one level for each input: `mean[i][j]` is at `values[i]` of the first axis
    and `values[j]` of the second."""

    axes: list[SurfaceAxis]
    mean: list[Any]
    std: list[Any]
    verified: list[Any] = Field(description="1 where the map is verified, and 0 elsewhere.")
    prior_mean: float
    prior_std: float
    residual_std: float
    conductance: float = Field(description="The nominal α A that Kα multiplies, in W/K.")
    seconds: list[Any] = Field(description="Rig time learned from, nested over each axis's `grid`.")
    steady_points: list[Measured] = Field(description="In full at `steady-points`.")
    next_point: list[float] = Field(description="The grid point where data would teach the most.")


class Comparison(BaseModel):
    """Over the range that both maps cover, and nested as a `Surface` is."""

    axes: list[MeshAxis]
    difference: list[Any] = Field(description="The snapshot's mean less the other's.")
    std: list[Any] = Field(
        description="Of the difference, with the two maps' errors taken as independent."
    )
    exceeds: list[Any] = Field(description="Whether the difference is more than twice `std`.")
    share_exceeding: float
    largest: float = Field(description="The difference that is furthest from zero.")


class Points(Body):
    points: list[Annotated[list[float], Field(max_length=10)]] = Field(
        max_length=MAX_POINTS,
        description="One value for each GP input, in its axis's unit.",
        examples=[[[50, 7.0]]],
    )


class Prediction(BaseModel):
    mean: list[float]
    std: list[float]
    clamped: list[bool] = Field(description="Whether the point was outside, and moved to the grid.")
    verified: list[bool] = Field(description="Whether it is in the verified region.")


def surface(known: Known, resolution: int | None = None) -> Surface:
    inputs, gp = known.gp.inputs, known.map.gp
    values = _mesh([axis.range for axis in inputs], resolution)
    mean, std = known.map.evaluate_mesh(values)
    # How much one measurement at each grid point would take from the variance at all of them.
    cov = known.map.grid_cov
    gains = (cov**2).sum(axis=0) / (cov.diagonal() + max(gp.residual_std, 1e-6 * gp.prior_std) ** 2)
    mesh = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(inputs))
    verified = known.verdict.covers(mesh, std.ravel()).reshape(mean.shape)
    table = known.table
    points, kalphas = table.points(table.steady, known.gp), table.kalpha(table.steady)
    above = learned.above_map(known.map, np.nan_to_num(points), kalphas)
    return Surface(
        axes=[
            SurfaceAxis(
                signal=a.signal, unit=a.unit, values=along.tolist(), grid=grid.values.tolist()
            )
            for a, along, grid in zip(inputs, values, gp.axes, strict=True)
        ],
        mean=mean.tolist(),
        std=std.tolist(),
        verified=np.atleast_1d(verified).astype(int).tolist(),
        prior_mean=gp.prior_mean,
        prior_std=gp.prior_std,
        residual_std=gp.residual_std,
        conductance=known.conductance,
        seconds=known.seconds.reshape([axis.points for axis in inputs], order="F").tolist(),
        steady_points=[
            Measured(point=point.tolist(), kalpha=kalpha, scatter=kalpha * share, above_map=by)
            for point, kalpha, share, by in zip(
                points, kalphas, table.steady["scatter"], above, strict=True
            )
            if np.isfinite(point).all()
        ],
        next_point=gp.points[gains.argmax()].tolist(),
    )


def compare(first: Known, second: Known, resolution: int | None) -> Comparison:
    """The two have the same inputs, on any grids."""
    ranges = []
    for ours, theirs in zip(first.gp.inputs, second.gp.inputs, strict=True):
        ranges.append((max(ours.range[0], theirs.range[0]), min(ours.range[1], theirs.range[1])))
        if ranges[-1][0] >= ranges[-1][1]:
            raise KalphaError(f"The two maps share no range of {ours.signal}.")
    values = _mesh(ranges, resolution)
    (mean, std), (other_mean, other_std) = (k.map.evaluate_mesh(values) for k in (first, second))
    difference, joint = mean - other_mean, np.hypot(std, other_std)
    exceeds = np.abs(difference) > 2 * joint
    return Comparison(
        axes=[
            MeshAxis(signal=axis.signal, unit=axis.unit, values=along.tolist())
            for axis, along in zip(first.gp.inputs, values, strict=True)
        ],
        difference=difference.tolist(),
        std=joint.tolist(),
        exceeds=exceeds.tolist(),
        share_exceeding=exceeds.mean(),
        largest=difference.flat[np.abs(difference).argmax()],
    )


def predict(known: Known, body: Points) -> Prediction:
    for index, point in enumerate(body.points):
        if len(point) != len(known.gp.inputs):
            wanted = ", ".join(f"{axis.signal} in {axis.unit or '1'}" for axis in known.gp.inputs)
            raise KalphaError(f"points[{index}]: has {len(point)} values, and needs [{wanted}].")
    mean, std, clamped = learned.predict(known.map, body.points)
    points = np.reshape(body.points, (-1, len(known.gp.inputs)))
    return Prediction(
        mean=mean.tolist(),
        std=std.tolist(),
        clamped=clamped.tolist(),
        verified=known.verdict.covers(points, std).tolist(),
    )


def _mesh(ranges: Sequence[tuple[float, float]], resolution: int | None) -> list[Array]:
    resolution = resolution or _DEFAULT_RESOLUTION[len(ranges)]
    if resolution ** len(ranges) > MAX_POINTS:
        raise KalphaError(
            f"resolution: {resolution} makes a mesh of over {MAX_POINTS:,} points. "
            f"Use at most {int(MAX_POINTS ** (1 / len(ranges)))}."
        )
    return [np.linspace(lower, upper, resolution) for lower, upper in ranges]

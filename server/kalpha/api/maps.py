"""Evaluate a map for a client. The live map and snapshots answer alike."""

from typing import Annotated, Any

import numpy as np
from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field

from kalpha import modelfile
from kalpha.config.estimator import GPConfig
from kalpha.errors import KalphaError
from kalpha.modelfile import Learned

MAX_POINTS = 100_000
_DEFAULT_RESOLUTION = {1: 101, 2: 33, 3: 13, 4: 9}

Resolution = Annotated[
    int | None,
    Query(ge=2, le=MAX_POINTS, description="Mesh points along each input, both ends included."),
]


class SurfaceAxis(BaseModel):
    signal: str
    unit: str
    values: list[float]
    grid: list[float] = Field(description="Where the GP's own grid points are.")


class Surface(BaseModel):
    """Nested lists, one level for each input: `mean[i][j]` is at `values[i]` of the first axis
    and `values[j]` of the second."""

    axes: list[SurfaceAxis]
    mean: list[Any]
    std: list[Any]
    prior_mean: float
    prior_std: float
    seconds: list[Any] = Field(description="Rig time learned from, nested over each axis's `grid`.")


class Points(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)

    points: list[list[float]] = Field(
        max_length=MAX_POINTS,
        description="One value for each GP input, in its axis's unit.",
        examples=[[[50, 7.0]]],
    )


class Prediction(BaseModel):
    mean: list[float]
    std: list[float]
    clamped: list[bool] = Field(description="Whether the point was outside, and moved to the grid.")


def surface(gp: GPConfig, learned: Learned, resolution: int | None = None) -> Surface:
    inputs = len(gp.inputs)
    resolution = resolution or _DEFAULT_RESOLUTION[inputs]
    if resolution**inputs > MAX_POINTS:
        raise KalphaError(
            f"resolution: {resolution} makes a mesh of over {MAX_POINTS:,} points. "
            f"Use at most {int(MAX_POINTS ** (1 / inputs))}."
        )
    values = [np.linspace(*axis.range, resolution) for axis in gp.inputs]
    mesh = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1)
    gp_map = learned.map(gp)
    mean, std = gp_map.evaluate(mesh.reshape(-1, inputs))
    return Surface(
        axes=[
            SurfaceAxis(
                signal=a.signal, unit=a.unit, values=along.tolist(), grid=grid.values.tolist()
            )
            for a, along, grid in zip(gp.inputs, values, gp_map.gp.axes, strict=True)
        ],
        mean=mean.reshape([resolution] * inputs).tolist(),
        std=std.reshape([resolution] * inputs).tolist(),
        prior_mean=gp.prior_mean,
        prior_std=gp.prior_std,
        seconds=learned.seconds.reshape([axis.points for axis in gp.inputs], order="F").tolist(),
    )


def predict(gp: GPConfig, learned: Learned, body: Points) -> Prediction:
    for index, point in enumerate(body.points):
        if len(point) != len(gp.inputs):
            wanted = ", ".join(f"{axis.signal} in {axis.unit or '1'}" for axis in gp.inputs)
            raise KalphaError(f"points[{index}]: has {len(point)} values, and needs [{wanted}].")
    mean, std, clamped = modelfile.predict(learned.map(gp), body.points)
    return Prediction(mean=mean.tolist(), std=std.tolist(), clamped=clamped.tolist())

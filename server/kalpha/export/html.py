"""A report on one map, with its plots."""

import numpy as np

from kalpha.export import page
from kalpha.export.about import axis_label, facts
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile

_RESOLUTION = 41  # points along each input


def render(model: ModelFile, *more: str) -> bytes:
    """`more` are further parts, made with `page`."""
    origin = model.snapshot
    title = f"Kα map: {origin.name}" if origin else f"Kα map of {model.rig}"
    return page.page(title, page.paragraphs(facts(model)), *more, *plots(model), _settings(model))


def plots(model: ModelFile) -> list[str]:
    if len(model.gp.inputs) == 1:
        return _slices(model)
    return [*_surfaces(model), *_slices(model)]


def _surfaces(model: ModelFile) -> list[str]:
    """Over the first two inputs. Any others are held at the point with most data."""
    inputs, axes = model.gp.inputs, model.map.gp.axes
    busiest, where = _point_with_most_data(model)
    x, y = (np.linspace(*axis.range, _RESOLUTION) for axis in inputs[:2])
    held = [[value] for value in busiest[2:]]
    # plotly.js wants a row for each y.
    mean, std = (z.reshape(len(x), len(y)).T for z in model.map.evaluate_mesh([x, y, *held]))
    seconds = np.reshape(model.data.seconds, [axis.points for axis in inputs], order="F")
    seen = seconds.sum(axis=tuple(range(2, len(inputs)))).T

    mesh, grid = {"x": x, "y": y}, {"x": axes[0].values, "y": axes[1].values}
    surface = mesh | {"type": "surface", "colorscale": "Viridis"}
    grey = [[0, page.GREY], [1, page.GREY]]
    sheet = surface | {"opacity": 0.15, "showscale": False, "colorscale": grey}
    sheets = [sheet | {"z": mean + k * std, "name": f"{k:+}σ"} for k in (2, -2)]
    heat = {"type": "heatmap", "colorscale": "Blues", "reversescale": True, "zmin": 0}
    xaxis, yaxis = (page.axis(axis_label(axis)) for axis in inputs[:2])
    camera = {"eye": {"x": -1.5, "y": 1.6, "z": 0.6}}
    scene = {"xaxis": xaxis, "yaxis": yaxis, "zaxis": page.axis("Kα"), "camera": camera}

    parts = [page.heading("The map, between its ±2σ sheets")]
    if held:
        parts.append(page.paragraphs([f"Further inputs are held as in: {where}."]))
    coverage = grid | heat | {"z": seen, "texttemplate": "%{z:.0f}"}
    return [
        *parts,
        page.plot([surface | {"z": mean, "name": "Kα"}, *sheets], 520, scene=scene),
        page.heading("Its standard deviation σ"),
        page.plot([mesh | heat | {"z": std, "zsmooth": "best"}], 340, xaxis=xaxis, yaxis=yaxis),
        page.heading("Seconds of data near each grid point"),
        page.plot([coverage], 340, xaxis=xaxis, yaxis=yaxis),
    ]


def _slices(model: ModelFile) -> list[str]:
    busiest, where = _point_with_most_data(model)
    parts = [
        page.heading("Slices"),
        page.paragraphs([f"Through the point with most data: {where}."]),
    ]
    for index, axis in enumerate(model.gp.inputs):
        along = np.linspace(*axis.range, _RESOLUTION)
        points = np.tile(busiest, (len(along), 1))
        points[:, index] = along
        traces = page.band(along, *model.map.evaluate(points))
        parts.append(page.plot(traces, xaxis=page.axis(axis_label(axis)), yaxis=page.axis("Kα")))
    return parts


def _point_with_most_data(model: ModelFile) -> tuple[Array, str]:
    """The grid point, and the same in words."""
    point = model.map.gp.points[np.argmax(model.data.seconds)]
    words = (
        f"{axis.signal} {value:.4g} {axis.unit}".strip()
        for axis, value in zip(model.gp.inputs, point, strict=True)
    )
    return point, ", ".join(words)


def _settings(model: ModelFile) -> str:
    tables = model.model_dump(
        mode="json", include={"evaporator", "gp", "filter"}, exclude_none=True
    )
    # These are the map's own, which need not be what was configured.
    for key in ("prior_mean", "prior_std", "length_scale", "residual_std"):
        tables["gp"][key] = f"{getattr(model.map.gp, key):.4g}"
    rows = [
        (f"{table}.{key}", str(value))
        for table, keys in tables.items()
        for key, value in keys.items()
        if key != "inputs"
    ]
    return page.heading("Settings") + page.table([("Key", "Value"), *rows])

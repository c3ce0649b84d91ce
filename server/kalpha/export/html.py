"""A report on one map, with its plots."""

from collections.abc import Sequence

import numpy as np

from kalpha.export import page, points
from kalpha.export.about import axis_label, facts
from kalpha.maps.evidence import in_spacings, points_of
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile

_RESOLUTION = 41  # points along each input
_DOTS = {"name": "Steady points", "mode": "markers", "marker": {"color": page.ORANGE, "size": 6}}


def render(model: ModelFile, *more: str, lead: Sequence[str] = ()) -> bytes:
    """`more` are further parts, made with `page`. `lead` is a warning to put before all else."""
    origin = model.snapshot
    title = f"Kα map: {origin.name}" if origin else f"Kα map of {model.rig}"
    about = page.paragraphs([fact for fact in facts(model) if not fact.startswith("Verdict")])
    parts = page.verdict(model.verdict), about, *more, *plots(model), *_steady_points(model)
    return page.page(title, page.paragraphs(lead), *parts, _settings(model))


def _steady_points(model: ModelFile) -> list[str]:
    if not model.steady_points:
        said = "The rig never stood still for a minute, so there are none."
        return [page.heading("Steady points"), page.paragraphs([said])]
    table = points.of_model(model)
    said = (
        "Means over each interval in which the rig had settled. Their Kα is the plain energy "
        "balance, so they show how near the map is to what was measured."
    )
    return [
        page.heading("Steady points"),
        page.paragraphs([said]),
        page.table(points.cells(table, with_signals=False)),
        page.download(
            "Download as CSV, with every signal", "steady-points.csv", points.as_csv(table)
        ),
    ]


def _measured(model: ModelFile, through: Array, free: list[int]) -> tuple[Array, Array]:
    """The steady points within half a spacing of `through` along the other inputs, and their Kα."""
    steady = model.learned.evidence.steady
    at = points_of(steady, model.gp)
    apart = np.delete(in_spacings(at, model.gp) - in_spacings(through, model.gp), free, axis=1)
    near = (np.abs(apart) <= 0.5).all(axis=1)
    return at[near], steady["kalpha"][near]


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

    at, kalpha = _measured(model, busiest, free=[0, 1])
    dots = _DOTS | {"type": "scatter3d", "x": at[:, 0], "y": at[:, 1], "z": kalpha}
    parts = [page.heading("The map, between its ±2σ sheets")]
    if held:
        parts.append(page.paragraphs([f"Further inputs are held as in: {where}."]))
    coverage = grid | heat | {"z": seen, "texttemplate": "%{z:.0f}"}
    return [
        *parts,
        page.plot([surface | {"z": mean, "name": "Kα"}, *sheets, dots], 520, scene=scene),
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
        line = np.tile(busiest, (len(along), 1))
        line[:, index] = along
        at, kalpha = _measured(model, busiest, free=[index])
        traces = [
            *page.band(along, *model.map.evaluate(line)),
            _DOTS | {"x": at[:, index], "y": kalpha},
        ]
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

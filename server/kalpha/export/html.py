"""A report on one map, with its plots."""

import numpy as np

from kalpha.export import page
from kalpha.export.about import axis_label, facts
from kalpha.maps.modelfile import ModelFile


def render(model: ModelFile, *more: str) -> bytes:
    """`more` are further parts, made with `page`."""
    origin = model.snapshot
    title = f"Kα map: {origin.name}" if origin else f"Kα map of {model.rig}"
    return page.page(title, page.paragraphs(facts(model)), *more, *plots(model), _settings(model))


def plots(model: ModelFile) -> list[str]:
    inputs, gp_map = model.gp.inputs, model.map
    seconds = np.reshape(model.data.seconds, [axis.points for axis in inputs], order="F")
    busiest = gp_map.gp.points[np.argmax(model.data.seconds)]
    values = [np.linspace(*axis.range, 41) for axis in inputs]
    labels = [page.axis(axis_label(axis)) for axis in inputs]
    where = ", ".join(
        f"{a.signal} {v:.4g} {a.unit}".strip() for a, v in zip(inputs, busiest, strict=True)
    )
    parts = []
    if len(inputs) > 1:
        mean, std = (
            v.reshape(41, 41).T for v in gp_map.evaluate_mesh([*values[:2], *busiest[2:, None]])
        )
        mesh = {"x": values[0], "y": values[1]}
        surface = mesh | {"type": "surface", "colorscale": "Viridis"}
        sheet = surface | {
            "opacity": 0.15,
            "showscale": False,
            "colorscale": [[0, page.GREY], [1, page.GREY]],
        }
        sheets = [sheet | {"z": mean + k * std, "name": f"{k:+}σ"} for k in (2, -2)]
        camera = {"eye": {"x": -1.5, "y": 1.6, "z": 0.6}}
        scene = {"xaxis": labels[0], "yaxis": labels[1], "zaxis": page.axis("Kα"), "camera": camera}
        flat = {"xaxis": labels[0], "yaxis": labels[1]}
        grid = {"x": gp_map.gp.axes[0].values, "y": gp_map.gp.axes[1].values}
        seen = seconds.sum(axis=tuple(range(2, len(inputs)))).T
        heat = {"type": "heatmap", "colorscale": "Blues", "reversescale": True, "zmin": 0}
        parts += [
            page.heading("The map, between its ±2σ sheets"),
            page.paragraphs([f"Further inputs are held as in: {where}."] * (len(inputs) > 2)),
            page.plot([surface | {"z": mean, "name": "Kα"}, *sheets], 520, scene=scene),
            page.heading("Its standard deviation σ"),
            page.plot([mesh | heat | {"z": std, "zsmooth": "best"}], 340, **flat),
            page.heading("Seconds of data near each grid point"),
            page.plot([grid | heat | {"z": seen, "texttemplate": "%{z:.0f}"}], 340, **flat),
        ]
    parts += [
        page.heading("Slices"),
        page.paragraphs([f"Through the point with most data: {where}."]),
    ]
    for index, along in enumerate(values):
        points = np.tile(busiest, (len(along), 1))
        points[:, index] = along
        traces = page.band(along, *gp_map.evaluate(points))
        parts.append(page.plot(traces, xaxis=labels[index], yaxis=page.axis("Kα")))
    return parts


def _settings(model: ModelFile) -> str:
    tables = model.model_dump(
        mode="json", include={"evaporator", "gp", "filter"}, exclude_none=True
    )
    rows = [
        (f"{table}.{key}", str(value))
        for table, keys in tables.items()
        for key, value in keys.items()
        if key != "inputs"
    ]
    return page.heading("Settings") + page.table(
        [("Key", "Value"), *rows, ("σ_r of this map", f"{model.residual_std:.4g}")]
    )

"""The report's plots of a map, as figures that plotly draws."""

from typing import Any

import numpy as np

from kalpha.arrays import Array
from kalpha.config.estimator import InputConfig
from kalpha.export import page
from kalpha.export.page import Figure
from kalpha.maps import wording
from kalpha.maps.learned import above_map
from kalpha.maps.modelfile import ModelFile
from kalpha.observations import grid

_RESOLUTION = 61  # points along each input
_DOTS = {
    "name": "Steady points",
    "mode": "markers",
    "marker": {"color": page.BLACK, "size": 7, "line": {"color": "white", "width": 1}},
    "cliponaxis": False,
}
# From a sure map to one that is half as unsure as the prior, as on the dashboard.
_VEIL = [(at, f"rgba(255,255,255,{a})") for at, a in ((0, 0), (0.15, 0), (0.8, 0.85), (1, 0.92))]
_BAR = {"thickness": 10, "outlinewidth": 0}
# As a share of the prior's σ. The strongest blue is never a larger σ than this.
_SURE = 1 / 15


def label(axis: InputConfig) -> str:
    return wording.label(axis.signal, axis.unit)


def usual_point(model: ModelFile) -> Array:
    """The steady point with most others on its slices, or else the grid point with most data."""
    points = _steady(model)[0]
    points = points[grid.on_the_grid(points, model.gp)]
    if not len(points):
        return np.asarray(model.map.gp.points[np.argmax(model.data.seconds)])
    is_apart = np.abs(points[:, None] - points) > grid.spacings(model.gp) / 2
    on_its_slices = (is_apart.sum(axis=2) <= 1).sum(axis=1)
    off_centre = np.abs((points - points.mean(axis=0)) / grid.spans(model.gp)).sum(axis=1)
    best = np.lexsort((off_centre, -on_its_slices))[0]
    rounded = [
        round(x, wording.decimals(axis))
        for x, axis in zip(points[best], model.gp.inputs, strict=True)
    ]
    return np.array(rounded).clip(*grid.bounds(model.gp.inputs))


def slices(model: ModelFile, through: Array) -> list[Figure]:
    """The map along each input, with the steady points nearby moved onto it."""
    found = []
    for index, axis in enumerate(model.gp.inputs):
        along = np.linspace(*axis.range, _RESOLUTION)
        line = _varied(through, index, along)
        mean, std = model.map.evaluate(line)
        verified = np.where(model.verdict.covers(line, std), mean, np.nan)
        at, above = _steady_near(model, through, free=[index])
        moved = model.map.evaluate(_varied(through, index, at[:, index]))[0] + above
        bold = {"line": {"color": page.BLUE, "width": 4}, "hoverinfo": "skip"}
        shown = np.concatenate([mean - 2 * std, mean + 2 * std, moved])
        ends = np.array([shown.min(), shown.max()]) + np.ptp(shown) * np.array([-0.06, 0.06])
        in_watts = {"overlaying": "y", "side": "right", "showgrid": False, "tickmode": "auto"}
        in_watts["ticklabelstandoff"] = 6
        traces = [
            *page.band(along, mean, std),
            page.line("Verified", along, verified, page.BLUE) | bold,
            {"yaxis": "y2"},  # plotly.js draws no axis without a trace
            _DOTS | {"x": at[:, index], "y": moved},
        ]
        found.append(
            page.figure(
                traces,
                270,
                showlegend=False,
                xaxis=page.axis(label(axis)) | {"range": axis.range},
                yaxis=page.axis("Kα") | {"range": ends},
                yaxis2=page.axis("α A Kα (W/K)")
                | in_watts
                | {"range": ends * model.evaporator.conductance},
            )
        )
    return found


def from_above(model: ModelFile, through: Array) -> dict[str, Figure]:
    """`map`, `band` and `data`, over the first two inputs. Any others are held at `through`."""
    inputs = model.gp.inputs
    x, y = (np.linspace(*axis.range, _RESOLUTION) for axis in inputs[:2])
    # plotly.js wants a row for each y.
    points = np.tile(through, (len(y), len(x), 1))
    points[..., 0], points[..., 1] = np.meshgrid(x, y)
    held = [[value] for value in through[2:]]
    mean, std = (z.reshape(len(x), len(y)).T for z in model.map.evaluate_mesh([x, y, *held]))
    verified = model.verdict.covers(points.reshape(std.size, -1), std.ravel()).reshape(std.shape)
    at = _steady_near(model, through, free=[0, 1])[0]

    mesh, prior_std = {"x": x, "y": y}, model.map.gp.prior_std
    heat = mesh | {"type": "heatmap", "zsmooth": "best"}
    marks = [*_border(mesh, verified), _DOTS | {"x": at[:, 0], "y": at[:, 1]}]
    labelled = {"coloring": "none", "showlabels": True, "labelfont": {"color": page.BLACK}}
    colours = {"colorscale": "Viridis", "colorbar": _BAR | {"title": {"text": "Kα"}}}
    contours = {"contours": labelled, "line": {"color": "white"}, "hoverinfo": "skip"}
    veil = {"zmin": 0, "zmax": prior_std / 2, "colorscale": _VEIL, "showscale": False}
    the_map = [
        heat | colours | {"name": "Kα", "z": mean},
        mesh | contours | {"type": "contour", "z": mean},
        heat | veil | {"z": std, "hoverinfo": "skip"},
    ]
    xaxis, yaxis = (page.axis(label(axis)) | {"showgrid": False} for axis in inputs[:2])
    frame: dict[str, Any] = {
        "showlegend": False,
        "xaxis": xaxis | {"range": inputs[0].range},
        "yaxis": yaxis | {"range": inputs[1].range},
    }
    return {
        "map": page.figure([*the_map, *marks], 340, **frame),
        "band": page.figure([heat | _uncertainty(std, prior_std), *marks], 340, **frame),
        "data": page.figure([_minutes(model)], 270, xaxis=xaxis, yaxis=yaxis),
    }


def _uncertainty(std: Array, prior_std: float) -> page.Trace:
    """By its logarithm, since it is many times larger where the rig has not been."""
    std = std.clip(min=1e-6)
    high = std.max()
    ticks = np.geomspace(min(std.min(), _SURE * prior_std, high / 1.2), high, 5)
    bar = {"tickvals": np.log10(ticks), "ticktext": [f"±{2 * tick:#.2g}" for tick in ticks]}
    return {
        "z": np.log10(std),
        "zmin": float(np.log10(ticks[0])),
        "zmax": float(np.log10(high)),
        "colorscale": page.certainty_scale(),
        "colorbar": _BAR | bar | {"title": {"text": "Band"}},
        "customdata": 2 * std,
        "hovertemplate": "± %{customdata:.3f}<extra></extra>",
    }


def _border(mesh: page.Trace, verified: np.ndarray) -> list[page.Trace]:
    """Dashes on white, which show on any colour. They close within the plot's edge."""
    if not verified.any():
        return []
    outline = mesh | {
        "name": "Verified",
        "type": "contour",
        "z": np.pad(1.0 * verified[1:-1, 1:-1], 1),
        "contours": {"coloring": "none", "start": 0.5, "end": 0.5, "size": 1},
        "hoverinfo": "skip",
    }
    return [
        outline | {"line": {"color": "white", "width": 4}},
        outline | {"line": {"color": page.BLACK, "width": 2, "dash": "dash"}},
    ]


def _minutes(model: ModelFile) -> page.Trace:
    axes = model.map.gp.axes
    seconds = np.reshape(model.data.seconds, [axis.points for axis in axes], order="F")
    is_numbered = axes[0].points < 12
    return {
        "type": "heatmap",
        "x": axes[0].values,
        "y": axes[1].values,
        "z": seconds.sum(axis=tuple(range(2, len(axes)))).T / 60,
        "zmin": 0,
        "colorscale": [(1 - place, colour) for place, colour in reversed(page.certainty_scale())],
        "showscale": not is_numbered,
        "colorbar": _BAR | {"title": {"text": "min"}},
        "texttemplate": "%{z:.1f}" if is_numbered else "",
        "xgap": 2,
        "ygap": 2,
    }


def _varied(point: Array, index: int, values: Array) -> Array:
    line = np.tile(point, (len(values), 1))
    line[:, index] = values
    return line


def _steady(model: ModelFile) -> tuple[Array, Array]:
    points = np.reshape([each.point for each in model.steady_points], (-1, len(model.gp.inputs)))
    return points, np.array([each.kalpha for each in model.steady_points])


def _steady_near(model: ModelFile, through: Array, free: list[int]) -> tuple[Array, Array]:
    """The steady points within half a spacing of `through` along the other inputs, and how far each
    is above the map. One a hair beyond the grid is put on its edge, or it would not show."""
    points, kalpha = _steady(model)
    on_grid = points.clip(*grid.bounds(model.gp.inputs))
    nearest = np.tile(through, (len(points), 1))
    nearest[:, free] = on_grid[:, free]
    near = (np.abs(points - nearest) <= grid.spacings(model.gp) / 2).all(axis=1)
    return on_grid[near], above_map(model.map, points[near], kalpha[near])

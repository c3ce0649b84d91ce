"""A report on one map, to hand to a colleague: the verdict and the map, then what they rest on."""

from collections.abc import Sequence

import numpy as np

from kalpha.config.estimator import InputConfig
from kalpha.config.schema import run_time_axis
from kalpha.config.signals import flow_in_use
from kalpha.export import explorer, page, points, quantities, runs
from kalpha.export.about import RUN_TIME
from kalpha.maps import wording
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile
from kalpha.observations.grid import in_spacings

_RESOLUTION = 41  # points along each input
_DOTS = {
    "name": "Steady points",
    "mode": "markers",
    "marker": {"color": page.BLACK, "size": 7, "line": {"color": "white", "width": 1.5}},
    "cliponaxis": False,
}
# From a sure map to one that is half as unsure as the prior, as on the dashboard.
_VEIL = [(at, f"rgba(255,255,255,{a})") for at, a in ((0, 0), (0.15, 0), (0.8, 0.85), (1, 0.92))]
_BAR = {"thickness": 10, "outlinewidth": 0}


def render(model: ModelFile, *more: str, lead: Sequence[str] = ()) -> bytes:
    """`more` are further parts, made with `page`. `lead` is a warning to put before all else."""
    origin = model.snapshot
    title = f"Kα map: {origin.name}" if origin else f"Kα map of {model.rig}"
    apart = [f"Not in its band: {model.systematic}."] if model.systematic else []
    return page.page(
        title,
        page.caption(_origin(model)),
        page.warning(lead),
        page.verdict(model.verdict, *apart),
        *plots(model),
        runs.card(model),
        _steady_points(model),
        *more,
        _about(model),
        _settings(model),
    )


def plots(model: ModelFile) -> list[str]:
    if len(model.gp.inputs) == 1:
        return [page.card("The map", *_slices(model), _meaning(model))]
    busiest, where = _point_with_most_data(model)
    slices = page.side_by_side(*_slices(model))
    through = page.caption(f"Through the point with most data: {where}.")
    the_map, certainty = _surfaces(model, busiest)
    held = page.caption(f"Further inputs are held as in: {where}.") if busiest[2:].size else ""
    return [
        page.card("The map", the_map, _meaning(model), held),
        explorer.card(model, [*map(_label, model.gp.inputs)], busiest) if busiest[2:].size else "",
        page.card("Slices", slices, through),
        page.card("How well it is known", certainty),
    ]


def _origin(model: ModelFile) -> str:
    said = f"Rig {model.rig}, on {model.evaporator.refrigerant}."
    if origin := model.snapshot or model.imported_from:
        said += (
            f" Snapshot {origin.id}, taken {origin.created_at:%Y-%m-%d %H:%M %Z} by {origin.actor}."
        )
    return said


def _meaning(model: ModelFile) -> str:
    conductance = model.evaporator.alpha * model.evaporator.area
    return page.caption(
        f"Kα has no unit: it multiplies the evaporator's nominal α A of {conductance:.6g} W/K. "
        "The band of ±2σ should hold the true value 19 times in 20. Where it is wide or the "
        "colour fades, the map is a guess."
        + (" Dots are steady points." if model.steady_points else "")
    )


def _label(axis: InputConfig) -> str:
    name = axis.signal.replace("_", " ")
    name = name[:1].upper() + name[1:]
    return f"{name} ({axis.unit.replace('degC', '°C')})" if axis.unit else name


def _steady_points(model: ModelFile) -> str:
    if not model.steady_points:
        said = "The rig never stood still for a minute, so there are none."
        return page.card("Steady points", page.paragraphs([said]))
    table = points.of_model(model)
    headings = ["From", "Held for", *map(_label, table.inputs), "Capacity (kW)", "Kα measured"]
    rows = [
        [
            wording.moment(row.start, row.utc_offset),
            wording.duration(row.seconds),
            *(f"{value:.4g}" for value in row.point),
            f"{row.capacity / 1000:.2f}",
            f"{row.kalpha:.3f}",
            f"{row.map:.3f} ± {2 * row.map_std:.3f}",
            f"{100 * (row.kalpha / row.map - 1):+.1f} %" if row.map else "",
            f"{row.held_out:.3f} ± {2 * (row.held_out_std or 0):.3f}" if row.held_out else "",
            *("" if v is None else f"{100 * v:+.1f} %" for v in row.imbalance.values()),
        ]
        for row in table.items
    ]
    ways = [f"Flow over that by {way}" for way in table.items[0].imbalance]
    return page.card(
        "Steady points",
        page.caption(
            "Means over each interval in which the rig had settled. Their Kα is the plain energy "
            "balance, so they show how near the map is to what was measured. Held out is the "
            "map's prediction when that visit is left out of its data."
        ),
        page.table([[*headings, "Kα of the map", "Measured less map", "Held out", *ways], *rows]),
        page.paragraphs(table.heat_balance),
        page.download(
            "Download as CSV, with every signal", "steady-points.csv", points.as_csv(table)
        ),
    )


def _measured(model: ModelFile, through: Array, free: list[int]) -> tuple[Array, Array]:
    """The steady points within half a spacing of `through` along the other inputs, and their Kα."""
    at = np.reshape([each.point for each in model.steady_points], (-1, len(model.gp.inputs)))
    kalpha = np.array([each.kalpha for each in model.steady_points])
    apart = np.delete(in_spacings(at, model.gp) - in_spacings(through, model.gp), free, axis=1)
    near = (np.abs(apart) <= 0.5).all(axis=1)
    # A plot leaves out what is a hair beyond its range, as half of a test matrix's edge is.
    edge = np.clip(at, *np.array([axis.range for axis in model.gp.inputs]).T)
    on_edge = np.abs(in_spacings(at, model.gp) - in_spacings(edge, model.gp)) <= 0.5
    return np.where(on_edge, edge, at)[near], kalpha[near]


def _surfaces(model: ModelFile, through: Array) -> tuple[str, str]:
    """The map and its certainty, over the first two inputs. Any others are held at `through`."""
    inputs, gp = model.gp.inputs, model.map.gp
    x, y = (np.linspace(*axis.range, _RESOLUTION) for axis in inputs[:2])
    held = [[value] for value in through[2:]]
    # plotly.js wants a row for each y.
    mean, std = (z.reshape(len(x), len(y)).T for z in model.map.evaluate_mesh([x, y, *held]))
    seconds = np.reshape(model.data.seconds, [axis.points for axis in inputs], order="F")
    seen = seconds.sum(axis=tuple(range(2, len(inputs)))).T
    at, kalpha = _measured(model, through, free=[0, 1])

    mesh, dots = {"x": x, "y": y}, _DOTS | {"x": at[:, 0], "y": at[:, 1]}
    heat = mesh | {"type": "heatmap", "zsmooth": "best"}
    unsure = heat | {"z": std, "zmin": 0, "zmax": gp.prior_std / 2}
    labelled = {"coloring": "none", "showlabels": True, "labelfont": {"color": page.BLACK}}
    from_above: list[page.Trace] = [
        heat
        | {
            "z": mean,
            "name": "Kα",
            "colorscale": "Viridis",
            "colorbar": _BAR | {"title": {"text": "Kα"}},
        },
        mesh
        | {
            "type": "contour",
            "z": mean,
            "contours": labelled,
            "line": {"color": "white"},
            "hoverinfo": "skip",
        },
        unsure | {"colorscale": _VEIL, "showscale": False, "hoverinfo": "skip"},
        dots,
    ]
    surface = mesh | {"type": "surface", "colorscale": "Viridis", "showscale": False}
    sheet = surface | {"opacity": 0.12, "colorscale": [(0, page.GREY), (1, page.GREY)]}
    solid = [
        surface | {"z": mean, "name": "Kα", "lighting": {"ambient": 0.9, "diffuse": 0.25}},
        *(sheet | {"z": mean + k * std, "name": f"{k:+}σ"} for k in (2, -2)),
        dots | {"type": "scatter3d", "z": kalpha, "marker": {"color": page.BLACK, "size": 3}},
    ]
    scale, numbered = page.certainty_scale(), gp.axes[0].points < 12
    cells = {
        "type": "heatmap",
        "x": gp.axes[0].values,
        "y": gp.axes[1].values,
        "z": seen / 60,
        "zmin": 0,
        "colorscale": [(1 - place, colour) for place, colour in reversed(scale)],
        "showscale": not numbered,
        "colorbar": _BAR | {"title": {"text": "min"}},
        "texttemplate": "%{z:.1f}" if numbered else "",
        "xgap": 2,
        "ygap": 2,
    }
    xaxis, yaxis = (page.axis(_label(axis)) | {"showgrid": False} for axis in inputs[:2])
    flat = {
        "xaxis": xaxis | {"range": inputs[0].range},
        "yaxis": yaxis | {"range": inputs[1].range},
    }
    scene = {
        "xaxis": page.axis(_label(inputs[0])) | {"nticks": 6},
        "yaxis": page.axis(_label(inputs[1])) | {"nticks": 6},
        "zaxis": page.axis("Kα"),
        "aspectratio": {"x": 1, "y": 1, "z": 0.75},
        "camera": {
            "eye": {"x": -1.55, "y": 1.65, "z": 0.55},
            "center": {"x": 0, "y": 0, "z": -0.2},
        },
    }
    sigma = unsure | {"colorscale": scale, "colorbar": _BAR | {"title": {"text": "σ"}}}
    return (
        page.side_by_side(
            page.plot(from_above, 400, showlegend=False, **flat),
            page.plot(solid, 400, showlegend=False, scene=scene, margin=dict.fromkeys("lrtb", 0)),
        ),
        page.side_by_side(
            page.plot([sigma], 300, **flat)
            + page.caption("The true Kα should be within twice this σ. Grey is unknown."),
            page.plot([cells], 300, xaxis=xaxis, yaxis=yaxis)
            + page.caption("Minutes of data near each grid point."),
        ),
    )


def _slices(model: ModelFile) -> list[str]:
    busiest, parts = _point_with_most_data(model)[0], []
    for index, axis in enumerate(model.gp.inputs):
        along = np.linspace(*axis.range, _RESOLUTION)
        line = np.tile(busiest, (len(along), 1))
        line[:, index] = along
        at, kalpha = _measured(model, busiest, free=[index])
        traces = [
            *page.band(along, *model.map.evaluate(line)),
            _DOTS | {"x": at[:, index], "y": kalpha},
        ]
        parts.append(page.plot(traces, xaxis=page.axis(_label(axis)), yaxis=page.axis("Kα")))
    return parts


def _point_with_most_data(model: ModelFile) -> tuple[Array, str]:
    """The grid point, and the same in words."""
    point = model.map.gp.points[np.argmax(model.data.seconds)]
    return point, wording.place(model.gp, point)


def _about(model: ModelFile) -> str:
    visited = sum(seconds > 0 for seconds in model.data.seconds)
    derived = flow_in_use(model.side.signals, model.evaporator)
    origin = model.snapshot or model.imported_from
    rows = [
        ("Learned from", f"{wording.duration(sum(model.data.seconds))} of data"),
        ("Grid points with data", f"{visited} of {model.gp.size}"),
        *(
            (
                _label(axis),
                f"{axis.range[0]:g} to {axis.range[1]:g}, in {axis.points} points"
                + (f", {axis.monotonic}" if axis.monotonic else ""),
            )
            for axis in model.gp.inputs
        ),
        ("Mass flow", f"Derived by {derived.method}" if derived else "Measured"),
    ]
    note = [f"Note: {origin.note}"] if origin and origin.note else []
    clamp = page.caption("Beyond an input's range, use the map's value at the edge.")
    if run_time_axis(model.gp, model.side.signals) is not None:
        clamp += page.caption(RUN_TIME)
    return page.card("Its data", page.paragraphs(note), page.facts(rows), clamp)


def _settings(model: ModelFile) -> str:
    # These are the map's own, which need not be what was configured.
    own = ("prior_mean", "prior_std", "length_scale", "residual_std")
    gp = model.gp.replace(**{key: float(getattr(model.map.gp, key)) for key in own})
    tables = {"evaporator": model.evaporator, "gp": gp, "filter": model.filter}
    rows = [
        row
        for name, table in tables.items()
        for row in quantities.settings(name, table, model.written)
    ]
    return page.card("Settings", page.facts(rows))

"""The report's plots of measured against predicted, and of the misses over time and each signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kalpha.export import page
from kalpha.export.page import Figure
from kalpha.maps import wording
from kalpha.maps.heldout import HeldOut, Series

_HEIGHT = 340  # pixels
_MARGIN = {"l": 10, "r": 10, "t": 10, "b": 10}
_INSIDE = "rgba(28, 122, 69, 0.1)"
_MARKERS = {
    "Shorter visits": {"color": page.BLUE, "symbol": "circle-open"},
    "Steady points": {"color": page.BLUE},
    "Beyond the lines": {"color": page.RED, "symbol": "x", "size": 8},
}


def cards(held_out: HeldOut) -> tuple[str, str]:
    """The result, and the misses over each signal."""
    title = "Measured against predicted"
    if not held_out.points:
        return page.card(title, page.paragraphs(held_out.summary)), ""
    score, *more = held_out.summary
    plots = [against_predicted(held_out), *([over_time(held_out)] if held_out.has_times else [])]
    by_signal = (page.drawn(over_signal(held_out, series)) for series in held_out.series)
    slopes = (
        "A level cloud is good. A slope shows a signal that Kα depends on, and that the map does "
        "not follow."
    )
    return (
        page.card(
            title,
            page.lead(score),
            page.side_by_side(*map(page.drawn, plots)),
            page.caption(" ".join(more)),
        ),
        page.card(
            "The misses over each signal",
            page.caption(slopes),
            page.side_by_side(*by_signal, small=True),
        ),
    )


def against_predicted(held_out: HeldOut) -> Figure:
    predicted = [point.predicted for point in held_out.points]
    measured = [point.measured for point in held_out.points]
    low, high = min(*predicted, *measured), max(*predicted, *measured)
    room = max(0.05 * (high - low), 2 * held_out.tolerance * high)
    ends = np.array([low - room, high + room])
    lower, upper = (ends / (1 + sign * held_out.tolerance) for sign in (1, -1))
    between = {
        "name": f"±{wording.percent(held_out.tolerance)}",
        "x": ends[[0, 1, 1, 0]],
        "y": np.append(lower, upper[::-1]),
        "mode": "lines",
        "fill": "toself",
        "fillcolor": _INSIDE,
        "line": {"color": page.GREEN, "width": 1},
        "hoverinfo": "skip",
    }
    return page.figure(
        [between, *_dots(held_out, predicted, measured)],
        _HEIGHT,
        xaxis=page.axis("Kα predicted") | {"range": ends},
        yaxis=page.axis("Kα measured") | {"range": ends},
        margin=_MARGIN,
        legend={"x": 0.02, "y": 0.98},
    )


def over_time(held_out: HeldOut) -> Figure:
    points = held_out.points
    if all(wording.is_a_date(point.start) for point in points):
        dates = [wording.moment(p.start, p.utc_offset, "%Y-%m-%d %H:%M:%S") for p in points]
        return _misses(held_out, dates, "Time", _HEIGHT)
    return _misses(
        held_out, [point.start / 3600 for point in points], "Time in the log (h)", _HEIGHT
    )


def over_signal(held_out: HeldOut, series: Series) -> Figure:
    return _misses(held_out, series.values, wording.label(series.signal, series.unit), _HEIGHT // 2)


def _misses(held_out: HeldOut, x: Sequence[Any], title: str, height: int) -> Figure:
    misses, limit = [100 * point.miss for point in held_out.points], 100 * held_out.tolerance
    reach = 1.15 * max(1.3 * limit, *map(abs, misses))
    between = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": -limit, "y1": limit}
    colours = {"fillcolor": _INSIDE, "line": {"color": page.GREEN, "width": 1}, "layer": "below"}
    return page.figure(
        _dots(held_out, x, misses),
        height,
        showlegend=False,
        xaxis=page.axis(title),
        yaxis=page.axis("Miss (%)") | {"range": [-reach, reach], "zeroline": True},
        shapes=[between | colours],
        margin=_MARGIN,
    )


def _dots(held_out: HeldOut, x: Sequence[Any], y: Sequence[float]) -> list[page.Trace]:
    groups: dict[str, list[int]] = {name: [] for name in _MARKERS}
    for index, point in enumerate(held_out.points):
        kind = "Steady points" if point.steady else "Shorter visits"
        groups["Beyond the lines" if abs(point.miss) > held_out.tolerance else kind].append(index)
    texts = [
        f"{wording.full_moment(point.start, point.utc_offset)}: measured {point.measured:.3f}, "
        f"predicted {point.predicted:.3f}"
        for point in held_out.points
    ]
    return [
        {
            "name": name,
            "x": [x[k] for k in chosen],
            "y": [y[k] for k in chosen],
            "text": [texts[k] for k in chosen],
            "mode": "markers",
            "marker": _MARKERS[name],
            "hoverinfo": "text",
        }
        for name, chosen in groups.items()
    ]

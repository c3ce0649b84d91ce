"""The HTML reports of replay, tune and experiment."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from kalpha.export import html, page
from kalpha.maps.learned import Array
from kalpha.maps.modelfile import ModelFile
from kalpha.recording import trends

if TYPE_CHECKING:
    from kalpha.offline.tuning import Tuned
    from kalpha.simulator.experiment import Outcome

_TIME = page.axis("Rig time (s)")


def of_replay(
    model: ModelFile, shortfall: Sequence[str], summary: Sequence[str], buckets: Array
) -> bytes:
    series = trends.parts(buckets)
    known = np.isfinite(series.mean[:, 0])
    times, (mean, std, recent) = buckets[known, 0], series.mean[known].T
    spread = np.isfinite(recent)
    lowest, highest = (edge[known, 2][spread] for edge in (series.least, series.greatest))
    trend = page.plot(
        [
            page.envelope(times[spread], lowest, highest, page.ORANGE),
            page.line("Short-memory Kα, with its extremes", times, recent, page.ORANGE),
            *page.band(times, mean, std),
        ],
        xaxis=_TIME,
        yaxis=page.axis("Kα"),
    )
    replay = page.card("The replay", page.paragraphs(summary), trend)
    return html.render(model, replay, lead=shortfall)


def of_tuning(name: str, result: "Tuned", summary: Sequence[str]) -> bytes:
    parts = [page.card("Result", page.paragraphs(summary), page.table(result.table()))]
    for title, trial in ("Before", result.before), ("After", result.after):
        frames = np.arange(len(trial.windows.balance), dtype=np.float64)
        traces = [
            page.line("Energy balance, less storage", frames, trial.windows.balance, page.ORANGE),
            *page.band(frames, trial.mean, trial.std),
        ]
        plot = page.plot(traces, xaxis=page.axis("Held-out window"), yaxis=page.axis("Kα"))
        parts.append(page.card(f"{title}: the map against the held-out data", plot))
    return page.page(
        f"Tuning of {name}",
        *parts,
        *html.plots(ModelFile.of(name, result.after.rig, result.after.learned)),
    )


def of_experiment(
    outcome: "Outcome", model: ModelFile, rows: Sequence[Sequence[str]], seeds: int
) -> bytes:
    said = (
        "Simulated. The map is learned in one run through the profile, frozen, and given to the "
        f"controller as feedforward. The gains are the same in both runs. Medians of {seeds}; "
        "the plots are of one."
    )
    parts = [page.card("Result", page.paragraphs([said]), page.table(rows))]
    for name, passes in outcome.passes.items():
        plots = []
        for title, columns in {
            "Compressor speed (Hz)": [passes[0].tag("CompressorSpeed")],
            "Tracking error (J/kg)": [each.error for each in passes],
            "Kα in the controller": [each.kalpha for each in passes],
            "Valve position (steps)": [each.tag("ValvePosition") for each in passes],
        }.items():
            styles = ("Without the map", page.GREY), ("With the map", page.BLUE)
            traces = [
                page.line(label, np.arange(0, len(values), 10) / 100, values[::10], colour)
                for (label, colour), values in zip(styles, columns, strict=False)
            ]
            plots.append(
                page.plot(
                    traces,
                    230,
                    xaxis=_TIME,
                    yaxis=page.axis(title) | {"automargin": False},
                    margin={"l": 70, "r": 10, "t": 30, "b": 40},
                )
            )
        parts.append(page.card(name.capitalize(), *plots))
    return page.page("Feedforward from a learned Kα map", *parts, *html.plots(model))

"""The runs between defrosts, for the report."""

import numpy as np

from kalpha.export import page
from kalpha.maps import frost, wording
from kalpha.maps.modelfile import ModelFile

# A defrost is remarked on if it leaves this share more than those before it.
_WORTH_SAYING = 0.04


def card(model: ModelFile) -> str:
    runs = model.learned.runs(model.gp)
    if not runs:
        return ""
    traces = [
        page.line(
            wording.full_moment(run.start, run.utc_offset),
            np.array(run.run_times) / 60,
            np.array(run.icing_factors),
            page.ORANGE if run is runs[-1] else page.BLUE,
        )
        for run in runs
    ]
    rows = [
        [
            wording.full_moment(run.start, run.utc_offset),
            wording.duration(run.seconds),
            f"{100 * run.pace:.1f}",
            f"{run.restored:.3f} ± {2 * (run.restored_std or 0):.3f}" if run.restored else "",
            f"{run.icing_factors[-1]:.3f}",
        ]
        for run in runs
    ]
    headings = [
        "From",
        "Length",
        "Loss (% an hour)",
        "Icing factor after the defrost",
        "At its end",
    ]
    across, upwards = page.axis("Run time (min)"), page.axis("Icing factor")
    return page.card(
        "Runs between defrosts",
        page.paragraphs(list(filter(None, [frost.poor_defrost(runs, _WORTH_SAYING)]))),
        page.plot(traces, 260, showlegend=False, xaxis=across, yaxis=upwards),
        page.caption(
            "The icing factor is Kα as a share of the clean map's. The last run is orange."
        ),
        page.table([headings, *rows]),
    )

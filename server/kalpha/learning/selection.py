"""Choose a rig's inputs from its frames."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from kalpha.config.estimator import InputConfig
from kalpha.config.schema import RigConfig
from kalpha.frames import Frames
from kalpha.learning import continuation
from kalpha.learning.pipeline import Pipeline
from kalpha.maps import inputs
from kalpha.observations.table import Table


def selected(rig: RigConfig, pieces: Iterable[Frames]) -> inputs.Selection:
    """The rig's inputs with those that gain, and with as many points as pay."""
    pieces = iter(pieces)
    first = next(pieces, None)
    if first is None or len(first) < 2:
        return inputs.Selection(rig.gp.inputs)
    # Only the table is wanted. The paper's method fills it too, and spends no time on refits.
    quick = rig.replace(
        cycle=max(rig.cycle, float(np.median(np.diff(first.times)))),
        filter=rig.filter.replace(method="paper"),
        gp=rig.gp.replace(length_scale=1.0),
    )
    pipeline = Pipeline(quick, learning=True)
    for frames in chain([first], pieces):
        pipeline.process(frames)
    adaptive = rig.replace(filter=rig.filter.replace(method="adaptive"))
    table = pipeline.learned().table
    # Over all that the rig did, however narrow the configured ranges are.
    gp = rig.gp.replace(inputs=tuple(_covering(axis, table) for axis in rig.gp.inputs))
    learned = continuation.from_table(table, adaptive.replace(gp=gp))
    return inputs.select(table, rig.gp, learned.assessment(gp).stays, refine=True)


def _covering(axis: InputConfig, table: Table) -> InputConfig:
    steady = table.values(table.steady, axis)
    ends = [*axis.range, *steady[np.isfinite(steady)].tolist()]
    return axis.replace(range=(min(ends), max(ends)))

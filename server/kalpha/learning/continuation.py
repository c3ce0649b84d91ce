"""Go on from a stored map, under a configuration that may have changed since."""

from typing import NamedTuple

import numpy as np

from kalpha.config.schema import RigConfig
from kalpha.maps.learned import Learned
from kalpha.maps.meaning import RAW_MEANING
from kalpha.maps.modelfile import ModelFile
from kalpha.observations import grid
from kalpha.observations.table import Table


class Continuation(NamedTuple):
    """What a rig can go on from, and what is worth telling its user."""

    learned: Learned | None
    """None if the map is of no use to this rig."""
    differences: str
    """Unless this is empty, `learned` is a new map from the old one's observations."""
    notes: list[str]


def can_go_on(model: ModelFile, name: str, rig: RigConfig) -> bool:
    """From the map itself, or from its observations."""
    if not model.differences(rig):
        return True
    has_rows = name == model.rig and len(model.learned.table.rows) > 0
    return has_rows and not model.differences(rig, RAW_MEANING)


def of(model: ModelFile, name: str, rig: RigConfig) -> Continuation:
    """The stored map as it is if it fits the rig, or else a new one from its observations.

    `name` is the rig's. Observations are of use only to the rig that made them.
    """
    differences = model.differences(rig)
    if not differences:
        return Continuation(model.learned_for(name), "", model.notes_on_going_on(name, rig))
    if not can_go_on(model, name, rig):
        return Continuation(None, differences, [])
    notes = [f"The map was made anew from its observations, since {differences}."]
    if not model.is_made_of_its_table:
        notes.append("Only a part of what it had learned was kept as observations.")
    learned = from_table(model.learned.table, rig)
    return Continuation(learned, differences, notes + model.other_sources(rig))


def from_table(table: Table, rig: RigConfig) -> Learned:
    """The map that these observations give for the rig's inputs, ranges, prior and α A."""
    from kalpha.learning.refit import refit  # it loads Numba, which the service seldom needs

    table = table.read_with(rig.measured, rig.ambient_pressure, rig.evaporator.conductance)
    adaptive, points = rig.filter.method == "adaptive", table.points(table.rows, rig.gp)
    taught = (table.rows["learned"] > 0) & grid.on_the_grid(points, rig.gp)
    fit, rows = refit(table, rig.gp, keep_length=not adaptive), table.rows[taught]
    cells = grid.nearest(points[taught], rig.gp)
    return Learned(
        weights=fit.map.weights,
        weight_cov=fit.map.weight_cov,
        seconds=np.bincount(cells, rows["seconds"], rig.gp.size).astype(np.float64),
        frames=int(rows["frames"].sum()),
        residual_std=fit.map.gp.residual_std,
        length_scale=fit.map.gp.length_scale,
        errors=fit.errors if adaptive else None,
        table=table,
    )

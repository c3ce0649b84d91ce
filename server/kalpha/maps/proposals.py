"""Changes of the grid that the observations call for. None is made unasked."""

from functools import lru_cache

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from kalpha.config.estimator import GPConfig, InputConfig
from kalpha.maps import inputs, wording
from kalpha.maps.checks import held_out_stays
from kalpha.observations import grid, noise
from kalpha.observations.errormodel import ErrorSizes
from kalpha.observations.table import Table

# A range is too narrow if the rig has settled beyond it, or spent this share of its time there.
_MUCH_OUTSIDE = 0.1
# Of the time out there, this share at each end is left to spikes.
_TAILS = 0.05


class Proposal(BaseModel):
    model_config = ConfigDict(frozen=True)

    label: str = Field(description="For a button.")
    reason: str
    inputs: list[InputConfig] = Field(description="To put into the settings as `gp.inputs`.")


@lru_cache(8)
def more_inputs(table: Table, gp: GPConfig, sizes: ErrorSizes) -> list[Proposal]:
    selection = inputs.select(table, gp, held_out_stays(table, gp, sizes)[0])
    if not selection.gains:
        return []
    names = " and the ".join(wording.name(gain.axis.signal) for gain in selection.gains)
    reason = " ".join([*map(str, selection.gains), f"Add the {names} to gp.inputs."])
    return [Proposal(label=f"Add the {names}", reason=reason, inputs=list(selection.inputs))]


def wider_ranges(table: Table, gp: GPConfig) -> list[Proposal]:
    rows, found = table.rows, []
    for index, axis in enumerate(gp.inputs):
        values = noise.levels(table, rows, axis)
        outside = grid.is_beyond(values, axis)
        steady = table.values(table.steady, axis)
        share = rows["seconds"][outside].sum() / max(rows["seconds"].sum(), 1e-9)
        if share <= _MUCH_OUTSIDE and not grid.is_beyond(steady, axis).any():
            continue
        seen = [*steady[np.isfinite(steady)], *axis.range]
        if outside.any():
            weights, tails = rows["seconds"][outside], (_TAILS, 1 - _TAILS)
            seen += [*np.quantile(values[outside], tails, weights=weights, method="inverted_cdf")]
        wider = grid.outwards(min(seen), max(seen))
        # An end that the rig has not passed stays as it is.
        passed = grid.is_beyond(np.array([min(seen), max(seen)]), axis)
        lower, upper = np.where(passed, wider, axis.range).tolist()
        ends = " and ".join(f"{end:g}" for end, moved in zip(wider, passed, strict=True) if moved)
        changed = [*gp.inputs[:index], axis.replace(range=(lower, upper)), *gp.inputs[index + 1 :]]
        name = wording.name(axis.signal)
        found.append(
            Proposal(
                label=f"Widen {name} to {ends} {wording.unit(axis.unit)}".rstrip(),
                reason=(
                    f"For {wording.percent(share)} of the time, {name} was outside the grid's "
                    f"{axis.range[0]:g} to {axis.range[1]:g}. Those data are kept: widen its range "
                    "to add them."
                ),
                inputs=changed,
            )
        )
    return found

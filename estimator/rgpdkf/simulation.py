"""The free run: a model simulated with its maps' means."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rgpdkf import workspace
from rgpdkf.arrays import Array
from rgpdkf.bridge import Bridge
from rgpdkf.kernel import loops
from rgpdkf.kernel.step import OK, Workspace
from rgpdkf.models import Model
from rgpdkf.prior import GridGP


class FreeRun(NamedTuple):
    """A row for each step. As in a `Trace`, z is of step k, and the rest is of step k + 1."""

    hidden: Array
    """Of shape (steps,), or (steps, functions) where there are several."""
    state: Array
    """Of shape (steps, states)."""
    output: Array
    """Of shape (steps, outputs)."""


def simulate(
    model: Model,
    gps: Sequence[GridGP],
    w: Workspace,
    *,
    zeta_from_state: Array,
    state: Array,
    us: Array,
    zetas: Array,
    outputs_known: bool,
) -> FreeRun:
    """It writes to `state` and `zetas`, and to nothing in `w` that lasts."""
    if not outputs_known and len(us):
        zeta = zetas[0] + zeta_from_state @ state
        first = model.linearize(state.copy(), us[0].copy(), _hidden_at(gps, w, zeta))
        w = workspace.with_outputs(w, np.size(first.output))
    hidden, states, outputs = (
        np.empty((len(us), width)) for width in (len(gps), len(state), len(w.terms.output))
    )
    bridge = Bridge(model, gps, w, state, us.shape[1], derivatives=False)
    status, k = loops.free_run(
        w, bridge.hooks, zeta_from_state, state, us, zetas, hidden, states, outputs
    )
    if status != OK:
        try:
            bridge.raise_cause(status)
            raise ValueError("the state is not finite: the model is unstable with this map")
        except Exception as error:
            error.add_note(f"This was at step {k} of the free run.")
            raise
    return FreeRun(hidden[:, 0] if len(gps) == 1 else hidden, states, outputs)


def _hidden_at(gps: Sequence[GridGP], w: Workspace, zeta: Array) -> Array:
    parts = np.split(zeta, w.priors.functions["first_axis"][1:])
    maps = (workspace.read_map(w, g, gp) for g, gp in enumerate(gps))
    return np.array([each.evaluate([part])[0][0] for each, part in zip(maps, parts, strict=True)])

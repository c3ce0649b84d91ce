"""Lay maps out in the kernel's memory, and read them back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgpdkf.gp import GPMap
from rgpdkf.kernel.correction import new_correction
from rgpdkf.kernel.covariance import block, new_weights, sweep
from rgpdkf.kernel.inference import new_hidden, new_priors
from rgpdkf.kernel.prediction import new_prediction, new_state, new_terms
from rgpdkf.kernel.step import Workspace
from rgpdkf.prior import GridGP, check_size
from rgpdkf.watch import Watch, new_watching


def allocate(
    starts: Sequence[GridGP | GPMap],
    states: int,
    inputs: int,
    outputs: int,
    watch: Watch | None = None,
) -> Workspace:
    """Memory for a filter that starts from these priors or maps. The model's part is zero."""
    gps = [start.gp if isinstance(start, GPMap) else start for start in starts]
    functions, size = len(gps), sum(gp.size for gp in gps)
    check_size(size)
    return Workspace(
        priors=new_priors(gps),
        state=new_state(states, size),
        weights=new_weights(starts, outputs),
        watching=new_watching(watch, gps[0], states),
        hidden=new_hidden(functions, states, size),
        terms=new_terms(functions, states, inputs, outputs),
        prediction=new_prediction(functions, states, size),
        correction=new_correction(states, outputs, size),
    )


def with_outputs(w: Workspace, outputs: int) -> Workspace:
    """The memory of a filter that has taken no step, for outputs that all have the same noise."""
    (functions, size), states = w.hidden.features.shape, len(w.state.mean)
    terms = new_terms(functions, states, 0, outputs)
    terms.process_cov[:] = w.terms.process_cov
    np.fill_diagonal(terms.measurement_cov, w.terms.measurement_cov[0, 0])
    return w._replace(
        weights=w.weights._replace(downdate=np.zeros((outputs, size))),
        terms=terms,
        correction=new_correction(states, outputs, size),
    )


def lasting_arrays(w: Workspace) -> list[NDArray[Any]]:
    """All that steps change and later steps read."""
    parts = w.priors.functions, *w.state, *w.weights, *w.watching
    return [part for part in parts if isinstance(part, np.ndarray)]


def settle(w: Workspace) -> None:
    """Apply the pending change of C_w now."""
    sweep(w.weights, w.priors.functions, w.hidden.features, w.hidden.spread)


def read_map(w: Workspace, index: int, gp: GridGP) -> GPMap:
    """A copy of one hidden function's map, as it is now."""
    settle(w)
    function = w.priors.functions[index]
    first = int(function.first_weight)
    return GPMap(
        gp._with_residual(float(function.residual_std)),
        w.weights.mean[first : first + gp.size].copy(),
        block(w.weights, first, gp.size),
        check=False,
    )

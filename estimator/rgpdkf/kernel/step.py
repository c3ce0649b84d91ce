"""A filter's memory, and a step from the joint covariance of x and z to the new estimate."""

import math
from typing import NamedTuple

from rgpdkf.arrays import Array
from rgpdkf.compiling import inlined, short_loop
from rgpdkf.kernel.correction import Correction, update, whiten
from rgpdkf.kernel.covariance import Weights
from rgpdkf.kernel.inference import Hidden, Priors
from rgpdkf.kernel.prediction import Prediction, State, Terms, predict_cov, predict_cross_cov
from rgpdkf.watch import Watching, is_due, judge_map, recent_estimate

# How a step treats the map.
FROZEN = 0  # (4b) as a Schmidt update: the map stays, its correlation with the state is kept
LEARN = 1  # (4a)
INDEPENDENT = 2  # pure prediction: C_xw is held at zero

# How a step ended. Unless it is OK, the estimate is as it was.
OK = 0
NOT_FINITE = 1
SINGULAR = 2
NO_PRIOR_MEAN = 3


class Workspace(NamedTuple):
    # What lasts from step to step.
    priors: Priors
    state: State
    weights: Weights
    watching: Watching
    # What each step fills in, in this order.
    hidden: Hidden
    terms: Terms
    prediction: Prediction
    correction: Correction


@inlined
def advance(w: Workspace, zeta: Array, mode: int, dt: float, report: Array) -> int:
    """Predict and update. `report` is a row of a `Trace`, and gets all but the likelihood."""
    state, hidden, terms, prediction = w.state, w.hidden, w.terms, w.prediction
    states, functions, outputs = len(state.mean), len(hidden.mean), len(terms.output)
    predict_cov(terms, dt, prediction)
    if mode != INDEPENDENT:
        predict_cross_cov(terms.transition, state.cross_cov, hidden.spread, prediction.cross_cov)
    for i in range(states):
        short_loop()
        if not (math.isfinite(terms.next_state[i]) and math.isfinite(prediction.cov[i, i])):
            return NOT_FINITE

    count = whiten(terms, prediction.cov, w.correction, report[2 * functions :])
    if count < 0:
        return SINGULAR
    for k in range(count):
        short_loop()
        if not math.isfinite(w.correction.whitened[k, -1]):
            return NOT_FINITE

    watch = w.watching
    if watch.memory > 0:
        whitened, prior_std = w.correction.whitened[:count], w.priors.functions[0].prior_std
        offset, std = recent_estimate(watch, terms.transition, hidden, whitened, prior_std, dt)
        report[-2], report[-1] = hidden.mean[0] + offset, std
        if mode == LEARN and count > 0 and is_due(watch):
            judge_map(watch, w.priors, w.weights, hidden, zeta, offset, dt)

    update(state, w.weights, terms.next_state, prediction, w.correction, count, mode == LEARN)
    for g in range(functions):
        short_loop()
        if mode == LEARN:
            w.weights.forgetting[g] = min(dt * w.priors.functions[g].drift_rate, 1.0)
        report[2 * g] = hidden.mean[g]
        report[2 * g + 1] = math.sqrt(prediction.joint[states + g, states + g])
    first = 2 * (functions + outputs)
    for i in range(states):
        short_loop()
        report[first + 2 * i] = state.mean[i]
        report[first + 2 * i + 1] = math.sqrt(max(state.cov[i, i], 0.0))
    return OK


@inlined
def untie(w: Workspace) -> None:
    """Forget what ties the state to the map and to the watch."""
    w.state.cross_cov[:] = 0.0
    w.watching.recent[:] = 0.0
    w.watching.sensitivity[:] = 0.0

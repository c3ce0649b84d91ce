"""The loops that Python calls. Each returns how its last step ended, and that step's index."""

from rgpdkf.arrays import Array, Ints
from rgpdkf.compiling import compiled, short_loop
from rgpdkf.kernel.correction import log_likelihood
from rgpdkf.kernel.covariance import sweep
from rgpdkf.kernel.hooks import Hooks, find_means, find_terms
from rgpdkf.kernel.inference import infer
from rgpdkf.kernel.prediction import join
from rgpdkf.kernel.quadrature import (
    Quadrature,
    add_slope,
    add_unexplained,
    find_zeta,
    regress,
    visit_nodes,
)
from rgpdkf.kernel.step import NO_PRIOR_MEAN, NOT_FINITE, OK, Workspace, advance
from rgpdkf.kernel.vectors import all_finite, short_assign


@compiled
def run(
    w: Workspace,
    hooks: Hooks,
    quadrature: Quadrature | None,
    us: Array,
    zetas: Array,
    ys: Array,
    modes: Ints,
    dt: float,
    reports: Array,
) -> tuple[int, int]:
    """A step of the filter for each row. It is compiled apart with a quadrature and without."""
    priors, state, weights, hidden, terms = w.priors, w.state, w.weights, w.hidden, w.terms
    likelihood_column = 2 * (len(hidden.mean) + len(terms.output) + len(state.mean))
    for k in range(len(reports)):
        zeta = zetas[k]
        if not (all_finite(us[k]) and all_finite(zeta)):
            return NOT_FINITE, k

        if quadrature is not None:
            if not visit_nodes(quadrature, hooks, priors, state, weights.mean, zeta, hidden):
                return NO_PRIOR_MEAN, k
            regress(quadrature, priors, hidden)
            find_zeta(quadrature.zeta_from_state, state.mean, zeta, quadrature.node_zeta)
            zeta = quadrature.node_zeta  # a watch takes the mean ζ, and the prior mean there
        if not find_means(hooks, priors, zeta):
            return NO_PRIOR_MEAN, k
        if quadrature is None:
            infer(priors, weights.mean, zeta, hidden)

        sweep(weights, priors.functions, hidden.features, hidden.spread)
        if quadrature is not None:
            add_unexplained(quadrature, priors, weights.triangle, hidden.residual)
        join(state, hidden, w.prediction.joint)
        if quadrature is not None:
            add_slope(state, hidden, w.prediction.joint)

        find_terms(hooks, terms, state.mean, us[k], hidden.mean)
        for output in range(len(terms.output)):
            short_loop()
            w.correction.innovation[output] = ys[k, output] - terms.output[output]
        status = advance(w, zeta, modes[k], dt, reports[k])
        if status != OK:
            return status, k
        reports[k, likelihood_column] = log_likelihood(w.correction)
    return OK, len(reports)


@compiled
def free_run(
    w: Workspace,
    hooks: Hooks,
    zeta_from_state: Array,
    state: Array,
    us: Array,
    zetas: Array,
    hiddens: Array,
    states: Array,
    outputs: Array,
) -> tuple[int, int]:
    """The model with the maps' means, and no measurement. It moves `state`, and adds M x to ζ."""
    terms, hidden = w.terms, w.hidden
    for k in range(len(states)):
        zeta = zetas[k]
        find_zeta(zeta_from_state, state, zeta, zeta)
        if not find_means(hooks, w.priors, zeta):
            return NO_PRIOR_MEAN, k
        infer(w.priors, w.weights.mean, zeta, hidden)
        find_terms(hooks, terms, state, us[k], hidden.mean)
        if not (all_finite(terms.next_state) and all_finite(terms.output)):
            return NOT_FINITE, k
        short_assign(hiddens[k], 1.0, hidden.mean, len(hidden.mean))
        short_assign(state, 1.0, terms.next_state, len(state))
        short_assign(states[k], 1.0, terms.next_state, len(state))
        short_assign(outputs[k], 1.0, terms.output, len(terms.output))
    return OK, len(states)

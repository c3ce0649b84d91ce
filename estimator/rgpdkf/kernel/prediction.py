"""The prediction: the state's rows of Ã C Ãᵀ + diag(Q + e r eᵀ, ·), without forming Ã."""

from typing import NamedTuple

import numpy as np

from rgpdkf.arrays import Array
from rgpdkf.compiling import inlined, short_loop
from rgpdkf.kernel.inference import Hidden
from rgpdkf.kernel.vectors import add, assign, dot, short_dot


class State(NamedTuple):
    mean: Array  # (n,)
    cov: Array  # (n, n): C_xx
    cross_cov: Array  # (n, N): C_xw


class Terms(NamedTuple):
    """The model at this step."""

    next_state: Array  # (n,)
    transition: Array  # (n, n + g): [A, e]
    input_gain: Array  # (n, inputs): B of a `LinearModel`
    process_cov: Array  # (n, n) for dt = 1
    step_cov: Array  # (n, n) more process noise, for this step alone
    output: Array  # (m,): h at `next_state`
    observation: Array  # (m, n): H
    measurement_cov: Array  # (m, m)


class Prediction(NamedTuple):
    joint: Array  # (n + g, n + g): the covariance of [x; z] before the step
    product: Array  # (n, n + g): [A, e] joint
    cov: Array  # (n, n)
    cross_cov: Array  # (n, N)


def new_state(states: int, weights: int) -> State:
    return State(np.zeros(states), np.zeros((states, states)), np.zeros((states, weights)))


def new_terms(functions: int, states: int, inputs: int, outputs: int) -> Terms:
    return Terms(
        next_state=np.zeros(states),
        transition=np.zeros((states, states + functions)),
        input_gain=np.zeros((states, inputs)),
        process_cov=np.zeros((states, states)),
        step_cov=np.zeros((states, states)),
        output=np.zeros(outputs),
        observation=np.zeros((outputs, states)),
        measurement_cov=np.zeros((outputs, outputs)),
    )


def new_prediction(functions: int, states: int, weights: int) -> Prediction:
    both = states + functions
    return Prediction(
        joint=np.zeros((both, both)),
        product=np.zeros((states, both)),
        cov=np.zeros((states, states)),
        cross_cov=np.zeros((states, weights)),
    )


@inlined
def linear_terms(terms: Terms, state: Array, u: Array, hidden: Array) -> None:
    """What changes from step to step in a `LinearModel`."""
    states = len(state)
    for i in range(states):
        short_loop()
        row = terms.transition[i]
        value = short_dot(row, state, states) + short_dot(terms.input_gain[i], u, len(u))
        terms.next_state[i] = value + short_dot(row[states:], hidden, len(hidden))
    for output in range(len(terms.output)):
        short_loop()
        terms.output[output] = short_dot(terms.observation[output], terms.next_state, states)


@inlined
def join(state: State, hidden: Hidden, joint: Array) -> None:
    """The covariance of [x; z] at an exact ζ: [[C_xx, C_xw φ], [·, φᵀ C_w φ + r]]."""
    states, size = state.cross_cov.shape
    for i in range(states):
        short_loop()
        for j in range(states):
            short_loop()
            joint[i, j] = state.cov[i, j]
    for g in range(len(hidden.mean)):
        short_loop()
        z = states + g
        for i in range(states):
            short_loop()
            joint[i, z] = joint[z, i] = dot(state.cross_cov[i], hidden.features[g], size)
        for other in range(g + 1):
            value = dot(hidden.spread[g], hidden.features[other], size)
            value = (max(value, 0.0) if other == g else value) + hidden.residual[g, other]
            joint[z, states + other] = joint[states + other, z] = value


@inlined
def predict_cov(terms: Terms, dt: float, prediction: Prediction) -> None:
    """C_xx⁺ = [A, e] joint [A, e]ᵀ + Q."""
    transition, product = terms.transition, prediction.product
    states, both = transition.shape
    for i in range(states):
        short_loop()
        for j in range(both):
            short_loop()
            product[i, j] = short_dot(transition[i], prediction.joint[j], both)
        for j in range(i + 1):
            short_loop()
            value = short_dot(product[i], transition[j], both)
            value += terms.process_cov[i, j] * dt + terms.step_cov[i, j]
            prediction.cov[i, j] = prediction.cov[j, i] = value


@inlined
def predict_cross_cov(transition: Array, cross_cov: Array, spread: Array, out: Array) -> None:
    """C_xw⁺ = A C_xw + e cov(z, w)."""
    states, size = cross_cov.shape
    for i in range(states):
        short_loop()
        assign(out[i], transition[i, 0], cross_cov[0], size)
        for j in range(1, states):
            add(out[i], transition[i, j], cross_cov[j], size)
        for g in range(len(spread)):
            short_loop()
            add(out[i], transition[i, states + g], spread[g], size)

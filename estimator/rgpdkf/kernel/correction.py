"""The update. Its terms are whitened, so that the measured outputs can be taken one by one."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from rgpdkf.arrays import Array, Ints
from rgpdkf.compiling import inlined, short_loop
from rgpdkf.kernel.covariance import Weights
from rgpdkf.kernel.prediction import Prediction, State, Terms
from rgpdkf.kernel.vectors import NEGLIGIBLE, add, assign, short_assign, short_dot

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Correction(NamedTuple):
    innovation: Array  # (m,): NaN where there is no measurement
    measured: Ints  # (m,) the outputs that have a value
    root: Array  # (m, m): the Cholesky factor of their innovations' covariance
    whitened: Array  # (m, 2 n + 1): root⁻¹ [H C_xx, H, innovation]
    map_gain: Array  # (N,): a row of root⁻¹ H C_xw, while the map does not learn


def new_correction(states: int, outputs: int, weights: int) -> Correction:
    return Correction(
        innovation=np.zeros(outputs),
        measured=np.zeros(outputs, dtype=np.int64),
        root=np.zeros((outputs, outputs)),
        whitened=np.zeros((outputs, 2 * states + 1)),
        map_gain=np.zeros(weights),
    )


@inlined
def whiten(terms: Terms, predicted_cov: Array, correction: Correction, report: Array) -> int:
    """Factor H C_xx Hᵀ + R over the measured outputs, and divide the update's terms by it.

    `report` gets each innovation and its standard deviation. Returns the number of measured
    outputs, or -1 if the matrix is singular.
    """
    outputs, states = terms.observation.shape
    root, whitened, noise = correction.root, correction.whitened, terms.measurement_cov
    count = 0
    for output in range(outputs):
        row, observation = whitened[count], terms.observation[output]
        for i in range(states):
            short_loop()
            row[i] = short_dot(observation, predicted_cov[i], states)
            row[states + i] = observation[i]
        row[2 * states] = innovation = correction.innovation[output]
        variance = short_dot(row, observation, states) + noise[output, output]
        report[2 * output] = innovation
        report[2 * output + 1] = math.sqrt(max(variance, 0.0))
        if math.isnan(innovation):
            continue
        for k in range(count):
            earlier = correction.measured[k]
            value = short_dot(row, terms.observation[earlier], states) + noise[output, earlier]
            root[count, k] = (value - short_dot(root[count], root[k], k)) / root[k, k]
        remaining = variance - short_dot(root[count], root[count], count)
        if not remaining > 1e-15 * abs(variance):
            return -1
        root[count, count] = math.sqrt(remaining)
        for k in range(count):
            add(row, -root[count, k], whitened[k], len(row))
        short_assign(row, 1.0 / root[count, count], row, len(row))
        correction.measured[count] = output
        count += 1
    return count


@inlined
def log_likelihood(correction: Correction) -> float:
    """The logarithm of the normal density of the measured innovations, once they are whitened."""
    total, k = 0.0, 0
    for innovation in correction.innovation:
        short_loop()
        if not math.isnan(innovation):
            total -= 0.5 * correction.whitened[k, -1] ** 2
            total -= math.log(correction.root[k, k]) + _LOG_ROOT_TWO_PI
            k += 1
    return total


@inlined
def update(
    state: State,
    weights: Weights,
    next_state: Array,
    prediction: Prediction,
    correction: Correction,
    count: int,
    learn: bool,
) -> None:
    """(4a) or (4b), from the predicted mean and covariance. Both treat the state rows alike."""
    states, size = state.cross_cov.shape
    for i in range(states):
        short_loop()
        state.mean[i] = next_state[i]
        short_assign(state.cov[i], 1.0, prediction.cov[i], states)
        assign(state.cross_cov[i], 1.0, prediction.cross_cov[i], size)
    for k in range(count):
        short_loop()
        gain = correction.whitened[k]
        map_gain = weights.downdate[k] if learn else correction.map_gain
        innovation = gain[2 * states]
        assign(map_gain, gain[states], prediction.cross_cov[0], size)
        for i in range(1, states):
            add(map_gain, gain[states + i], prediction.cross_cov[i], size)
        for j in range(size):
            value = map_gain[uint64(j)]
            map_gain[uint64(j)] = value if abs(value) > NEGLIGIBLE else 0.0
        for i in range(states):
            short_loop()
            state.mean[i] += gain[i] * innovation
            for j in range(i + 1):
                short_loop()
                state.cov[i, j] = state.cov[j, i] = state.cov[i, j] - gain[i] * gain[j]
            add(state.cross_cov[i], -gain[i], map_gain, size)
        if learn:
            add(weights.mean, innovation, map_gain, size)
    if learn:
        weights.rank[0] = count

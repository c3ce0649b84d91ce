"""The hidden functions at ζ = M x + ζ₀, with their moments matched over the uncertainty of x.

Let ξ = D δx be standard normal and hold all that ζ tells of the state. Given ξ, ζ is exact, and
x and w are normal with their means moved by G_x ξ and G_w ξ. At each Gauss-Hermite node ξᵢ,

    zᵢ = m(ζᵢ) + φᵢᵀ (w + G_w ξᵢ)

With E[·] the weighted sum over the nodes, z = E[z] + E[φ]ᵀ δw + slope δx + ε has the mixture's
mean and variance, and its covariances with x and w, if

    b = E[ξ z]        slope = (b - G_wᵀ E[φ])ᵀ D
    var ε = E[r] + E[δφᵀ (C_w - G_w G_wᵀ) δφ] + E[(z - E[z] - bᵀ ξ)²]

No term of var ε is negative, so C stays a covariance however coarse the nodes are.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from rgpdkf.arrays import Array
from rgpdkf.compiling import inlined, short_loop
from rgpdkf.kernel.covariance import row_start
from rgpdkf.kernel.hooks import Hooks, find_means
from rgpdkf.kernel.inference import Hidden, Priors, find_features
from rgpdkf.kernel.prediction import State
from rgpdkf.kernel.vectors import add, assign, dot, short_assign, short_dot

# Nodes along each direction of ξ, by the number of directions. A node costs O(N²).
NODES = {1: 9, 2: 7, 3: 5, 4: 3}


class Quadrature(NamedTuple):
    """For the d directions of ξ, and q nodes."""

    zeta_from_state: Array  # (axes, n): M
    basis: Array  # (d, n): rows of M that span it
    nodes: Array  # (q, d): ξᵢ
    shares: Array  # (q,): their weights
    standardize: Array  # (d, n): D
    state_gain: Array  # (d, n): G_xᵀ
    map_gain: Array  # (d, N): G_wᵀ
    node_state: Array  # (n,)
    node_zeta: Array  # (axes,)
    features: Array  # (q, N): φᵢ of all functions, and then δφᵢ
    values: Array  # (g, q): zᵢ, and then zᵢ - E[z] - bᵀ ξᵢ
    moved: Array  # (g, d, q): G_wᵀ φᵢ, and then G_wᵀ δφᵢ


def new_quadrature(zeta_from_state: Array, functions: int, weights: int) -> Quadrature | None:
    """None if ζ does not depend on the state after all."""
    axes, states = zeta_from_state.shape
    basis = np.empty((0, states))
    for row in zeta_from_state[zeta_from_state.any(axis=1)]:
        wider = np.vstack([basis, row / np.abs(row).max()])
        if np.linalg.matrix_rank(wider) == len(wider):
            basis = wider
    directions = len(basis)
    if directions == 0:
        return None
    if directions not in NODES:
        raise ValueError(
            f"zeta_from_state makes {directions} independent inputs from the state, and the limit "
            f"is {max(NODES)}. Give the best-known ones as zeta, with a row of zeros for each"
        )
    points, shares = hermegauss(NODES[directions])
    nodes = np.array(list(itertools.product(points, repeat=directions)))
    return Quadrature(
        zeta_from_state=zeta_from_state,
        basis=basis,
        nodes=nodes,
        shares=np.prod(list(itertools.product(shares / shares.sum(), repeat=directions)), axis=1),
        standardize=np.zeros((directions, states)),
        state_gain=np.zeros((directions, states)),
        map_gain=np.zeros((directions, weights)),
        node_state=np.zeros(states),
        node_zeta=np.zeros(axes),
        features=np.zeros((len(nodes), weights)),
        values=np.zeros((functions, len(nodes))),
        moved=np.zeros((functions, directions, len(nodes))),
    )


@inlined
def find_zeta(zeta_from_state: Array, state: Array, given: Array, zeta: Array) -> None:
    for a in range(len(zeta)):
        short_loop()
        zeta[a] = given[a] + short_dot(zeta_from_state[a], state, len(state))


@inlined
def _variance(cov: Array, direction: Array) -> float:
    total = 0.0
    for i in range(len(direction)):
        short_loop()
        total += direction[i] * short_dot(cov[i], direction, len(direction))
    return total


@inlined
def _standardize(q: Quadrature, state: State) -> None:
    """D by Gram-Schmidt, G_x = C_xx Dᵀ and G_w = C_wx Dᵀ. A direction that is known gets zeros."""
    states, size = state.cross_cov.shape
    for k in range(len(q.basis)):
        direction = q.standardize[k]
        short_assign(direction, 1.0, q.basis[k], states)
        whole = _variance(state.cov, direction)
        for j in range(k):
            add(direction, -short_dot(q.state_gain[j], direction, states), q.standardize[j], states)
        rest = _variance(state.cov, direction)
        scale = 1 / math.sqrt(rest) if rest > 1e-12 * abs(whole) + 1e-200 else 0.0
        short_assign(direction, scale, direction, states)
        for i in range(states):
            short_loop()
            q.state_gain[k, i] = short_dot(state.cov[i], direction, states)
        assign(q.map_gain[k], direction[0], state.cross_cov[0], size)
        for i in range(1, states):
            add(q.map_gain[k], direction[i], state.cross_cov[i], size)


@inlined
def visit_nodes(
    q: Quadrature,
    hooks: Hooks,
    priors: Priors,
    state: State,
    weights: Array,
    given: Array,
    hidden: Hidden,
) -> bool:
    """φᵢ and zᵢ at each node, and E[r]. Returns whether the prior means had a value at all."""
    _standardize(q, state)
    count, directions = q.nodes.shape
    hidden.residual[:] = 0.0
    for node in range(count):
        for i in range(len(state.mean)):
            short_loop()
            shift = short_dot(q.nodes[node], q.state_gain[:, i], directions)
            q.node_state[i] = state.mean[i] + shift
        find_zeta(q.zeta_from_state, q.node_state, given, q.node_zeta)
        if not find_means(hooks, priors, q.node_zeta):
            return False
        for g in range(len(priors.functions)):
            short_loop()
            first, size = priors.functions[g].first_weight, priors.functions[g].weights
            phi = q.features[node][first:]
            hidden.residual[g, g] += q.shares[node] * find_features(priors, g, q.node_zeta, phi)
            value = priors.functions[g].prior_mean + dot(phi, weights[first:], size)
            for k in range(directions):
                short_loop()
                q.moved[g, k, node] = moved = dot(phi, q.map_gain[k][first:], size)
                value += moved * q.nodes[node, k]
            q.values[g, node] = value
    return True


@inlined
def _centre(values: Array, shares: Array) -> float:
    """Take their weighted mean from the values, and return it."""
    mean = short_dot(values, shares, len(shares))
    for node in range(len(shares)):
        short_loop()
        values[node] -= mean
    return mean


@inlined
def regress(q: Quadrature, priors: Priors, hidden: Hidden) -> None:
    """E[z], E[φ] and the slope. The nodes keep what these leave unexplained."""
    count, directions = q.nodes.shape
    for g in range(len(priors.functions)):
        function, values, slope = priors.functions[g], q.values[g], hidden.slope[g]
        first, size = function.first_weight, function.weights
        phi = hidden.features[g][first:]
        assign(phi, q.shares[0], q.features[0][first:], size)
        for node in range(1, count):
            add(phi, q.shares[node], q.features[node][first:], size)
        for node in range(count):
            add(q.features[node][first:], -1.0, phi, size)
        hidden.mean[g] = _centre(values, q.shares)
        slope[:] = 0.0
        for k in range(directions):
            b = 0.0
            for node in range(count):
                short_loop()
                b += q.shares[node] * q.nodes[node, k] * values[node]
            for node in range(count):
                short_loop()
                values[node] -= b * q.nodes[node, k]
            add(slope, b - _centre(q.moved[g, k], q.shares), q.standardize[k], len(slope))


@inlined
def add_unexplained(q: Quadrature, priors: Priors, triangle: Array, residual: Array) -> None:
    """Make E[r] into the covariance of ε. No change of C_w may be pending."""
    count, directions = q.nodes.shape
    for g in range(len(priors.functions)):
        first, size = priors.functions[g].first_weight, priors.functions[g].weights
        for h in range(g + 1):
            start, width = priors.functions[h].first_weight, priors.functions[h].weights
            total = 0.0
            for i in range(first, first + size):
                row = triangle[row_start(i) + start :]
                for node in range(count):
                    phi = q.features[node]
                    if h == g:  # the triangle has half of this block
                        product = 2 * dot(row, phi[start:], i - start) + row[i - start] * phi[i]
                    else:
                        product = dot(row, phi[start:], width)
                    total += q.shares[node] * phi[i] * product
            for node in range(count):
                short_loop()
                known = short_dot(q.moved[g, :, node], q.moved[h, :, node], directions)
                total += q.shares[node] * (q.values[g, node] * q.values[h, node] - known)
            residual[g, h] += max(total, 0.0) if h == g else total


@inlined
def add_slope(state: State, hidden: Hidden, joint: Array) -> None:
    """Add slope δx to z in the covariance of [x; z], by rows and by columns, and in cov(z, w)."""
    states, size = state.cross_cov.shape
    for g in range(len(hidden.slope)):
        slope, z = hidden.slope[g], states + g
        for i in range(states):
            add(joint[z], slope[i], joint[i], len(joint))
            add(hidden.spread[g], slope[i], state.cross_cov[i], size)
        for row in range(len(joint)):
            short_loop()
            joint[row, z] += short_dot(joint[row], slope, states)
        joint[z, z] = max(joint[z, z], 0.0)

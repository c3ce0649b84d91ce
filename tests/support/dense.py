"""The paper's equations written out with full matrices. It shares no code with `rgpdkf`."""

import itertools

import numpy as np
from scipy.linalg import block_diag
from scipy.special import roots_hermitenorm
from scipy.stats import multivariate_normal


class DenseGP:
    def __init__(self, gp):
        self.gp = gp
        counts = [range(axis.points) for axis in reversed(gp.axes)]
        self.X = np.array([point[::-1] for point in itertools.product(*counts)], dtype=float)
        self.K = self.k(self.X, self.X)

    def k(self, a, b):
        squared = (((a[:, None] - b[None]) / np.array(self.gp.length_scale)) ** 2).sum(axis=2)
        return self.gp.prior_std**2 * np.exp(-squared / 2)

    def m(self, zeta):
        mean = self.gp.prior_mean
        return mean(np.array(zeta)) if callable(mean) else mean

    def scaled(self, zetas):
        lower, upper, n = np.array([(a.lower, a.upper, a.points) for a in self.gp.axes]).T
        return (np.atleast_2d(zetas) - lower) * (n - 1) / (upper - lower)

    def infer(self, zeta):
        J = np.linalg.solve(self.K, self.k(self.X, self.scaled(zeta)))[:, 0]
        return J, self.gp.prior_std**2 - J @ self.K @ J + self.gp.residual_std**2


class DenseFilter:
    """`terms(x, u, z)` gives f, ∂f/∂x and ∂f/∂z; `observe(x, u)` gives h and ∂h/∂x."""

    def __init__(self, terms, observe, gps, state, state_cov, process_cov, measurement_cov):
        self.terms, self.observe, self.Q, self.R = terms, observe, process_cov, measurement_cov
        self.gps, self.n = [DenseGP(gp) for gp in gps], len(state)
        self.C = block_diag(state_cov, *(gp.K for gp in self.gps))
        self.mean = np.concatenate([state, np.zeros(len(self.C) - self.n)])
        ends = np.cumsum([self.n, *(len(gp.K) for gp in self.gps)])
        self.blocks = [slice(*pair) for pair in itertools.pairwise(ends)]

    def infer(self, zeta):
        """The prior means, J and r of all hidden functions."""
        parts = np.split(zeta, np.cumsum([len(gp.gp.axes) for gp in self.gps])[:-1])
        rows, r = zip(
            *(gp.infer(part) for gp, part in zip(self.gps, parts, strict=True)), strict=True
        )
        means = [gp.m(part) for gp, part in zip(self.gps, parts, strict=True)]
        return np.array(means), block_diag(*rows), np.array(r)

    def step(self, u, zeta, y, learn=True, dt=1.0, independent=False):
        n, size = self.n, len(self.C)
        m, J, r = self.infer(zeta)
        z = m + J @ self.mean[n:]
        z_std = np.sqrt(np.diag(J @ self.C[n:, n:] @ J.T) + r)

        x, A, e = self.terms(self.mean[:n], u, z)
        big_A = np.block([[A, e @ J], [np.zeros((size - n, n)), np.eye(size - n)]])
        C = big_A @ self.C @ big_A.T
        C[:n, :n] += e @ np.diag(r) @ e.T
        self.finish(x, C, u, y, learn, dt, independent)
        return z, z_std

    def finish(self, x, C, u, y, learn, dt, independent):
        """Add the process noise to a prediction, and update."""
        n, size = self.n, len(self.C)
        drift = [
            learn * dt * (gp.gp.drift_std / gp.gp.prior_std) ** 2 * (gp.K - self.C[block, block])
            for gp, block in zip(self.gps, self.blocks, strict=True)
        ]
        mean = np.concatenate([x, self.mean[n:]])
        C = C + block_diag(self.Q * dt, *drift)
        if independent:
            C[:n, n:] = C[n:, :n] = 0

        seen = ~np.isnan(y)
        output, H = self.observe(x, u)
        big_H, R = np.hstack([H, np.zeros((len(H), size - n))])[seen], self.R[seen][:, seen]
        S = big_H @ C @ big_H.T + R
        self.log_likelihood = (
            multivariate_normal.logpdf(y[seen], output[seen], S) if seen.any() else 0
        )
        G = C @ big_H.T @ np.linalg.inv(S)
        if not learn:
            G[n:] = 0
        keep = np.eye(size) - G @ big_H  # Joseph's form holds for any gain, so also for Schmidt's
        self.mean = mean + G @ (y - output)[seen]
        self.C = keep @ C @ keep.T + G @ R @ G.T

    def evaluate(self, index, points):
        gp, block = self.gps[index], self.blocks[index]
        pairs = [gp.infer(point) for point in points]
        mean = [gp.m(at) + J @ self.mean[block] for at, (J, _) in zip(points, pairs, strict=True)]
        return np.array(mean), np.sqrt([J @ self.C[block, block] @ J + r for J, r in pairs])


class DenseMixture(DenseFilter):
    """With ζ = M x + ζ₀: condition the whole state on each node, append z, and mix the moments."""

    def step(self, M, nodes, u, given, y, learn=True, dt=1.0, independent=False):
        n, size = self.n, len(self.C)
        rank = np.linalg.matrix_rank
        spanning = M[[i for i in range(len(M)) if rank(M[: i + 1]) > (rank(M[:i]) if i else 0)]]
        seen = np.hstack([spanning, np.zeros((len(spanning), size - n))])
        S = seen @ self.C @ seen.T
        gain = self.C @ seen.T @ np.linalg.inv(S)
        given_node = self.C - gain @ S @ gain.T

        points, weights = roots_hermitenorm(nodes)
        first = second = 0
        for index in itertools.product(range(nodes), repeat=len(spanning)):
            mean = self.mean + gain @ np.linalg.cholesky(S) @ points[list(index)]
            m, J, r = self.infer(M @ mean[:n] + given)
            append = np.vstack([np.eye(size), np.hstack([np.zeros((len(J), n)), J])])
            mean = append @ mean + np.append(np.zeros(size), m)
            cov = append @ given_node @ append.T + np.diag(np.append(np.zeros(size), r))
            weight = np.prod(weights[list(index)] / weights.sum())
            first, second = first + weight * mean, second + weight * (cov + np.outer(mean, mean))
        cov, z = second - np.outer(first, first), first[size:]

        x, A, e = self.terms(self.mean[:n], u, z)
        F = np.hstack([block_diag(A, np.eye(size - n)), np.pad(e, ((0, size - n), (0, 0)))])
        self.finish(x, F @ cov @ F.T, u, y, learn, dt, independent)
        return z, np.sqrt(cov.diagonal()[size:])

"""The paper's equations written out with full matrices. It shares no code with `rgpdkf`."""

import itertools

import numpy as np
from scipy.linalg import block_diag


class DenseGP:
    def __init__(self, gp):
        self.gp = gp
        counts = [range(axis.points) for axis in reversed(gp.axes)]
        self.X = np.array([point[::-1] for point in itertools.product(*counts)], dtype=float)
        self.K = self.k(self.X, self.X)

    def k(self, a, b):
        squared = ((a[:, None] - b[None]) ** 2).sum(axis=2)
        return self.gp.prior_std**2 * np.exp(-squared / (2 * self.gp.length_scale**2))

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

    def step(self, u, zeta, y, learn=True, dt=1.0, independent=False):
        n, size = self.n, len(self.C)
        parts = np.split(zeta, np.cumsum([len(gp.gp.axes) for gp in self.gps])[:-1])
        rows, r = zip(
            *(gp.infer(part) for gp, part in zip(self.gps, parts, strict=True)), strict=True
        )
        J = block_diag(*rows)
        z = np.array([gp.gp.prior_mean for gp in self.gps]) + J @ self.mean[n:]
        z_std = np.sqrt(np.diag(J @ self.C[n:, n:] @ J.T) + r)

        x, A, e = self.terms(self.mean[:n], u, z)
        big_A = np.block([[A, e @ J], [np.zeros((size - n, n)), np.eye(size - n)]])
        drift = [
            learn * dt * (gp.gp.drift_std / gp.gp.prior_std) ** 2 * (gp.K - self.C[block, block])
            for gp, block in zip(self.gps, self.blocks, strict=True)
        ]
        mean = np.concatenate([x, self.mean[n:]])
        C = big_A @ self.C @ big_A.T + block_diag(self.Q * dt + e @ np.diag(r) @ e.T, *drift)
        if independent:
            C[:n, n:] = C[n:, :n] = 0

        seen = ~np.isnan(y)
        output, H = self.observe(x, u)
        big_H, R = np.hstack([H, np.zeros((len(H), size - n))])[seen], self.R[seen][:, seen]
        G = C @ big_H.T @ np.linalg.inv(big_H @ C @ big_H.T + R)
        if not learn:
            G[n:] = 0
        keep = np.eye(size) - G @ big_H  # Joseph's form holds for any gain, so also for Schmidt's
        self.mean = mean + G @ (y - output)[seen]
        self.C = keep @ C @ keep.T + G @ R @ G.T
        return z, z_std

    def evaluate(self, index, points):
        gp, block = self.gps[index], self.blocks[index]
        pairs = [gp.infer(point) for point in points]
        mean = [gp.gp.prior_mean + J @ self.mean[block] for J, _ in pairs]
        return np.array(mean), np.sqrt([J @ self.C[block, block] @ J + r for J, r in pairs])

"""Random filtering problems, for the compiled filter and its dense twin."""

from functools import partial

import numpy as np

from rgpdkf import Axis, GridGP, LinearModel
from tests.support.dense import DenseFilter

close = partial(np.testing.assert_allclose, rtol=0, atol=1e-9)
STEPS = 60


def random_gp(rng, inputs, drift, shaped_prior=False):
    """A shaped prior has a mean function, and a length scale for each axis."""
    lower = rng.normal(size=inputs)
    slopes = rng.normal(size=inputs) if shaped_prior else None
    most = {1: 9, 2: 6, 3: 5, 4: 4}[inputs]
    return GridGP(
        [Axis(low, low + rng.uniform(0.5, 3), int(rng.integers(2, most))) for low in lower],
        prior_std=rng.uniform(0.3, 3),
        length_scale=rng.uniform(0.6, 1.3, inputs if shaped_prior else None),
        residual_std=rng.uniform(0, 0.1),
        prior_mean=(lambda zeta: np.sin(slopes @ zeta)) if shaped_prior else rng.normal(),
        drift_std=drift * rng.uniform(0.01, 0.1),
    )


def points_for(rng, gps, count):
    axes = [axis for gp in gps for axis in gp.axes]
    return np.column_stack([rng.uniform(a.lower - 0.2, a.upper + 0.2, count) for a in axes])


def random_cov(rng, size, scale):
    root = rng.normal(size=(size, size))
    return scale * (root @ root.T + 0.1 * np.eye(size))


class Problem:
    def __init__(self, seed, inputs, drift=False, shaped_prior=False, states=None):
        self.rng = rng = np.random.default_rng(seed)
        n, m, p = rng.integers(1, 4), rng.integers(1, 4), rng.integers(0, 3)
        n = states or n
        self.gps = [random_gp(rng, count, drift, shaped_prior) for count in inputs]
        A = rng.normal(size=(n, n))
        self.A = 0.9 * A / np.abs(np.linalg.eigvals(A)).max()
        self.B, self.e, self.H = (rng.normal(size=s) for s in ((n, p), (n, len(inputs)), (m, n)))
        self.settings = {
            "state": rng.normal(size=n),
            "state_cov": random_cov(rng, n, 1),
            "process_cov": random_cov(rng, n, 0.01),
            "measurement_cov": random_cov(rng, m, 0.1),
        }
        ys = np.where(rng.random((STEPS, m)) < 0.2, np.nan, rng.normal(size=(STEPS, m)))
        self.rows = rng.normal(size=(STEPS, p)), points_for(rng, self.gps, STEPS), ys
        self.learn = rng.random(STEPS) < 0.6
        self.model = LinearModel(self.A, self.B, self.e, self.H)

    def dense(self, kind=DenseFilter):
        return kind(
            lambda x, u, z: (self.A @ x + self.B @ u + self.e @ z, self.A, self.e),
            lambda x, u: (self.H @ x, self.H),
            self.gps,
            **self.settings,
        )

    def compare(self, kf, dense, compare=close):
        n = dense.n
        compare(kf.state, dense.mean[:n])
        compare(kf.state_cov, dense.C[:n, :n])
        for index, (gp_map, block) in enumerate(zip(kf.maps, dense.blocks, strict=True)):
            prior = [dense.gps[index].m(point) for point in gp_map.gp.points]
            compare(gp_map.grid_mean, prior + dense.mean[block])
            compare(gp_map.grid_cov, dense.C[block, block])
            probes = points_for(self.rng, [gp_map.gp], 10)
            compare(gp_map.evaluate(probes), dense.evaluate(index, probes))

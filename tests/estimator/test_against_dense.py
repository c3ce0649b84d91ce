"""The compiled filter against a literal one, over random problems."""

from functools import partial

import mpmath
import numpy as np
import pytest

from rgpdkf import RGP, Axis, GridGP, LinearModel, NonlinearModel, PredictionEKF, RGPdKF
from tests.support.dense import DenseFilter, DenseGP
from tests.support.problems import Problem, close, points_for


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize("inputs", [[1], [2], [3], [4], [1, 2], [2, 1, 1]], ids=str)
def test_rgp_dkf(inputs, drift, seed):
    problem = Problem([seed, *inputs], inputs, drift, shaped_prior=seed % 2)
    kf, dense = RGPdKF(problem.model, problem.gps, **problem.settings), problem.dense()
    for *row, learn in zip(*problem.rows, problem.learn, strict=True):
        dt = problem.rng.uniform(0.5, 2)
        trace, (mean, std) = kf.step(*row, learn=learn, dt=dt), dense.step(*row, learn, dt)
        close(trace.hidden_mean, mean.squeeze())
        close(trace.hidden_std, std.squeeze())
        close(trace.log_likelihood, dense.log_likelihood, rtol=1e-9)
        close(trace.state, dense.mean[: dense.n])
        close(trace.state_std, np.sqrt(dense.C.diagonal()[: dense.n]))
    problem.compare(kf, dense)


@pytest.mark.parametrize("seed", range(5))
def test_pure_prediction(seed):
    problem = Problem(seed, [2])
    learner, dense = RGPdKF(problem.model, problem.gps, **problem.settings), problem.dense()
    learner.run(*problem.rows)
    for row in zip(*problem.rows, strict=True):
        dense.step(*row)
    restart = {"state": learner.state, "state_cov": learner.state_cov}
    kf = PredictionEKF(problem.model, learner.map, **problem.settings | restart)
    dense.C[: dense.n, dense.n :] = dense.C[dense.n :, : dense.n] = 0
    kf.run(*problem.rows)
    for row in zip(*problem.rows, strict=True):
        dense.step(*row, learn=False, independent=True)
    problem.compare(kf, dense)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("inputs", [[2], [1, 1]], ids=str)
@pytest.mark.parametrize("jacobians", [True, False])
def test_nonlinear_model(jacobians, inputs, seed):
    p = Problem(seed, inputs)

    def f(x, u, z):
        return p.A @ np.tanh(x) + p.B @ u + p.e @ (z + 0.3 * np.sin(np.atleast_1d(z)))

    def h(x, u):
        return p.H @ (x + 0.2 * np.sin(x)) + u.sum()

    given = {
        "df_dx": lambda x, u, z: p.A / np.cosh(x) ** 2,
        "df_dz": lambda x, u, z: p.e * (1 + 0.3 * np.cos(z)),
        "dh_dx": lambda x, u: p.H * (1 + 0.2 * np.cos(x)),
    }
    dense = DenseFilter(
        lambda *at: (f(*at), given["df_dx"](*at), given["df_dz"](*at)),
        lambda *at: (h(*at), given["dh_dx"](*at)),
        p.gps,
        **p.settings,
    )
    kf = RGPdKF(NonlinearModel(f, h, **given if jacobians else {}), p.gps, **p.settings)
    kf.run(*p.rows, p.learn)
    for row in zip(*p.rows, p.learn, strict=True):
        dense.step(*row)
    p.compare(kf, dense, close if jacobians else partial(close, atol=1e-7))


@pytest.mark.parametrize("inputs", [[2], [1, 2]], ids=str)
def test_run_is_step_to_the_bit_however_often_the_map_is_read(inputs):
    problem = Problem(1, inputs, drift=True)
    whole, stepped = (RGPdKF(problem.model, problem.gps, **problem.settings) for _ in range(2))
    trace = whole.run(*problem.rows, problem.learn)
    for k, row in enumerate(zip(*problem.rows, problem.learn, strict=True)):
        one = stepped.step(*row)
        assert stepped.maps
        for name in ("hidden_mean", "hidden_std", "innovation", "innovation_std", "state"):
            np.testing.assert_array_equal(getattr(one, name), getattr(trace, name)[k])
    np.testing.assert_array_equal(whole.joint_cov, stepped.joint_cov)


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_rgp_is_batch_regression_for_data_on_the_grid(inputs):
    rng = np.random.default_rng(inputs)
    gp = GridGP([Axis(-1, 2, 4)] * inputs, prior_std=2, length_scale=1.2, prior_mean=0.5)
    zetas, ys = rng.choice(gp.points, 40), rng.normal(size=40)
    regression = RGP(gp, measurement_std=0.3)
    regression.run(zetas, ys)

    dense, probes = DenseGP(gp), points_for(rng, [gp], 30)
    X, cross = dense.scaled(zetas), dense.k(dense.scaled(probes), dense.scaled(zetas))
    gain = cross @ np.linalg.inv(dense.k(X, X) + 0.3**2 * np.eye(40))
    batch = 0.5 + gain @ (ys - 0.5), np.sqrt(4 - (gain * cross).sum(axis=1))
    close(regression.map.evaluate(probes), batch)


def test_a_directly_measured_z_gives_the_papers_plain_rgp():
    rng = np.random.default_rng(0)
    gp = GridGP([Axis(0, 1, 5), Axis(0, 1, 3)], prior_std=2, length_scale=1.1)
    model = LinearModel(np.zeros((2, 2)), None, [0, 1], [0, 1])
    kf = RGPdKF(
        model,
        gp,
        state=[3, 4],
        state_cov=np.eye(2),
        process_cov=np.zeros((2, 2)),
        measurement_cov=0.04,
    )
    regression, dense = RGP(gp, measurement_std=0.2), DenseGP(gp)
    mean, C = np.zeros(15), dense.K
    for zeta, y in zip(rng.random((80, 2)), rng.normal(size=80), strict=True):
        J, _ = dense.infer(zeta)
        G = C @ J / (4 + J @ (C - dense.K) @ J + 0.04)
        mean, C = mean + G * (y - J @ mean), C - np.outer(G, J @ C)
        kf.step(None, zeta, y)
        regression.step(zeta, y)
    for gp_map in (kf.map, regression.map):
        close(gp_map.grid_mean, mean)
        close(gp_map.grid_cov, C)


@mpmath.workdps(50)
def test_the_papers_largest_grid_at_L_9_against_50_digits():
    gp = GridGP([Axis(0, 9, 10), Axis(0, 7, 8)], prior_std=1, length_scale=3, residual_std=0.01)
    assert np.linalg.cond(DenseGP(gp).K) > 1e15
    exact = np.vectorize(mpmath.mpf, otypes=[object])

    def k(a, b):
        return np.vectorize(mpmath.exp)(-((exact(a)[:, None] - exact(b)[None]) ** 2).sum(2) / 18)

    K = k(gp.points, gp.points)
    inverse = np.array(mpmath.inverse(mpmath.matrix(K.tolist())).tolist())

    def infer(zeta):
        column = k(zeta[None], gp.points)[0]
        J = inverse @ column
        return J, 1 - J @ column + mpmath.mpf(0.01) ** 2

    kf = RGPdKF(
        LinearModel(0.5, None, 1, 1), gp, state=0, state_cov=1, process_cov=0, measurement_cov=1e-4
    )
    x, P, cross, mean, C = 0, 1, exact(np.zeros(80)), exact(np.zeros(80)), K
    rng = np.random.default_rng(0)
    for zeta in rng.random((40, 2)) * [9, 7]:
        y = np.sin(zeta[0] / 3) * np.cos(zeta[1] / 4) + float(x) / 2
        kf.step(None, zeta, y)
        J, r = infer(zeta)
        v = C @ J
        x, P, cross = x / 2 + J @ mean, P / 4 + J @ cross + J @ v + r, cross / 2 + v
        S, innovation = P + 1e-4, y - x
        x, mean = x + P / S * innovation, mean + cross * (innovation / S)
        P, cross, C = P - P * P / S, cross * (1 - P / S), C - np.outer(cross, cross / S)
    probes = rng.uniform(-0.05, 1.05, (15, 2)) * [9, 7]
    reference = [(J @ mean, mpmath.sqrt(J @ C @ J + r)) for J, r in map(infer, probes)]
    close(kf.map.evaluate(probes), np.array(reference, dtype=float).T)

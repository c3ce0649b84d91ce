"""ζ made from the state: against a dense twin, against sampling, and on the kink."""

import numpy as np
import pytest

from benchmarks import kink
from rgpdkf import Axis, GPMap, GridGP, LinearModel, NonlinearModel, PredictionEKF, RGPdKF, Watch
from tests.support.dense import DenseMixture
from tests.support.problems import Problem, close

NODES = {1: 9, 2: 7, 3: 5, 4: 3}


def follow(problem, kf, dense, M, steps, **mode):
    """Step both, and compare what they report."""
    nodes = NODES[np.linalg.matrix_rank(M)]
    for *row, learn in list(zip(*problem.rows, problem.learn, strict=True))[:steps]:
        trace = kf.step(*row) if mode else kf.step(*row, learn)
        mean, std = dense.step(M, nodes, *row, **mode or {"learn": learn})
        close(trace.hidden_mean, mean.squeeze())
        close(trace.hidden_std, std.squeeze())
        close(trace.log_likelihood, dense.log_likelihood, rtol=1e-9)
    problem.compare(kf, dense)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("inputs", "states"),
    [([1], 1), ([1], 3), ([2], 1), ([2], 3), ([3], 3), ([4], 4), ([1, 2], 2), ([1, 1, 1], 1)],
    ids=str,
)
def test_it_is_the_mixture_over_the_nodes(inputs, states, seed):
    problem = Problem([seed, *inputs], inputs, drift=seed, shaped_prior=seed, states=states)
    M = 0.4 * problem.rng.normal(size=(sum(inputs), states))
    kf = RGPdKF(problem.model, problem.gps, **problem.settings, zeta_from_state=M)
    follow(problem, kf, problem.dense(DenseMixture), M, steps=12)


def test_an_input_may_be_given_beside_one_from_the_state():
    problem, M = Problem(0, [2], states=2), np.array([[0, 0], [0, 0.5]])
    kf = RGPdKF(problem.model, problem.gps, **problem.settings, zeta_from_state=M)
    follow(problem, kf, problem.dense(DenseMixture), M, steps=30)


def test_pure_prediction():
    problem, M = Problem(3, [1], states=2), np.array([[0.3, 0.5]])
    kf = PredictionEKF(problem.model, problem.gps, **problem.settings, zeta_from_state=M)
    follow(problem, kf, problem.dense(DenseMixture), M, 30, learn=False, independent=True)


def test_a_nonlinear_model():
    p, M = Problem(2, [2], states=2), np.array([[0.5, 0], [0.2, 0.4]])
    model = NonlinearModel(
        lambda x, u, z: p.A @ np.tanh(x) + p.e[:, 0] * np.sin(z),
        lambda x, u: p.H @ np.sin(x),
        df_dx=lambda x, u, z: p.A / np.cosh(x) ** 2,
        df_dz=lambda x, u, z: p.e * np.cos(z),
        dh_dx=lambda x, u: p.H * np.cos(x),
    )
    dense = DenseMixture(
        lambda x, u, z: (model.f(x, u, z[0]), model.df_dx(x, u, z), model.df_dz(x, u, z)),
        lambda x, u: (model.h(x, u), model.dh_dx(x, u)),
        p.gps,
        **p.settings,
    )
    follow(p, RGPdKF(model, p.gps, **p.settings, zeta_from_state=M), dense, M, steps=20)


@pytest.mark.parametrize("inputs", [1, 2, 3, 4])
def test_a_prediction_has_the_moments_of_samples(inputs):
    """No nodes here: states and maps are drawn, and pushed through the model."""
    rng, eye, count = np.random.default_rng(inputs), np.eye(inputs), 100_000
    gp = GridGP([Axis(-1, 1, 3)] * inputs, prior_std=1, length_scale=1.2, residual_std=0.1)
    model = LinearModel(0.5 * eye, None, eye[0], eye)
    noise = {"state_cov": 0.2, "process_cov": 0.15, "measurement_cov": 0.5}
    kf = RGPdKF(model, gp, state=np.zeros(inputs), **noise, zeta_from_state=eye)
    kf.run(None, None, rng.normal(size=(8, inputs)))

    draws = rng.multivariate_normal(np.append(kf.state, kf.map.weights), kf.joint_cov, count)
    x, weights = draws[:, :inputs], draws[:, inputs:]
    features = gp.features(x)
    white = np.sqrt(1 - (features**2).sum(axis=1) + 0.1**2) * rng.normal(size=count)
    z = (features * weights).sum(axis=1) + white
    pushed = 0.5 * x + np.outer(z, eye[0]) + np.sqrt(0.15) * rng.normal(size=x.shape)
    expected = np.cov(np.hstack([pushed, weights]).T)[:inputs]

    trace = kf.step(None, None, np.full(inputs, np.nan))
    close([trace.hidden_mean, trace.hidden_std], [z.mean(), z.std()], atol=0.01)
    close(kf.joint_cov[:inputs], expected, atol=0.012 if inputs < 4 else 0.02)  # of three nodes


def test_a_state_that_is_known_gives_the_plain_filter():
    problem, M = Problem(0, [2], states=2), np.array([[1.0, 0], [1, 1]])
    model = LinearModel(problem.A, problem.B, np.zeros(2), problem.H)  # z moves nothing
    known = problem.settings | {"state_cov": 0, "process_cov": 0}
    matched = RGPdKF(model, problem.gps, **known, zeta_from_state=M)
    plain = RGPdKF(model, problem.gps, **known)
    for u, zeta, y in zip(*problem.rows, strict=True):
        expected, trace = plain.step(u, zeta + M @ plain.state, y), matched.step(u, zeta, y)
        close([trace.hidden_mean, trace.hidden_std], [expected.hidden_mean, expected.hidden_std])


def test_run_is_step_to_the_bit_however_often_the_map_is_read():
    ys = kink.simulate(0.08, seed=0, steps=50)
    whole, stepped = (kink.build(0.08, **kink.SETTINGS) for _ in range(2))
    trace = whole.run(None, None, ys)
    for y, expected in zip(ys, trace.log_likelihood, strict=True):
        assert stepped.step(None, None, y).log_likelihood == expected
        assert stepped.map
    np.testing.assert_array_equal(whole.joint_cov, stepped.joint_cov)


def test_the_covariance_stays_one_where_zeta_is_vague_beside_the_length_scale():
    kf = kink.build(8.0, process_var=1e-6, length_scale=0.2, prior_std=3.0)
    kf.run(None, None, kink.simulate(8.0, seed=0, steps=20_000))
    assert np.linalg.eigvalsh(kf.joint_cov)[0] > 0


def test_a_watch_sees_an_offset_at_its_true_size():
    """The map's slope feeds the state's error back, which would otherwise scale the estimate."""
    gp = GridGP([Axis(-9, 9, 3)], prior_std=1, length_scale=3, prior_mean=lambda x: -0.5 * x[0])
    known = GPMap(gp, np.zeros(3), np.zeros((3, 3)))
    noise = {"state_cov": 1e-4, "process_cov": 1e-6, "measurement_cov": 1e-4}
    model = LinearModel(0.9, None, 1, 1)
    kf = RGPdKF(model, known, state=0, **noise, zeta_from_state=1, watch=Watch(100))
    settled = 0.02 / (1 - 0.9 + 0.5)  # of x⁺ = 0.9 x - 0.5 x + 0.02
    trace = kf.run(None, None, np.full(2000, settled), learn=False)
    assert (trace.recent_mean - trace.hidden_mean)[-1] == pytest.approx(0.02, rel=1e-3)


def test_five_inputs_from_the_state_are_refused():
    problem = Problem(0, [1, 4], states=5)
    with pytest.raises(ValueError, match="5 independent inputs from the state, and the limit is 4"):
        RGPdKF(problem.model, problem.gps, **problem.settings, zeta_from_state=np.eye(5))


def test_on_the_noisiest_kink_it_is_as_good_as_rgpssm():
    assert (kink.scores(kink.matched, 0.8, seeds=20).mean(axis=0) <= kink.RGPSSM[0.8]).all()
    assert kink.scores(kink.taken_as_exact, 0.8, seeds=2)[:, 1].min() > 20

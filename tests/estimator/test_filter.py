"""What the filter promises beyond its equations."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest

from benchmarks import long_run
from rgpdkf import RGP, Axis, GPMap, GridGP, LinearModel, NonlinearModel, RGPdKF

AXES = [Axis(0, 1, 5), Axis(0, 1, 3)]
LINEAR = LinearModel([[0.9, 0.1], [0, 0.8]], [0, 1], [0, 0.5], [1, 0])
NONLINEAR = NonlinearModel(
    lambda x, u, z: LINEAR.A @ x + LINEAR.B @ u + LINEAR.e[:, 0] * z, lambda x, u: x[0]
)


def build(model=LINEAR, gp=None, **changes):
    gp = gp or GridGP(AXES, prior_std=1, length_scale=1.4, residual_std=0.01, drift_std=1e-3)
    settings = {"state": [0, 0], "state_cov": np.eye(2), "process_cov": 1e-6 * np.eye(2)}
    return RGPdKF(model, gp, **settings | {"measurement_cov": 1e-4} | changes)


def plant(steps, seed=0):
    rng, x, states = np.random.default_rng(seed), np.zeros(2), []
    us, zetas = rng.normal(size=steps), rng.random((steps, 2))
    for u, zeta in zip(us, zetas, strict=True):
        x = LINEAR.A @ x + [0, u + 0.5 * np.sin(2 * zeta[0]) * zeta[1]]
        states.append(x)
    states = np.array(states)
    return (us, zetas, states[:, 0] + 0.01 * rng.normal(size=steps)), states


def everything(kf):
    return np.concatenate([kf.state, kf.map.weights, kf.joint_cov.ravel()]).tobytes()


def test_learning_off_keeps_every_bit_of_the_map_and_tracks_the_state():
    kf, (rows, states) = build(), plant(2000)
    kf.run(*(part[:20] for part in rows))
    before = kf.map
    trace = kf.run(*(part[20:] for part in rows), learn=False)
    assert kf.map.weights.tobytes() == before.weights.tobytes()
    assert kf.map.weight_cov.tobytes() == before.weight_cov.tobytes()
    error = trace.state - states[20:]
    assert error[:, 0].std() < 0.01 < states[:, 0].std() / 10
    assert np.mean(np.abs(error) < 2 * trace.state_std) > 0.9


@pytest.mark.parametrize("name", long_run.SCENARIOS)
def test_the_covariance_stays_one(name):
    outcome = long_run.run(long_run.SCENARIOS[name], 500_000)
    assert outcome.symmetric
    assert outcome.smallest_eigenvalue > 0
    assert outcome.widest_band <= 1 + 1e-12
    assert outcome.error < 0.01


def test_drift_adds_its_variance_where_the_map_is_known_and_stops_at_the_prior():
    gp = GridGP(AXES, prior_std=2, length_scale=1.4, drift_std=0.01)
    regression, probes = RGP(gp, measurement_std=1e-4), [[0.5, 0.5], [0.9, 0.1]]
    regression.step([0.5, 0.5], 1.0)
    regression.run(np.zeros((100, 2)), np.full(100, np.nan))
    assert regression.map.evaluate(probes)[1][0] == pytest.approx(0.01 * 10, rel=0.01)
    regression.run(np.zeros((100, 2)), np.full(100, np.nan), dt=1e4)
    mean, std = regression.map.evaluate(probes)
    np.testing.assert_allclose(std, 2)
    assert mean[0] == pytest.approx(1)


def test_a_stored_map_goes_on_exactly():
    kf, (rows, _) = build(), plant(200)
    kf.run(*rows)
    stored = GPMap(kf.map.gp, kf.map.weights.tolist(), kf.map.weight_cov.tolist())
    resumed = build(gp=stored)
    kf.reset_state([0, 0], np.eye(2))
    for each in (kf, resumed):
        each.run(*rows)
    assert everything(resumed) == everything(kf)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda kf: pickle.loads(pickle.dumps(kf))])
def test_a_copy_goes_on_by_itself(duplicate):
    kf, (rows, _) = build(), plant(20)
    kf.run(*rows)
    twin = duplicate(kf)
    twin.run(*rows)
    assert everything(twin) != everything(kf)
    kf.run(*rows)
    assert everything(twin) == everything(kf)


@pytest.mark.parametrize("model", [LINEAR, NONLINEAR], ids=["linear", "nonlinear"])
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda kf: kf.step(np.nan, [0, 0], 1), "u must be finite"),
        (lambda kf: kf.step(0, [0, np.nan], 1), r"zeta must be finite.*\[1\]"),
        (lambda kf: kf.step(0, [0, np.inf], 1), "zeta must be finite"),
        (lambda kf: kf.step(0, [0, 0], np.inf), "y must be finite"),
        (lambda kf: kf.step(0, [0], 1), r"zeta must have shape \(2,\), not \(1,\)"),
        (lambda kf: kf.step(0, [0, 0], [1, 2]), r"y must have shape \(1,\)"),
        (lambda kf: kf.step(np.ones((2, 2)), [0, 0], 1), "u must have shape"),
        (lambda kf: kf.step(0, ["a", 0], 1), "zeta must be an array of numbers"),
        (lambda kf: kf.step(0, [0, 0], 1, dt=0), "dt must be positive"),
        (lambda kf: kf.run([0, np.nan], np.ones((2, 2)), [1, 1]), r"us must be finite.*\[1, 0\]"),
        (lambda kf: kf.run([0, 0], np.ones((2, 2)), [1]), "have 2, 2 and 1 rows"),
        (lambda kf: kf.run([0, 0], np.ones((2, 3)), [1, 1]), r"zetas must have shape \(n, 2\)"),
        (lambda kf: kf.run([0, 0], np.ones((2, 2)), [1, 1], [True] * 3), "learn must be one flag"),
        (lambda kf: kf.run([0, 1.7e308, 1.7e308], np.ones((3, 2)), [1, 1, 1]), "finite"),
        (lambda kf: kf.reset_state([1, 1], -np.eye(2)), "positive semidefinite"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bad_input_is_named_and_changes_nothing(model, call, message):
    kf, untouched, (rows, _) = build(model), build(model), plant(10)
    for each in (kf, untouched):
        each.run(*rows)
    with pytest.raises(ValueError, match=message):
        call(kf)
    for each in (kf, untouched):
        each.run(*rows)
    assert everything(kf) == everything(untouched)


@pytest.mark.parametrize(
    ("f", "h", "message"),
    [
        (lambda x, u, z: x[:1], lambda x, u: x[0], r"result of f must have shape \(2,\)"),
        (lambda x, u, z: x, lambda x, u: x, r"result of h must have shape \(1,\)"),
        (lambda x, u, z: x, lambda x, u: np.nan, "result of h must be finite"),
        (lambda x, u, z: [x[0], np.nan], lambda x, u: 0.0, "not finite"),
    ],
)
def test_a_faulty_model_is_named(f, h, message):
    kf = build(NonlinearModel(f, h))
    before = everything(kf)
    with pytest.raises(ValueError, match=message):
        kf.step(0, [0, 0], 1)
    assert everything(kf) == before


def test_a_covariance_may_be_one_variance_or_a_diagonal():
    full, short = build(state_cov=np.diag([1, 2])), build(state_cov=[1, 2], process_cov=1e-6)
    for kf in (full, short):
        kf.run(*plant(20)[0])
    assert everything(short) == everything(full)


@pytest.mark.parametrize("stepwise", [False, True])
def test_one_variance_serves_as_many_outputs_as_a_nonlinear_model_has(stepwise):
    model, ((us, zetas, _), ys) = NonlinearModel(NONLINEAR.f, lambda x, u: x), plant(20)
    full, short = build(model, measurement_cov=1e-4 * np.eye(2)), build(model)
    np.testing.assert_array_equal(short.free_run(us, zetas).output, full.free_run(us, zetas).output)
    with pytest.raises(ValueError, match=r"result of h must have shape \(3,\)"):
        short.step(0, [0, 0], [1, 2, 3])
    full.run(us, zetas, ys)
    if stepwise:
        for row in zip(us, zetas, ys, strict=True):
            short.step(*row)
    else:
        short.run(us, zetas, ys)
    assert everything(short) == everything(full)


def test_a_measurement_without_any_uncertainty_is_refused():
    zero = np.zeros((2, 2))
    with pytest.raises(ValueError, match="singular"):
        build(state_cov=zero, process_cov=zero, measurement_cov=0).step(0, [0, 0], 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Axis(1, 1, 5), "lower < upper"),
        (lambda: Axis(0, np.inf, 5), "finite bounds"),
        (lambda: Axis(0, 1, 2.5), "whole number"),
        (lambda: GridGP([], prior_std=1, length_scale=1), "at least one Axis"),
        (lambda: GridGP(AXES, prior_std=np.nan, length_scale=1), "prior_std"),
        (lambda: GridGP(AXES, prior_std=1, length_scale=1, drift_std=-1), "drift_std"),
        (lambda: GridGP([Axis(0, 1, 1000)] * 4, prior_std=1, length_scale=1), "limit of 10,000"),
        (lambda: LinearModel(np.ones((2, 3)), None, [0, 1], [1, 0]), "A must have shape"),
        (lambda: LinearModel(np.eye(2), None, [0, 1, 2], [1, 0]), "e must have shape"),
        (lambda: build(LinearModel(np.eye(2), None, np.eye(2), [1, 0])), "a column for each"),
        (lambda: GridGP(AXES, prior_std=1, length_scale=[1, 1, 1]), "each of the 2 axes"),
        (lambda: GridGP(AXES, prior_std=1, length_scale=[1, 0]), "length_scale must be positive"),
        (lambda: GridGP(AXES, prior_std=[1, 1], length_scale=1), "prior_std must be a number"),
        (lambda: GridGP(AXES, prior_std=1, length_scale=1, prior_mean=[0, 1]), "or a function"),
        (lambda: build(state_cov=[1, 1, 1]), r"\(2,\) for a diagonal"),
        (lambda: build(state_cov=-1), "semidefinite"),
        (lambda: build(zeta_from_state=[0, 1]), r"zeta_from_state must have shape \(2, 2\)"),
        (lambda: build(zeta_from_state=[[0, np.nan], [0, 0]]), "zeta_from_state must be finite"),
        (lambda: build().run([0], None, [1]), "only in a filter with zeta_from_state"),
        (lambda: build(state=[0]), r"state must have shape \(2,\)"),
        (lambda: build(process_cov=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: build(process_cov=[[1, 0], [0, -1e-20]]), "semidefinite"),
        (lambda: build(measurement_cov=np.eye(2)), "measurement_cov must have shape"),
        (lambda: GPMap(build().map.gp, np.zeros(15), 2 * np.eye(15)), "exceed the prior"),
        (lambda: build().map.evaluate([0.5, 0.5]), r"points must have shape \(n, 2\)"),
    ],
)
def test_a_wrong_setting_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_advice_for_an_ill_conditioned_grid_works():
    with pytest.raises(ValueError, match="too long for an axis of 30 points") as refusal:
        GridGP([Axis(0, 1, 30)], prior_std=1, length_scale=8)
    advised = float(str(refusal.value).split("Use length_scale ")[1].split()[0])
    assert advised > 2
    regression = RGP(
        GridGP([Axis(0, 1, 30)], prior_std=1, length_scale=advised), measurement_std=1e-3
    )
    along = np.linspace(0, 1, 200)
    regression.run(along, np.sin(6 * along))
    np.testing.assert_allclose(regression.map.evaluate(along)[0], np.sin(6 * along), atol=1e-3)


def test_far_from_the_grid_the_map_is_the_prior():
    kf, (rows, _) = build(), plant(100)
    kf.run(*rows)
    mean, std = kf.map.evaluate([[50, 0.5], [0.5, -1e300]])
    np.testing.assert_allclose([mean, std], [[0, 0], [np.hypot(1, 0.01)] * 2])


def test_steps_leave_nothing_behind():
    kf, (rows, _) = build(), plant(3000)
    listed = list(zip(*rows, strict=True))
    tracemalloc.start()
    for row in listed:
        kf.step(*row)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < len(listed)

"""The likelihood, the free run, and settings chosen by either."""

from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from benchmarks import kink
from rgpdkf import RGP, Axis, GridGP, LinearModel, NonlinearModel, RGPdKF, fit
from tests.support.dense import DenseGP
from tests.support.problems import Problem, close

RNG = np.random.default_rng(0)
US, ZETAS = RNG.normal(size=3000), np.sin(np.arange(3000) / 40)
PUSHES = -0.5 * US + 0.3 * np.sin(2 * ZETAS) + RNG.normal(0, 0.03, 3000)
YS = lfilter([1], [1, -0.8], PUSHES) + RNG.normal(0, 0.1, 3000)
START = {"pole": 0.5, "gain": 0.0, "process_std": 0.1, "measurement_std": 0.03}


def build(pole=0.8, gain=-0.5, process_std=0.03, measurement_std=0.1, length_scale=2.0):
    return RGPdKF(
        LinearModel(pole, gain, 1, 1),
        GridGP([Axis(-1, 1, 7)], prior_std=0.5, length_scale=length_scale),
        state=0,
        state_cov=0,
        process_cov=process_std**2,
        measurement_cov=measurement_std**2,
    )


def test_the_log_likelihood_sums_to_a_batch_gps():
    gp = GridGP([Axis(0, 1, 6)], prior_std=2, length_scale=1.2, prior_mean=0.5)
    zetas, ys, dense = np.resize(gp.points, (25, 1)), YS[:25], DenseGP(gp)
    cov = dense.k(dense.scaled(zetas), dense.scaled(zetas)) + 0.3**2 * np.eye(25)
    trace = RGP(gp, measurement_std=0.3).run(zetas, ys)
    close(trace.log_likelihood.sum(), multivariate_normal.logpdf(ys, np.full(25, 0.5), cov))


@pytest.mark.parametrize("linear", [True, False])
@pytest.mark.parametrize("inputs", [[2], [1, 2]], ids=str)
def test_a_free_run_is_the_model_with_the_maps_means_and_changes_nothing(inputs, linear):
    p = Problem(4, inputs, shaped_prior=True, states=2)
    M, (us, zetas, _) = 0.2 * p.rng.normal(size=(sum(inputs), 2)), p.rows
    same = NonlinearModel(
        lambda x, u, z: p.A @ x + p.B @ u + p.e @ np.atleast_1d(z), lambda x, u: p.H @ x
    )
    kf, untouched = (
        RGPdKF(p.model if linear else same, p.gps, **p.settings, zeta_from_state=M)
        for _ in range(2)
    )
    for each in (kf, untouched):
        each.run(*p.rows)
    x, run = np.array([1.0, -1.0]), kf.free_run(us[:20], zetas[:20], state=[1, -1])
    for k in range(20):
        parts = np.split(M @ x + zetas[k], np.cumsum(inputs)[:-1])
        z = np.array([m.evaluate([at])[0][0] for m, at in zip(kf.maps, parts, strict=True)])
        x = p.A @ x + p.B @ us[k] + p.e @ z
        close(np.hstack([part[k] for part in run]), np.hstack([z, x, p.H @ x]))
    np.testing.assert_array_equal(kf.run(*p.rows).state, untouched.run(*p.rows).state)


def test_a_free_run_without_inputs_needs_its_length_and_starts_from_the_filters_state():
    kf = kink.build(0.008, **kink.SETTINGS)
    kf.run(None, None, kink.simulate(0.008, seed=0))
    run = kf.free_run(None, steps=3)
    close(run.hidden, kf.map.evaluate(np.append(kf.state, run.state[:2]))[0])
    with pytest.raises(ValueError, match="needs us, zetas or steps"):
        kf.free_run(None)
    with pytest.raises(ValueError, match="have 2 and 3 rows"):
        build().free_run([0, 0], [0, 0, 0])


def test_a_free_run_that_overflows_says_so():
    with pytest.raises(ValueError, match="unstable with this map"):
        build(pole=2.0).free_run(US, ZETAS)


def test_the_likelihood_finds_noise_levels_and_parameters():
    result = fit(build, START, US, ZETAS, YS)
    assert result.converged
    truth = {"pole": 0.8, "gain": -0.5, "process_std": 0.03, "measurement_std": 0.1}
    assert result.settings == pytest.approx(truth, rel=0.1)
    again = build(**result.settings)
    assert result.score == pytest.approx(-again.run(US, ZETAS, YS).log_likelihood.mean())
    np.testing.assert_array_equal(result.filter.map.weights, again.map.weights)


def test_the_free_run_finds_parameters_despite_gaps():
    ys = np.where(np.arange(3000) % 3, YS, np.nan)
    result = fit(build, {"pole": 0.5, "gain": -0.1}, US, ZETAS, ys, by="free_run")
    assert result.settings == pytest.approx({"pole": 0.8, "gain": -0.5}, rel=0.02)
    noise = np.hypot(0.1, 0.03 / np.sqrt(1 - 0.8**2))
    assert result.score == pytest.approx(noise / YS.std(), rel=0.1)


@pytest.mark.parametrize(
    ("start", "bounds", "expected"),
    [
        (0.5, (0.1, 0.7), 0.7),
        (0.9, (0.85, np.inf), 0.85),
        (0.9, (0, 0.9), 0.8),
        (-0.5, (-1, 1), 0.8),
    ],
)
def test_bounds_hold_and_do_not_trap(start, bounds, expected):
    tried = []

    def noting(pole):
        tried.append(pole)
        return build(pole)

    result = fit(noting, {"pole": start}, US, ZETAS, YS, bounds={"pole": bounds})
    assert result.settings["pole"] == pytest.approx(expected, abs=0.01)
    assert bounds[0] <= min(tried) < max(tried) <= bounds[1]


def test_the_search_passes_over_settings_that_are_refused():
    with pytest.raises(ValueError, match="too long"):
        build(length_scale=12.0)
    result = fit(build, {"length_scale": 6.0}, US, ZETAS, YS)
    assert result.converged
    assert result.settings["length_scale"] < 6


def test_a_search_that_is_cut_short_says_so():
    result = fit(build, START, US, ZETAS, YS, evaluations=12)
    assert not result.converged
    assert result.score < -build(**START).run(US, ZETAS, YS).log_likelihood.mean()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": {}}, "at least one setting"),
        ({"start": {"pole": [1, 2]}}, "start of pole must be one finite number"),
        ({"start": {"length_scale": 50}}, "too long"),
        ({"bounds": {"pol": (0, 1)}}, r"bounds names \['pol'\]"),
        ({"bounds": {"pole": (0.6, 1)}}, "its start 0.5 between them"),
        ({"by": "eye"}, '"likelihood" or "free_run"'),
        ({"ys": YS * np.nan}, "no measured value"),
        ({"ys": YS[1:]}, "a row for each step"),
        ({"evaluations": 0}, "at least 1"),
    ],
)
def test_a_wrong_argument_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        fit(build, **{"start": START, "us": US, "zetas": ZETAS, "ys": YS} | changes)


def test_a_filter_that_is_handed_in_twice_is_refused():
    with pytest.raises(TypeError, match="a new RGPdKF each time"):
        fit(partial(lambda kf, pole: kf, build()), {"pole": 0.5}, US, ZETAS, YS)


def test_on_the_least_noisy_kink_a_fit_gets_under_rgpssm():
    fitted, given = (kink.scores(how, 0.008, seeds=3)[:, 0] for how in (kink.fitted, kink.matched))
    assert fitted.mean() < kink.RGPSSM[0.008][0] < given.mean()

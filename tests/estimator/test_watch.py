"""The short-memory estimate, and σ_r learned from it."""

import numpy as np
import pytest

from rgpdkf import Axis, GridGP, LinearModel, RGPdKF, Watch

STEPS = 20_000
ZETAS = np.abs(np.arange(STEPS) / 2500 % 2 - 1)  # four sweeps, there and back


def measured(hidden):
    states = np.zeros(len(hidden) + 1)
    for k, value in enumerate(hidden):
        states[k + 1] = 0.9 * states[k] + 0.1 * value
    return states[1:] + np.random.default_rng(0).normal(0, 0.01, len(hidden))


def make(watch, residual_std=0.05, **more):
    gp = GridGP([Axis(0, 1, 5)], prior_std=1, length_scale=1.5, residual_std=residual_std, **more)
    settings = {"state": 0, "state_cov": 1, "process_cov": 1e-7, "measurement_cov": 1e-4}
    return RGPdKF(LinearModel(0.9, None, 0.1, 1), gp, **settings, watch=watch)


def test_watching_changes_no_bit_of_the_result():
    plain, watched, ys = make(None), make(Watch(50)), measured(np.sin(3 * ZETAS))
    first, second = plain.run(None, ZETAS, ys), watched.run(None, ZETAS, ys)
    assert first.hidden_std.tobytes() == second.hidden_std.tobytes()
    assert plain.joint_cov.tobytes() == watched.joint_cov.tobytes()
    assert plain.map.weights.tobytes() == watched.map.weights.tobytes()
    with pytest.raises(ValueError, match="give it a `watch`"):
        first.recent_mean  # noqa: B018


def test_the_recent_estimate_follows_a_change_that_a_frozen_map_does_not():
    hidden, kf = np.sin(3 * ZETAS) - 0.2 * (np.arange(STEPS) > 15_000), make(Watch(50))
    trace = kf.run(None, ZETAS, measured(hidden), learn=np.arange(STEPS) < 10_000)
    error = (trace.recent_mean - hidden)[15_500:]
    assert abs(error.mean()) < 0.002
    assert error.std() < 2 * trace.recent_std[-1] < 0.02
    assert np.mean((trace.hidden_mean - hidden)[15_500:]) == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize("start", [0.001, 0.5])
@pytest.mark.parametrize("ripple", [0.03, 0.1])
def test_the_residual_is_learned_from_any_start(ripple, start):
    hidden = np.sin(3 * ZETAS) + ripple * np.sin(45 * ZETAS)  # too fine for the grid
    kf = make(Watch(20, learn_residual=True), start)
    kf.run(None, ZETAS, measured(hidden))
    mean, std = kf.map.evaluate(ZETAS)
    assert np.mean(np.abs(mean - hidden) < 2 * std) > 0.9
    learned = kf.map.gp.residual_std
    kf.run(None, ZETAS, measured(hidden + 1), learn=False)
    assert kf.map.gp.residual_std == learned


def test_the_residual_shrinks_where_the_grid_can_follow():
    kf = make(Watch(20, learn_residual=True))
    kf.run(None, ZETAS, measured(np.sin(3 * ZETAS)))
    assert kf.map.gp.residual_std < 0.02


def test_errors_that_the_map_fits_away_at_each_rest_still_count():
    """Each rest has an offset that ζ does not explain. A map that may drift fits it at once."""
    zetas, offsets = np.repeat([0, 0.5, 1] * 6, 1000), np.repeat([0.1, -0.1] * 9, 1000)
    kf = make(Watch(20, learn_residual=True), drift_std=1e-3)
    trace = kf.run(None, zetas, measured(offsets))
    assert 2 * np.std(trace.recent_mean - trace.hidden_mean) < kf.map.gp.residual_std < 0.3

import numpy as np
import pytest
from scipy.optimize import minimize

from rgpdkf import RGP, Axis, GridGP, monotonic

GP = GridGP([Axis(0, 1, 6), Axis(0, 1, 4)], prior_std=1, length_scale=1.2, residual_std=0.01)


def learned(function, upto=0.5):
    points, regression = (
        np.random.default_rng(0).random((200, 2)) * upto,
        RGP(GP, measurement_std=0.01),
    )
    regression.run(points, function(*points.T))
    return regression.map


def rising(x, y):
    return 2 * x - y + 1


def falls(gp_map):
    grid = gp_map.grid_mean.reshape(6, 4, order="F")
    return max(-np.diff(grid, axis=0).min(), np.diff(grid, axis=1).max())


def test_the_map_stops_falling_back_to_the_prior_and_keeps_its_band():
    plain = learned(rising)
    held = monotonic(plain, ["increasing", "decreasing"])
    assert falls(held) < 0.01 < 0.3 < falls(plain)
    before, after = (
        np.sqrt(np.mean((m.grid_mean - rising(*GP.points.T)) ** 2)) for m in (plain, held)
    )
    assert after < 0.75 * before
    again = monotonic(monotonic(held, ["increasing", "decreasing"]), ["increasing", "decreasing"])
    assert again.evaluate(GP.points)[1].tolist() == plain.evaluate(GP.points)[1].tolist()


def test_it_is_the_most_probable_map_under_soft_pseudo_measurements():
    plain = learned(rising)
    root = np.linalg.cholesky(plain.grid_cov + 1e-14 * np.eye(24))

    def cost(whitened):
        rises = np.diff((plain.grid_mean + root @ whitened).reshape(6, 4, order="F"), axis=0)
        return whitened @ whitened + np.sum(np.minimum(rises * 1.2 / 0.01, 0) ** 2)

    expected = plain.grid_mean + root @ minimize(cost, np.zeros(24), jac="3-point").x
    np.testing.assert_allclose(
        monotonic(plain, ["increasing", None]).grid_mean, expected, atol=1e-4
    )


def test_data_that_contradict_it_stay_inside_the_band():
    plain = learned(rising, upto=1)
    mean, std = monotonic(plain, ["decreasing", None]).evaluate(GP.points)
    assert np.max(np.abs(mean - plain.grid_mean) / std) == pytest.approx(2)


def test_without_directions_the_map_is_the_same_and_wrong_ones_are_refused():
    plain = learned(rising)
    assert monotonic(plain, [None, None]) is plain
    for wrong in ("increasing", ["increasing"], ["up", None]):
        with pytest.raises(ValueError, match="direction"):
            monotonic(plain, wrong)


def test_a_mesh_is_evaluated_like_its_points():
    values, gp_map = [[-0.2, 0.3, 0.9], [0.1, 1.4]], learned(rising)
    points = np.stack(np.meshgrid(*values, indexing="ij"), -1).reshape(-1, 2)
    np.testing.assert_allclose(
        np.reshape(gp_map.evaluate_mesh(values), (2, -1)), gp_map.evaluate(points), atol=1e-12
    )

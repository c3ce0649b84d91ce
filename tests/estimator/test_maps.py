"""What a map offers beyond its values: slopes, a mesh, a check of its prior, and a file."""

from dataclasses import replace

import numpy as np
import pytest

from rgpdkf import RGP, Axis, GPMap, GridGP, monotonic
from tests.support.dense import DenseGP
from tests.support.problems import close, points_for

PLAIN = GridGP(
    [Axis(-1, 2, 6), Axis(10, 30, 4)],
    prior_std=2.0,
    length_scale=1.3,
    residual_std=0.02,
    prior_mean=0.5,
    drift_std=1e-3,
)
SHAPED = replace(PLAIN, length_scale=[1.6, 0.9], prior_mean=lambda at: at[0] ** 2 * at[1] / 20)
BOTH = pytest.mark.parametrize("gp", [PLAIN, SHAPED], ids=["plain", "shaped"])


def learned(gp):
    rng, regression = np.random.default_rng(0), RGP(gp, measurement_std=0.1)
    regression.run(points_for(rng, [gp], 30), rng.normal(size=30))
    return regression.map


def test_floats_stay_floats():
    assert (type(PLAIN.length_scale), type(PLAIN.prior_mean)) == (float, float)
    assert (PLAIN.length_scales, SHAPED.length_scale) == ((1.3, 1.3), (1.6, 0.9))
    assert len({SHAPED, replace(SHAPED, length_scale=np.array([1.6, 0.9]))}) == 1


@BOTH
def test_the_gradient_is_that_of_the_dense_posterior(gp):
    gp_map, dense = learned(gp), DenseGP(gp)
    points = points_for(np.random.default_rng(1), [gp], 8)
    for at, slopes, stds in zip(points, *gp_map.gradient(points), strict=True):
        for axis, slope, std, unit in zip(gp.axes, slopes, stds, np.eye(2), strict=True):
            step = 1e-3 * axis.spacing
            pair, signs = np.array([at + step * unit, at - step * unit]), np.array([0.5, -0.5])
            J, scaled = np.array([dense.infer(each)[0] for each in pair]), dense.scaled(pair)
            cov = dense.k(scaled, scaled) + J @ (gp_map.grid_cov - dense.K) @ J.T
            assert slope == pytest.approx(signs @ gp_map.evaluate(pair)[0] / step, abs=1e-5)
            assert std == pytest.approx(np.sqrt(signs @ cov @ signs) / step, rel=1e-4)


def test_far_from_the_grid_the_gradient_is_the_priors():
    mean, std = learned(PLAIN).gradient([[1e300, 20]])
    close([mean[0], std[0]], [[0, 0], [2 / (1.3 * 0.6), 2 / (1.3 * 20 / 3)]])


@BOTH
def test_a_mesh_is_evaluate_at_every_combination(gp):
    gp_map, first, second = learned(gp), [-2, 0.3, 1], [12, 29]
    expected = gp_map.evaluate([(a, b) for a in first for b in second])
    close(gp_map.evaluate_mesh([first, second]), np.reshape(expected, (2, 3, 2)))


def test_monotonicity_counts_the_slope_of_the_prior_mean():
    gp = GridGP([Axis(0, 1, 6)], prior_std=1, length_scale=1.5, prior_mean=lambda at: -at[0])
    close(monotonic(GPMap(gp), ["decreasing"]).grid_mean, -gp.points[:, 0])
    assert np.diff(monotonic(GPMap(gp), ["increasing"]).grid_mean).min() > -1e-3


def test_surprise_is_one_for_functions_from_the_prior():
    rng, gp, squares = np.random.default_rng(0), replace(PLAIN, drift_std=0), []
    for _ in range(100):
        zetas, regression = rng.choice(gp.points, 15), RGP(gp, measurement_std=0.3)
        truth = 0.5 + gp.features(zetas) @ rng.normal(size=gp.size)
        regression.run(zetas, truth + rng.normal(0, 0.3, 15))
        squares.append(regression.map.surprise**2)
    assert np.mean(squares) == pytest.approx(1, abs=0.15)
    assert GPMap(gp).surprise == 0


def test_surprise_tells_of_a_smooth_prior_that_swings_beyond_a_jump():
    gp, zetas = (
        GridGP([Axis(-1.2, 1.2, 17)], prior_std=1, length_scale=2.4),
        np.linspace(-1, 1, 2000),
    )
    forced, eased = (
        RGP(prior, measurement_std=0.01) for prior in (gp, replace(gp, prior_mean=np.sign))
    )
    for regression in (forced, eased):
        regression.run(zetas, np.sign(zetas))
    (mean,), (std,) = forced.map.evaluate([1.4])
    assert abs(mean - 1) > 10 * std
    assert forced.map.surprise > 3 > eased.map.surprise
    assert eased.map.evaluate([1.4])[0] == pytest.approx(1)


@BOTH
def test_a_saved_map_comes_back_to_the_bit(gp, tmp_path):
    gp_map, path = learned(gp), tmp_path / "friction.map"
    GPMap(gp).save(path)
    gp_map.save(str(path))
    again = GPMap.load(path, prior_mean=gp.prior_mean if gp is SHAPED else None)
    assert list(tmp_path.iterdir()) == [path]
    assert again.gp == gp
    assert again.weights.tobytes() == gp_map.weights.tobytes()
    assert again.weight_cov.tobytes() == gp_map.weight_cov.tobytes()


@pytest.mark.parametrize(
    ("gp", "given", "message"),
    [
        (SHAPED, None, "its prior mean is a function"),
        (SHAPED, lambda at: at[0], "not the function that the map was learned with"),
        (PLAIN, lambda at: at[0], "the constant 0.5"),
    ],
)
def test_another_prior_mean_is_refused(gp, given, message, tmp_path):
    learned(gp).save(tmp_path / "map.npz")
    with pytest.raises(ValueError, match=message):
        GPMap.load(tmp_path / "map.npz", prior_mean=given)


VERSION_1 = {
    "rgpdkf_map_version": 1,
    "lower": [0.0],
    "upper": [1.0],
    "points": [2],
    "prior_std": 2.0,
    "length_scale": 1.0,
    "residual_std": 0.3,
    "prior_mean": 5.0,
    "drift_std": 0.0,
    "weights": [1.0, 0.0],
    "weight_cov": [[0.04, 0.0], [0.0, 1.0]],
}


def test_version_1_opens(tmp_path):
    np.savez(tmp_path / "map.npz", **VERSION_1)
    close(GPMap.load(tmp_path / "map.npz").evaluate([0]), [[7], [0.5]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rgpdkf_map_version": 2}, "version 2"),
        ({"rgpdkf_map_version": None}, "not a file from GPMap.save"),
        ({"weights": None}, "has no 'weights'"),
        ({"weights": [1.0]}, r"weights must have shape \(2,\)"),
        ({"weights": np.array([1, None])}, "not a file from GPMap.save"),
        ({"upper": [-1.0]}, "lower < upper"),
    ],
)
def test_a_wrong_file_is_named(change, message, tmp_path):
    arrays = {name: value for name, value in (VERSION_1 | change).items() if value is not None}
    np.savez(tmp_path / "map.npz", **arrays)
    with pytest.raises(ValueError, match=rf"map\.npz.*{message}"):
        GPMap.load(tmp_path / "map.npz")


@pytest.mark.parametrize("kept", [0, 100, -30])
def test_a_file_that_was_cut_short_is_named(kept, tmp_path):
    path = tmp_path / "map.npz"
    learned(PLAIN).save(path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match="damaged"):
        GPMap.load(path)

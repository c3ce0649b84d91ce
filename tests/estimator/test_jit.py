"""A filter stepped from compiled code is the one that `RGPdKF` steps."""

from dataclasses import replace

import numba
import numpy as np
import pytest

from rgpdkf import Axis, GridGP, LinearModel, RGPdKF, Watch
from rgpdkf.jit import Stepper, advance, infer, restart
from tests.support.problems import close

GP = GridGP(
    [Axis(0, 1, 4), Axis(0, 1, 3)],
    prior_std=1,
    length_scale=[1.4, 1.1],
    residual_std=0.05,
    prior_mean=0.3,
    drift_std=0.01,
)
MODEL = LinearModel([[0.9, 0.1], [-0.2, 0.8]], None, [0.1, 0.5], [1, 0.2])
Q, R, DT = np.diag([1e-3, 2e-3]), 0.01, 0.5
RNG = np.random.default_rng(0)
ZETAS, LEARN = RNG.random((200, 2)), RNG.random(200) < 0.7
YS = np.where(RNG.random(200) < 0.1, np.nan, RNG.normal(size=200))


@numba.njit
def forget(core):
    restart(core)


def start(gp, watch):
    stepper = Stepper(gp, states=2, watch=watch)
    core = stepper.core
    core.A[:], core.e[:], core.H[:], core.process_cov[:] = MODEL.A, MODEL.e.T, MODEL.H, Q * DT
    core.state_cov[:] = np.eye(2)
    return stepper


def take(core, part):
    steps = []
    for zeta, y, learn in zip(ZETAS[part], YS[part], LEARN[part], strict=True):
        core.next_state[:] = core.A @ core.state + core.e * infer(core, zeta)
        steps.append(advance(core, zeta, y - core.H @ core.next_state, R, bool(learn), DT))
    return steps


@pytest.mark.parametrize("watch", [None, Watch(3), Watch(3, learn_residual=True)])
def test_it_is_rgp_dkf_before_and_after_a_restart(watch):
    stepper = start(GP, watch)
    kf = RGPdKF(MODEL, GP, state=[0, 0], state_cov=1, process_cov=Q, measurement_cov=R, watch=watch)
    names = ["hidden_mean", "hidden_std", "innovation_std"] + ["recent_mean", "recent_std"] * bool(
        watch
    )
    for part in (slice(100), slice(100, 200)):
        steps, trace = (
            take(stepper.core, part),
            kf.run(None, ZETAS[part], YS[part], LEARN[part], dt=DT),
        )
        assert all(step.ok for step in steps)
        for name in names:
            close([getattr(step, name) for step in steps], getattr(trace, name).ravel())
        close(stepper.core.state, kf.state)
        close(stepper.map.weights, kf.map.weights)
        close(stepper.map.weight_cov, kf.map.weight_cov)
        close(stepper.residual_std, kf.map.gp.residual_std)
        forget(stepper.core)
        kf.reset_state(kf.state, kf.state_cov)


def test_its_memory_and_its_map_carry_on_bit_for_bit():
    watch = Watch(3, learn_residual=True)
    stepper = start(GP, watch)
    take(stepper.core, slice(100))
    assert {name: array.shape for name, array in stepper.memory().items()} == {
        "state": (2,),
        "state_cov": (2, 2),
        "state_map_cov": (2, 12),
        "offset_sums": (4,),
        "offset_sensitivity": (2, 2),
        "offsets_by_point": (13, 2),
        "forecast_misses": (4,),
        "forecast_map": (2 + 12 + 78,),
    }
    resumed = start(stepper.map, watch)
    for name, array in resumed.memory().items():
        array[...] = stepper.memory()[name]
    assert take(resumed.core, slice(100, 200)) == take(stepper.core, slice(100, 200))


def test_a_step_that_is_not_finite_changes_nothing():
    stepper = start(GP, None)
    take(stepper.core, slice(10))
    state, weights = stepper.core.state.copy(), stepper.map.weights
    stepper.core.next_state[1] = np.nan
    assert not advance(stepper.core, ZETAS[0], 0.1, R, True, DT).ok
    np.testing.assert_array_equal(stepper.core.state, state)
    np.testing.assert_array_equal(stepper.map.weights, weights)


def test_a_prior_mean_function_is_refused():
    with pytest.raises(ValueError, match="constant prior_mean"):
        Stepper(replace(GP, prior_mean=np.sum), states=1)

"""A user's Numba functions stay in compiled code, and behave as the same ones in Python."""

import copy
import gc
import pickle
import sys
from dataclasses import replace

import numba
import numpy as np
import pytest

from rgpdkf import Axis, GridGP, Linearization, NonlinearModel, RGPdKF
from tests.support.problems import close

GP = GridGP([Axis(-2, 2, 7)], prior_std=1, length_scale=1.5, residual_std=0.01)
RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=40), 0.3 * RNG.normal(size=40), 0.3 * RNG.normal(size=40)


@numba.njit
def f(x, u, z, parameters):
    if u[0] == 7:
        raise LookupError("no such gear")
    if u[0] == 8:
        return x[:1]
    x[1] += 0.1 * (u[0] - parameters[0] * np.sin(x[0]) - z)  # in place, on purpose
    x[0] += 0.1 * x[1] if u[0] != 9 else np.nan
    u[0] = parameters[0] = 0.0
    return x


@numba.njit
def h(x, u, parameters):
    return np.sin(x[0]) + 0.1 * u[0] if u[0] != 10 else np.nan


@numba.njit
def viscous(zeta):
    if zeta[0] > 100:
        raise OverflowError("too fast")
    return 0.5 * zeta[0] if zeta[0] > -100 else np.inf


COMPILED = NonlinearModel(f, h, parameters=[9.81])
IN_PYTHON = NonlinearModel(f.py_func, h.py_func, parameters=[9.81])


def build(model=COMPILED, gp=GP, **more):
    settings = {"state": [0.1, 0], "state_cov": 0.1, "process_cov": 1e-3, "measurement_cov": 0.1}
    return RGPdKF(model, gp, **settings | more)


def python_calls(work):
    calls = []
    gc.disable()  # a collection calls finalisers and callbacks, which are no part of the work
    sys.setprofile(lambda frame, event, _: calls.append(event))
    try:
        work()
    finally:
        sys.setprofile(None)
        gc.enable()
    return calls.count("call")


def calls_for_each_step(kf, rows):
    kf.run(*rows)
    few, many = (python_calls(lambda n=n: kf.run(*(part[:n] for part in rows))) for n in (10, 40))
    return (many - few) / 30


@pytest.mark.parametrize("M", [None, [0, 1]])
@pytest.mark.parametrize("gravity", [9.81, 1.62])
def test_it_gives_pythons_results_without_calling_python(gravity, M):
    compiled, in_python = (
        build(replace(model, parameters=gravity), replace(GP, prior_mean=mean), zeta_from_state=M)
        for model, mean in ((COMPILED, viscous), (IN_PYTHON, viscous.py_func))
    )
    assert calls_for_each_step(compiled, ROWS) == 0 < calls_for_each_step(in_python, ROWS)
    close(compiled.joint_cov, in_python.joint_cov)
    close(compiled.map.weights, in_python.map.weights)
    close(compiled.free_run(*ROWS[:2]).output, in_python.free_run(*ROWS[:2]).output)


def test_jacobians_several_functions_and_each_kind_of_result():
    functions = {
        "f": lambda x, u, z: [0.9 * x[0] + z[0], np.sin(x[0]) + 0.5 * x[1] + 2 * z[1]],
        "h": lambda x, u: (x[0] * x[1],),
        "df_dx": lambda x, u, z: np.array([[0.9, np.cos(x[0])], [0.0, 0.5]]).T,
        "df_dz": lambda x, u, z: ((1, 0), (0, 2)),
        "dh_dx": lambda x, u: x[::-1],
    }
    jitted = NonlinearModel(**{name: numba.njit(each) for name, each in functions.items()})
    compiled, in_python = build(jitted, [GP, GP]), build(NonlinearModel(**functions), [GP, GP])
    rows = ROWS[0], np.column_stack(ROWS[:2]), ROWS[2]
    assert calls_for_each_step(compiled, rows) == 0 < calls_for_each_step(in_python, rows)
    close(compiled.joint_cov, in_python.joint_cov)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("u", "zeta", "error", "message"),
    [
        (7, 0, LookupError, "no such gear"),
        (8, 0, ValueError, r"result of f must have shape \(2,\)"),
        (9, 0, ValueError, "result of f is not finite"),
        (10, 0, ValueError, "result of h must be finite"),
        (0, 200, OverflowError, "too fast"),
        (0, -200, ValueError, "prior_mean must return one finite number"),
    ],
)
def test_a_fault_is_named_and_changes_nothing(compiled, u, zeta, error, message):
    model, mean = (COMPILED, viscous) if compiled else (IN_PYTHON, viscous.py_func)
    kf, untouched = (build(model, replace(GP, prior_mean=mean)) for _ in range(2))
    with pytest.raises(error, match=message) as refusal:
        kf.run([0, 0, u], [0, 0, zeta], [0, 0, 0])
    assert "at step 2" in refusal.value.__notes__[0]
    with pytest.raises(error, match=message):
        kf.step(u, zeta, 0)
    with pytest.raises(error, match=message):
        kf.free_run([0, u], [0, zeta])
    for each in (kf, untouched):
        each.run(*ROWS)
    np.testing.assert_array_equal(kf.joint_cov, untouched.joint_cov)


def test_an_interrupt_in_a_python_model_ends_the_run_and_undoes_it():
    def interrupted(x, u, z):
        if u[0]:
            raise KeyboardInterrupt
        return x + z

    kf = build(NonlinearModel(interrupted, lambda x, u: x[0]))
    before = kf.joint_cov
    with pytest.raises(KeyboardInterrupt):
        kf.run([0, 1], [0, 0], [0, 0])
    np.testing.assert_array_equal(kf.joint_cov, before)


def test_a_function_that_compiled_code_cannot_use_is_called_from_python():
    nested = numba.njit(lambda x, u, parameters: (np.array([1.0, 0.0]),))
    with pytest.warns(RuntimeWarning, match="called from Python"):
        kf = build(replace(COMPILED, dh_dx=nested))
    twin = build(replace(IN_PYTHON, dh_dx=nested.py_func))
    close(kf.run(*ROWS).state, twin.run(*ROWS).state)


@pytest.mark.parametrize("model", [COMPILED, IN_PYTHON], ids=["numba", "python"])
def test_a_copy_goes_on_by_itself(model):
    kf = build(model, zeta_from_state=[0, 1])
    kf.run(*ROWS)
    twin, state = copy.deepcopy(kf), kf.state
    expected = twin.run(*ROWS).state
    np.testing.assert_array_equal(kf.state, state)
    np.testing.assert_array_equal(kf.run(*ROWS).state, expected)


def test_a_pickle_holds_no_address():
    kf = build()
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(kf)).run(*ROWS).state, kf.run(*ROWS).state
    )


def test_a_model_of_ones_own_may_give_its_noise_as_a_variance():
    class Own:
        def __init__(self, noise):
            self.noise = noise

        def linearize(self, state, u, hidden):
            return Linearization(state + hidden, np.eye(2), [1, 1], state[0], [1, 0], self.noise)

    expected = build(Own(None), process_cov=0.201).run(*ROWS).state_std
    for noise in (0.2, [0.2, 0.2], 0.2 * np.eye(2)):
        close(build(Own(noise)).run(*ROWS).state_std, expected)

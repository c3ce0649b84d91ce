import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from kalpha.evaporator import model
from kalpha.evaporator.model import Inputs, linearize
from rgpdkf import Axis, GridGP
from rgpdkf.jit import Stepper

MASS, FLOW, INLET, HEAT, KALPHA, NOISE = 0.3, 0.03, 240e3, 4000.0, 1.2, 70.0


def continuous(lag):
    """The equations as the docs have them, for the state [x, s, 1, Kα]."""
    matrix = np.zeros((4, 4))
    matrix[0] = np.array([-FLOW / 0.5, 0, INLET * FLOW / 0.5, HEAT]) / MASS
    matrix[1] = np.array([2, -1, -INLET, 0]) / lag if lag else 0
    return matrix


@pytest.mark.parametrize("dt", [0.01, 1.0, 10.0, 1000.0])
@pytest.mark.parametrize("lag", [0, 2.0, 5.0, 5.0000001], ids=["none", "fast", "equal", "near"])
@pytest.mark.parametrize("method", ["exact", "euler"])
def test_a_step_is_the_matrix_exponential_or_eulers(method, lag, dt, monkeypatch):
    n, system, state = 2 if lag else 1, continuous(lag), np.array([321e3, 404e3])
    if method == "exact":
        step = expm(system * dt)

        def spread(time):
            column = expm(system * time)[:n, 0]
            return NOISE**2 * np.outer(column, column)

        noise = quad_vec(spread, 0, dt)[0]
    else:
        step, noise = np.eye(4) + system * dt, np.diag([NOISE**2 * dt, 0])[:n, :n]
    monkeypatch.setattr(model, "outlet_enthalpy", model.outlet_enthalpy.py_func)
    core = Stepper(GridGP([Axis(0, 1, 2)], prior_std=1, length_scale=1), states=n).core
    core.state[:] = state[:n]
    u = Inputs(dt, MASS, FLOW, INLET, HEAT, INLET + 50)
    output = linearize.py_func(core, u, KALPHA, lag, NOISE, method == "euler")
    expected = (step @ [*state, 1, KALPHA])[:n]
    np.testing.assert_allclose(core.next_state, expected, rtol=1e-10)
    np.testing.assert_allclose(core.A, step[:n, :n], atol=1e-10)
    np.testing.assert_allclose(core.e, step[:n, 3], rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(core.process_cov, noise, rtol=1e-6, atol=1e-9)
    assert output == pytest.approx(expected[1] if lag else 2 * expected[0] - INLET - 50)

"""The paper's two baselines. Each estimates z first, then feeds a plain `RGP`.

Both take rows as `RGPdKF.run` does (u and ζ of step k, y of step k + 1), and return the
RGP's trace and its final map.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from rgpdkf.arrays import covariance, finite, rows, shaped
from rgpdkf.filters import PredictionEKF
from rgpdkf.gp import GPMap
from rgpdkf.models import LinearModel
from rgpdkf.prior import Axis, GridGP
from rgpdkf.regression import RGP
from rgpdkf.trace import Trace


def rgp_b(
    model: LinearModel,
    gp: GridGP,
    us: ArrayLike | None,
    zetas: ArrayLike,
    ys: ArrayLike,
    *,
    hidden_noise_std: float,
) -> tuple[Trace, GPMap]:
    """The paper's baseline RGP-B: solve the model for z, and feed that to a plain `RGP`.

        z = pinv(e) (x⁺ - A x - B u)

    Every state must be measured.

    Args:
        model: A model with one hidden function.
        gp: Its prior.
        us: Of shape (steps, inputs), or None. Rows are as for `RGPdKF.run`.
        zetas: Of shape (steps, axes).
        ys: Of shape (steps, outputs).
        hidden_noise_std: The noise that the regression assumes on z, in the unit of z.

    Returns:
        The regression's trace, and its final map.
    """
    _check_one_function(model)
    if np.linalg.matrix_rank(model.H) < len(model.A):
        raise ValueError("RGP-B needs every state measured: H must have full column rank")
    states = rows("ys", ys, len(model.H)) @ np.linalg.pinv(model.H).T
    inputs = finite("us", shaped("us", us, len(states), model.B.shape[1]))
    unexplained = states[1:] - states[:-1] @ model.A.T - inputs[1:] @ model.B.T
    hidden = np.full(len(states), np.nan)  # the state before the first row was not measured
    hidden[1:] = unexplained @ np.linalg.pinv(model.e)[0]
    regression = RGP(gp, measurement_std=hidden_noise_std)
    return regression.run(zetas, hidden), regression.map


def rgp_kf(
    model: LinearModel,
    gp: GridGP,
    us: ArrayLike | None,
    zetas: ArrayLike,
    ys: ArrayLike,
    *,
    state: ArrayLike,
    state_cov: ArrayLike,
    process_cov: ArrayLike,
    measurement_cov: ArrayLike,
    walk_std: float,
    hidden_noise_std: float,
) -> tuple[Trace, GPMap]:
    """The paper's baseline RGP-KF, in our reading: the paper only sketches it.

    A Kalman filter holds z as one more state, a random walk. A plain `RGP` takes its estimate as a
    measurement.

    Args:
        model: A model with one hidden function.
        gp: Its prior.
        us: Of shape (steps, inputs), or None. Rows are as for `RGPdKF.run`.
        zetas: Of shape (steps, axes).
        ys: Of shape (steps, outputs).
        state: x at step 0.
        state_cov: Its covariance.
        process_cov: Q.
        measurement_cov: R.
        walk_std: How far z may move in one step.
        hidden_noise_std: The noise that the regression assumes on z, in the unit of z.

    Returns:
        The regression's trace, and its final map.
    """
    _check_one_function(model)
    n = len(model.A)
    extended = LinearModel(
        A=np.block([[model.A, model.e], [np.zeros((1, n)), np.ones((1, 1))]]),
        B=np.pad(model.B, ((0, 1), (0, 0))),
        e=np.zeros(n + 1),  # with no hidden input, the filter below is a plain Kalman filter
        H=np.pad(model.H, ((0, 0), (0, 1))),
    )
    first_zeta = finite("zetas", rows("zetas", zetas, len(gp.axes)))[:1]
    walk = PredictionEKF(
        extended,
        GridGP([Axis(0, 1, 2)], prior_std=1, length_scale=1),
        state=np.append(shaped("state", state, n), gp._mean_at(first_zeta).sum()),
        state_cov=block_diag(covariance("state_cov", state_cov, n), [[gp.prior_std**2]]),
        process_cov=block_diag(covariance("process_cov", process_cov, n), [[walk_std**2]]),
        measurement_cov=measurement_cov,
    )
    outputs = rows("ys", ys, len(model.H))
    hidden = walk.run(us, np.zeros(len(outputs)), outputs).state[:, n]
    measured = ~np.isnan(outputs).all(axis=1)
    regression = RGP(gp, measurement_std=hidden_noise_std)
    return regression.run(zetas, np.where(measured, hidden, np.nan)), regression.map


def _check_one_function(model: LinearModel) -> None:
    if not isinstance(model, LinearModel) or model.e.shape[1] != 1:
        raise ValueError("the baselines need a LinearModel with one hidden function")

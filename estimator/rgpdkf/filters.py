"""The Kalman filters: RGP-dKF, and the EKF that only predicts with a finished map."""

import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from rgpdkf import kernel, workspace
from rgpdkf.arrays import Array, covariance, finite, numbers, rows, shaped
from rgpdkf.gp import GPMap, GridGP
from rgpdkf.models import LinearModel, Model
from rgpdkf.trace import Trace
from rgpdkf.watch import Watch

_ONE_STEP = {
    mode: np.array([mode], dtype=np.int64)
    for mode in (kernel.FROZEN, kernel.LEARN, kernel.INDEPENDENT)
}


class _Filter:
    """What the two filters share: all but the choice of how a step treats the map."""

    def __init__(
        self,
        model: Model,
        gp: GridGP | GPMap | Sequence[GridGP | GPMap],
        *,
        state: ArrayLike,
        state_cov: ArrayLike,
        process_cov: ArrayLike,
        measurement_cov: ArrayLike,
        watch: Watch | None = None,
    ) -> None:
        starts = list(gp) if isinstance(gp, Sequence) else [gp]
        if not starts or not all(isinstance(start, GridGP | GPMap) for start in starts):
            raise ValueError("gp must be a GridGP or a GPMap, or a list of them")
        if watch and len(starts) > 1:
            raise ValueError("a watch needs a filter with one hidden function")
        self._model = model
        self._gps = [start.gp if isinstance(start, GPMap) else start for start in starts]
        self._hidden = len(starts)
        self._axes = sum(len(gp.axes) for gp in self._gps)
        # A subclass may override `linearize`, so only the class itself takes the compiled path.
        self._linear = type(model) is LinearModel
        if isinstance(model, LinearModel):
            (states, self._inputs), outputs = model.B.shape, len(model.H)
            if model.e.shape[1] != self._hidden:
                raise ValueError(
                    f"e must have a column for each of the {self._hidden} hidden functions, "
                    f"not {model.e.shape[1]}"
                )
        else:
            states, self._inputs = numbers("state", state).size, 0
            outputs = len(covariance("measurement_cov", measurement_cov))
        if not (states and outputs):
            raise ValueError("a filter needs at least one state and one output")
        self._outputs = outputs
        self._rows = [np.empty((1, width)) for width in (self._inputs, self._axes, outputs)]
        self._width = 2 * (self._hidden + outputs + states + bool(watch))
        self._shape = self._hidden, outputs, states
        self._w = w = workspace.allocate(starts, states, self._inputs, outputs, watch)
        w.process_cov[:] = covariance("process_cov", process_cov, states)
        w.measurement_cov[:] = covariance("measurement_cov", measurement_cov, outputs)
        if isinstance(model, LinearModel):
            w.transition[:] = np.hstack([model.A, model.e])
            w.input_gain[:], w.observation[:] = model.B, model.H
        self.reset_state(state, state_cov)
        workspace.runner()  # compile now, so that the first step is as quick as any

    @property
    def state(self) -> Array:
        return self._w.state.copy()

    @property
    def state_cov(self) -> Array:
        return self._w.state_cov.copy()

    @property
    def maps(self) -> tuple[GPMap, ...]:
        """A copy of each hidden function's map as it is now."""
        w = self._w
        workspace.settle(w)
        return tuple(
            GPMap(
                gp._with_residual(float(residual)),
                w.weights[first : first + gp.size].copy(),
                workspace.weight_cov(w, first, gp.size),
                check=False,
            )
            for gp, first, residual in zip(
                self._gps,
                w.layout[:-1, kernel.FIRST_WEIGHT],
                w.priors[:, kernel.RESIDUAL],
                strict=True,
            )
        )

    @property
    def map(self) -> GPMap:
        """A copy of the map as it is now."""
        if self._hidden != 1:
            raise ValueError(f"this filter has {self._hidden} hidden functions: use `maps`")
        return self.maps[0]

    @property
    def joint_cov(self) -> Array:
        """The covariance of the state followed by every map's weights."""
        w = self._w
        workspace.settle(w)
        weight_cov = workspace.weight_cov(w, 0, len(w.weights))
        return np.block([[w.state_cov, w.cross_cov], [w.cross_cov.T, weight_cov]])

    def reset_state(self, state: ArrayLike, state_cov: ArrayLike) -> None:
        """Start the state afresh, as after a gap in the data. The map stays."""
        w = self._w
        mean = finite("state", shaped("state", state, len(w.state)))
        w.state_cov[:] = covariance("state_cov", state_cov, len(w.state))
        w.state[:] = mean
        w.cross_cov[:] = w.recent[:] = w.sensitivity[:] = 0

    def _step(
        self, u: ArrayLike | None, zeta: ArrayLike, y: ArrayLike, mode: int, dt: float
    ) -> Trace:
        us, zetas, ys = self._rows
        if self._linear:
            _fill("u", us, u)
        else:
            us = _row("u", u, None)
        _fill("zeta", zetas, zeta)
        _fill("y", ys, y)
        _check_dt(dt)
        out = np.empty((1, self._width))
        if self._linear:
            modes = _ONE_STEP[mode]
            status, _ = workspace.runner()(
                self._w, kernel.WHOLE, us, zetas, ys, modes, float(dt), out
            )
            if status != kernel.OK:
                _refuse(status, us[0], zetas[0], ys[0])
        else:
            self._step_in_python(us, zetas, ys, _ONE_STEP[mode], float(dt), out)
        return Trace(out[0], self._shape)

    def _run(
        self, us: ArrayLike | None, zetas: ArrayLike, ys: ArrayLike, modes: ArrayLike, dt: float
    ) -> Trace:
        zetas = finite("zetas", rows("zetas", zetas, self._axes))
        steps = len(zetas)
        us = np.empty((steps, 0)) if us is None else us
        us = finite("us", rows("us", us, self._inputs if self._linear else None))
        ys = rows("ys", ys, self._outputs)
        if not len(us) == steps == len(ys):
            raise ValueError(
                f"us, zetas and ys need a row for each step, but have {len(us)}, {steps} and "
                f"{len(ys)} rows"
            )
        if np.isinf(ys).any():
            finite("ys", np.where(np.isnan(ys), 0.0, ys))
        if np.shape(modes) not in ((), (steps,)):
            raise ValueError(f"learn must be one flag or {steps}, not of shape {np.shape(modes)}")
        modes = np.full(steps, modes, dtype=np.int64)
        _check_dt(dt)
        out, k = np.empty((steps, self._width)), 0
        before = [array.copy() for array in self._w]
        try:
            if self._linear:
                status, k = workspace.runner()(
                    self._w, kernel.WHOLE, us, zetas, ys, modes, float(dt), out
                )
                if status != kernel.OK:
                    _refuse(status, us[k], zetas[k], ys[k])
            else:
                for k in range(steps):
                    at = slice(k, k + 1)
                    self._step_in_python(us[at], zetas[at], ys[at], modes[at], float(dt), out[at])
        except Exception as error:
            for array, saved in zip(self._w, before, strict=True):
                array[...] = saved
            error.add_note(f"This was at step {k}. The filter is as it was before the run.")
            raise
        return Trace(out, self._shape)

    def _step_in_python(
        self, us: Array, zetas: Array, ys: Array, modes: kernel.Ints, dt: float, out: Array
    ) -> None:
        w = self._w
        outputs, states = w.observation.shape
        status, _ = workspace.runner()(w, kernel.INFER, us, zetas, ys, modes, dt, out)
        if status == kernel.OK:
            terms = self._model.linearize(w.state.copy(), us[0], w.hidden[:, 0].copy())
            w.next_state[:] = shaped("the result of f", terms.next_state, states)
            w.transition[:, :states] = shaped("∂f/∂x", terms.A, states, states)
            w.transition[:, states:] = shaped("∂f/∂z", terms.e, states, self._hidden)
            if not np.isfinite(w.next_state).all():
                _refuse(kernel.NOT_FINITE, us[0], zetas[0], ys[0])
            output = finite("the result of h", shaped("the result of h", terms.output, outputs))
            w.observation[:] = finite("∂h/∂x", shaped("∂h/∂x", terms.H, outputs, states))
            w.innovation[:] = ys[0] - output
            noise = terms.process_cov
            w.step_cov[:] = 0 if noise is None else shaped("process_cov", noise, states, states)
            status, _ = workspace.runner()(w, kernel.ADVANCE, us, zetas, ys, modes, dt, out)
        if status != kernel.OK:
            _refuse(status, us[0], zetas[0], ys[0])


class RGPdKF(_Filter):
    """An extended Kalman filter over the state and the maps of its hidden functions.

    Args:
        model: x⁺ = f(x, u, z) and y = h(x, u).
        gp: The prior of z = g(ζ), or a map to go on from. A list of them gives several hidden
            functions; ζ is then the first one's inputs, followed by the second one's, and so on.
        state: x at step 0, of shape (states,).
        state_cov: Its covariance.
        process_cov: Q, for a step of `dt` = 1.
        measurement_cov: R.
        watch: Adds a short-memory estimate of z, from which σ_r can be learned.

    A call that raises an error leaves the filter as it was.
    """

    def step(
        self,
        u: ArrayLike | None,
        zeta: ArrayLike,
        y: ArrayLike,
        learn: bool = True,
        *,
        dt: float = 1.0,
    ) -> Trace:
        """Predict with u and ζ of step k, then update with y of step k + 1.

        NaN in y means "not measured". With `learn` off the map keeps every bit, and its
        uncertainty still counts in the state's. `dt` scales Q and σ_p², and nothing else.
        """
        return self._step(u, zeta, y, kernel.LEARN if learn else kernel.FROZEN, dt)

    def run(
        self,
        us: ArrayLike | None,
        zetas: ArrayLike,
        ys: ArrayLike,
        learn: ArrayLike = True,
        *,
        dt: float = 1.0,
    ) -> Trace:
        """A `step` for each row, with the same result. `learn` is one flag, or one a row."""
        return self._run(us, zetas, ys, np.where(learn, kernel.LEARN, kernel.FROZEN), dt)


class PredictionEKF(_Filter):
    """The paper's pure GP prediction: a finished map's variance enters as white input noise.

    It takes the arguments of `RGPdKF`. A map's error is the same at every step, which this
    filter ignores, so it is surer of its state than `RGPdKF` with learning off.
    """

    def step(self, u: ArrayLike | None, zeta: ArrayLike, y: ArrayLike, *, dt: float = 1.0) -> Trace:
        return self._step(u, zeta, y, kernel.INDEPENDENT, dt)

    def run(
        self, us: ArrayLike | None, zetas: ArrayLike, ys: ArrayLike, *, dt: float = 1.0
    ) -> Trace:
        return self._run(us, zetas, ys, kernel.INDEPENDENT, dt)


def _fill(name: str, table: Array, value: ArrayLike | None) -> None:
    """As `_row`, in place. The usual arguments need no converting, which outlasts a small step."""
    if type(value) is np.ndarray:
        plain = value.dtype is table.dtype and value.ndim == 1 and value.size == table.size
    else:
        plain = isinstance(value, float) and table.size == 1
    table[0] = value if plain else _row(name, value, table.size)[0]


def _row(name: str, value: ArrayLike | None, width: int | None) -> Array:
    """One step's values as a table of one row."""
    array = numbers(name, value)
    if array.ndim > 1 or (width is not None and array.size != width):
        raise ValueError(f"{name} must have shape ({width or 'n'},), not {array.shape}")
    return array.reshape(1, array.size)


def _check_dt(dt: float) -> None:
    if not 0 < dt < math.inf:
        raise ValueError(f"dt must be positive and finite, not {dt}")


def _refuse(status: int, u: Array, zeta: Array, y: Array) -> NoReturn:
    finite("u", u)
    finite("zeta", zeta)
    finite("y", np.where(np.isnan(y), 0.0, y))
    if status == kernel.SINGULAR:
        raise ValueError(
            "the innovation's covariance H C Hᵀ + R is singular: give measurement_cov a larger "
            "variance for every output"
        )
    raise ValueError(
        "the predicted state or its covariance is not finite: check that f and its Jacobians "
        "return finite values, and that the discretised model is stable"
    )

"""The Kalman filters: RGP-dKF, and the EKF that only predicts with a finished map."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from rgpdkf import workspace
from rgpdkf.arrays import Array, covariance, finite, numbers, rows, shaped
from rgpdkf.bridge import Bridge
from rgpdkf.compiling import entry_point
from rgpdkf.gp import GPMap
from rgpdkf.kernel import loops
from rgpdkf.kernel.covariance import block
from rgpdkf.kernel.quadrature import new_quadrature
from rgpdkf.kernel.step import FROZEN, INDEPENDENT, LEARN, OK, SINGULAR
from rgpdkf.models import LinearModel, Model
from rgpdkf.prior import GridGP
from rgpdkf.simulation import FreeRun, simulate
from rgpdkf.trace import Trace
from rgpdkf.watch import Watch

_ONE_STEP = {mode: np.array([mode], dtype=np.int64) for mode in (FROZEN, LEARN, INDEPENDENT)}
# `loops.run` for an exact ζ (True) and for one from the state, once it is compiled or loaded.
_RUN: dict[bool, Callable[..., tuple[int, int]]] = {}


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
        zeta_from_state: ArrayLike | None = None,
    ) -> None:
        starts = list(gp) if isinstance(gp, Sequence) else [gp]
        if not starts or not all(isinstance(start, GridGP | GPMap) for start in starts):
            raise ValueError("gp must be a GridGP or a GPMap, or a list of them")
        if watch and len(starts) > 1:
            raise ValueError("a watch needs a filter with one hidden function")
        self._model, self._watched = model, bool(watch)
        self._gps = [start.gp if isinstance(start, GPMap) else start for start in starts]
        self._axes = sum(len(gp.axes) for gp in self._gps)
        self._linear = type(model) is LinearModel  # any other model takes any number of inputs
        if isinstance(model, LinearModel):
            (states, inputs), outputs = model.B.shape, len(model.H)
            if model.e.shape[1] != len(starts):
                raise ValueError(
                    f"e must have a column for each of the {len(starts)} hidden functions, "
                    f"not {model.e.shape[1]}"
                )
        else:
            states, inputs = numbers("state", state).size, 0
            outputs = len(covariance("measurement_cov", measurement_cov))
        if not (states and outputs):
            raise ValueError("a filter needs at least one state and one output")
        # One variance does not tell how many outputs h has. The first measurement will.
        self._outputs_open = not isinstance(model, LinearModel) and np.ndim(measurement_cov) == 0

        self._w = w = workspace.allocate(starts, states, inputs, outputs, watch)
        w.terms.process_cov[:] = covariance("process_cov", process_cov, states)
        w.terms.measurement_cov[:] = covariance("measurement_cov", measurement_cov, outputs)
        if isinstance(model, LinearModel):
            w.terms.transition[:] = np.hstack([model.A, model.e])
            w.terms.input_gain[:], w.terms.observation[:] = model.B, model.H
        self.reset_state(state, state_cov)

        self._zeta_optional = zeta_from_state is not None
        self._zeta_from_state = np.zeros((self._axes, states))
        if zeta_from_state is not None:
            matrix = shaped("zeta_from_state", zeta_from_state, self._axes, states)
            self._zeta_from_state = finite("zeta_from_state", matrix)
        self._quadrature = new_quadrature(self._zeta_from_state, len(starts), len(w.weights.mean))
        self._connect(inputs)

    def _connect(self, inputs: int) -> None:
        """Get ready for steps with this many inputs. It compiles now, and not in the first."""
        w, gps, exact = self._w, self._gps, self._quadrature is None
        outputs, states = w.terms.observation.shape
        self._shape = len(gps), outputs, states
        self._width = 2 * (sum(self._shape) + self._watched) + 1
        self._rows = [np.empty((1, width)) for width in (inputs, self._axes, outputs)]
        self._bridge = Bridge(self._model, gps, w, w.state.mean, inputs, derivatives=True)
        if exact not in _RUN:
            example = *self._rows, _ONE_STEP[LEARN], 1.0, np.empty((1, self._width))
            _RUN[exact] = entry_point(loops.run, w, self._bridge.hooks, self._quadrature, *example)
        self._loop = _RUN[exact]

    def _fit_widths(self, inputs: int, y_width: int) -> None:
        """For a model that does not state its numbers of inputs and outputs."""
        if self._outputs_open and y_width not in (0, self._shape[1]):
            self._w = workspace.with_outputs(self._w, y_width)
            self._connect(inputs)
        elif inputs != self._rows[0].size:
            self._connect(inputs)

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in a copy."""
        return {key: value for key, value in vars(self).items() if key not in ("_bridge", "_loop")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._connect(self._rows[0].size)

    @property
    def state(self) -> Array:
        """A copy of the estimate of x, of shape (states,)."""
        return self._w.state.mean.copy()

    @property
    def state_cov(self) -> Array:
        """A copy of its covariance, of shape (states, states)."""
        return self._w.state.cov.copy()

    @property
    def maps(self) -> tuple[GPMap, ...]:
        """A copy of each hidden function's map as it is now."""
        return tuple(workspace.read_map(self._w, g, gp) for g, gp in enumerate(self._gps))

    @property
    def map(self) -> GPMap:
        """A copy of the map as it is now."""
        if len(self._gps) != 1:
            raise ValueError(f"this filter has {len(self._gps)} hidden functions: use `maps`")
        return self.maps[0]

    @property
    def joint_cov(self) -> Array:
        """The covariance of the state followed by every map's weights."""
        state, weights = self._w.state, self._w.weights
        workspace.settle(self._w)
        weight_cov = block(weights, 0, len(weights.mean))
        return np.block([[state.cov, state.cross_cov], [state.cross_cov.T, weight_cov]])

    def reset_state(self, state: ArrayLike, state_cov: ArrayLike) -> None:
        """Start the state afresh, as after a gap in the data. The map stays."""
        own, watching = self._w.state, self._w.watching
        mean = finite("state", shaped("state", state, len(own.mean)))
        own.cov[:] = covariance("state_cov", state_cov, len(own.mean))
        own.mean[:] = mean
        own.cross_cov[:] = watching.recent[:] = watching.sensitivity[:] = 0

    def free_run(
        self,
        us: ArrayLike | None,
        zetas: ArrayLike | None = None,
        *,
        state: ArrayLike | None = None,
        steps: int | None = None,
    ) -> FreeRun:
        """Simulate the model with each map's mean, without noise or measurements.

        The filter stays as it is.

        Args:
            us: Of shape (steps, inputs), or None.
            zetas: Of shape (steps, axes), or None with `zeta_from_state`.
            state: x to start from, if not the filter's.
            steps: Needed only if there are neither `us` nor `zetas` to count.

        Returns:
            z, x and y of each step.
        """
        if steps is not None and not (isinstance(steps, Integral) and steps >= 0):
            raise ValueError(f"steps must be a whole number of at least 0, not {steps!r}")
        if us is None and zetas is None and steps is None:
            raise ValueError("a free run needs us, zetas or steps to tell its length")
        us, zetas = self._inputs_of_run(us, zetas, steps)
        if len(us) != len(zetas) or steps not in (None, len(us)):
            raise ValueError(
                f"us and zetas need a row for each step, but have {len(us)} and {len(zetas)} rows"
                + ("" if steps is None else f" for {steps} steps")
            )
        start = self.state if state is None else shaped("state", state, len(self.state))
        return simulate(
            self._model,
            self._gps,
            self._w,
            zeta_from_state=self._zeta_from_state,
            state=finite("state", start),
            us=us,
            zetas=zetas,
            outputs_known=not self._outputs_open,
        )

    def _step(
        self, u: ArrayLike | None, zeta: ArrayLike | None, y: ArrayLike, mode: int, dt: float
    ) -> Trace:
        if not self._linear:
            self._fit_widths(numbers("u", u).size, numbers("y", y).size)
        us, zetas, ys = self._rows
        _fill("u", us, u)
        if zeta is None and self._zeta_optional:
            zetas[0] = 0.0
        else:
            _fill("zeta", zetas, zeta)
        _fill("y", ys, y)
        _check_dt(dt)
        out, hooks = np.empty((1, self._width)), self._bridge.hooks
        status, _ = self._loop(
            self._w, hooks, self._quadrature, us, zetas, ys, _ONE_STEP[mode], float(dt), out
        )
        if status != OK:
            self._refuse(status, us[0], zetas[0], ys[0])
        self._outputs_open = False
        return Trace(out[0], self._shape)

    def _run(
        self,
        us: ArrayLike | None,
        zetas: ArrayLike | None,
        ys: ArrayLike,
        modes: ArrayLike,
        dt: float,
    ) -> Trace:
        ys = rows("ys", ys, None if self._outputs_open else self._shape[1])
        us, zetas = self._inputs_of_run(us, zetas, len(ys))
        steps = len(zetas)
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
        if not self._linear:
            self._fit_widths(us.shape[1], ys.shape[1])
            ys = rows("ys", ys, self._shape[1])

        out, lasting = np.empty((steps, self._width)), workspace.lasting_arrays(self._w)
        before = [array.copy() for array in lasting]
        status, k = self._loop(
            self._w, self._bridge.hooks, self._quadrature, us, zetas, ys, modes, float(dt), out
        )
        if status != OK:
            try:
                self._refuse(status, us[k], zetas[k], ys[k])
            except BaseException as error:
                for array, saved in zip(lasting, before, strict=True):
                    array[...] = saved
                error.add_note(f"This was at step {k}. The filter is as it was before the run.")
                raise
        self._outputs_open &= steps == 0
        return Trace(out, self._shape)

    def _inputs_of_run(
        self, us: ArrayLike | None, zetas: ArrayLike | None, steps: int | None
    ) -> tuple[Array, Array]:
        """New tables of u and ζ. One that is None has `steps` rows, or as many as the other."""
        if zetas is None and not self._zeta_optional:
            raise ValueError("zetas may be None only in a filter with zeta_from_state")
        inputs = self._rows[0].size if self._linear else None
        if zetas is not None:
            zetas = finite("zetas", rows("zetas", zetas, self._axes))
            steps = len(zetas)
        us = finite("us", rows("us", np.empty((steps or 0, 0)) if us is None else us, inputs))
        return us, np.zeros((len(us), self._axes)) if zetas is None else zetas

    def _refuse(self, status: int, u: Array, zeta: Array, y: Array) -> NoReturn:
        finite("u", u)
        finite("zeta", zeta)
        self._bridge.raise_cause(status)
        finite("y", np.where(np.isnan(y), 0.0, y))
        if status == SINGULAR:
            raise ValueError(
                "the innovation's covariance H C Hᵀ + R is singular: give measurement_cov a larger "
                "variance for every output"
            )
        raise ValueError(
            "the predicted state or its covariance is not finite: check that f and its Jacobians "
            "return finite values, and that the discretised model is stable"
        )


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
        zeta_from_state: M, of shape (inputs of the GPs, states). Then ζ = M x + the ζ given,
            which may be None, and the filter allows for the uncertainty of M x.

    A covariance is a matrix, its diagonal, or one variance for all.
    A call that raises an error leaves the filter as it was.
    """

    def step(
        self,
        u: ArrayLike | None,
        zeta: ArrayLike | None,
        y: ArrayLike,
        learn: bool = True,
        *,
        dt: float = 1.0,
    ) -> Trace:
        """Predict the next state with the map, then correct the state and the map by a measurement.

            ẑ = m + J μ_z        x⁻ = f(x, u, ẑ)        [x; μ_z] = [x⁻; μ_z] + G (y - h(x⁻, u))

        G is the Kalman gain of the joint covariance of x and μ_z.

        Args:
            u: The inputs of step k, of shape (inputs,). None if the model has none.
            zeta: ζ of step k, with an entry for each axis. It may be None with `zeta_from_state`.
            y: The outputs of step k + 1, of shape (outputs,). NaN means "not measured".
            learn: If false, the map stays exactly as it is. Its uncertainty still counts in the
                state's.
            dt: Scales Q and σ_p², and nothing else.

        Returns:
            The step's estimates.
        """
        return self._step(u, zeta, y, LEARN if learn else FROZEN, dt)

    def run(
        self,
        us: ArrayLike | None,
        zetas: ArrayLike | None,
        ys: ArrayLike,
        learn: ArrayLike = True,
        *,
        dt: float = 1.0,
    ) -> Trace:
        """A `step` for each row, with the same result, and without returning to Python in between.

        Args:
            us: Of shape (steps, inputs), or None.
            zetas: Of shape (steps, axes), or None with `zeta_from_state`.
            ys: Of shape (steps, outputs). Row k is measured after row k of `us` has acted.
            learn: One flag, or one for each step.
            dt: Scales Q and σ_p², and nothing else.

        Returns:
            The estimates, with a row for each step.
        """
        return self._run(us, zetas, ys, np.where(learn, LEARN, FROZEN), dt)


class PredictionEKF(_Filter):
    """The paper's pure GP prediction: a finished map's variance enters as white input noise.

    It takes the arguments of `RGPdKF`. A map's error is the same at every step, which this
    filter ignores, so it is surer of its state than `RGPdKF` with learning off.
    """

    def step(
        self, u: ArrayLike | None, zeta: ArrayLike | None, y: ArrayLike, *, dt: float = 1.0
    ) -> Trace:
        """As `RGPdKF.step`, but the map never learns."""
        return self._step(u, zeta, y, INDEPENDENT, dt)

    def run(
        self, us: ArrayLike | None, zetas: ArrayLike | None, ys: ArrayLike, *, dt: float = 1.0
    ) -> Trace:
        """As `RGPdKF.run`, but the map never learns."""
        return self._run(us, zetas, ys, INDEPENDENT, dt)


def _fill(name: str, table: Array, value: ArrayLike | None) -> None:
    """Set a table's one row. Usual arguments need no converting, which outlasts a small step."""
    if type(value) is np.ndarray:
        plain = value.dtype is table.dtype and value.ndim == 1 and value.size == table.size
    else:
        plain = isinstance(value, float) and table.size == 1
    if not plain:
        value = numbers(name, value)
        if value.ndim > 1 or value.size != table.size:
            raise ValueError(f"{name} must have shape ({table.size},), not {value.shape}")
    table[0] = value


def _check_dt(dt: float) -> None:
    if not 0 < dt < math.inf:
        raise ValueError(f"dt must be positive and finite, not {dt}")

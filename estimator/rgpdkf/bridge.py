"""Give the compiled loops an address for a model and for each prior mean function.

Numba functions are called directly. Anything else is called back in Python.
"""

import warnings
from collections.abc import Callable, Sequence
from ctypes import c_void_p, cast
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from rgpdkf import numba_hooks
from rgpdkf.arrays import Array, finite, numbers, shaped
from rgpdkf.compiling import Callback, addressable
from rgpdkf.kernel.hooks import Hooks
from rgpdkf.kernel.prediction import Terms, new_terms
from rgpdkf.kernel.step import NO_PRIOR_MEAN, Workspace
from rgpdkf.models import LinearModel, Model, NonlinearModel
from rgpdkf.prior import GridGP, MeanFunction, mean_value


class Bridge:
    """`hooks` for a loop that keeps x in `state`. They are valid while this object lives."""

    def __init__(
        self,
        model: Model,
        gps: Sequence[GridGP],
        w: Workspace,
        state: Array,
        inputs: int,
        *,
        derivatives: bool,
    ) -> None:
        own = model.parameters if type(model) is NonlinearModel else None
        parameters, terms = numbers("parameters", own), w.terms
        scratch = numba_hooks.scratch_size(
            len(state), inputs, len(gps), len(terms.output), len(parameters)
        )
        hooks = _new_hooks(len(gps), inputs, len(w.priors.axes), parameters, scratch)
        self._errors: list[BaseException] = []
        self._kept: list[object] = []
        self._next_state = terms.next_state
        # Each hook as a Python function, and whether the loops call it as that.
        self._means: list[tuple[Callable[[], None], bool]] = []
        self._models: list[tuple[Callable[[], None], bool]] = []

        for g, (gp, function) in enumerate(zip(gps, w.priors.functions, strict=True)):
            if callable(mean := gp.prior_mean):
                first, end = int(function.first_axis), int(function.end_axis)
                in_python = partial(_find_mean, mean, hooks.zeta[first:end], hooks.mean)
                compiled = _compiled_mean(mean, first, end) if is_jitted(mean) else None
                hooks.means[g] = self._address(in_python, compiled)
                self._means.append((in_python, compiled is None))
        # A subclass may override `linearize`, so only the two classes themselves are compiled.
        if type(model) is not LinearModel:
            find = _find_terms if derivatives else _find_values
            in_python = partial(find, model, terms, state, hooks.u, w.hidden.mean)
            compiled = _compiled_model(model, len(gps), derivatives)
            hooks = hooks._replace(model=self._address(in_python, compiled))
            self._models.append((in_python, compiled is None))
        self.hooks = hooks

    def _address(self, in_python: Callable[[], None], compiled: Any) -> int:
        if compiled is not None:
            self._kept.append(compiled)
            return int(compiled.address)
        callback = Callback(partial(_guarded, in_python, self._errors))
        self._kept.append(callback)
        return cast(callback, c_void_p).value or 0

    def raise_cause(self, status: int) -> None:
        """After a step that failed: if a user's function was the cause, raise its error."""
        if self._errors:
            raise self._errors.pop()
        if status == NO_PRIOR_MEAN:
            hooks = self._means
        else:
            hooks = self._models if np.isnan(self._next_state[0]) else []
        for in_python, _ in hooks:
            in_python()  # a Numba hook cannot say what went wrong, and this can
        if any(is_callback for _, is_callback in hooks):
            raise KeyboardInterrupt  # which ctypes swallows if it comes as a callback begins


def _new_hooks(functions: int, inputs: int, axes: int, parameters: Array, scratch: int) -> Hooks:
    return Hooks(
        model=0,
        means=np.zeros(functions, dtype=np.int64),
        u=np.zeros(inputs),
        zeta=np.zeros(axes),
        mean=np.zeros(1),
        parameters=parameters,
        scratch=np.zeros(scratch),
    )


def _guarded(work: Callable[[], None], errors: list[BaseException], _: object) -> None:
    """No exception can pass through compiled code, so it is kept for later."""
    try:
        work()
    except BaseException as error:
        errors[:] = [error]


def _find_mean(function: MeanFunction, zeta: Array, mean: Array) -> None:
    mean[0] = mean_value(function, zeta)


def _find_terms(model: Model, terms: Terms, state: Array, u: Array, hidden: Array) -> None:
    outputs, states = terms.observation.shape
    found = model.linearize(state.copy(), u.copy(), hidden.copy())
    next_state = _next_state(found.next_state, states)
    terms.transition[:, :states] = shaped("∂f/∂x", found.A, states, states)
    terms.transition[:, states:] = shaped("∂f/∂z", found.e, states, len(hidden))
    terms.output[:] = _output(found.output, outputs)
    terms.observation[:] = finite("∂h/∂x", shaped("∂h/∂x", found.H, outputs, states))
    terms.step_cov[:] = 0 if found.process_cov is None else _step_cov(found.process_cov, states)
    terms.next_state[:] = next_state  # last, since it tells the loop that all went well


def _find_values(model: Model, terms: Terms, state: Array, u: Array, hidden: Array) -> None:
    if type(model) is not NonlinearModel:
        _find_terms(model, terms, state, u, hidden)
        return
    result, output = model._values(state, u, hidden)
    next_state = _next_state(result, len(state))
    terms.output[:] = _output(output, len(terms.output))
    terms.next_state[:] = next_state


def _next_state(value: Any, states: int) -> Array:
    next_state = shaped("the result of f", value, states)
    if not np.isfinite(next_state).all():
        raise ValueError(
            f"the result of f is not finite, but {next_state}: check f, and that the discretised "
            "model is stable"
        )
    return next_state


def _output(value: Any, outputs: int) -> Array:
    return finite("the result of h", shaped("the result of h", value, outputs))


def _step_cov(value: Any, states: int) -> Array:
    cov = numbers("process_cov", value)
    if cov.shape in ((), (states,)):
        return cov * np.eye(states)
    return shaped("process_cov", cov, states, states)


def _compiled_model(model: Model, functions: int, derivatives: bool) -> Any:
    if type(model) is not NonlinearModel:
        return None
    jacobians = (model.df_dx, model.df_dz, model.dh_dx) if derivatives else None
    if not all(is_jitted(each) for each in (model.f, model.h, *(jacobians or ())) if each):
        return None
    return _model_hook(model.f, model.h, jacobians, functions > 1, model.parameters is not None)


@lru_cache(maxsize=64)
def _model_hook(*settings: Any) -> Any:
    vector = np.zeros(1)
    example = _new_hooks(1, 1, 1, vector, 1), new_terms(1, 1, 1, 1), vector, vector
    return _compile("the model", numba_hooks.model_hook(*settings), example)


@lru_cache(maxsize=64)
def _compiled_mean(function: MeanFunction, first_axis: int, end_axis: int) -> Any:
    hook = numba_hooks.mean_hook(function, first_axis, end_axis)
    return _compile("prior_mean", hook, _new_hooks(1, 1, 1, np.zeros(1), 1))


def _compile(name: str, hook: Any, example: object) -> Any:
    try:
        return addressable(hook, example)
    except (NumbaError, TypeError) as error:
        warnings.warn(
            f"Numba cannot call {name}, so it is called from Python, which is slower. "
            f"Return numbers, tuples or arrays. {error}",
            RuntimeWarning,
            stacklevel=2,
        )
        return None

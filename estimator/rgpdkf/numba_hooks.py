"""A user's Numba functions as hooks of the compiled loops.

This is `NonlinearModel.linearize` in compiled code. It does not say why it failed: it leaves
NaN, and the same call is then made from Python to find out. Numba settles each `if` on a
variable of an enclosing function as it compiles.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload

from rgpdkf.arrays import Array
from rgpdkf.compiling import short_loop
from rgpdkf.kernel.hooks import Hooks
from rgpdkf.kernel.prediction import Terms
from rgpdkf.models import DIFFERENCE

Function = Callable[..., Any]

_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# A user's function inherits its caller's options, so that caller has Numba's defaults. The rest
# allocates nothing and counts no references, which makes it quicker to run and to compile.
_ordinary: Function = numba.njit(_nrt=True, forceinline=False, error_model="python", **_NO_WRAPPERS)
_LEAN = {"_nrt": False, "forceinline": True, "error_model": "numpy", **_NO_WRAPPERS}
_lean: Function = numba.njit(**_LEAN)


def _indexable(value: Any) -> Any:
    """A user's result as a tuple or an array. For compiled code only."""


@overload(_indexable, inline="always", strict=False)  # type: ignore[untyped-decorator]
def _indexable_by_type(value: Any) -> Function:
    if isinstance(value, types.Number):
        return lambda value: (value,)
    if isinstance(value, types.Array) or (
        isinstance(value, types.UniTuple) and isinstance(value.dtype, types.Number)
    ):
        return lambda value: value
    return lambda value: np.asarray(value)


def _store(target: Array, value: Any) -> Any:
    """Copy a result into a matrix. Returns whether it is finite, and fits as for `shaped`."""


@overload(_store, jit_options=_LEAN)  # type: ignore[untyped-decorator]
def _store_by_type(target: Any, value: Any) -> Function:
    is_matrix = isinstance(value, types.Array) and value.ndim == 2

    def store(target: Any, value: Any) -> bool:
        height, width = target.shape
        if is_matrix:
            good = value.shape == target.shape
        else:
            good = len(value) == height * width and min(height, width) == 1
        for i in range(height if good else 0):
            for j in range(width):
                short_loop()
                target[i, j] = value[i, j] if is_matrix else value[i + j]
                good &= math.isfinite(target[i, j])
        return bool(good)

    return store


@_lean
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        short_loop()
        target[i] = source[i]


def _copied(scratch: Array, first: int, source: Array) -> Array:
    """A copy without allocating, since a user's function may work in place."""
    copy = scratch[first : first + len(source)]
    _copy(source, copy)
    return copy


_fresh = numba.njit(inline="always")(_copied)


def scratch_size(states: int, inputs: int, functions: int, outputs: int, parameters: int) -> int:
    """The copies of one call's arguments, a copy of x and z to move, and two results."""
    return inputs + parameters + 2 * (states + functions) + 2 * max(states, outputs)


def _caller(function: Function, *, takes_z: bool, several: bool, has_parameters: bool) -> Any:
    """The function as `call`, which stores its result in `out` and returns whether it could."""

    def call(scratch: Array, x: Array, u: Array, z: Array, parameters: Array, out: Array) -> Any:
        x = _fresh(scratch, 0, x)
        u = _fresh(scratch, len(x), u)
        last = (_fresh(scratch, len(x) + len(u) + len(z), parameters),) if has_parameters else ()
        if not takes_z:
            value = function(x, u, *last)
        elif several:
            value = function(x, u, _fresh(scratch, len(x) + len(u), z), *last)
        else:
            value = function(x, u, z[0], *last)
        return _store(out, _indexable(value))

    return _ordinary(call)


def _differencer(call: Function, *, along_z: bool) -> Any:
    """As `call`, for the Jacobian by central differences."""

    def find(scratch: Array, x: Array, u: Array, z: Array, parameters: Array, out: Array) -> bool:
        height, at = len(out), z if along_z else x
        upper, lower = scratch[None, -height:], scratch[None, -2 * height : -height]
        for j in range(len(at)):
            value = at[j]
            step = DIFFERENCE * max(1.0, abs(value))
            at[j] = above = value + step
            good = call(scratch, x, u, z, parameters, upper)
            at[j] = below = value - step
            good &= call(scratch, x, u, z, parameters, lower)
            at[j] = value
            if not good:
                return False
            for i in range(height):
                short_loop()
                out[i, j] = (upper[0, i] - lower[0, i]) / (above - below)
        return True

    return _lean(find)


def model_hook(
    f: Function,
    h: Function,
    jacobians: tuple[Function | None, Function | None, Function | None] | None,
    several: bool,
    has_parameters: bool,
) -> Any:
    """`jacobians` are df_dx, df_dz and dh_dx. With None for them all, the hook finds none."""

    def caller(function: Function, takes_z: bool) -> Any:
        return _caller(function, takes_z=takes_z, several=several, has_parameters=has_parameters)

    call_f, call_h, derivatives = caller(f, True), caller(h, False), jacobians is not None
    df_dx, df_dz, dh_dx = jacobians or (None, None, None)
    find_A = caller(df_dx, True) if df_dx else _differencer(call_f, along_z=False)
    find_e = caller(df_dz, True) if df_dz else _differencer(call_f, along_z=True)
    find_H = caller(dh_dx, False) if dh_dx else _differencer(call_h, along_z=False)

    def find_terms(hooks: Hooks, terms: Terms, state: Array, hidden: Array) -> Any:
        scratch, u, parameters, states = hooks.scratch, hooks.u, hooks.parameters, len(state)
        # Differences move x and z, so they get copies: an exception must not leave them moved.
        first = states + len(u) + len(hidden) + len(parameters)
        x, z = _fresh(scratch, first, state), _fresh(scratch, first + states, hidden)
        good = call_f(scratch, x, u, z, parameters, terms.next_state[None, :])
        good = good and call_h(scratch, terms.next_state, u, z, parameters, terms.output[None, :])
        if derivatives:
            good = good and find_A(scratch, x, u, z, parameters, terms.transition[:, :states])
            good = good and find_e(scratch, x, u, z, parameters, terms.transition[:, states:])
            good = good and find_H(scratch, terms.next_state, u, z, parameters, terms.observation)
        return good

    find = _lean(find_terms)

    def hook(arguments: tuple[Hooks, Terms, Array, Array]) -> None:
        try:
            good = find(*arguments)
        except Exception:
            good = False
        if not good:
            arguments[1].next_state[0] = math.nan

    return _ordinary(hook)


def mean_hook(function: Function, first_axis: int, end_axis: int) -> Any:
    def find_mean(zeta: Array, mean: Array) -> None:
        _store(mean[None, :], _indexable(function(zeta[first_axis:end_axis])))

    find = _ordinary(find_mean)

    def hook(hooks: Hooks) -> None:
        try:
            find(hooks.zeta, hooks.mean)
        except Exception:
            hooks.mean[0] = math.nan

    return _ordinary(hook)

"""State-space models x⁺ = f(x, u, z), y = h(x, u), in which z is the hidden function's value."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rgpdkf.arrays import Array, finite, frozen, numbers, shaped

# The step that balances truncation against rounding in a central difference.
DIFFERENCE = float(np.finfo(np.float64).eps ** (1 / 3))


class Linearization(NamedTuple):
    """One step of a model, with its derivatives at the current estimate."""

    next_state: ArrayLike
    """f(x, u, z), of shape (states,)."""
    A: ArrayLike
    """∂f/∂x, of shape (states, states)."""
    e: ArrayLike
    """∂f/∂z, of shape (states, hidden)."""
    output: ArrayLike
    """h at `next_state`, of shape (outputs,)."""
    H: ArrayLike
    """∂h/∂x at `next_state`, of shape (outputs, states)."""
    process_cov: ArrayLike | None = None
    """Noise that varies from step to step. It is added to the filter's own."""


class Model(Protocol):
    """What a filter needs of a model. Implement it where f and its derivatives share work."""

    def linearize(self, state: Array, u: Array, hidden: Array) -> Linearization:
        """f, h and their derivatives at x, u and z. Each argument is a flat array."""
        ...


class LinearModel:
    """x⁺ = A x + B u + e z, y = H x. Filters run it without returning to Python.

    Args:
        A: Of shape (states, states). With one state, each matrix may be a number.
        B: Of shape (states, inputs), or None for a model without inputs.
        e: Of shape (states, hidden functions).
        H: Of shape (outputs, states).
    """

    def __init__(self, A: ArrayLike, B: ArrayLike | None, e: ArrayLike, H: ArrayLike) -> None:
        states = len(np.atleast_1d(numbers("A", A)))
        if states == 0:
            raise ValueError("A must have at least one state")

        def count(name: str, value: ArrayLike | None, axis: int) -> int:
            array = numbers(name, value)
            return array.shape[axis] if array.ndim == 2 else -(-array.size // states)

        def matrix(name: str, value: ArrayLike | None, *shape: int) -> Array:
            return frozen(finite(name, shaped(name, value, *shape)))

        self.A = matrix("A", A, states, states)
        self.B = matrix("B", B, states, count("B", B, 1))
        self.e = matrix("e", e, states, count("e", e, 1))
        self.H = matrix("H", H, count("H", H, 0), states)

    def linearize(self, state: Array, u: Array, hidden: Array) -> Linearization:
        """The next state and its output, with the constant A, e and H."""
        next_state = self.A @ state + self.B @ u + self.e @ hidden
        return Linearization(next_state, self.A, self.e, self.H @ next_state, self.H)


# z is a float or an array, by the number of hidden functions: a caller annotates the one it gets.
Transition = (
    Callable[[Array, Array, Any], ArrayLike] | Callable[[Array, Array, Any, Array], ArrayLike]
)
Observation = Callable[[Array, Array], ArrayLike] | Callable[[Array, Array, Array], ArrayLike]


@dataclass(frozen=True)
class NonlinearModel:
    """x⁺ = f(x, u, z), y = h(x, u), from Python or Numba functions.

    x and u are flat arrays. z is a float, or an array where there are several hidden
    functions. A Jacobian takes its function's arguments. One that is left out comes from
    central differences with a step of 6e-6 max(1, |x|): give it, or rescale, if the model
    bends on a smaller scale than that.

    If all functions are Numba's, a run never leaves compiled code.

    Args:
        f: Gives the next state, of shape (states,).
        h: Gives the outputs, of shape (outputs,).
        df_dx: Gives ∂f/∂x, of shape (states, states).
        df_dz: Gives ∂f/∂z, of shape (states, hidden functions).
        dh_dx: Gives ∂h/∂x, of shape (outputs, states).
        parameters: Every function then gets them as its last argument, a flat array. Other values
            need no new compiling.
    """

    f: Transition
    h: Observation
    _: KW_ONLY
    df_dx: Transition | None = None
    df_dz: Transition | None = None
    dh_dx: Observation | None = None
    parameters: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.parameters is not None:
            values = finite("parameters", numbers("parameters", self.parameters))
            object.__setattr__(self, "parameters", tuple(values.ravel().tolist()))

    def linearize(self, state: Array, u: Array, hidden: Array) -> Linearization:
        """f and h at x, u and z, with the given Jacobians or central differences."""
        f, h = self._transition, self._observation
        next_state, output = self._values(state, u, hidden)
        return Linearization(
            next_state=next_state,
            A=f(self.df_dx, state, u, hidden)
            if self.df_dx
            else _jacobian(lambda x: f(self.f, x, u, hidden), state),
            e=f(self.df_dz, state, u, hidden)
            if self.df_dz
            else _jacobian(lambda z: f(self.f, state, u, z), hidden),
            output=output,
            H=h(self.dh_dx, next_state, u)
            if self.dh_dx
            else _jacobian(lambda x: h(self.h, x, u), next_state),
        )

    def _values(self, state: Array, u: Array, hidden: Array) -> tuple[Array, Array]:
        """f, and h of it."""
        result = self._transition(self.f, state, u, hidden)
        next_state = shaped("the result of f", result, len(state))
        return next_state, self._observation(self.h, next_state, u)

    # Each call gets copies, and results are copied, so functions may work in place.
    def _transition(
        self, function: Callable[..., ArrayLike], x: Array, u: Array, z: Array
    ) -> Array:
        value = function(
            x.copy(), u.copy(), float(z[0]) if len(z) == 1 else z.copy(), *self._last()
        )
        return numbers("the result of f or its Jacobian", value)

    def _observation(self, function: Callable[..., ArrayLike], x: Array, u: Array) -> Array:
        value = function(x.copy(), u.copy(), *self._last())
        return numbers("the result of h or its Jacobian", value)

    def _last(self) -> tuple[Array, ...]:
        return () if self.parameters is None else (np.array(self.parameters),)


def _jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    columns = []
    for i, value in enumerate(at):
        above, below = at.copy(), at.copy()
        step = DIFFERENCE * max(1.0, abs(value))
        above[i] += step
        below[i] -= step
        columns.append((function(above) - function(below)).ravel() / (above[i] - below[i]))
    return np.column_stack(columns)

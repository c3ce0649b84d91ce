"""Step a filter from your own Numba code. It has one hidden function and one output.

    stepper = Stepper(gp, states=1)      # in Python; hand `stepper.core` to the loop

    z = infer(core, zeta)                # in the loop, for each step
    core.next_state[0] = ...             # and core.A, core.e, core.H, core.process_cov
    step = advance(core, zeta, y - predicted, measurement_var, learn, dt)

Nothing is checked but that the result is finite. The names in `__all__` are public.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rgpdkf import kernel, workspace
from rgpdkf.arrays import Array
from rgpdkf.compiling import compiled, entry_point, inlined
from rgpdkf.gp import GPMap, GridGP
from rgpdkf.kernel import _advance, _infer, _sweep
from rgpdkf.watch import Watch

__all__ = [
    "Core",
    "Step",
    "Stepper",
    "advance",
    "compiled",
    "entry_point",
    "infer",
    "inlined",
    "restart",
]


class Core(NamedTuple):
    """A filter as compiled code sees it, for n states. The model's terms keep what is written."""

    state: Array  # (n,)
    state_cov: Array  # (n, n)
    next_state: Array  # (n,): f(x, u, z)
    A: Array  # (n, n): ∂f/∂x
    e: Array  # (n,): ∂f/∂z
    H: Array  # (n,): ∂h/∂x
    process_cov: Array  # (n, n), of this step
    private: tuple[kernel.Workspace, Array]


class Step(NamedTuple):
    """As in a `Trace`. Unless `ok`, the estimate is as it was and the rest means nothing."""

    ok: bool
    hidden_mean: float
    hidden_std: float
    innovation_std: float
    recent_mean: float
    recent_std: float


class Stepper:
    """Owns a `Core`. The state and its covariance start at zero."""

    def __init__(self, gp: GridGP | GPMap, *, states: int, watch: Watch | None = None) -> None:
        self._gp = gp.gp if isinstance(gp, GPMap) else gp
        self._w = w = workspace.allocate([gp], states, 0, 1, watch)
        self._watch = watch
        self.core = Core(
            state=w.state,
            state_cov=w.state_cov,
            next_state=w.next_state,
            A=w.transition[:, :states],
            e=w.transition[:, states],
            H=w.observation[0],
            process_cov=w.step_cov,
            private=(w, np.full(2 * (3 + states), np.nan)),
        )
        self._settle = entry_point(_settle, w)

    @property
    def residual_std(self) -> float:
        """σ_r, which a `Watch` may be learning."""
        return float(self._w.priors[0, kernel.RESIDUAL])

    @property
    def map(self) -> GPMap:
        """A copy of the map as it is now."""
        w = self._w
        self._settle(w)
        gp, cov = (
            self._gp._with_residual(self.residual_std),
            workspace.weight_cov(w, 0, len(w.weights)),
        )
        return GPMap(gp, w.weights.copy(), cov, check=False)

    def memory(self) -> Mapping[str, Array]:
        """All that a step carries over besides the map, by name. These are not copies: write
        them back into a stepper of the same map, and it goes on bit for bit."""
        w = self._w
        arrays = {"state": w.state, "state_cov": w.state_cov, "state_map_cov": w.cross_cov}
        if self._watch:
            arrays |= {"offset_sums": w.recent, "offset_sensitivity": w.sensitivity}
        if self._watch and self._watch.learn_residual:
            arrays |= {
                "offsets_by_point": w.residuals,
                "forecast_misses": w.misses,
                "forecast_map": w.forecast,
            }
        return arrays


@compiled
def infer(core: Core, zeta: Array) -> float:
    """The map's mean at ζ. The next `advance` takes the last ζ that was given here."""
    w, _ = core.private
    _infer(w, zeta)
    return float(w.hidden[0, 0])


@compiled
def _settle(w: kernel.Workspace) -> None:
    # One copy of the machine code serves `advance` and `map`, so that reading changes no bit.
    _sweep(w)


@compiled
def advance(
    core: Core, zeta: Array, innovation: float, measurement_var: float, learn: bool, dt: float
) -> Step:
    """Predict with the core's terms, and update with the measured less the predicted output."""
    w, report = core.private
    w.innovation[0], w.measurement_cov[0, 0] = innovation, measurement_var
    _settle(w)
    status = _advance(w, zeta, kernel.LEARN if learn else kernel.FROZEN, dt, report)
    return Step(
        ok=status == kernel.OK,
        hidden_mean=report[0],
        hidden_std=report[1],
        innovation_std=report[3],
        recent_mean=report[-2],
        recent_std=report[-1],
    )


@inlined
def restart(core: Core) -> None:
    """Forget what ties the state to the map, as after a gap. Then set state and state_cov."""
    w, _ = core.private
    w.cross_cov[:] = 0.0
    w.recent[:] = 0.0
    w.sensitivity[:] = 0.0

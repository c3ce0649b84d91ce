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

from rgpdkf import workspace
from rgpdkf.arrays import Array
from rgpdkf.compiling import compiled, entry_point, inlined
from rgpdkf.gp import GPMap
from rgpdkf.kernel.covariance import sweep
from rgpdkf.kernel.inference import infer as infer_hidden
from rgpdkf.kernel.prediction import join
from rgpdkf.kernel.step import FROZEN, LEARN, OK, Workspace, untie
from rgpdkf.kernel.step import advance as advance_estimate
from rgpdkf.prior import GridGP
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
    private: tuple[Workspace, Array]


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
        if callable(self._gp.prior_mean):
            raise ValueError(
                "a Stepper needs a constant prior_mean: add the function to z in your own loop"
            )
        self._w = w = workspace.allocate([gp], states, inputs=0, outputs=1, watch=watch)
        self._watch = watch
        self.core = Core(
            state=w.state.mean,
            state_cov=w.state.cov,
            next_state=w.terms.next_state,
            A=w.terms.transition[:, :states],
            e=w.terms.transition[:, states],
            H=w.terms.observation[0],
            process_cov=w.terms.step_cov,
            private=(w, np.full(2 * (3 + states), np.nan)),
        )
        workspace.settle(w)  # compiles now what reading the map needs

    @property
    def residual_std(self) -> float:
        """σ_r, which a `Watch` may be learning."""
        return float(self._w.priors.functions[0].residual_std)

    @property
    def map(self) -> GPMap:
        """A copy of the map as it is now."""
        return workspace.read_map(self._w, 0, self._gp)

    def memory(self) -> Mapping[str, Array]:
        """All that a step carries over besides the map, by name. These are not copies: write
        them back into a stepper of the same map, and it goes on bit for bit."""
        state, watching = self._w.state, self._w.watching
        arrays = {"state": state.mean, "state_cov": state.cov, "state_map_cov": state.cross_cov}
        if self._watch:
            arrays |= {"offset_sums": watching.recent, "offset_sensitivity": watching.sensitivity}
        if self._watch and self._watch.learn_residual:
            arrays |= {
                "offsets_by_point": watching.residuals,
                "forecast_misses": watching.misses,
                "forecast_map": watching.forecast,
            }
        return arrays


@compiled
def infer(core: Core, zeta: Array) -> float:
    """The map's mean at ζ. The next `advance` takes the last ζ that was given here."""
    w, _ = core.private
    infer_hidden(w.priors, w.weights.mean, zeta, w.hidden)
    return float(w.hidden.mean[0])


@compiled
def advance(
    core: Core, zeta: Array, innovation: float, measurement_var: float, learn: bool, dt: float
) -> Step:
    """Predict with the core's terms, and update with the measured less the predicted output."""
    w, report = core.private
    w.correction.innovation[0], w.terms.measurement_cov[0, 0] = innovation, measurement_var
    sweep(w.weights, w.priors.functions, w.hidden.features, w.hidden.spread)
    join(w.state, w.hidden, w.prediction.joint)
    status = advance_estimate(w, zeta, LEARN if learn else FROZEN, dt, report)
    return Step(
        ok=status == OK,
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
    untie(w)

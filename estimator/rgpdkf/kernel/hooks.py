"""Calls from the compiled loops to a user's functions, by address.

So the loops are compiled once, whatever the model. Behind an address is Numba code, or a
callback into Python: see `rgpdkf.bridge`. A hook that fails leaves its result as NaN.
"""

import math
from typing import NamedTuple

from rgpdkf.arrays import Array, Ints
from rgpdkf.compiling import call_address, inlined, short_loop
from rgpdkf.kernel.inference import Priors
from rgpdkf.kernel.prediction import Terms, linear_terms
from rgpdkf.kernel.vectors import short_assign


class Hooks(NamedTuple):
    model: int  # zero for a `LinearModel`
    means: Ints  # (g,): zero for a constant prior mean
    u: Array  # for the model
    zeta: Array  # for the means
    mean: Array  # (1,): from a mean
    parameters: Array  # the model's own
    scratch: Array  # for the model


@inlined
def find_terms(hooks: Hooks, terms: Terms, state: Array, u: Array, hidden: Array) -> None:
    if hooks.model == 0:
        linear_terms(terms, state, u, hidden)
    else:
        short_assign(hooks.u, 1.0, u, len(u))
        terms.next_state[0] = math.nan
        call_address(hooks.model, (hooks, terms, state, hidden))


@inlined
def find_means(hooks: Hooks, priors: Priors, zeta: Array) -> bool:
    """Set each prior mean that is a function to its value at ζ. Returns whether all have one."""
    for g in range(len(hooks.means)):
        short_loop()
        if hooks.means[g] != 0:
            short_assign(hooks.zeta, 1.0, zeta, len(zeta))
            hooks.mean[0] = math.nan
            call_address(hooks.means[g], hooks)
            if not math.isfinite(hooks.mean[0]):
                return False
            priors.functions[g].prior_mean = hooks.mean[0]
    return True

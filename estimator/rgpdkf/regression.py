"""The plain recursive Gaussian process, for a function whose value is measured."""

import math

from numpy.typing import ArrayLike

from rgpdkf.filters import RGPdKF
from rgpdkf.gp import GPMap
from rgpdkf.models import LinearModel
from rgpdkf.prior import GridGP
from rgpdkf.trace import Trace


class RGP:
    """Recursive GP regression of y = g(ζ) + noise:

        gain = C_zz Jᵀ / (J C_zz Jᵀ + r + σ_y²),  μ_z += gain (y - ẑ),  C_zz -= gain J C_zz

    This is RGP-dKF on the model x⁺ = z, y = x, and it runs as that.

    Args:
        gp: The prior of g, or a map to go on from.
        measurement_std: σ_y, in the unit of y.
    """

    def __init__(self, gp: GridGP | GPMap, *, measurement_std: float) -> None:
        if not 0 <= measurement_std < math.inf:
            raise ValueError(
                f"measurement_std must be finite and at least 0, not {measurement_std}"
            )
        self._filter = RGPdKF(
            LinearModel(0.0, None, 1.0, 1.0),
            gp,
            state=0.0,
            state_cov=0.0,
            process_cov=0.0,
            measurement_cov=measurement_std**2,
        )

    @property
    def map(self) -> GPMap:
        """A copy of the map as it is now."""
        return self._filter.map

    def step(self, zeta: ArrayLike, y: float, *, dt: float = 1.0) -> Trace:
        """Learn from one measurement at ζ. NaN means "not measured"."""
        return self._filter.step(None, zeta, y, dt=dt)

    def run(self, zetas: ArrayLike, ys: ArrayLike, *, dt: float = 1.0) -> Trace:
        """A `step` for each row of `zetas`, of shape (steps, axes), and of `ys`, (steps,)."""
        return self._filter.run(None, zetas, ys, dt=dt)

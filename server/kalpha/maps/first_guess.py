"""A map whose observations are not at hand, as a start for learning on."""

import math
from typing import NamedTuple

import numpy as np

from kalpha.arrays import Array
from kalpha.observations import grid
from rgpdkf import GPMap, GridGP

# A direction of the weights that keeps more of its prior variance was not learned.
_UNLEARNED = 0.99
# As shares of σ_K: how closely a trusted map is followed, and another. Of that, only the smooth
# part is.
_CLOSELY, _LOOSELY = 0.01, 1 / 3


class FirstGuess(NamedTuple):
    values: Array
    """Kα at the grid points."""
    information: Array
    """H, such that the map's data say as much as H Kα = H values with errors of variance 1. That
    holds under any length scale. It has no rows if the map's band is not to be trusted."""
    residual_std: float = 0.0
    seconds: float = 0.0

    @classmethod
    def of(cls, gp_map: GPMap, seconds: float, *, trusted: bool) -> "FirstGuess":
        gp = gp_map.gp
        if not trusted:
            return cls(gp_map.grid_mean, np.zeros((0, gp.size)))
        variances, directions = np.linalg.eigh(gp_map.weight_cov)
        learned = variances < _UNLEARNED
        scaled = directions[:, learned] * np.sqrt(1 / variances[learned].clip(min=1e-12) - 1)
        information = np.linalg.solve(gp.features(gp.points).T, scaled).T
        return cls(gp_map.grid_mean, information.astype(np.float64), gp.residual_std, seconds)

    def weights(self, prior: GridGP) -> Array:
        """To take the place of the prior's, which are zero."""
        slack = _CLOSELY if len(self.information) else _LOOSELY
        return grid.weights_for(prior, self.values - prior.prior_mean, slack)

    def lines(self, prior: GridGP, age: float, others: int) -> Array:
        """For a regression with so many other unknowns. With σ_p, they count for less after `age`
        seconds of learning."""
        features = self.information @ prior.features(prior.points)
        no_rates = np.zeros((len(features), others))
        observed = self.information @ (self.values - prior.prior_mean)
        drifted = age * (prior.drift_std / prior.prior_std) ** 2 * (features**2).sum(axis=1)
        return np.asarray(
            np.column_stack([features, no_rates, observed]) / np.sqrt(1 + drifted)[:, None]
        )

    def residual_after(self, seconds: float) -> float:
        """What is left of its σ_r after so many seconds of new data."""
        return self.residual_std * math.sqrt(self.seconds / (self.seconds + seconds + 1e-9))

"""Where observations lie on the grid."""

import numpy as np

from kalpha.config.estimator import GPConfig
from kalpha.maps.arrays import Array
from kalpha.maps.evidence import Observations


class Places:
    """As `maps.evidence.in_spacings`, with the grid worked out once, since each slice asks."""

    def __init__(self, gp: GPConfig) -> None:
        self.inputs = len(gp.inputs)
        self.last = np.array([axis.points - 1.0 for axis in gp.inputs])
        self._lower, upper = np.array([axis.range for axis in gp.inputs]).T
        self._spacing = (upper - self._lower) / self.last

    def of(self, rows: Observations) -> Array:
        """In spacings from the grid's lowest corner."""
        places: Array = (rows["point"][:, : self.inputs] - self._lower) / self._spacing
        return places

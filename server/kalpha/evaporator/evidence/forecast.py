"""What the map said around a grid point when the rig arrived there, in a few numbers."""

from typing import NamedTuple

import numpy as np

from kalpha.maps.arrays import Array
from rgpdkf import GPMap

# A visit lasts while the rig is this many spacings from its grid point, along every input.
REACH = 0.75
_NODES = np.array([-REACH, 0.0, REACH])


class Forecast(NamedTuple):
    centre: Array
    """The grid point, in spacings from the grid's lowest corner."""
    mean: Array
    """At the centre and a reach to each side, with an axis for each input."""
    std: Array

    def at(self, place: Array) -> tuple[float, float]:
        """The mean on a parabola along each input, and the band on straight lines."""
        mean, std = self.mean, self.std
        for x in ((place - self.centre) / REACH).tolist():
            mean = [x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2] @ mean.reshape(3, -1)
            std = [max(-x, 0), 1 - abs(x), max(x, 0)] @ std.reshape(3, -1)
        return mean.item(), std.item()


def around(gp_map: GPMap, centre: Array) -> Forecast:
    axes = zip(gp_map.gp.axes, centre, strict=True)
    values = [axis.lower + axis.spacing * (middle + _NODES) for axis, middle in axes]
    return Forecast(centre, *gp_map.evaluate_mesh(values))

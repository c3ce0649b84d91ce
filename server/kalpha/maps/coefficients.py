"""A map's mean as one flat list of numbers: what a PLC is sent, and what generated code holds.

    prior mean, length scale,
    for each input: lower, upper, points n, and the n (n + 1) / 2 entries of its factor S, by rows,
    the weights times σ_K, with the first input varying fastest

For each input, solve S φ = k, where k_i = exp(-((position - i) / length scale)² / 2). The mean is
the prior mean plus the sum of each weight times one entry of each input's φ.

PLCs hold programs that read this layout and check this sum, so neither may change.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:  # the simulated PLC reads a block without the library
    from rgpdkf import GPMap

# The version counts modulo this prime, so that it cannot drown a small coefficient.
VERSION_FOLD = 65521
# A PLC may round the sum differently.
CHECK_TOLERANCE = 1e-12
# No number of a map is larger. Structured Text has no test for infinity or NaN but a comparison,
# and some compilers refuse a literal beyond the range of a 32-bit REAL.
LARGEST = 1e30


def pack(gp_map: "GPMap") -> list[float]:
    gp = gp_map.gp
    block = [gp.prior_mean, gp.length_scale]
    for axis, factor in zip(gp.axes, gp.axis_factors, strict=True):
        block += [axis.lower, axis.upper, axis.points]
        block += factor[np.tril_indices(axis.points)].tolist()
    block += (gp.prior_std * gp_map.weights).tolist()
    return [float(value) for value in block]


def checksum(version: int, block: Sequence[float]) -> float:
    """Each entry counts by its place, so that two cannot be swapped unnoticed."""
    total = float(version % VERSION_FOLD)
    for place, value in enumerate(block, 1):
        total += place * value
    return total


def is_whole(version: int, block: Sequence[float], check: float) -> bool:
    """Whether the three belong together, and not to different or half-written deployments."""
    if not all(abs(value) <= LARGEST for value in block):
        return False
    magnitude = checksum(version, [abs(value) for value in block])
    return abs(checksum(version, block) - check) <= CHECK_TOLERANCE * magnitude


def evaluate(block: Sequence[float], inputs: Sequence[float]) -> float:
    """As a PLC does it, with each input clamped to the grid."""
    prior_mean, phi = block[0], features(block, inputs)
    weights = block[-len(phi) :]
    return prior_mean + sum(weight * entry for weight, entry in zip(weights, phi, strict=True))


def features(block: Sequence[float], inputs: Sequence[float]) -> list[float]:
    """What each weight is multiplied by: the Kronecker product of the inputs' φ."""
    length_scale, at, product = block[1], 2, [1.0]
    for value in inputs:
        lower, upper, points = block[at], block[at + 1], round(block[at + 2])
        position = (min(max(value, lower), upper) - lower) / (upper - lower) * (points - 1)
        at += 3
        along: list[float] = []
        for i in range(points):  # forward substitution; row i of S begins at `at`
            kernel = math.exp(-0.5 * ((position - i) / length_scale) ** 2)
            known = sum(block[at + j] * along[j] for j in range(i))
            along.append((kernel - known) / block[at + i])
            at += i + 1
        product = [outer * inner for outer in along for inner in product]
    return product

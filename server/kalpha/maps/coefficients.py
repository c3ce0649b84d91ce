"""A map's mean as one flat list of numbers: what a PLC is sent, and what generated code holds.

    prior mean, length scale,
    for each input: lower, upper, points n, and the n (n + 1) / 2 entries of its factor S, by rows,
    the weights times σ_K, with the first input varying fastest

For each input, solve S φ = k, where k_i = exp(-((position - i) / length scale)² / 2). The mean is
the prior mean plus the sum of each weight times one entry of each input's φ.
"""

import math
from collections.abc import Sequence

import numpy as np

from rgpdkf import GPMap

# The version is folded, so that it cannot drown a small coefficient.
VERSION_FOLD = 65521
# A PLC may round the sum differently.
CHECK_TOLERANCE = 1e-12


def pack(gp_map: GPMap) -> list[float]:
    gp = gp_map.gp
    block = [gp.prior_mean, gp.length_scale]
    for axis, factor in zip(gp.axes, gp.axis_factors, strict=True):
        block += [axis.lower, axis.upper, axis.points, *factor[np.tril_indices(axis.points)]]
    return [float(value) for value in (*block, *(gp.prior_std * gp_map.weights))]


def checksum(version: int, block: Sequence[float]) -> float:
    """Each entry counts by its place, so that two cannot be swapped unnoticed."""
    total = float(version % VERSION_FOLD)
    for place, value in enumerate(block, 1):
        total += place * value
    return total


def is_whole(version: int, block: Sequence[float], check: float) -> bool:
    scale = checksum(version, [abs(value) for value in block])
    return math.isfinite(scale) and abs(checksum(version, block) - check) <= CHECK_TOLERANCE * scale


def evaluate(block: Sequence[float], inputs: Sequence[float]) -> float:
    """As a PLC does it, with each input clamped to the grid."""
    at, features = 2, [1.0]
    for value in inputs:
        lower, upper, points = block[at], block[at + 1], round(block[at + 2])
        position = (min(max(value, lower), upper) - lower) / (upper - lower) * (points - 1)
        at += 3
        along: list[float] = []
        for i in range(points):
            known = sum(block[at + j] * along[j] for j in range(i))
            along.append(
                (math.exp(-0.5 * ((position - i) / block[1]) ** 2) - known) / block[at + i]
            )
            at += i + 1
        features = [outer * inner for outer in along for inner in features]
    return block[0] + sum(w * feature for w, feature in zip(block[at:], features, strict=True))

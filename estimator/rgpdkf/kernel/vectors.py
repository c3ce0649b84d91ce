"""Compiled loops over the first `count` entries of vectors. Unsigned indices let them use SIMD."""

import math

from numba import uint64

from rgpdkf.arrays import Array
from rgpdkf.compiling import inlined, short_loop

# Smaller terms change no result, and their products would be subnormal, which is slow.
NEGLIGIBLE = 1e-40


@inlined
def dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[uint64(j)] * b[uint64(j)]
    return total


@inlined
def short_dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        short_loop()
        total += a[uint64(j)] * b[uint64(j)]
    return total


@inlined
def short_assign(target: Array, scale: float, source: Array, count: int) -> None:
    for j in range(count):
        short_loop()
        target[uint64(j)] = scale * source[uint64(j)]


@inlined
def add(target: Array, scale: float, source: Array, count: int) -> None:
    for j in range(count):
        target[uint64(j)] += scale * source[uint64(j)]


@inlined
def assign(target: Array, scale: float, source: Array, count: int) -> None:
    for j in range(count):
        target[uint64(j)] = scale * source[uint64(j)]


@inlined
def rescale(target: Array, scale: float, count: int) -> None:
    for j in range(count):
        target[uint64(j)] *= scale


@inlined
def all_finite(values: Array) -> bool:
    for j in range(len(values)):
        short_loop()
        if not math.isfinite(values[uint64(j)]):
            return False
    return True

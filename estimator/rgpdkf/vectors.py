"""Compiled loops over the first `count` entries of vectors. Unsigned indices let them use SIMD."""

from numba import uint64

from rgpdkf.arrays import Array
from rgpdkf.compiling import inlined, short_loop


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

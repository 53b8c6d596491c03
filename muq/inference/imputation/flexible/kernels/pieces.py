"""Small parts: piecewise linear functions, truncated normals and Gram matrices."""

import math

from numpy.random import BitGenerator

from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, block, prefetch, reaches, store, total
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@inlined
def locate(knots: Array, line: int, n_bins: int, x: float) -> int:
    """The bin of x on one line of knots, padded with ∞. The outer bins take all beyond them."""
    width, count = knots.shape[1] // BLOCK, reaches(-math.inf, block(knots, 0))
    for part in range(n_bins // BLOCK + 1):
        count = count + reaches(x, block(knots, line * width + part))
    return min(max(int(total(count)) - 1, 0), n_bins - 1)


@inlined
def prefetch_line(array: Array, line: int, size: int) -> None:
    """A large table's rows would otherwise spend half of their time waiting for memory."""
    for position in range(line * size, (line + 1) * size, BLOCK):
        prefetch(array, position)


@helper
def truncated_normal(low: float, high: float, rng: BitGenerator) -> float:
    """By rejection from a uniform, normal or exponential distribution (Robert 1995)."""
    sign = 1.0
    if high < -low:
        low, high, sign = -high, -low, -1.0
    nearest = max(low, 0.0)
    if (high - low) * (nearest + 0.5) < 1.0:
        while True:
            z = low + (high - low) * uniform(rng)
            if 2.0 * standard_exponential(rng) >= z * z - nearest * nearest:
                return sign * z
    if low < 0.4:
        while True:
            z = standard_normal(rng)
            z = abs(z) if low >= 0.0 else z
            if low <= z <= high:
                return sign * z
    if not low < 1e8:  # also NaN, which the caller's check of the chain will find
        return sign * low
    rate = 0.5 * (low + math.sqrt(low * low + 4.0))
    while True:
        z = low + standard_exponential(rng) / rate
        if z <= high and 2.0 * standard_exponential(rng) >= (z - rate) ** 2:
            return sign * z


@helper
def add_gram(gram: Array, chunk: Array, size: int, n: int) -> None:
    """Add the products of the first `size` numbers in n rows of `chunk` to the lower triangle.

    The rows of both are padded alike, to a multiple of BLOCK, and `gram` is square.
    """
    width = chunk.shape[1] // BLOCK
    for i in range(0, size, 4):
        for part in range(i // BLOCK + 1):
            at = i * width + part
            a, b = block(gram, at), block(gram, at + width)
            c, d = block(gram, at + 2 * width), block(gram, at + 3 * width)
            for row in range(n):
                line = block(chunk, row * width + part)
                a, b = a + chunk[row, i] * line, b + chunk[row, i + 1] * line
                c, d = c + chunk[row, i + 2] * line, d + chunk[row, i + 3] * line
            store(gram, at, a)
            store(gram, at + width, b)
            store(gram, at + 2 * width, c)
            store(gram, at + 3 * width, d)

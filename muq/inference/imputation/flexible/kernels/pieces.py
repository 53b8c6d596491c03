"""Small parts: piecewise linear functions, truncated normals and Gram matrices."""

import math

from numpy import int64, uint64
from numpy.random import BitGenerator

from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, block, reaches, total
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@inlined
def locate(knots: Array, n_bins: int, x: float) -> int:
    """The bin of x. The first and the last take all that lies beyond them."""
    first, count = uint64(0), uint64(n_bins)  # unsigned, which spares a test for wrapping
    while count > uint64(1):
        half = count >> uint64(1)
        first += half * uint64(knots[first + half] <= x)
        count -= half
    return int(int64(first))


@inlined
def locate_block(knots: Array, n_bins: int, x: Array) -> Array:
    """The same for each lane."""
    count = reaches(x, math.nan)
    for b in range(1, n_bins):
        count = count + reaches(x, knots[b])
    return count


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
def add_gram(gram: Array, chunk: Array, count: int, n_blocks: int) -> None:
    """Add the products of the first `count` lines of `chunk` to the lower triangle of `gram`.

    Four columns go together, so both arrays need three lines to spare.
    """
    width = chunk.shape[1] // BLOCK
    for i in range(count):
        for j in range(0, i + 1, 4):
            a = b = c = d = 0.0 * block(chunk, i * width)
            for part in range(n_blocks):
                own, at = block(chunk, i * width + part), j * width + part
                a = a + own * block(chunk, at)
                b = b + own * block(chunk, at + width)
                c = c + own * block(chunk, at + 2 * width)
                d = d + own * block(chunk, at + 3 * width)
            gram[i, j] += total(a)
            gram[i, j + 1] += total(b)
            gram[i, j + 2] += total(c)
            gram[i, j + 3] += total(d)

"""exp and log of each lane of a vector, and the log of a long product."""

import math

from muq.inference.kernels.jit import inlined
from muq.inference.kernels.simd import split
from muq.inference.numerics.arrays import Array

Product = tuple[float, float]  # a number, and a log to add to its own
ONE = 1.0, 0.0


@inlined
def times(product: Product, factor: float) -> Product:
    """This takes a log only when the product would soon leave the range of a double."""
    value = product[0] * factor
    if 1e-100 < value < 1e100:
        return value, product[1]
    return 1.0, product[1] + math.log(product[0]) + math.log(factor)


@inlined
def log_of(product: Product) -> float:
    return math.log(product[0]) + product[1]


@inlined
def exponential(x: Array, halvings: int) -> Array:
    """Positive everywhere, and good to ten digits for |x| up to 0.2 × 2^halvings."""
    t = x * (1.0 / (1 << halvings))
    value = 1.0 + t * (1.0 / 8.0)
    for degree in range(7, 0, -1):
        value = 1.0 + value * (t * (1.0 / degree))
    for _ in range(halvings):
        value = value * value
    return value


@inlined
def log_one_plus(x: Array) -> Array:
    """For x from 0 to 1, to 13 digits: the series of 2 artanh(x/(2 + x))."""
    z = x / (2.0 + x)
    square = z * z
    value = 2.0 / 23.0 + square * (2.0 / 25.0)
    for degree in range(21, 0, -2):
        value = 2.0 / degree + square * value
    return z * value


@inlined
def logarithm(x: Array) -> Array:
    """Of positive numbers, to within 1e-13. Where x is not finite it is NaN."""
    fraction, power = split(x)
    return log_one_plus(fraction - 1.0) + math.log(2.0) * power + 0.0 * x

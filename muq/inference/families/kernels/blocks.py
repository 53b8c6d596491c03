"""Blocks of coefficients that share a scale of their own, as those of a curve do."""

from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.families.kernels.models import SIGMA, G, Model
from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.jit import helper
from muq.inference.kernels.variates import standard_gamma
from muq.inference.numerics.arrays import Array

BLOCK_SCALE = 0.25  # s of (F18)


@by_reference
class Blocks(NamedTuple):
    bounds: Array  # (block, 2): its first column, and the one after its last
    penalties: Array  # (column): the prior precision of its coefficient, at τ = 1
    draws: Array  # (2, block): 1/τ², and the rate of the gamma distribution that it came from


@helper
def update_blocks(
    blocks: Blocks, model: Model, covariance: Array, copy: Array, rng: BitGenerator
) -> None:
    """(F18) Draw each τ, and put it on the diagonal of S and of its `copy`."""
    noise = model.scalars[G] * model.scalars[SIGMA] ** 2
    for b in range(len(blocks.bounds)):
        shape, rate = 0.5, 0.5 * BLOCK_SCALE**2
        for column in range(blocks.bounds[b, 0], blocks.bounds[b, 1]):
            shape += 0.5 * (model.contrast[0, column] != 0.0)
            rate += 0.5 * blocks.penalties[column] * model.contrast[0, column] ** 2 / noise
        precision = standard_gamma(rng, shape) / rate
        blocks.draws[0, b], blocks.draws[1, b] = precision, rate
        for column in range(blocks.bounds[b, 0], blocks.bounds[b, 1]):
            covariance[column, column] = copy[column, column] = precision * blocks.penalties[column]

"""The coefficients of many models at a fixed g′, with one Cholesky factor for each.

With LL′ = C′C + Σ/g′ on a model's columns and u = L⁻¹C′y, β is L⁻ᵀ(u + σz) for standard normal z,
and σ² is (y′y − u′u)/χ².
"""

import math
from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.jit import Kernel, helper
from muq.inference.kernels.variates import standard_gamma, standard_normal
from muq.inference.numerics.arrays import Array


@by_reference
class Mixture(NamedTuple):
    table: Array  # (fit)
    inside: Array  # (fit, candidate column)
    component: Array  # (draw): its fit, in rising order


@helper
def _factorise(gram: Array, sigma: Array, g: float, own: Array, k: int, root: Array) -> float:
    """Fill `root` with L, and its row k with u; return y′y − u′u."""
    y = own[k] = len(gram) - 1
    for i in range(k + 1):
        for j in range(i + 1):
            value = gram[own[i], own[j]] + (sigma[own[i], own[j]] / g if i < k else 0.0)
            for m in range(j):
                value -= root[i, m] * root[j, m]
            root[i, j] = value / root[j, j] if j < i else math.sqrt(value) if i < k else value
    return max(root[k, k], 1e-16 * gram[y, y])


@helper
def _solve(root: Array, own: Array, k: int, beta: Array) -> None:
    """β ← L⁻ᵀ(u + β), on the model's columns."""
    for i in range(k - 1, -1, -1):
        value = root[k, i] + beta[own[i]]
        for j in range(i + 1, k):
            value -= root[j, i] * beta[own[j]]
        beta[own[i]] = value / root[i, i]


@Kernel
def draw_from_models(
    gram: Array,
    sigma: Array,
    g: float,
    dof: int,
    mixture: Mixture,
    own: Array,
    root: Array,
    means: Array,
    beta: Array,
    scale: Array,
    rng: BitGenerator,
) -> None:
    """Fill `means` (fit, column) and `beta` (draw, column), which start at 0, and σ in `scale`."""
    draw = 0
    for fit in range(len(means)):
        k, table = 0, mixture.table[fit]
        for column in range(means.shape[1]):
            own[k] = column
            k += mixture.inside[fit, column]
        residual = _factorise(gram[table], sigma[table], g, own, k, root)
        _solve(root, own, k, means[fit])
        while draw < len(beta) and mixture.component[draw] == fit:
            scale[draw] = math.sqrt(residual / (2.0 * standard_gamma(rng, 0.5 * dof)))
            for i in range(k):
                beta[draw, own[i]] = scale[draw] * standard_normal(rng)
            _solve(root, own, k, beta[draw])
            draw += 1

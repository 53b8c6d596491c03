"""Random intercepts: a block of coefficients, one for each cluster, with a scale of its own.

Their columns are indicators, so all that a regression needs of them is its sums by cluster.
Lines are by cluster, and padded to a multiple of BLOCK with clusters that have no row.
"""

import math
from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.elementary import logarithm
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, block, store, total
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array

LINES = 10
# A cluster's weight and its intercept; the CENTRE, ROOT and NOISE of (F23); and lines to work in.
WEIGHT, VALUE, CENTRE, ROOT, NOISE, WORK = range(6)
_FARTHEST = 25.0  # of log ρ


@by_reference
class Intercepts(NamedTuple):
    """Those of the response. Without clusters, the arrays have length 0."""

    cluster: Array  # (row)
    weights: Array  # (row): its precision, or in the other families a fixed information
    sums: Array  # (column + 2, cluster). Last come y and 1; in the other families, 1 and c of (F23)
    lines: Array
    ratio: Array  # one number: ρ of (F21)
    within: Array  # in the other families, the curvature that the clusters' means do not hold


@inlined
def log_prior(ratio: float) -> float:
    """(F21) Of log ρ, up to a constant."""
    log_ratio = math.log(ratio)
    return 0.5 * log_ratio - math.log(1.0 + ratio) if abs(log_ratio) < _FARTHEST else -math.inf


@inlined
def proposed(ratio: float, lines: Array, rng: BitGenerator) -> float:
    return ratio * math.exp(5.0 * lines.shape[1] ** (-0.5 * uniform(rng)) * standard_normal(rng))


@helper
def sum_by_cluster(own: Intercepts, columns: Array, count: int) -> None:
    for i in range(count):
        for j in range(own.sums.shape[1]):
            own.sums[i, j] = 0.0
    for row in range(len(own.cluster)):
        for i in range(count):
            own.sums[i, own.cluster[row]] += own.weights[row] * columns[i, row]


@helper
def add_products(gram: Array, sums: Array, count: int, factors: Array) -> None:
    for i in range(count):
        for j in range(i + 1):
            value = 0.0 * block(factors, 0)
            for part in range(len(factors) // BLOCK):
                value = value + block(factors, part) * block(sums[i], part) * block(sums[j], part)
            gram[i, j] = gram[j, i] = gram[i, j] + total(value)


@helper
def integrate_out(gram: Array, sums: Array, count: int, lines: Array, ratio: float) -> None:
    """(F22) From a normal regression's cross-products to those of generalised least squares."""
    for j in range(lines.shape[1]):
        lines[WORK, j] = -ratio / (1.0 + ratio * lines[WEIGHT, j])
    add_products(gram, sums, count, lines[WORK])


@helper
def log_marginal(lines: Array, ratio: float, sigma: float) -> float:
    """As far as it depends on ρ. The line WORK holds the sums of the weighted residuals."""
    value = 0.0 * block(lines, 0)
    for part in range(lines.shape[1] // BLOCK):
        inflation, own = 1.0 + ratio * block(lines[WEIGHT], part), block(lines[WORK], part)
        value = value + own * own * (ratio / (sigma * sigma)) / inflation - logarithm(inflation)
    return 0.5 * total(value)


@helper
def draw_normal(lines: Array, ratio: float, sigma: float, rng: BitGenerator) -> float:
    """(F22) Draw ρ, which is returned, and then the intercepts. See `log_marginal` for WORK."""
    level = log_marginal(lines, ratio, sigma) + log_prior(ratio)
    for _ in range(4):
        new = proposed(ratio, lines, rng)
        new_level = log_marginal(lines, new, sigma) + log_prior(new)
        if new_level - level > -standard_exponential(rng):
            ratio, level = new, new_level
    for j in range(lines.shape[1]):
        share = ratio / (1.0 + ratio * lines[WEIGHT, j])
        lines[VALUE, j] = share * lines[WORK, j] + sigma * math.sqrt(share) * standard_normal(rng)
    return ratio


@helper
def combine(target: Array, sums: Array, line: int, factor: float) -> None:
    """target += factor × sums[line]"""
    for part in range(len(target) // BLOCK):
        store(target, part, block(target, part) + factor * block(sums[line], part))


@inlined
def add_to_rows(own: Intercepts | None, line: Array, factor: float) -> None:
    if own is not None:
        for row in range(len(own.cluster)):
            line[row] += factor * own.lines[VALUE, own.cluster[row]]

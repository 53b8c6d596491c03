"""A conditional's coefficients and σ, and the scores of the observed cells that only bound them."""

import math

from numpy.random import BitGenerator

from muq.inference.families.kernels import intercepts
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.pieces import (
    add_gram,
    prefetch_line,
    truncated_normal,
)
from muq.inference.imputation.flexible.kernels.state import ACTIVE, CHUNK, PARTS, ROOT, SCORE
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import prefetch
from muq.inference.kernels.variates import standard_gamma, standard_normal
from muq.inference.numerics.arrays import Array


@helper
def mean_of(m: s.Imputation, row: int, k: int) -> float:
    mean = 0.0
    for i in range(m.conditionals.n_entries[k]):
        entry = m.conditionals.entries[k, i]
        mean += m.table.entries[row, entry] * m.table.coefficients[entry, k]
    return mean


@helper
def draw_bounded(m: s.Imputation, row: int, k: int, mean: float, rng: BitGenerator) -> None:
    """(F8)"""
    inverse = m.table.lanes[row, ROOT, k] * m.table.inverse_sigma[k]
    low, high = (m.rows.low[row, k] - mean) * inverse, (m.rows.high[row, k] - mean) * inverse
    m.table.lanes[row, SCORE, k] = mean + truncated_normal(low, high, rng) / inverse


@inlined
def _intercept(own: s.Clustering | None, row: int, k: int) -> float:
    return own.intercepts[own.cluster[row], k] if own is not None and len(own.cluster) else 0.0


@inlined
def _add_to_cluster(m: s.Imputation, own: s.Clustering | None, row: int, k: int, c: int) -> None:
    """The row is at the place c of the chunk. Its first entry is the constant."""
    if own is not None and len(own.cluster):
        for i in range(m.conditionals.n_entries[k] + 1):
            own.sums[i, own.cluster[row]] += m.work.chunk[c, 0] * m.work.chunk[c, i]


@inlined
def _integrate_intercepts(own: s.Clustering | None, k: int, size: int, gram: Array) -> None:
    if own is not None and len(own.cluster):
        for j in range(own.lines.shape[1]):
            own.lines[intercepts.WEIGHT, j] = own.sums[0, j]
        intercepts.integrate_out(gram, own.sums, size + 1, own.lines, own.ratios[k])


@helper
def _draw_intercepts(m: s.Imputation, own: s.Clustering | None, k: int, rng: BitGenerator) -> None:
    """(F22) It leaves the sums at 0."""
    if own is not None and len(own.cluster):
        size, lines, sigma = m.conditionals.n_entries[k], own.lines, 1.0 / m.table.inverse_sigma[k]
        if own.ratios[k]:
            for j in range(lines.shape[1]):
                lines[intercepts.WORK, j] = own.sums[size, j]
            for i in range(size):
                slope = m.table.coefficients[m.conditionals.entries[k, i], k]
                intercepts.combine(lines[intercepts.WORK], own.sums, i, -slope)
            own.ratios[k] = intercepts.draw_normal(lines, own.ratios[k], sigma, rng)
            own.variances[k] = own.ratios[k] * sigma**2
            for j in range(len(own.intercepts)):
                own.intercepts[j, k] = lines[intercepts.VALUE, j]
        for i in range(size + 1):
            for j in range(lines.shape[1]):
                own.sums[i, j] = 0.0


@inlined
def _prefetch_for(m: s.Imputation, row: int, k: int) -> None:
    prefetch_line(m.table.entries, row, m.table.entries.shape[1])
    for part in (SCORE, ACTIVE, ROOT):
        prefetch(m.table.lanes, (row * PARTS + part) * m.table.lanes.shape[2] + k)
    prefetch(m.rows.low, row * m.rows.low.shape[1] + k)
    prefetch(m.rows.high, row * m.rows.low.shape[1] + k)


@helper
def add_rows(m: s.Imputation, k: int, run: int, gram: Array, rng: BitGenerator) -> float:
    """Add the weighted products of the entries and the score, in one run of `rows.listed`.

    Bounded scores are drawn first. Returns the number of rows that reach the conditional.
    """
    rows, size, chunk, lanes = m.rows, m.conditionals.n_entries[k], m.work.chunk, m.table.lanes
    n, stop, entries = 0.0, rows.listed_start[run + 1], m.conditionals.entries[k]
    for first in range(rows.listed_start[run], stop, CHUNK):
        count = min(CHUNK, stop - first)
        for c in range(count):
            row, mean = rows.listed[first + c], 0.0
            _prefetch_for(m, rows.listed[min(first + c + 8, stop - 1)], k)
            root = lanes[row, ACTIVE, k] * lanes[row, ROOT, k]
            for i in range(size):
                value = m.table.entries[row, entries[i]]
                chunk[c, i] = root * value
                mean += value * m.table.coefficients[entries[i], k]
            chunk[c, size] = mean + _intercept(m.clustering, row, k)
        for c in range(count):
            row = rows.listed[first + c]
            if rows.low[row, k] < rows.high[row, k]:
                draw_bounded(m, row, k, chunk[c, size], rng)
            n += lanes[row, ACTIVE, k]
            chunk[c, size] = lanes[row, ACTIVE, k] * lanes[row, ROOT, k] * lanes[row, SCORE, k]
            _add_to_cluster(m, m.clustering, row, k, c)
        add_gram(gram, chunk, size + 1, count)
    return n


@helper
def factorise(m: s.Imputation, k: int, gram: Array) -> float:
    """Replace `gram` by the Cholesky factor of A, with the score's line below. Returns Q."""
    size = m.conditionals.n_entries[k]
    for i in range(size + 1):
        for j in range(i + 1):
            value = gram[i, j]
            for earlier in range(j):
                value -= gram[i, earlier] * gram[j, earlier]
            if j < i:
                gram[i, j] = value / gram[j, j]
            else:
                gram[i, i] = math.sqrt(max(value, 0.0) + m.conditionals.ridge[k, i])
    return gram[size, size] ** 2


@helper
def perturb(m: s.Imputation, k: int, root: Array, correlation: float, rng: BitGenerator) -> None:
    """Into `work.vectors[0]`: standardised coefficients so correlated with the present ones."""
    size, entries = m.conditionals.n_entries[k], m.conditionals.entries
    for i in range(size):
        value = -root[size, i]
        for later in range(i, size):
            value += root[later, i] * m.table.coefficients[entries[k, later], k]
        noise = math.sqrt(1.0 - correlation * correlation) * standard_normal(rng)
        m.work.vectors[0, i] = correlation * value * m.table.inverse_sigma[k] + noise


@helper
def set_parameters(m: s.Imputation, k: int, root: Array, sigma: float) -> None:
    """From the standardised coefficients in `work.vectors[0]`, and a factor."""
    size, values = m.conditionals.n_entries[k], m.work.vectors[0]
    m.table.inverse_sigma[k] = 1.0 / sigma
    for i in range(size - 1, -1, -1):
        value = root[size, i] + sigma * values[i]
        for later in range(i + 1, size):
            value -= root[later, i] * values[later]
        values[i] = m.table.coefficients[m.conditionals.entries[k, i], k] = value / root[i, i]


@helper
def update_conditional(m: s.Imputation, k: int, rng: BitGenerator) -> float:
    """(F9) It leaves the observed rows' sums in `work.grams[0]`, and returns their number."""
    size, observed, whole = m.conditionals.n_entries[k], m.work.grams[0], m.work.grams[1]
    n = n_observed = m.rows.n_summed[k]
    for needed in range(2):
        gram, before = m.work.grams[needed], observed if needed else m.rows.sums[k]
        for i in range(size + 1):
            for j in range(i + 1):
                gram[i, j] = before[i, j]
        n_observed = n
        n += add_rows(m, k, 2 * k + needed, gram, rng)
    _integrate_intercepts(m.clustering, k, size, whole)
    rate = m.conditionals.noise_rate[k] + 0.5 * factorise(m, k, whole)
    sigma = math.sqrt(rate / standard_gamma(rng, 1.0 + 0.5 * n))
    perturb(m, k, whole, -s.OVERRELAXATION, rng)
    set_parameters(m, k, whole, sigma)
    _draw_intercepts(m, m.clustering, k, rng)
    return n_observed

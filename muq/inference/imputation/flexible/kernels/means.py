"""A conditional's mean: which groups it holds, their scales, and the coefficients.

The coefficients are N(0, σ²τ²) and σ² is inverse gamma, so both integrate out of every choice.
"""

import math

from numpy import int64
from numpy.random import BitGenerator

from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.pieces import add_gram
from muq.inference.imputation.flexible.kernels.state import CHUNK, GROUP_SCALES, LINEAR_SCALES
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, block, sqrt, store, total
from muq.inference.kernels.variates import standard_gamma, standard_normal, uniform
from muq.inference.numerics.arrays import Array

MOST_OPTIONAL = 80  # entries that the groups of one mean may have together
MOST_OFFERED = 48  # entries of the groups offered in one sweep, apart from the last group


@helper
def pick(scores: Array, count: int, rng: BitGenerator) -> int:
    """An index with probability ∝ exp(score). The scores are overwritten."""
    top, cumulative = -1e300, 0.0
    for i in range(count):
        top = max(top, scores[i])
    for i in range(count):
        cumulative += math.exp(scores[i] - top)
        scores[i] = cumulative
    index, target = 0, uniform(rng) * cumulative
    while index < count - 1 and scores[index] <= target:
        index += 1
    return index


@helper
def _list_entries(
    k: int,
    budget: int,
    conditionals: s.Conditionals,
    basis: s.Basis,
    state: s.Parameters,
    work: s.Scratch,
) -> tuple[int, int]:
    """List the mean's entries and those of the next groups in turn; count them and the groups."""
    count = n_offered = offered_entries = 0
    for entry in range(conditionals.n_linear[k]):
        work.listed[count], work.owner[count] = entry, -1
        count += 1
    n_groups, first = conditionals.n_groups[k], state.cursor[k, 0]
    for turn in range(n_groups):
        group = first + turn - n_groups * (first + turn >= n_groups)
        offered = offered_entries < budget
        if offered:
            work.offered[n_offered] = group
            n_offered += 1
            offered_entries += basis.group_start[group + 1] - basis.group_start[group]
            state.cursor[k, 0] = (group + 1) % n_groups
        if offered or state.group_scale[k, group]:
            for entry in range(basis.group_start[group], basis.group_start[group + 1]):
                work.listed[count], work.owner[count] = entry, group
                count += 1
    return count, n_offered


@helper
def _find_gram(
    k: int, count: int, basis: s.Basis, rows: s.Rows, table: s.Table, work: s.Scratch
) -> float:
    """Of the listed entries and then the score, weighted. Returns the number of rows in it."""
    width, lines, chunk = table.score.shape[1] // BLOCK, CHUNK // BLOCK, work.chunk
    for i in range(count + 1):
        for j in range(i + 1):
            work.gram[i, j] = 0.0
    n = 0.0 * block(rows.fitted, 0)
    for first in range(0, rows.n_fitted // BLOCK, lines):
        n_blocks = min(lines, rows.n_fitted // BLOCK - first)
        for part in range(n_blocks):
            at = k * width + first + part
            counted = block(table.active, at) * block(rows.fitted, first + part)
            root = sqrt(counted * block(table.precision, at))
            n = n + counted
            store(work.cells, part, root)
            store(chunk, count * lines + part, root * block(table.score, at))
        for i in range(count):
            left = basis.left[work.listed[i]] * width + first
            right = basis.right[work.listed[i]] * width + first
            for part in range(n_blocks):
                product = block(table.features, left + part) * block(table.features, right + part)
                store(chunk, i * lines + part, block(work.cells, part) * product)
        add_gram(work.gram, chunk, count + 1, n_blocks)
    return total(n)


@helper
def _extend(work: s.Scratch, first: int, stop: int) -> None:
    """Find these lines of the Cholesky factor of Gram + ridge, in the order of `work.order`."""
    root, gram, order = work.root, work.gram, work.order
    for i in range(first, stop):
        for j in range(i + 1):
            value = gram[max(order[i], order[j]), min(order[i], order[j])]
            for earlier in range(j):
                value -= root[i, earlier] * root[j, earlier]
            if j < i:
                root[i, j] = value / root[j, j]
            else:
                root[i, i] = math.sqrt(max(value, 0.0) + work.ridge[i])


@helper
def _factorise(k: int, count: int, left_out: int, state: s.Parameters, work: s.Scratch) -> int:
    """The factor for the entries that are in, other than those of one group; count them."""
    size = 0
    for i in range(count):
        group = work.owner[i]
        if group < 0:
            scale = LINEAR_SCALES[state.linear_scale[k, i]]
        else:
            scale = 0.0 if group == left_out else GROUP_SCALES[state.group_scale[k, group]]
        if scale > 0.0:
            work.order[size], work.ridge[size] = i, 1.0 / (scale * scale)
            size += 1
    _extend(work, int64(0), size)
    return size


@inlined
def _add_score(work: s.Scratch, first: int, size: int, count: int) -> float:
    """Finish the factor with the score; return the residual sum of squares."""
    work.order[size], work.ridge[size] = count, 0.0
    _extend(work, first, size + 1)
    return work.root[size, size] ** 2


@inlined
def log_fit(squares: float, n: float, rate: float) -> float:
    """(F8) What σ and the coefficients leave, apart from the determinant."""
    return -(1.0 + 0.5 * n) * math.log(rate + 0.5 * squares)


@helper
def choose_groups(
    k: int,
    budget: int,
    conditionals: s.Conditionals,
    basis: s.Basis,
    rows: s.Rows,
    table: s.Table,
    state: s.Parameters,
    work: s.Scratch,
    rng: BitGenerator,
) -> tuple[float, float]:
    """(F8) Draw the scales of the groups on offer, up to `budget` entries of them.

    Leaves the mean's entries in `state`, and their factor in `work.root` with the score below it.
    Returns the number of rows and the residual sum of squares.
    """
    count, n_offered = _list_entries(k, budget, conditionals, basis, state, work)
    n, scores = _find_gram(k, count, basis, rows, table, work), work.trial[0]
    size, current = 0, False  # whether the factor is that of the entries that are in
    for turn in range(n_offered):
        group = work.offered[turn]
        if state.group_scale[k, group] or not current:
            size = _factorise(k, count, group, state, work)
        stop = size
        scores[0] = log_fit(_add_score(work, size, size, count), n, conditionals.noise_rate[k])
        for i in range(count):
            if work.owner[i] == group:
                work.order[stop] = i
                stop += 1
        choices = len(GROUP_SCALES) if stop <= conditionals.n_linear[k] + MOST_OPTIONAL else 1
        for level in range(1, choices):
            scale, log_determinant = GROUP_SCALES[level], 0.0
            for i in range(size, stop):
                work.ridge[i] = 1.0 / (scale * scale)
            squares = _add_score(work, size, stop, count)
            for i in range(size, stop):
                log_determinant += math.log(scale * work.root[i, i])
            scores[level] = log_fit(squares, n, conditionals.noise_rate[k]) - log_determinant
        for level in range(choices):
            scores[level] += basis.group_prior[group, level]
        state.group_scale[k, group] = pick(scores, choices, rng)
        current = state.group_scale[k, group] == 0
    if not current:
        size = _factorise(k, count, int64(-1), state, work)
    state.n_entries[k] = size
    for i in range(size):
        state.entries[k, i] = work.listed[work.order[i]]
    return n, _add_score(work, size, size, count)


@helper
def draw_coefficients(
    k: int,
    n: float,
    squares: float,
    conditionals: s.Conditionals,
    basis: s.Basis,
    table: s.Table,
    state: s.Parameters,
    work: s.Scratch,
    rng: BitGenerator,
) -> None:
    """(F10) Draw σ, the coefficients and the scales of the linear ones; find each row's mean."""
    size, root, coefficients = state.n_entries[k], work.root, state.coefficients[k]
    sigma = math.sqrt(
        (conditionals.noise_rate[k] + 0.5 * squares) / standard_gamma(rng, 1.0 + 0.5 * n)
    )
    state.sigma[k] = sigma
    for i in range(size - 1, -1, -1):
        value = root[size, i] + sigma * standard_normal(rng)
        for later in range(i + 1, size):
            value -= root[later, i] * coefficients[later]
        coefficients[i] = value / root[i, i]
    scores = work.trial[0]
    for i in range(conditionals.n_linear[k]):
        for level in range(len(LINEAR_SCALES)):
            scale = LINEAR_SCALES[level]
            scores[level] = conditionals.linear_prior[k, min(i, 1), level] - math.log(scale)
            scores[level] -= 0.5 * (coefficients[i] / (sigma * scale)) ** 2
        state.linear_scale[k, i] = pick(scores, len(LINEAR_SCALES), rng)
    width = table.mean.shape[1] // BLOCK
    for part in range(width):
        store(table.mean, k * width + part, coefficients[0] * block(table.features, part))
    for i in range(1, size):
        left, right = basis.left[state.entries[k, i]], basis.right[state.entries[k, i]]
        for part in range(width):
            product = block(table.features, left * width + part)
            product = product * block(table.features, right * width + part)
            at = k * width + part
            store(table.mean, at, block(table.mean, at) + coefficients[i] * product)

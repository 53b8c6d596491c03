"""Bayes factors of all subsets of the terms, LANES cases at a time.

A case is one completed table with one Σ/g′. With A = C′C + Σ/g′ and r the residual of y after
eliminating a model's columns from A, the Bayes factor is r^(−dof/2) · (|Σ/g′| / |A|)^½.

Models are visited in binary counting order. Each is its parent (the same model without its
lowest term) plus that term, so it costs one Schur complement on the columns still below it:
six multiply-adds on average, whatever the number of terms.

Matrices are packed lower triangles with y as column 0 and the lanes innermost. `fit` holds A and
`prior` holds Σ/g′, one triangle per depth of the tree. As y has no prior, entry 0 of `prior`
carries the ratio of determinants, while entry 0 of `fit` is r.
"""

import math
from typing import NamedTuple

from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.jit import Kernel, helper, inlined
from muq.inference.kernels.simd import LANES, at_least, lanes, sqrt, store, total
from muq.inference.numerics.arrays import Array

# The ratio of determinants only shrinks, so it starts near the top of the range of a double.
LOG_HEADROOM = 690.0


@by_reference
class Cases(NamedTuple):
    """What goes in each lane. The length is a multiple of LANES."""

    table: Array  # index of the completed table
    node: Array  # of the rule for g′
    inverse_g: Array
    log_weight: Array
    prefix: Array  # bits of the terms above `n_free` that all of the lane's models hold


@by_reference
class Workspace(NamedTuple):
    fit: Array  # (depth * entry, lane)
    prior: Array  # (depth * entry, lane)
    model_prior: Array  # (number of free terms in the model, lane)
    subtree: Array  # (depth, lane): the sum over the models visited under the open node
    inclusion: Array  # (term, lane)
    lane: Array  # (quantity, lane): see the three constants below
    admitted: Array  # shaped as `mass`: a factor for each model; of length 0 if all are allowed
    g_by_size: Array  # (a model's columns, node): another; of length 0 for most priors on g′
    by_columns: Array  # the same by lane


_SWITCH, _BEST_RESIDUAL, _WEIGHT = range(3)


@inlined
def _eliminate(
    matrix: Array, source: int, target: int, column: int, first: int, scale: Array
) -> None:
    """Write the Schur complement of `column`, on columns `first` to `column - 1`, at `target`."""
    pivot_row = source + column * (column + 1) // 2
    for i in range(first, column):
        factor = lanes(matrix, pivot_row + i) * scale
        row = i * (i + 1) // 2
        for j in range(first, i + 1):
            entry = lanes(matrix, source + row + j) - factor * lanes(matrix, pivot_row + j)
            store(matrix, target + row + j, entry)


@inlined
def _add_column(
    fit: Array, prior: Array, source: int, target: int, column: int
) -> tuple[Array, Array]:
    """Eliminate a column; return the new ratio of determinants and the new 1/r."""
    row = source + column * (column + 1) // 2
    pivot, prior_pivot = lanes(fit, row + column), lanes(prior, row + column)
    minor = lanes(fit, source) * pivot - lanes(fit, row) * lanes(fit, row)  # the new r × pivot
    # The divider is the bottleneck, so one division gives both 1/pivot and 1/minor.
    shared = 1.0 / (pivot * minor)
    inverse = shared * minor
    ratio = lanes(prior, source) * (prior_pivot * inverse)
    if column > 1:  # the lowest column has no children to prepare for
        store(prior, target, ratio)
        _eliminate(fit, source, target, column, 0, inverse)
        _eliminate(prior, source, target, column, 1, 1.0 / prior_pivot)
    return ratio, shared * pivot * pivot


@inlined
def _half_power(base: Array, dof: int, under_root: Array) -> Array:
    """base^(dof/2) · under_root^½ by repeated squaring, with no log or exp."""
    result = sqrt(under_root * base if dof & 1 else under_root)
    exponent = dof >> 1
    while exponent:
        if exponent & 1:
            result = result * base
        exponent >>= 1
        if exponent:
            base = base * base
    return result


@helper
def _load_roots(gram: Array, sigma: Array, cases: Cases, first: int, work: Workspace) -> None:
    """Pack the cases from `first` on at depth 0. In `gram`, y is the last column."""
    y = gram.shape[1] - 1
    for lane in range(LANES):
        table, inverse_g = cases.table[first + lane], cases.inverse_g[first + lane]
        work.fit[0, lane] = gram[table, y, y]
        work.prior[0, lane] = math.exp(LOG_HEADROOM)
        for size in range(len(work.g_by_size)):
            work.by_columns[size, lane] = work.g_by_size[size, cases.node[first + lane]]
        entry = 1
        for i in range(y):
            work.fit[entry, lane] = gram[table, i, y]
            for j in range(i + 1):
                precision = sigma[table, i, j] * inverse_g
                work.fit[entry + 1 + j, lane] = gram[table, i, j] + precision
                work.prior[entry + 1 + j, lane] = precision
            entry += i + 2


@helper
def _apply_prefixes(
    starts: Array, n_free: int, size_prior: Array, cases: Cases, first: int, work: Workspace
) -> None:
    """Put into each lane's root the terms of its prefix, and look up its model priors."""
    for term in range(len(starts) - 2, n_free - 1, -1):
        for lane in range(LANES):
            work.lane[_SWITCH, lane] = (cases.prefix[first + lane] >> (term - n_free)) & 1
        on = lanes(work.lane, _SWITCH)
        for column in range(starts[term + 1], starts[term], -1):
            diagonal = column * (column + 3) // 2
            fit, prior = lanes(work.fit, diagonal), lanes(work.prior, diagonal)
            store(work.prior, 0, lanes(work.prior, 0) * (on * prior / fit + (1.0 - on)))
            _eliminate(work.fit, 0, 0, column, 0, on / fit)
            _eliminate(work.prior, 0, 0, column, 1, on / prior)
    for lane in range(LANES):
        prefix, size = cases.prefix[first + lane], 0
        while prefix:
            size += prefix & 1
            prefix >>= 1
        for free in range(n_free + 1):
            work.model_prior[free, lane] = size_prior[size + free]


@helper
def _find_best_residuals(n_columns: int, stride: int, work: Workspace) -> None:
    """The residual of each lane's largest model: every other is measured against it."""
    source = 0
    for column in range(n_columns, 0, -1):
        inverse = 1.0 / lanes(work.fit, source + column * (column + 3) // 2)
        _eliminate(work.fit, source, stride, column, 0, inverse)
        source = stride
    store(work.lane, _BEST_RESIDUAL, lanes(work.fit, source))


@helper
def _walk(starts: Array, n_free: int, dof: int, stride: int, work: Workspace, mass: Array) -> None:
    """Visit every subset of the free terms, adding its weighted value to `mass`."""
    fit, prior, subtree, inclusion = work.fit, work.prior, work.subtree, work.inclusion
    floor = math.exp(-1400.0 / dof)  # below this the power would be a slow subnormal number
    depth, ratio, inverse_residual = 0, lanes(prior, 0), 1.0 / lanes(fit, 0)
    for model in range(1 << n_free):
        if model:
            term = 0
            while not (model >> term) & 1:
                term += 1
            source = depth * stride
            depth += 1
            for column in range(starts[term + 1], starts[term], -1):
                ratio, inverse_residual = _add_column(fit, prior, source, depth * stride, column)
                source = depth * stride
        closeness = at_least(lanes(work.lane, _BEST_RESIDUAL) * inverse_residual, floor)
        value = _half_power(closeness, dof, ratio)
        value = value * lanes(work.model_prior, depth)
        if len(work.admitted):
            by_lane = work.admitted.shape[1] > 1
            value = (
                value * lanes(work.admitted, model) if by_lane else value * work.admitted[model, 0]
            )
        if len(work.by_columns):
            size = 0
            for term in range(n_free):
                size += ((model >> term) & 1) * (starts[term + 1] - starts[term])
            value = value * lanes(work.by_columns, size)
        weighted = value * lanes(work.lane, _WEIGHT)
        if mass.shape[1] == 1:
            mass[model, 0] += total(weighted)
        else:
            store(mass, model, weighted)
        # Each trailing one of `model` marks a term whose subtree is now complete.
        term = 0
        while (model >> term) & 1:
            store(inclusion, term, lanes(inclusion, term) + value)
            depth -= 1
            value = value + lanes(subtree, depth)
            term += 1
        store(subtree, depth, value)


@Kernel
def enumerate_models(
    gram: Array,
    sigma: Array,
    starts: Array,
    n_free: int,
    dof: int,
    size_prior: Array,
    cases: Cases,
    work: Workspace,
    mass: Array,
    log_total: Array,
    inclusion: Array,
) -> float:
    """Sum weight × prior × Bayes factor over models and cases; return the log scale of `mass`.

    `mass` is (model, 1), summed over cases, or (model, lane) for one block of cases with
    different prefixes. `log_total` (case) and `inclusion` (case, free term) get each case's sum
    over its models and each term's share of that sum.
    """
    stride = len(work.fit) // len(work.subtree)
    log_scale = -1e300
    for first in range(0, len(cases.table), LANES):
        _load_roots(gram, sigma, cases, first, work)
        _apply_prefixes(starts, n_free, size_prior, cases, first, work)
        _find_best_residuals(starts[n_free], stride, work)
        previous = log_scale
        for lane in range(LANES):
            log_best = -0.5 * (dof * math.log(work.lane[_BEST_RESIDUAL, lane]) + LOG_HEADROOM)
            log_total[first + lane] = cases.log_weight[first + lane] + log_best
            if log_total[first + lane] > log_scale:
                log_scale = log_total[first + lane]
        if first and log_scale > previous:
            shrink = math.exp(previous - log_scale)
            for model in range(len(mass)):
                mass[model, 0] *= shrink
        for lane in range(LANES):
            work.lane[_WEIGHT, lane] = math.exp(log_total[first + lane] - log_scale)
            for term in range(n_free):
                work.inclusion[term, lane] = 0.0
        _walk(starts, n_free, dof, stride, work, mass)
        for lane in range(LANES):
            lane_sum = work.subtree[0, lane] + 1e-300
            log_total[first + lane] += math.log(lane_sum)
            for term in range(n_free):
                inclusion[first + lane, term] = work.inclusion[term, lane] / lane_sum
    return log_scale

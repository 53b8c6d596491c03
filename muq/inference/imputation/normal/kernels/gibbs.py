"""One Markov chain, in the three forms that the methods need."""

import math
from typing import NamedTuple

from numpy import int64
from numpy.random import BitGenerator

from muq.inference.families.kernels.gaussian import centre_sums, update_coefficients, update_terms
from muq.inference.families.kernels.models import (
    SIGMA,
    G,
    Model,
    Space,
    arrange,
    prepare,
    signal,
    update_g,
)
from muq.inference.imputation.normal.kernels.covariance import (
    Normal,
    update_covariance,
    update_mean,
)
from muq.inference.imputation.normal.kernels.rows import (
    Cells,
    Patterns,
    add_cross_products,
    condition,
    draw_cells,
    find_residuals,
)
from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.elementary import ONE, log_of, times
from muq.inference.kernels.jit import Kernel, helper
from muq.inference.kernels.linalg import dot, set_matrix
from muq.inference.kernels.simd import block, store, total
from muq.inference.kernels.variates import standard_normal, uniform
from muq.inference.numerics.arrays import Array


@by_reference
class NormalUpdates(NamedTuple):
    """Which updates a sweep makes."""

    covariates: bool  # μ, Σ and the missing cells; if not, Σ stays as it is
    regression: bool  # α, β, σ and g′; with `covariates`, the imputations see y
    search: bool  # the model
    covariate_prior: int


@by_reference
class Sums(NamedTuple):
    """Cross-products of (covariates, y, 1), each (q + 2, padded column)."""

    observed: Array  # (3, ...) with 0 for a missing cell: rows with y, all rows, complete rows
    with_response: Array  # of the completed rows with y
    all_rows: Array
    gram: Array  # `with_response`, centred
    scatter: Array  # `all_rows`, centred


@by_reference
class NormalRecord(NamedTuple):
    """Where results go. An array of length 0 is not wanted."""

    probability: Array  # (sweep, term): conditional inclusion probabilities
    included: Array  # (sweep, term)
    coefficient_sum: Array  # (q)
    cross: Array  # (kept sweep, …): `gram` for the columns that a model can hold, and y
    averages: Array  # (kept sweep, …): their means
    covariance: Array  # (kept sweep, q, q)
    mean: Array  # (kept sweep, q)
    parameters: Array  # (kept sweep, q + 2): β, α, σ
    cells: Array  # (kept sweep, slot × lane)


@helper
def _complete(target: Array, observed: Array, half: Array) -> None:
    for i in range(len(target)):
        for j in range(i + 1):
            target[i, j] = target[j, i] = observed[i, j] + half[i, j] + half[j, i]


@helper
def summarise(patterns: Patterns, cells: Cells, sums: Sums) -> None:
    """Update the cross-products from the drawn cells, touching no complete row."""
    half, n_blocks = sums.gram, len(patterns.n_rows)
    set_matrix(half, 0.0, sums.observed[0])
    add_cross_products(patterns, int64(0), patterns.n_with_response, cells, half)
    _complete(sums.with_response, sums.observed[0], half)
    one = len(half) - 1
    if sums.observed[0, one, one] == sums.observed[1, one, one]:  # all have y
        set_matrix(sums.all_rows, 1.0, sums.with_response)
    else:
        add_cross_products(patterns, patterns.n_with_response, n_blocks, cells, half)
        _complete(sums.all_rows, sums.observed[1], half)
    if len(patterns.shifts):
        for slot in range(len(patterns.shifts)):
            store(cells.values, slot, block(cells.values, slot) + block(patterns.shifts, slot))
        set_matrix(half, 0.0, sums.observed[0])
        add_cross_products(patterns, int64(0), patterns.n_with_response, cells, half)
        _complete(sums.with_response, sums.observed[0], half)
    centre_sums(sums.gram, sums.with_response)
    centre_sums(sums.scatter, sums.all_rows)
    q = len(half) - 2
    for i in range(q):
        sums.gram[i, q + 1] = sums.scatter[i, q] = sums.scatter[i, q + 1] = 0.0


@helper
def _update_sigma(
    patterns: Patterns,
    cells: Cells,
    sums: Sums,
    model: Model,
    k: int,
    penalty: float,
    rng: BitGenerator,
) -> None:
    """Metropolis steps on log σ² with the missing cells integrated out.

    Imputations fit y as closely as the current σ says, so given them σ could hardly move.
    """
    complete, one = sums.observed[2], len(sums.gram) - 1
    count, squares = complete[one, one] + k, penalty
    for i in range(one + 1):
        squares += model.contrast[0, i] * dot(complete, i, model.contrast, 0)
    current, best = model.scalars[SIGMA] ** 2, 0.0
    for step in range(3):
        variance = current
        if step:
            variance *= math.exp(2.4 * standard_normal(rng) * math.sqrt(2.0 / (count + 4.0)))
        determinant, ratios = ONE, 0.0 * block(model.contrast, 0)
        for b in range(patterns.n_with_response):
            residual, product = block(cells.residual, b), 1.0
            ratios = ratios + residual * residual / (variance + block(cells.variance, b))
            for lane in range(patterns.n_rows[b]):
                product *= variance + cells.variance[b, lane]
            determinant = times(determinant, product)
        deviance = count * math.log(variance) + squares / variance
        deviance += log_of(determinant) + total(ratios)
        if not step or 2.0 * math.log(uniform(rng)) < best - deviance:
            current, best = variance, deviance
    model.scalars[SIGMA] = math.sqrt(current)


@helper
def keep(
    record: NormalRecord, kept: int, sums: Sums, normal: Normal, model: Model, cells: Array
) -> None:
    q = len(normal.covariance)
    if len(record.cross):
        y = record.cross.shape[1] - 1
        for i in range(y + 1):
            column = i if i < y else q
            for j in range(y):
                record.cross[kept, i, j] = sums.gram[column, j]
            record.cross[kept, i, y] = sums.gram[column, q]
            record.averages[kept, i] = (
                sums.with_response[q + 1, column] / sums.with_response[q + 1, q + 1]
            )
    for i in range(q):
        for j in range(q):
            record.covariance[kept, i, j] = normal.covariance[i, j]
        record.mean[kept, i] = normal.mean[0, i]
        record.parameters[kept, i] = -model.contrast[0, i]
    record.parameters[kept, q] = -model.contrast[0, q + 1]
    record.parameters[kept, q + 1] = model.scalars[SIGMA]
    if len(record.cells):
        for i in range(len(cells)):
            store(record.cells[kept], i, block(cells, i))


@Kernel
def run_chain(
    updates: NormalUpdates,
    patterns: Patterns,
    space: Space,
    sums: Sums,
    cells: Cells,
    normal: Normal,
    model: Model,
    record: NormalRecord,
    sweeps: int,
    stride: int,
    rng: BitGenerator,
) -> bool:
    """Make `sweeps` sweeps and keep every `stride`-th. Returns False if Σ became singular."""
    n_always, one = space.starts[0], len(sums.gram) - 1
    n = int(sums.observed[1, one, one])
    for step in range(sweeps):
        count, tilt, penalty = n_always, 0.0, 0.0
        if updates.regression:
            prepare(space, model, sums.gram, normal.covariance)
            if updates.search:
                update_terms(space, model, record.probability[step], rng)
                for term in range(len(model.included)):
                    record.included[step, term] = model.included[term]
            count = arrange(space, model)
            update_coefficients(
                space, model, count, sums.with_response, record.coefficient_sum, rng
            )
            tilt = 1.0 / model.scalars[SIGMA] ** 2
            if len(space.g_nodes) > 1:
                strength = tilt * signal(model, normal.covariance, n_always)
                update_g(space, model, count - n_always, strength, rng)
            tilt /= model.scalars[G]
        if updates.covariates:
            if not update_covariance(
                normal, sums.scatter, n, model.order, n_always, count,
                model.contrast, tilt, updates.covariate_prior, rng,
            ):  # fmt: skip
                return False
            update_mean(normal, sums.all_rows, n, rng)
            condition(patterns, normal.precision, cells)
            if updates.regression:
                find_residuals(patterns, model.contrast, cells)
                penalty = signal(model, normal.covariance, n_always) / model.scalars[G]
                _update_sigma(patterns, cells, sums, model, count - n_always, penalty, rng)
            draw_cells(patterns, model.scalars[SIGMA], cells, rng)
            summarise(patterns, cells, sums)
        if len(record.mean) and (step + 1) % stride == 0:
            keep(record, step // stride, sums, normal, model, cells.values)
    return True

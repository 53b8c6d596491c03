"""Moves of all the needed cells of a column at once, for one whose observed cells say little.

The later missing cells of each row keep their ε. A Gaussian regression's coefficients and σ are
integrated out, so they must be drawn before they are next used.
"""

import math

from numpy.random import BitGenerator

from muq.inference.families.kernels.likelihoods import Likelihood
from muq.inference.families.kernels.models import Model, Space, arrange, log_determinant, prepare
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.errors import sum_columns
from muq.inference.imputation.flexible.kernels.means import (
    factorise,
    mean_of,
    perturb,
    set_parameters,
)
from muq.inference.imputation.flexible.kernels.rows import (
    copy_row,
    decode,
    find_means,
    log_likelihood,
    noise_of,
    release,
    store_terms,
)
from muq.inference.imputation.flexible.kernels.state import ALL, MEAN, SHIFTING
from muq.inference.imputation.flexible.kernels.variances import load_weight
from muq.inference.kernels.jit import helper
from muq.inference.kernels.variates import standard_exponential, standard_normal
from muq.inference.numerics.arrays import Array


@helper
def _log_marginal(space: Space, model: Model, response: s.ResponseState) -> float:
    """Of y given the completed table and the model, without the weights' product or a constant."""
    prepare(space, model, response.gram, response.covariance)
    y, size = len(model.prior), arrange(space, model)
    value = log_determinant(model.fit, model.order, size, 0, model.scratch)
    value -= math.log(response.sums[y + 1, y + 1])
    return 0.5 * (value - space.dof * math.log(model.fit[y, y]))


@helper
def _shift(m: s.Imputation, k: int, n: float, step: float, rng: BitGenerator) -> float:
    """(F11) New parameters, from the posterior of the n observed rows. Returns its log ratio."""
    root, inverse = m.work.grams[0], m.table.inverse_sigma[k]
    rate = m.conditionals.noise_rate[k] + 0.5 * factorise(m, k, root)
    perturb(m, k, root, math.sqrt(1.0 - step * step), rng)
    factor = math.exp(0.7 * step * standard_normal(rng) / math.sqrt(n + 2.0))
    set_parameters(m, k, root, factor / inverse)
    return rate * inverse**2 * (1.0 - 1.0 / factor**2) - (n + 2.0) * math.log(factor)


@helper
def _rotate(m: s.Imputation, rows: Array, step: float, rng: BitGenerator) -> float:
    """(F12) Turn ε towards u or away from it. Returns the log ratio of its density."""
    noises, direction, length, squares, cross = m.work.noises, m.rows.direction, 0.0, 0.0, 0.0
    for i in range(len(rows)):
        length += direction[rows[i]] ** 2
        squares += noises[i] ** 2
        cross += direction[rows[i]] * noises[i]
    old = cross / math.sqrt(length * squares)
    new = old + step * standard_normal(rng)
    if not abs(new) < 1.0:
        return -math.inf
    factor = math.sqrt((1.0 - new * new) / (1.0 - old * old))
    along = (new - factor * old) * math.sqrt(squares / length)
    for i in range(len(rows)):
        noises[i] = factor * noises[i] + along * direction[rows[i]]
    return (len(rows) - 3.0) * math.log(factor)


@helper
def move_column(
    m: s.Imputation,
    space: Space,
    model: Model,
    response: s.ResponseState,
    like: Likelihood | None,
    k: int,
    how: int,
    n_observed: float,
    regression: bool,
    rng: BitGenerator,
) -> bool:
    """SHIFTING or ROTATING, straight after `update_conditional`. Returns whether it moved."""
    table, work, entries, start = m.table, m.work, m.conditionals.entries, m.rows.listed_start
    rows, size = m.rows.listed[start[2 * k + 1] : start[2 * k + 2]], m.conditionals.n_entries[k]
    inverse_sigma, step, v = table.inverse_sigma[k], table.step[k, how], m.conditionals.variable[k]
    for i in range(size):
        work.vectors[1, i] = table.coefficients[entries[k, i], k]
    for i in range(len(rows)):
        find_means(m, rows[i])
        load_weight(m, response, response.errors, rows[i], rng)
        copy_row(m, rows[i], i, False)
        work.noises[i] = noise_of(m, rows[i], k, rng)
    shifting = how == SHIFTING
    log_ratio = _shift(m, k, n_observed, step, rng) if shifting else _rotate(m, rows, step, rng)
    for i in range(len(rows)):
        row = rows[i]
        weight = 0.0 if like is None else regression * response.weight[row]
        count = release(m, row, v, ALL, weight, rng)
        log_ratio -= log_likelihood(m, like, row)
        work.noise[k] = work.noises[i]
        if shifting:
            table.lanes[row, MEAN, k] = mean_of(m, row, k)
        log_ratio += -math.inf if decode(m, row, count) else log_likelihood(m, like, row)
        log_ratio += regression * store_terms(m, response, row)
    if like is None and regression:
        log_ratio -= _log_marginal(space, model, response)
        sum_columns(response, False)
        log_ratio += _log_marginal(space, model, response)
    if log_ratio > -standard_exponential(rng):
        return True
    table.inverse_sigma[k] = inverse_sigma
    for i in range(size):
        table.coefficients[entries[k, i], k] = work.vectors[1, i]
    for i in range(len(rows)):
        copy_row(m, rows[i], i, True)
        store_terms(m, response, rows[i])
    if like is None:
        sum_columns(response, False)
    return False

"""(F25) Moves of the parameters with the last columns' missing cells integrated out.

Those columns and y are jointly normal given the earlier ones, so each pattern of their missing
cells counts only through its cross-products. The coefficients of the earlier columns are integrated
out too. The regression's are not handed back, so they must be drawn before they are next used.
"""

import math

from numpy.random import BitGenerator

from muq.inference.families.kernels.models import (
    NODE,
    SIGMA,
    Model,
    Space,
    arrange,
    hereditary,
    log_determinant,
    log_model_prior,
    prior_precision,
)
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.pieces import add_gram
from muq.inference.imputation.flexible.kernels.rows import find_means, set_value, store_terms
from muq.inference.imputation.flexible.kernels.state import CHUNK, MEAN, SCORE
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import (
    add_row,
    cholesky,
    dot,
    line_dot,
    set_matrix,
    set_row,
    sweep,
)
from muq.inference.kernels.move_log import COLLAPSED_MOVE, log_move
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@helper
def _sum_patterns(m: s.Imputation, own: s.Collapsed, y: Array) -> None:
    """The missing cells' present values may stand in, since the integral does not see them."""
    count, n_entries = len(own.cross), len(own.entries)
    for p in range(len(own.absent)):
        set_matrix(own.gram, 0.0, own.gram)
        for first in range(own.start[p], own.start[p + 1], CHUNK):
            n = min(CHUNK, own.start[p + 1] - first)
            for c in range(n):
                row = own.rows[first + c]
                for i in range(n_entries):
                    own.chunk[c, i] = m.table.entries[row, own.entries[i]]
                for i in range(n_entries, count - 1):
                    own.chunk[c, i] = m.table.lanes[row, SCORE, own.first + i - n_entries]
                own.chunk[c, count - 1] = y[row]
            add_gram(own.gram, own.chunk, count, n)
        for i in range(count):
            for j in range(i + 1):
                own.cross[i, j, p] = own.cross[j, i, p] = own.gram[i, j]


@helper
def _integrate_cells(own: s.Collapsed) -> float:
    """Find each pattern's precision of the residuals. Returns the log of the integral's factor."""
    count, effects, value = len(own.log_sigma), own.effects, 0.0
    set_matrix(effects, 0.0, effects)
    for a in own.explicit:
        effects[own.lane[a], count + own.owner[a]] += own.contrast[0, a] * own.slope[a]
    joint = own.swept[len(own.absent)]
    set_matrix(joint, 0.0, joint)
    for k in range(count):
        effects[k, k], precision = 1.0, math.exp(-2.0 * own.log_sigma[k])
        for i in range(2 * count):
            add_row(joint, i, precision * effects[k, i], effects, k)
    for p in range(len(own.absent)):
        swept, product = own.swept[p], 1.0
        set_matrix(swept, 1.0, joint)
        for j in range(count):
            if own.absent[p, j]:
                product *= swept[count + j, count + j]
                sweep(swept, 2 * count, count + j)
        value -= 0.5 * (own.start[p + 1] - own.start[p]) * math.log(product)
        for k in range(count):
            for j in range(count):
                own.precision[k, j, p] = swept[k, j]
    return value


@inlined
def _list_integrated(own: s.Collapsed, included: Array) -> int:
    count = 0
    for a in range(len(own.lane)):
        if own.owner[a] < 0 and (own.term[a] < 0 or included[own.term[a]]):
            own.order[count] = a
            count += 1
    return count


@helper
def _quadratic_form(m: s.Imputation, own: s.Collapsed) -> float:
    """Fill `matrix`. Returns the part of the log posterior that the model does not change."""
    value, y, matrix = _integrate_cells(own), len(own.log_sigma) - 1, own.matrix
    for a in range(len(own.lane)):
        k, precision = own.lane[a], math.exp(-2.0 * own.log_sigma[own.lane[a]])
        for b in range(a + 1):
            of_rows = line_dot(own.precision[k, own.lane[b]], own.cross[own.line[a], own.line[b]])
            matrix[a, b] = matrix[b, a] = of_rows + precision * own.prior[a, b]
    for a in own.explicit:
        value -= 0.5 * own.contrast[0, a] * dot(matrix, a, own.contrast, 0)
    for k in range(y):
        value -= (len(own.rows) + m.conditionals.n_entries[own.first + k] + 2.0) * own.log_sigma[k]
        value -= m.conditionals.noise_rate[own.first + k] * math.exp(-2.0 * own.log_sigma[k])
    return value


@helper
def _integrate_coefficients(own: s.Collapsed, space: Space, model: Model, afresh: bool) -> float:
    """The rest, less ½ log 2π for each explicit one. Unless `afresh`, `matrix` is the same."""
    count, size = _list_integrated(own, model.included), arrange(space, model) - space.starts[0]
    done = 0
    while not afresh and own.lane[own.order[done]] < len(own.slopes):
        done += 1
    cholesky(own.matrix, own.order, count, own.root, done)
    value = log_model_prior(space, model.included)
    value -= (len(own.rows) + size) * own.log_sigma[len(own.log_sigma) - 1]
    for r in range(count):
        value += 0.5 * dot(own.root, r, own.contrast, 0) ** 2 - math.log(own.root[r, own.order[r]])
    value += 0.5 * log_determinant(model.prior, model.order[space.starts[0] :], size, 0, model.fit)
    if len(space.g_by_size):
        value += space.g_by_size[size, int(model.scalars[NODE])]
    return value


@helper
def _explained(own: s.Collapsed) -> float:
    """The variance that the collapsed columns add to y, where a row lacks them all."""
    y, effect, variance = len(own.log_sigma) - 1, own.work, 0.0
    for k in range(y + 1):
        effect[k] = 1.0 * (k == y)
    for i in range(len(own.explicit) - 1, -1, -1):
        a = own.explicit[i]
        if own.owner[a] < own.lane[a]:
            effect[own.owner[a]] -= effect[own.lane[a]] * own.contrast[0, a] * own.slope[a]
    for k in range(y):
        variance += effect[k] ** 2 * math.exp(2.0 * own.log_sigma[k])
    return variance


@helper
def _change_slopes(
    own: s.Collapsed, included: Array, one: int, size: float, rng: BitGenerator
) -> float:
    """Those of y on the collapsed columns that enter or leave, and on `one`, with steps of `size`
    standard errors. The slopes that stay make up for them, as in (F15). Returns the log ratio."""
    count, swept, contrast, log_ratio = len(own.slopes), own.effects, own.contrast, 0.0
    set_matrix(swept, 1.0, own.information)
    for j in range(count):
        t = own.term[own.slopes[j]]
        if j != one and (t < 0 or (included[t] and own.included[t])):
            sweep(swept, count, j)
    for j in range(count):
        a, t, change = own.slopes[j], own.term[own.slopes[j]], 0.0
        if t >= 0 and included[t] != own.included[t]:
            step = size / math.sqrt(swept[j, j])
            change = step * standard_normal(rng) if included[t] else -contrast[0, a]
            log_ratio += (math.log(step) + 0.5 * (change / step) ** 2) * (1 if included[t] else -1)
        elif j == one:
            change = size / math.sqrt(swept[j, j]) * standard_normal(rng)
        contrast[0, a] += change
        for i in range(count):
            contrast[0, own.slopes[i]] -= change * swept[i, j] * (swept[i, i] < 0.0)
    return log_ratio


@helper
def _propose(
    own: s.Collapsed, space: Space, model: Model, term: int, models: Array, rng: BitGenerator
) -> float:
    """A flip of the term, or one of the `models`; with −1, an explicit coefficient or a σ.

    Returns the log ratio of the proposal. The many rows that lack every collapsed column fix y's
    variance there, so y's σ keeps that.
    """
    y, included, log_ratio = len(own.slopes), model.included, 0.0
    before, chosen = own.log_sigma[y], int(uniform(rng) * len(models))
    variance = math.exp(2.0 * before) + _explained(own)
    size = 2.2 * math.sqrt(variance) * math.exp(0.5 * standard_normal(rng))
    j = int(uniform(rng) * y)
    if term >= 0:
        for t in range(len(included)):
            included[t] = models[chosen, t] if len(models) else included[t] != (t == term)
        if not len(models) and not hereditary(space.requires, included, -1, -1):
            return -math.inf
        log_ratio = _change_slopes(own, included, -1, size, rng)
        if not log_ratio:
            return 0.0
    elif uniform(rng) < 0.5:
        if own.term[own.slopes[j]] >= 0 and not included[own.term[own.slopes[j]]]:
            return -math.inf
        _change_slopes(own, included, j, size, rng)
    else:
        a = own.explicit[int(uniform(rng) * (len(own.explicit) - y - 1))]
        step = 2.0 * len(own.rows) ** (-0.5 * uniform(rng)) * standard_normal(rng)
        if own.owner[a] == own.lane[a]:
            own.log_sigma[own.lane[a]] += step
        else:
            own.contrast[0, a] += step
    own.log_sigma[y] = 0.5 * math.log(variance - _explained(own))  # NaN if there is no room
    return log_ratio + 2.0 * (before - own.log_sigma[y])


@helper
def _load(
    m: s.Imputation, own: s.Collapsed, space: Space, model: Model, response: s.ResponseState
) -> None:
    """The regression's coefficients come last, and then its constant and y."""
    y, c = len(own.log_sigma) - 1, len(model.prior)
    first = len(own.lane) - c - 2
    set_row(own.contrast, 0, 0.0, own.contrast, 0)
    for a in own.explicit:
        k = own.lane[a]
        if own.owner[a] == k:
            sigma = model.scalars[SIGMA] if k == y else 1.0 / m.table.inverse_sigma[own.first + k]
            own.contrast[0, a], own.log_sigma[k] = 1.0, math.log(sigma)
        elif k < y:
            own.contrast[0, a] = -m.table.coefficients[own.entries[own.line[a]], own.first + k]
        else:
            own.contrast[0, a] = model.contrast[0, a - first]
    prior_precision(space, model, response.covariance)
    for i in range(space.starts[0], c):
        for j in range(space.starts[0], i + 1):
            own.prior[first + i, first + j] = model.prior[i, j]


@helper
def _draw_rest(
    m: s.Imputation, own: s.Collapsed, model: Model, response: s.ResponseState, rng: BitGenerator
) -> None:
    """The integrated coefficients and then the cells. `root` and `swept` must be up to date."""
    table, count, first, lanes = m.table, len(own.log_sigma), own.first, m.table.lanes
    conditionals = m.conditionals
    for r in range(_list_integrated(own, model.included) - 1, -1, -1):
        rest = standard_normal(rng) - dot(own.root, r, own.contrast, 0)
        own.contrast[0, own.order[r]] = rest / own.root[r, own.order[r]]
    for a in range(len(own.lane)):
        k = own.lane[a]
        if own.owner[a] == k:
            table.inverse_sigma[first + k] = math.exp(-own.log_sigma[k])
        else:
            table.coefficients[own.entries[own.line[a]], first + k] = -own.contrast[0, a]
    for p in range(len(own.absent)):
        for row in own.rows[own.start[p] : own.start[p + 1]]:
            find_means(m, row)
            lanes[row, SCORE, first + count - 1] = response.like.y[row]
            for k in range(count):
                error = standard_normal(rng) / table.inverse_sigma[first + k]
                own.work[k] = error + lanes[row, MEAN, first + k] - lanes[row, SCORE, first + k]
            for j in range(count - 1):
                if own.absent[p, j]:
                    k, z = first + j, lanes[row, SCORE, first + j]
                    for i in range(count):
                        z += own.swept[p, i, count + j] * own.work[i]
                    lanes[row, SCORE, k] = z
                    above = (z - conditionals.height[k, 0]) * conditionals.run[k, 0]
                    set_value(m, row, conditionals.variable[k], conditionals.knots[k, 0] + above)
            store_terms(m, response, row)


@helper
def _copy_state(own: s.Collapsed, model: Model, back: bool) -> None:
    to, source = int(not back), int(back)
    set_row(own.contrast, to, 1.0, own.contrast, source)
    set_row(own.log_sigmas, to, 1.0, own.log_sigmas, source)
    for t in range(len(own.included)):
        own.included[t] = model.included[t] = own.included[t] if back else model.included[t]


@helper
def move_collapsed(
    m: s.Imputation,
    own: s.Collapsed,
    space: Space,
    model: Model,
    response: s.ResponseState,
    passes: int,
    search: bool,
    models: Array,
    rng: BitGenerator,
) -> None:
    """The regression's coefficients and σ must be a draw. With `search` the model changes too."""
    _sum_patterns(m, own, response.like.y)
    _load(m, own, space, model, response)
    set_matrix(own.tallies, 0.0, own.tallies)
    part, stale = _quadratic_form(m, own), False
    value = part + _integrate_coefficients(own, space, model, True)
    for offer in range(passes * len(own.offers)):
        term = own.offers[offer % len(own.offers)]
        if term >= 0 and not search:
            continue
        _copy_state(own, model, False)
        log_ratio, new = _propose(own, space, model, term, models, rng), -math.inf
        if log_ratio > -math.inf:
            moved = bool(log_ratio) or term < 0  # if not, only integrated terms have changed
            part = _quadratic_form(m, own) if moved or stale else part
            new, stale = part + _integrate_coefficients(own, space, model, moved or stale), moved
        log_ratio = log_ratio + new - value if new > -math.inf else -math.inf
        if term >= 0:
            odds = math.exp(log_ratio if own.included[term] else -log_ratio)
            own.tallies[0, term] += 1.0 / (1.0 + odds)
            own.tallies[1, term] += 1.0
        accepted = log_ratio > -standard_exponential(rng)
        log_move(m.moves, COLLAPSED_MOVE, accepted)
        if accepted:
            value, stale = new, False
        else:
            _copy_state(own, model, True)
    _quadratic_form(m, own)
    _integrate_coefficients(own, space, model, True)
    _draw_rest(m, own, model, response, rng)


@helper
def record_probabilities(own: s.Collapsed, probability: Array) -> None:
    """Those of the last move, which vary less than the ones given a completed table."""
    for term in range(len(probability)):
        probability[term] = own.tallies[0, term] / own.tallies[1, term]

"""The model, its coefficients, σ and g′, given a completed table and Σ.

`fit` is A = C′C + Σ/g′ bordered by y and `prior` is Σ/g′, both with the model's columns swept.
The Bayes factor of a neighbouring model then needs only the entries of the columns that differ.
"""

import math
from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.arrays import Array
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import add_row, cholesky, set_matrix, set_row, sweep
from muq.inference.kernels.variates import standard_gamma, standard_normal, uniform


class Space(NamedTuple):
    """The models and their priors. Columns before `starts[0]` are in every model."""

    starts: Array  # term t has the columns starts[t] to starts[t + 1] - 1
    log_size_prior: Array  # the prior of one model, by its number of terms
    g_nodes: Array
    log_g_nodes: Array
    log_g_weights: Array
    dof: int
    requires: Array  # (pair, 2): a term, and a lower one that it needs
    wide: bool  # some models are singular


class Model(NamedTuple):
    """The regression part of one chain."""

    included: Array  # (term)
    order: Array  # the columns: those in every model, those in this one, the others
    contrast: Array  # one row: (−β, 1, −α)
    scalars: Array  # indexed by SIGMA and G
    fit: Array  # (q + 1, padded column)
    prior: Array  # (q, padded column)
    scratch: Array  # (q + 1, padded column)
    changing: Array  # the columns of a proposed move
    g_scores: Array  # (node)


SIGMA, G = 0, 1


@helper
def centre_sums(target: Array, sums: Array) -> None:
    """Centre cross-products whose last row is that of a constant."""
    one = len(sums) - 1
    set_matrix(target, 1.0, sums)
    for i in range(one):
        add_row(target, i, -sums[i, one] / sums[one, one], sums, one)


@helper
def arrange(space: Space, model: Model) -> int:
    """Fill `model.order`; return how many columns the model has in all."""
    front, back = space.starts[0], space.starts[-1]
    for term in range(len(model.included)):
        for column in range(space.starts[term], space.starts[term + 1]):
            if model.included[term]:
                model.order[front] = column
                front += 1
            else:
                back -= 1
                model.order[back] = column
    return front


@helper
def prepare(space: Space, model: Model, gram: Array, covariance: Array) -> None:
    """Build `fit` and `prior` afresh. Columns in every model have a flat prior."""
    q, n_always = len(model.prior), space.starts[0]
    set_matrix(model.prior, 1.0 / model.scalars[G], covariance)
    set_matrix(model.fit, 1.0, gram)
    for column in range(n_always):
        sweep(model.prior, q, column)
        sweep(model.fit, q + 1, column)
    for i in range(n_always, q):
        for j in range(n_always):
            model.prior[i, j] = model.prior[j, i] = 0.0
        add_row(model.fit, i, 1.0, model.prior, i)
    for position in range(n_always, arrange(space, model)):
        sweep(model.prior, q, model.order[position])
        sweep(model.fit, q + 1, model.order[position])


@helper
def _log_determinant(matrix: Array, columns: Array, count: int, extra: int, small: Array) -> float:
    """log |det| on `columns[:count]`, leaving the Schur complement of `extra` more in `small`."""
    for i in range(count + extra):
        for j in range(i + 1):
            small[i, j] = matrix[columns[i], columns[j]]
    log_determinant = 0.0
    for k in range(count):
        log_determinant += math.log(abs(small[k, k]))
        for i in range(k + 1, count + extra):
            factor = small[i, k] / small[k, k]
            for j in range(k + 1, i + 1):
                small[i, j] -= factor * small[j, k]
    return log_determinant


@inlined
def _list_columns(starts: Array, term: int, changing: Array, count: int) -> int:
    for column in range(starts[term], starts[term + 1]):
        changing[count] = column
        count += 1
    return count


@helper
def _log_gain(model: Model, count: int, dof: int) -> float:
    """The change in the log Bayes factor if the first `count` changing columns are toggled."""
    y = len(model.prior)
    model.changing[count] = y
    gain = _log_determinant(model.prior, model.changing, count, 0, model.scratch)
    gain -= _log_determinant(model.fit, model.changing, count, 1, model.scratch)
    return 0.5 * (gain - dof * math.log(model.scratch[count, count] / model.fit[y, y]))


@helper
def _toggle(model: Model, count: int) -> None:
    q = len(model.prior)
    for i in range(count):
        sweep(model.prior, q, model.changing[i])
        sweep(model.fit, q + 1, model.changing[i])


@inlined
def _regular(space: Space, model: Model, count: int) -> bool:
    if not space.wide:
        return True
    log_determinant = _log_determinant(model.prior, model.changing, count, 0, model.scratch)
    return log_determinant + count * math.log(model.scalars[G]) > -12.0 - 4.0 * count


@inlined
def _hereditary(requires: Array, included: Array, one: int, other: int) -> bool:
    """Whether the model is so once these two terms, which may be the same, have been flipped."""
    for pair in range(len(requires)):
        term, lower = requires[pair, 0], requires[pair, 1]
        holds = included[term] != (term in (one, other))
        if holds and included[lower] == (lower in (one, other)):
            return False
    return True


@inlined
def _allowed(space: Space, model: Model, count: int, one: int, other: int) -> bool:
    return _hereditary(space.requires, model.included, one, other) and _regular(space, model, count)


@inlined
def _flip_family(requires: Array, included: Array, term: int) -> None:
    included[term] = not included[term]
    for pair in range(len(requires)):
        if requires[pair, 0] == term:
            included[requires[pair, 1]] = included[term]


@helper
def _flip_with_lower_terms(space: Space, model: Model, size: int, rng: BitGenerator) -> int:
    """Offer a term and all its lower ones together, if all are in or all are out; give the size.

    Otherwise a strong interaction could not enter behind weak main effects.
    """
    requires, included = space.requires, model.included
    term = requires[int(uniform(rng) * len(requires)), 0]
    count, members = _list_columns(space.starts, term, model.changing, 0), 1
    for pair in range(len(requires)):
        if requires[pair, 0] == term:
            if included[requires[pair, 1]] != included[term]:
                return size
            count = _list_columns(space.starts, requires[pair, 1], model.changing, count)
            members += 1
    new_size = size - members if included[term] else size + members
    log_odds = space.log_size_prior[new_size] - space.log_size_prior[size]
    _flip_family(requires, included, term)
    if _allowed(space, model, count, -1, -1) and math.log(uniform(rng)) < log_odds + _log_gain(
        model, count, space.dof
    ):
        _toggle(model, count)
        return new_size
    _flip_family(requires, included, term)
    return size


@helper
def update_terms(space: Space, model: Model, probability: Array, rng: BitGenerator) -> None:
    """Offer to flip each term, noting its conditional probability; then offer some swaps.

    A swap lets one of two nearly collinear terms replace the other in one step.
    """
    included, p = model.included, len(model.included)
    size = 0
    for term in range(p):
        size += included[term]
    for term in range(p):
        count = _list_columns(space.starts, term, model.changing, 0)
        new_size = size - 1 if included[term] else size + 1
        log_prior_odds = space.log_size_prior[new_size] - space.log_size_prior[size]
        odds = 0.0
        if log_prior_odds > -math.inf and _allowed(space, model, count, term, term):
            odds = math.exp(_log_gain(model, count, space.dof) + log_prior_odds)
        stays = 1.0 / (1.0 + odds)
        probability[term] = stays if included[term] else 1.0 - stays
        if uniform(rng) < odds:
            _toggle(model, count)
            included[term], size = not included[term], new_size
    for _ in range(p):
        one, other = int(uniform(rng) * p), int(uniform(rng) * p)
        if included[one] != included[other]:
            count = _list_columns(space.starts, one, model.changing, 0)
            count = _list_columns(space.starts, other, model.changing, count)
            threshold = math.log(uniform(rng))
            if _allowed(space, model, count, one, other) and threshold < _log_gain(
                model, count, space.dof
            ):
                _toggle(model, count)
                included[one], included[other] = included[other], included[one]
    for _ in range(p if len(space.requires) else 0):
        size = _flip_with_lower_terms(space, model, size, rng)


@inlined
def _list_differences(starts: Array, other: Array, model: Model) -> int:
    count = 0
    for term in range(len(other)):
        if other[term] != model.included[term]:
            count = _list_columns(starts, term, model.changing, count)
    return count


@helper
def update_among(
    space: Space, model: Model, models: Array, probability: Array, rng: BitGenerator
) -> None:
    """Draw one of the given (model, term) flags, noting the conditional probability of each."""
    top, total = -1e300, 0.0
    for m in range(len(models)):
        size = 0
        for term in range(models.shape[1]):
            size += models[m, term]
        count = _list_differences(space.starts, models[m], model)
        probability[m] = space.log_size_prior[size] + _log_gain(model, count, space.dof)
        top = max(top, probability[m])
    for m in range(len(models)):
        probability[m] = math.exp(probability[m] - top)
        total += probability[m]
    chosen, target = 0, uniform(rng)
    for m in range(len(models)):
        probability[m] /= total
        if target >= 0.0 and probability[m] > 0.0:
            chosen, target = m, target - probability[m]
    _toggle(model, _list_differences(space.starts, models[chosen], model))
    for term in range(models.shape[1]):
        model.included[term] = models[chosen, term]


@helper
def update_coefficients(
    space: Space, model: Model, count: int, sums: Array, coefficient_sum: Array, rng: BitGenerator
) -> None:
    """Draw σ, β and α, and add the conditional means of β to `coefficient_sum`."""
    y, contrast = len(model.prior), model.contrast
    sigma = math.sqrt(model.fit[y, y] / (2.0 * standard_gamma(rng, 0.5 * space.dof)))
    model.scalars[SIGMA] = sigma
    set_matrix(model.fit, -1.0, model.fit)
    cholesky(model.fit, model.order, count, model.scratch)
    set_row(model.scratch, y, 1.0, model.fit, y)
    for r in range(count):
        add_row(model.scratch, y, sigma * standard_normal(rng), model.scratch, r)
    for column in range(y):
        contrast[0, column] = 0.0
    residual_sum = sums[y + 1, y]
    for r in range(count):
        column = model.order[r]
        coefficient_sum[column] -= model.fit[y, column]
        contrast[0, column] = model.scratch[y, column]
        residual_sum += contrast[0, column] * sums[y + 1, column]
    n = sums[y + 1, y + 1]
    contrast[0, y + 1] = sigma * standard_normal(rng) / math.sqrt(n) - residual_sum / n


@helper
def signal(model: Model, covariance: Array, n_always: int) -> float:
    """β′Σβ over the model's own columns, with Σ conditional on those in every model."""
    q, scratch = len(covariance), model.prior
    set_matrix(scratch, 1.0, covariance)
    for column in range(n_always):
        sweep(scratch, q, column)
    value = 0.0
    for i in range(n_always, q):
        if model.contrast[0, i] != 0.0:
            for j in range(n_always, q):
                value += model.contrast[0, i] * scratch[i, j] * model.contrast[0, j]
    return value


@helper
def update_g(space: Space, model: Model, k: int, signal_to_noise: float, rng: BitGenerator) -> None:
    """Draw g′ from the nodes of its quadrature rule."""
    scores, top = model.g_scores, -1e300
    for node in range(len(scores)):
        penalty = k * space.log_g_nodes[node] + signal_to_noise / space.g_nodes[node]
        scores[node] = space.log_g_weights[node] - 0.5 * penalty
        if scores[node] > top:
            top = scores[node]
    cumulative = 0.0
    for node in range(len(scores)):
        if scores[node] > top - 40.0:
            cumulative += math.exp(scores[node] - top)
        scores[node] = cumulative
    node, target = 0, uniform(rng) * cumulative
    while scores[node] < target:
        node += 1
    model.scalars[G] = space.g_nodes[node]

"""The space of models and the prior of their coefficients, which all families share.

`fit` is A = C′C + Σ/g′ bordered by y and `prior` is Σ/g′, both with the model's columns swept.
The Bayes factor of a neighbouring model then needs only the entries of the columns that differ.
"""

import math
from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.elementary import ONE, Product, log_of, times
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import add_row, set_matrix, sweep
from muq.inference.kernels.variates import uniform
from muq.inference.numerics.arrays import Array


@by_reference
class Space(NamedTuple):
    """The models and their priors. Columns before `starts[0]` are in every model."""

    starts: Array  # term t has the columns starts[t] to starts[t + 1] - 1
    log_size_prior: Array  # this and the next two are those of `ModelPrior`
    steps: Array
    log_odds: Array
    g_nodes: Array
    log_g_nodes: Array
    log_g_weights: Array
    g_by_size: Array  # as in `GRule`, or of length 0
    dof: int
    requires: Array  # (pair, 2): a term, and a lower one that it needs
    wide: bool  # some models are singular


@by_reference
class Model(NamedTuple):
    """The regression part of one chain."""

    included: Array  # (term)
    order: Array  # the columns: those in every model, those in this one, the others
    contrast: Array  # one row: (−β, 1, −α)
    scalars: Array  # indexed by SIGMA, G and NODE
    fit: Array  # (q + 1, padded column)
    prior: Array  # (q, padded column)
    scratch: Array  # (q + 1, padded column)
    changing: Array  # the columns of a proposed move
    g_scores: Array  # (node)


SIGMA, G, NODE = range(3)


@helper
def arrange(space: Space, model: Model) -> int:
    """Fill `model.order`; return how many columns the model has in all."""
    front, back = space.starts[0], space.starts[len(model.included)]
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
def prior_precision(space: Space, model: Model, covariance: Array) -> None:
    """Into `prior`: Σ/g′, conditional on the columns in every model, whose own prior is flat."""
    set_matrix(model.prior, 1.0 / model.scalars[G], covariance)
    for column in range(space.starts[0]):
        sweep(model.prior, len(model.prior), column)


@helper
def prepare(space: Space, model: Model, gram: Array, covariance: Array) -> None:
    """Build `fit` and `prior` afresh."""
    q, n_always = len(model.prior), space.starts[0]
    prior_precision(space, model, covariance)
    set_matrix(model.fit, 1.0, gram)
    for column in range(n_always):
        sweep(model.fit, q + 1, column)
    for i in range(n_always, q):
        for j in range(n_always):
            model.prior[i, j] = model.prior[j, i] = 0.0
        add_row(model.fit, i, 1.0, model.prior, i)
    for position in range(n_always, arrange(space, model)):
        sweep(model.prior, q, model.order[position])
        sweep(model.fit, q + 1, model.order[position])


@helper
def determinant(matrix: Array, columns: Array, count: int, extra: int, small: Array) -> Product:
    """|det| on `columns[:count]`, leaving the Schur complement of `extra` more in `small`."""
    for i in range(count + extra):
        for j in range(i + 1):
            small[i, j] = matrix[columns[i], columns[j]]
    product = ONE
    for k in range(count):
        product = times(product, abs(small[k, k]))
        for i in range(k + 1, count + extra):
            factor = small[i, k] / small[k, k]
            for j in range(k + 1, i + 1):
                small[i, j] -= factor * small[j, k]
    return product


@inlined
def log_determinant(matrix: Array, columns: Array, count: int, extra: int, small: Array) -> float:
    return log_of(determinant(matrix, columns, count, extra, small))


@inlined
def list_columns(starts: Array, term: int, changing: Array, count: int) -> int:
    for column in range(starts[term], starts[term + 1]):
        changing[count] = column
        count += 1
    return count


@helper
def toggle(model: Model, count: int) -> None:
    q = len(model.prior)
    for i in range(count):
        sweep(model.prior, q, model.changing[i])
        sweep(model.fit, q + 1, model.changing[i])


@inlined
def _regular(space: Space, model: Model, count: int) -> bool:
    if not space.wide:
        return True
    size = log_determinant(model.prior, model.changing, count, 0, model.scratch)
    return size + count * math.log(model.scalars[G]) > -12.0 - 4.0 * count


@inlined
def hereditary(requires: Array, included: Array, one: int, other: int) -> bool:
    """Whether the model is so once these two terms, which may be the same, have been flipped."""
    for pair in range(len(requires)):
        term, lower = requires[pair, 0], requires[pair, 1]
        holds = included[term] != (term in (one, other))
        if holds and included[lower] == (lower in (one, other)):
            return False
    return True


@inlined
def allowed(space: Space, model: Model, terms: Array, count: int, one: int, other: int) -> bool:
    return hereditary(space.requires, terms, one, other) and _regular(space, model, count)


@inlined
def flip_with_lower_terms(requires: Array, included: Array, term: int) -> None:
    included[term] = not included[term]
    for pair in range(len(requires)):
        if requires[pair, 0] == term:
            included[requires[pair, 1]] = included[term]


@helper
def log_g_change(space: Space, model: Model, count: int) -> float:
    """In the log prior of the present g′, if the first `count` changing columns are toggled."""
    size = 0
    for column in range(space.starts[0], space.starts[len(model.included)]):
        size += model.prior[column, column] < 0.0
    new_size, node = size, int(model.scalars[NODE])
    for column in model.changing[:count]:
        new_size += -1 if model.prior[column, column] < 0.0 else 1
    return space.g_by_size[new_size, node] - space.g_by_size[size, node]


@inlined
def place_of(space: Space, included: Array) -> tuple[int, float]:
    """A model's index in `log_size_prior`, and the sum of its terms' own log odds."""
    size, log_odds = 0, 0.0
    for term in range(len(included)):
        size += included[term] * space.steps[term]
        log_odds += included[term] * space.log_odds[term]
    return size, log_odds


@helper
def log_model_prior(space: Space, included: Array) -> float:
    size, log_odds = place_of(space, included)
    return space.log_size_prior[size] + log_odds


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
    """(F13) Draw g′ from the nodes of its quadrature rule."""
    scores, top = model.g_scores, -1e300
    for node in range(len(scores)):
        penalty = k * space.log_g_nodes[node] + signal_to_noise / space.g_nodes[node]
        scores[node] = space.log_g_weights[node] - 0.5 * penalty
        if len(space.g_by_size):
            scores[node] += space.g_by_size[k, node]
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
    model.scalars[G], model.scalars[NODE] = space.g_nodes[node], node

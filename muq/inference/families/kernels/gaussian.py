"""The model, its coefficients and σ of a Gaussian response, given a completed table and Σ."""

import math

from numpy.random import BitGenerator

from muq.inference.families.kernels.models import (
    SIGMA,
    Model,
    Space,
    allowed,
    determinant,
    flip_with_lower_terms,
    list_columns,
    log_g_change,
    log_model_prior,
    place_of,
    toggle,
)
from muq.inference.kernels.elementary import log_of
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import add_row, cholesky, set_matrix, set_row
from muq.inference.kernels.variates import standard_gamma, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@helper
def centre_sums(target: Array, sums: Array) -> None:
    """Centre cross-products whose last row is that of a constant."""
    one = len(sums) - 1
    set_matrix(target, 1.0, sums)
    for i in range(one):
        add_row(target, i, -sums[i, one] / sums[one, one], sums, one)


@helper
def _log_gain(space: Space, model: Model, count: int) -> float:
    """The change in the log Bayes factor if the first `count` changing columns are toggled."""
    y = len(model.prior)
    model.changing[count] = y
    above = determinant(model.prior, model.changing, count, 0, model.scratch)
    below = determinant(model.fit, model.changing, count, 1, model.scratch)
    gain = log_of((above[0] / below[0], above[1] - below[1]))
    gain = 0.5 * (gain - space.dof * math.log(model.scratch[count, count] / model.fit[y, y]))
    return gain + log_g_change(space, model, count) if len(space.g_by_size) else gain


@helper
def _offer_with_lower_terms(space: Space, model: Model, rng: BitGenerator) -> None:
    """Offer a term and all its lower ones together, if all are in or all are out.

    Otherwise a strong interaction could not enter behind weak main effects.
    """
    requires, included = space.requires, model.included
    term = requires[int(uniform(rng) * len(requires)), 0]
    count = list_columns(space.starts, term, model.changing, 0)
    for pair in range(len(requires)):
        if requires[pair, 0] == term:
            if included[requires[pair, 1]] != included[term]:
                return
            count = list_columns(space.starts, requires[pair, 1], model.changing, count)
    before = log_model_prior(space, included)
    flip_with_lower_terms(requires, included, term)
    log_odds = log_model_prior(space, included) - before
    if allowed(space, model, included, count, -1, -1) and (
        math.log(uniform(rng)) < log_odds + _log_gain(space, model, count)
    ):
        toggle(model, count)
    else:
        flip_with_lower_terms(requires, included, term)


@helper
def update_terms(space: Space, model: Model, probability: Array, rng: BitGenerator) -> int:
    """(F13) Offer to flip each term, noting its conditional probability; then offer some swaps.

    A swap lets one of two nearly collinear terms replace the other in one step. Returns the
    number of flips that were accepted.
    """
    included, p = model.included, len(model.included)
    size, _ = place_of(space, included)
    n_flipped = 0
    for term in range(p):
        count = list_columns(space.starts, term, model.changing, 0)
        sign = -1 if included[term] else 1
        new_size = size + sign * space.steps[term]
        log_prior_odds = space.log_size_prior[new_size] - space.log_size_prior[size]
        log_prior_odds += sign * space.log_odds[term]
        odds = 0.0
        if log_prior_odds > -math.inf and allowed(space, model, included, count, term, term):
            odds = math.exp(_log_gain(space, model, count) + log_prior_odds)
        stays = 1.0 / (1.0 + odds)
        probability[term] = stays if included[term] else 1.0 - stays
        if uniform(rng) < odds:
            toggle(model, count)
            included[term], size = not included[term], new_size
            n_flipped += 1
    for _ in range(p):
        one, other = int(uniform(rng) * p), int(uniform(rng) * p)
        if included[one] != included[other]:
            count = list_columns(space.starts, one, model.changing, 0)
            count = list_columns(space.starts, other, model.changing, count)
            sign = -1 if included[one] else 1
            new_size = size + sign * (space.steps[one] - space.steps[other])
            log_prior_odds = space.log_size_prior[new_size] - space.log_size_prior[size]
            log_prior_odds += sign * (space.log_odds[one] - space.log_odds[other])
            threshold = math.log(uniform(rng)) - log_prior_odds
            if allowed(space, model, included, count, one, other) and threshold < _log_gain(
                space, model, count
            ):
                toggle(model, count)
                included[one], included[other], size = included[other], included[one], new_size
    for _ in range(p if len(space.requires) else 0):
        _offer_with_lower_terms(space, model, rng)
    return n_flipped


@inlined
def _list_differences(starts: Array, other: Array, model: Model) -> int:
    count = 0
    for term in range(len(other)):
        if other[term] != model.included[term]:
            count = list_columns(starts, term, model.changing, count)
    return count


@helper
def update_among(
    space: Space, model: Model, models: Array, probability: Array, rng: BitGenerator
) -> None:
    """(F13) Draw one of the (model, term) flags, noting each one's conditional probability."""
    top, total = -1e300, 0.0
    for m in range(len(models)):
        count = _list_differences(space.starts, models[m], model)
        probability[m] = log_model_prior(space, models[m]) + _log_gain(space, model, count)
        top = max(top, probability[m])
    for m in range(len(models)):
        probability[m] = math.exp(probability[m] - top)
        total += probability[m]
    chosen, target = 0, uniform(rng)
    for m in range(len(models)):
        probability[m] /= total
        if target >= 0.0 and probability[m] > 0.0:
            chosen, target = m, target - probability[m]
    toggle(model, _list_differences(space.starts, models[chosen], model))
    for term in range(models.shape[1]):
        model.included[term] = models[chosen, term]


@helper
def update_coefficients(
    space: Space, model: Model, count: int, sums: Array, coefficient_sum: Array, rng: BitGenerator
) -> None:
    """(F13) Draw σ, β and α, and add the conditional means of β to `coefficient_sum`."""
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

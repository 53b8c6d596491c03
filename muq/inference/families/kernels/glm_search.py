"""Moves between models under a likelihood that is not Gaussian.

A column enters or leaves along the direction in which the others make up for it, so that if the
log likelihood were quadratic, this would be the Gaussian family's sampler.
"""

import math

from numpy import int64
from numpy.random import BitGenerator

from muq.inference.families.kernels.glm_state import (
    GRADIENT,
    NEW,
    NOISE,
    NOW,
    Glm,
    accept,
    evaluate,
    find_gradient,
    list_members,
)
from muq.inference.families.kernels.likelihoods import (
    Likelihood,
)
from muq.inference.families.kernels.models import (
    SIGMA,
    Model,
    Space,
    allowed,
    flip_with_lower_terms,
    list_columns,
    log_determinant,
    log_g_change,
    log_model_prior,
)
from muq.inference.kernels.jit import helper
from muq.inference.kernels.linalg import (
    set_row,
    sweep,
)
from muq.inference.kernels.move_log import REVERSIBLE_JUMP, log_move
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@helper
def _weigh(
    model: Model, glm: Glm, own: Array, others: Array, state: int, reach: float, rng: BitGenerator
) -> float:
    """The log density of the `own` columns' coefficients, once the `others` have left `state`.

    From NOW they are drawn into NEW, about a share `reach` of their mean; from NEW they are NOW's.
    """
    fit, root, vectors, count = model.fit, model.scratch, glm.vectors, len(own)
    log_density, centres = log_determinant(fit, own, count, 0, root) / 2.0, vectors[NOISE]
    # `root` now holds the factors LD of the Schur complement, with D on its diagonal.
    for i in range(count):
        slope = vectors[GRADIENT, own[i]]
        for column in glm.members[: glm.n_members[0]]:
            if fit[column, column] < 0.0:
                slope -= fit[own[i], column] * vectors[GRADIENT, column]
        for column in others:
            slope += fit[own[i], column] * vectors[state, column]
        for j in range(i):
            slope -= root[i, j] * centres[j]
        centres[i] = slope / root[i, i]
    for i in range(count - 1, -1, -1):
        centre = reach * centres[i]
        for j in range(i + 1, count):
            centre -= root[j, i] / root[i, i] * vectors[NEW - state, own[j]]
        if state == NOW:
            vectors[NEW, own[i]] = centre + standard_normal(rng) / math.sqrt(root[i, i])
        log_density -= 0.5 * root[i, i] * (vectors[NEW - state, own[i]] - centre) ** 2
    return log_density


@helper
def _propose(
    model: Model,
    glm: Glm,
    like: Likelihood,
    leaving: Array,
    entering: Array,
    reach: float,
    rng: BitGenerator,
) -> float:
    """(F15) Fill NEW, with `fit` swept on the columns that stay. Returns the move's log ratio."""
    sigma, vectors, n_members = model.scalars[SIGMA], glm.vectors, glm.n_members[0]
    now, new, count = int64(NOW), int64(NEW), n_members + len(entering)
    set_row(vectors, NEW, 1.0, vectors, NOW)
    for i in range(len(entering)):
        glm.members[n_members + i] = entering[i]
    for column in leaving:
        vectors[NEW, column] = 0.0
    log_ratio = 0.0
    if len(entering):
        find_gradient(glm, sigma, now, count)
        log_ratio -= _weigh(model, glm, entering, leaving, now, reach, rng)
    for column in model.changing[: len(leaving) + len(entering)]:
        change = vectors[NEW, column] - vectors[NOW, column]
        for other in glm.members[:n_members]:
            if model.fit[other, other] < 0.0:
                vectors[NEW, other] -= change * model.fit[column, other]
    evaluate(glm, like, sigma, new, count, rng)
    if len(leaving):
        find_gradient(glm, sigma, new, count)
        log_ratio += _weigh(model, glm, leaving, entering, new, 1.0, rng)
    return log_ratio + glm.levels[NEW] - glm.levels[NOW]


@helper
def _offer(
    space: Space, model: Model, glm: Glm, like: Likelihood, warming: bool, rng: BitGenerator
) -> float:
    """(F15) Try to move to the wanted model. Returns its probability among the two."""
    included, wanted, changing = model.included, glm.wanted, model.changing
    n_leaving = count = 0
    for enters in (False, True):
        n_leaving = count
        for term in range(len(wanted)):
            if wanted[term] == enters != included[term]:
                count = list_columns(space.starts, term, changing, count)
    log_ratio = log_model_prior(space, wanted) - log_model_prior(space, included)
    if len(space.g_by_size):
        log_ratio += log_g_change(space, model, count)
    chance = 0.0
    if log_ratio > -math.inf and allowed(space, model, wanted, count, -1, -1):
        log_ratio += 0.5 * log_determinant(model.prior, changing, count, 0, model.scratch)
        for column in changing[:n_leaving]:
            sweep(model.fit, len(model.fit), column)
        # Far from the posterior a whole Newton step can overshoot every time.
        reach = math.exp(-5.0 * uniform(rng)) if warming and uniform(rng) < 0.5 else 1.0
        leaving, entering = changing[:n_leaving], changing[n_leaving:count]
        log_ratio += _propose(model, glm, like, leaving, entering, reach, rng)
        accepted = log_ratio > -standard_exponential(rng)
        chance = 1.0 / (1.0 + math.exp(-log_ratio)) if log_ratio > -700.0 else 0.0
        for column in entering if accepted else leaving:
            sweep(model.fit, len(model.fit), column)
        if accepted:
            for column in changing[:count]:
                sweep(model.prior, len(model.prior), column)
            for term in range(len(wanted)):
                included[term] = wanted[term]
            accept(glm)
            list_members(space, model, glm)
        log_move(glm.moves, REVERSIBLE_JUMP, accepted)
    for term in range(len(wanted)):
        wanted[term] = included[term]
    return chance


@helper
def search_terms(
    space: Space,
    model: Model,
    glm: Glm,
    like: Likelihood,
    warming: bool,
    probability: Array,
    turn: int,
    rng: BitGenerator,
) -> None:
    """The moves of `gaussian.update_terms`. `probability` becomes the mean over the turns."""
    wanted, requires, p = glm.wanted, space.requires, len(glm.wanted)
    for term in range(p):
        enters = wanted[term] = not wanted[term]
        chance = _offer(space, model, glm, like, warming, rng)
        probability[term] += ((chance if enters else 1.0 - chance) - probability[term]) / (turn + 1)
    for _ in range(p):
        one, other = int(uniform(rng) * p), int(uniform(rng) * p)
        if wanted[one] != wanted[other]:
            wanted[one], wanted[other] = wanted[other], wanted[one]
            _offer(space, model, glm, like, warming, rng)
    for _ in range(p if len(requires) else 0):
        term, alike = requires[int(uniform(rng) * len(requires)), 0], True
        for pair in range(len(requires)):
            alike &= requires[pair, 0] != term or wanted[requires[pair, 1]] == wanted[term]
        if alike:
            flip_with_lower_terms(requires, wanted, term)
            _offer(space, model, glm, like, warming, rng)


@helper
def search_among(
    space: Space,
    model: Model,
    glm: Glm,
    like: Likelihood,
    warming: bool,
    models: Array,
    probability: Array,
    rng: BitGenerator,
) -> None:
    """Offer as many of the given models as there are, each drawn at random."""
    count = len(models)
    for m in range(count):
        probability[m] = 0.0
    for _ in range(count):
        here = 0
        for m in range(count):
            same = True
            for term in range(models.shape[1]):
                same &= models[m, term] == model.included[term]
            here = m if same else here
        there = (here + 1 + int(uniform(rng) * (count - 1))) % count
        for term in range(models.shape[1]):
            glm.wanted[term] = models[there, term]
        chance = _offer(space, model, glm, like, warming, rng)
        probability[there] += chance / count
        probability[here] += (1.0 - chance) / count

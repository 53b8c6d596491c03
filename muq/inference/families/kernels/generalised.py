"""The model and its coefficients under an exact likelihood that is not Gaussian.

Proposals come from a quadratic with the exact gradient and a fixed curvature, and each gets a
Metropolis–Hastings test. A column enters or leaves along the direction in which the others make
up for it, so that if the quadratic were exact, this would be the Gaussian family's sampler.

Coefficients are in units of σ, the deviation that scales their prior. After the columns comes the
intercept, which also takes the place of y in `model.fit`.
"""

import math
from typing import NamedTuple

from numpy import bool_, int64
from numpy.random import BitGenerator

from muq.inference.arrays import Array
from muq.inference.families.kernels.likelihoods import (
    COX,
    NEGATIVE_BINOMIAL,
    Likelihood,
    cox,
    log_likelihood,
    size_terms,
)
from muq.inference.families.kernels.models import (
    SIGMA,
    G,
    Model,
    Space,
    allowed,
    arrange,
    flip_family,
    list_columns,
    log_determinant,
    log_g_change,
    log_model_prior,
    prepare,
    update_g,
)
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
from muq.inference.kernels.simd import BLOCK, block, store
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform

NOW, NEW, GRADIENT, PULL, NOISE = range(5)  # the first two also index `lines` and `levels`
VECTORS = 5
_LARGEST_LOG_SIZE = 18.0


class Glm(NamedTuple):
    """One chain's coefficients. Matrices are (column + 1, padded column)."""

    columns: Array  # (column + 2, row): the terms, y and a constant
    curvature: Array  # minus the second derivatives, without the candidates' prior
    fixed: Array  # the prior precision of the columns that are in every model
    unit: Array  # that of the candidates, times g′
    precision: Array  # of the whole prior
    vectors: Array  # (VECTORS, padded column)
    lines: Array  # (now or new, η or its scores, row)
    levels: Array  # (now or new): the log likelihood plus the prior's exponent
    members: Array  # the intercept and the model's columns; then those that would enter
    n_members: Array  # one number
    wanted: Array  # (term): the model that is proposed


@inlined
def _line_of(glm: Glm, column: int) -> int:
    return column + (column == len(glm.columns) - 2)


@helper
def find_predictor(glm: Glm, like: Likelihood, sigma: float, state: int, count: int) -> None:
    """η, from the first `count` members."""
    eta = glm.lines[state, 0]
    for part in range(len(eta) // BLOCK):
        store(eta, part, block(like.offset, part))
    for column in glm.members[:count]:
        line, value = glm.columns[_line_of(glm, column)], sigma * glm.vectors[state, column]
        for part in range(len(eta) // BLOCK if value else 0):
            store(eta, part, block(eta, part) + value * block(line, part))


@helper
def _find_pull(glm: Glm, precision: Array, state: int, count: int) -> float:
    """The precision times the coefficients; and its product with them."""
    set_row(glm.vectors, PULL, 0.0, precision, 0)
    for column in glm.members[:count]:
        add_row(glm.vectors, PULL, glm.vectors[state, column], precision, column)
    return dot(glm.vectors, PULL, glm.vectors, state)


@helper
def _evaluate(
    glm: Glm, like: Likelihood, sigma: float, state: int, count: int, rng: BitGenerator
) -> None:
    find_predictor(glm, like, sigma, state, count)
    value = log_likelihood(like, glm.lines[state, 0], like.size[0], glm.lines[state, 1], rng)
    glm.levels[state] = value - 0.5 * _find_pull(glm, glm.precision, state, count)


@helper
def _find_gradient(glm: Glm, sigma: float, state: int, count: int) -> None:
    _find_pull(glm, glm.precision, state, count)
    set_row(glm.vectors, GRADIENT, 0.0, glm.precision, 0)
    for column in glm.members[:count]:
        slope = sigma * line_dot(glm.columns[_line_of(glm, column)], glm.lines[state, 1])
        glm.vectors[GRADIENT, column] = slope - glm.vectors[PULL, column]


@helper
def _accept(glm: Glm) -> None:
    set_row(glm.vectors, NOW, 1.0, glm.vectors, NEW)
    glm.levels[NOW], now, new = glm.levels[NEW], glm.lines[NOW], glm.lines[NEW]
    for part in range(now.size // BLOCK):
        store(now, part, block(new, part))


@helper
def list_members(space: Space, model: Model, glm: Glm) -> None:
    count = arrange(space, model)
    glm.members[0], glm.n_members[0] = len(model.prior), count + 1
    for i in range(count):
        glm.members[i + 1] = model.order[i]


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
    """Fill NEW, with `fit` swept on the columns that stay. Returns the log ratio of the move."""
    sigma, vectors, n_members = model.scalars[SIGMA], glm.vectors, glm.n_members[0]
    now, new, count = int64(NOW), int64(NEW), n_members + len(entering)
    set_row(vectors, NEW, 1.0, vectors, NOW)
    for i in range(len(entering)):
        glm.members[n_members + i] = entering[i]
    for column in leaving:
        vectors[NEW, column] = 0.0
    log_ratio = 0.0
    if len(entering):
        _find_gradient(glm, sigma, now, count)
        log_ratio -= _weigh(model, glm, entering, leaving, now, reach, rng)
    for column in model.changing[: len(leaving) + len(entering)]:
        change = vectors[NEW, column] - vectors[NOW, column]
        for other in glm.members[:n_members]:
            if model.fit[other, other] < 0.0:
                vectors[NEW, other] -= change * model.fit[column, other]
    _evaluate(glm, like, sigma, new, count, rng)
    if len(leaving):
        _find_gradient(glm, sigma, new, count)
        log_ratio += _weigh(model, glm, leaving, entering, new, 1.0, rng)
    return log_ratio + glm.levels[NEW] - glm.levels[NOW]


@helper
def _offer(
    space: Space, model: Model, glm: Glm, like: Likelihood, warming: bool, rng: BitGenerator
) -> float:
    """Try to move to the wanted model. Returns its probability, given that it is one of the two."""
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
            _accept(glm)
            list_members(space, model, glm)
    for term in range(len(wanted)):
        wanted[term] = included[term]
    return chance


@helper
def _search(
    space: Space,
    model: Model,
    glm: Glm,
    like: Likelihood,
    warming: bool,
    probability: Array,
    rng: BitGenerator,
) -> None:
    """The moves of `gaussian.update_terms`."""
    wanted, requires, p = glm.wanted, space.requires, len(glm.wanted)
    for term in range(p):
        enters = wanted[term] = not wanted[term]
        chance = _offer(space, model, glm, like, warming, rng)
        probability[term] = chance if enters else 1.0 - chance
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
            flip_family(requires, wanted, term)
            _offer(space, model, glm, like, warming, rng)


@helper
def _search_among(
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


@helper
def _step(
    model: Model, glm: Glm, like: Likelihood, length: float, warming: bool, rng: BitGenerator
) -> None:
    """So much of a Newton step, with the noise that keeps a Gaussian posterior as it is.

    With a `length` of 0, one coefficient takes a long random step instead, and the others follow.
    `model.fit` holds the covariance of the quadratic, and `model.scratch` its root.
    """
    sigma, vectors, root, count = model.scalars[SIGMA], glm.vectors, model.scratch, glm.n_members[0]
    now, new, spread = int64(NOW), int64(NEW), math.sqrt(length * (2.0 - length))
    log_ratio = 0.0
    if length:
        _find_gradient(glm, sigma, now, count)
        set_row(vectors, PULL, 0.0, root, 0)
        for r in range(count):
            noise = standard_normal(rng)
            vectors[NOISE, r] = length * dot(root, r, vectors, GRADIENT) + spread * noise
            add_row(vectors, PULL, vectors[NOISE, r], root, r)
            log_ratio += 0.5 * noise * noise
    else:
        column = glm.members[int(uniform(rng) * count)]
        jump = math.exp(2.5 * uniform(rng)) * standard_normal(rng)
        set_row(vectors, PULL, jump / math.sqrt(model.fit[column, column]), model.fit, column)
    set_row(vectors, NEW, 1.0, vectors, NOW)
    for column in glm.members[:count]:
        vectors[NEW, column] += vectors[PULL, column]
    _evaluate(glm, like, sigma, new, count, rng)
    if length:
        _find_gradient(glm, sigma, new, count)
        for r in range(count):
            back = vectors[NOISE, r] + length * dot(root, r, vectors, GRADIENT)
            log_ratio -= 0.5 * (back / spread) ** 2
    gain = glm.levels[NEW] - glm.levels[NOW]
    if (warming and gain > 0.0) or gain + log_ratio > -standard_exponential(rng):
        _accept(glm)


@helper
def _update_size(glm: Glm, like: Likelihood, rng: BitGenerator) -> None:
    """Metropolis steps on log size. The prior of 1/√size is exponential with mean 1."""
    eta, score, best = glm.lines[NOW, 0], glm.lines[NEW, 1], 0.0
    for step in range(3):
        size = like.size[0]
        if step:
            size *= math.exp(3.0 * len(eta) ** (-0.5 * uniform(rng)) * standard_normal(rng))
        level = log_likelihood(like, eta, size, score, rng) + size_terms(like, size)
        level -= 0.5 * math.log(size) + 1.0 / math.sqrt(size)
        within = math.log(size) < _LARGEST_LOG_SIZE
        if not step or (within and level - best > -standard_exponential(rng)):
            like.size[0], best = size, level


@helper
def update_glm(
    space: Space,
    model: Model,
    glm: Glm,
    like: Likelihood,
    covariance: Array,
    warming: bool,
    search: bool,
    models: Array,
    probability: Array,
    rng: BitGenerator,
) -> None:
    """The model if `search`, among the `models` if any are given; then all else."""
    now, last = int64(NOW), len(model.prior)
    set_matrix(glm.precision, 1.0 / model.scalars[G], glm.unit)
    for i in range(last + 1):
        add_row(glm.precision, i, 1.0, glm.fixed, i)
    prepare(space, model, glm.curvature, covariance)
    sweep(model.fit, last + 1, last)
    list_members(space, model, glm)
    _evaluate(glm, like, model.scalars[SIGMA], now, glm.n_members[0], rng)
    for term in range(len(glm.wanted)):
        glm.wanted[term] = model.included[term]
    if search and len(models):
        _search_among(space, model, glm, like, warming, models, probability, rng)
    elif search:
        _search(space, model, glm, like, warming, probability, rng)
    count = glm.n_members[0]
    set_matrix(model.fit, -1.0, model.fit)
    cholesky(model.fit, glm.members, count, model.scratch)
    for length in (1.0, math.exp(-2.0 * uniform(rng)), math.exp(-5.0 * uniform(rng)), 0.0):
        _step(model, glm, like, length, warming, rng)
    if like.family == NEGATIVE_BINOMIAL:
        _update_size(glm, like, rng)
    if len(space.g_nodes) > 1:
        strength = _find_pull(glm, glm.unit, now, count)
        update_g(space, model, count - 1 - space.starts[0], strength, rng)


@helper
def face_cells(
    space: Space, model: Model, glm: Glm, like: Likelihood, residual: Array, rng: BitGenerator
) -> None:
    """Leave what the cells' moves need: the contrast (−β, 0, −α), −η as `residual`, and hazards."""
    last, sigma = len(model.prior), model.scalars[SIGMA]
    list_members(space, model, glm)
    find_predictor(glm, like, sigma, int64(NOW), glm.n_members[0])
    for column in range(last):
        model.contrast[0, column] = -sigma * glm.vectors[NOW, column]
    model.contrast[0, last], model.contrast[0, last + 1] = 0.0, -sigma * glm.vectors[NOW, last]
    for part in range(len(residual) // BLOCK):
        store(residual, part, 0.0 - block(glm.lines[NOW, 0], part))
    if like.family == COX:
        cox(like, glm.lines[NOW, 0], glm.lines[NOW, 1], bool_(True), rng)


@helper
def probe(glm: Glm, like: Likelihood, sigma: float, parameters: Array, rng: BitGenerator) -> float:
    """The log likelihood of the present table at β, α and size, for the model's members."""
    for column in glm.members[: glm.n_members[0]]:
        glm.vectors[NEW, column] = parameters[column] / sigma
    find_predictor(glm, like, sigma, int64(NEW), glm.n_members[0])
    value = log_likelihood(like, glm.lines[NEW, 0], parameters[-1], glm.lines[NEW, 1], rng)
    return value + size_terms(like, parameters[-1])

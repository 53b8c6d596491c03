"""A sweep of the model and its coefficients under an exact likelihood that is not Gaussian.

Proposals come from a quadratic with the exact gradient and a fixed curvature, and each gets a
Metropolis–Hastings test.
"""

import math

from numpy import int64
from numpy.random import BitGenerator

from muq.inference.families.kernels import glm_intercepts
from muq.inference.families.kernels.glm_search import search_among, search_terms
from muq.inference.families.kernels.glm_state import (
    GRADIENT,
    NEW,
    NOISE,
    NOW,
    STEP,
    Glm,
    accept,
    evaluate,
    find_gradient,
    find_predictor,
    list_members,
    prior_quadratic,
)
from muq.inference.families.kernels.intercepts import (
    Intercepts,
    log_prior,
    proposed,
    sum_by_cluster,
)
from muq.inference.families.kernels.likelihoods import (
    COX,
    Likelihood,
    log_likelihood,
    separate_rows,
    size_terms,
)
from muq.inference.families.kernels.models import (
    SIGMA,
    G,
    Model,
    Space,
    prepare,
    update_g,
)
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import (
    add_row,
    cholesky,
    dot,
    set_matrix,
    set_row,
    sweep,
)
from muq.inference.kernels.move_log import (
    COORDINATE_STEP,
    DAMPED_STEP,
    NEWTON_STEP,
    OTHER,
    charge_time,
    log_move,
)
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array

_LARGEST_LOG_SIZE = 18.0
_MANY_ROWS = 2000  # from here on the quadratic mostly fits, and the shorter steps are seldom needed


@helper
def _step(
    model: Model, glm: Glm, like: Likelihood, length: float, warming: bool, rng: BitGenerator
) -> None:
    """(F14) So much of a Newton step, with the noise that keeps a Gaussian posterior as it is.

    With a `length` of 0, one coefficient takes a long random step instead, and the others follow.
    `model.fit` holds the covariance of the quadratic, and `model.scratch` its root.
    """
    sigma, vectors, root, count = model.scalars[SIGMA], glm.vectors, model.scratch, glm.n_members[0]
    now, new, spread = int64(NOW), int64(NEW), math.sqrt(length * (2.0 - length))
    log_ratio = 0.0
    if length:
        find_gradient(glm, sigma, now, count)
        set_row(vectors, STEP, 0.0, root, 0)
        for r in range(count):
            noise = standard_normal(rng)
            vectors[NOISE, r] = length * dot(root, r, vectors, GRADIENT) + spread * noise
            add_row(vectors, STEP, vectors[NOISE, r], root, r)
            log_ratio += 0.5 * noise * noise
    else:
        column = glm.members[int(uniform(rng) * count)]
        jump = math.exp(2.5 * uniform(rng)) * standard_normal(rng)
        set_row(vectors, STEP, jump / math.sqrt(model.fit[column, column]), model.fit, column)
    set_row(vectors, NEW, 1.0, vectors, NOW)
    for column in glm.members[:count]:
        vectors[NEW, column] += vectors[STEP, column]
    evaluate(glm, like, sigma, new, count, rng)
    if length:
        find_gradient(glm, sigma, new, count)
        for r in range(count):
            back = vectors[NOISE, r] + length * dot(root, r, vectors, GRADIENT)
            log_ratio -= 0.5 * (back / spread) ** 2
    gain = glm.levels[NEW] - glm.levels[NOW]
    accepted = (warming and gain > 0.0) or gain + log_ratio > -standard_exponential(rng)
    if accepted:
        accept(glm)
    move = NEWTON_STEP if length == 1.0 else DAMPED_STEP if length else COORDINATE_STEP
    log_move(glm.moves, move, accepted)


@inlined
def _random_step(like: Likelihood, rng: BitGenerator) -> float:
    return 3.0 * len(like.y) ** (-0.5 * uniform(rng)) * standard_normal(rng)


@helper
def _update_zeros(
    model: Model, glm: Glm, like: Likelihood, inflated: bool | None, rng: BitGenerator
) -> None:
    """(F19) Metropolis steps on the log odds of an excess zero. The second keeps the mean count."""
    if inflated is not None and inflated:
        sigma, intercept = model.scalars[SIGMA], len(model.prior)
        for keeps_mean in range(2):
            old = like.dispersion[1]
            odds = old / (1.0 - old) * math.exp(_random_step(like, rng))
            new = like.dispersion[1] = odds / (1.0 + odds)
            change = math.log((1.0 - old) / (1.0 - new))
            set_row(glm.vectors, NEW, 1.0, glm.vectors, NOW)
            glm.vectors[NEW, intercept] += keeps_mean * change / sigma
            evaluate(glm, like, sigma, int64(NEW), glm.n_members[0], rng)
            log_ratio = glm.levels[NEW] - glm.levels[NOW] + math.log(new / old) - change
            if log_ratio > -standard_exponential(rng):
                accept(glm)
            else:
                like.dispersion[1] = old


@helper
def _update_size(glm: Glm, like: Likelihood, rng: BitGenerator) -> None:
    """(F14) Metropolis steps on log size. The prior of 1/√size is exponential with mean 1."""
    eta, score, best = glm.lines[NOW, 0], glm.lines[NEW, 1], 0.0
    for step in range(3):
        old = like.dispersion[0]
        size = like.dispersion[0] = old * math.exp(_random_step(like, rng)) if step else old
        level = log_likelihood(like, eta, like.dispersion, score, rng) + size_terms(like, size)
        level -= 0.5 * math.log(size) + 1.0 / math.sqrt(size)
        within = math.log(size) < _LARGEST_LOG_SIZE
        if not step or (within and level - best > -standard_exponential(rng)):
            best = level
        else:
            like.dispersion[0] = old


@helper
def _update_ratio(
    model: Model, glm: Glm, like: Likelihood, own: Intercepts | None, rng: BitGenerator
) -> None:
    """(F23) Metropolis steps on log ρ, in which the intercepts keep their ξ."""
    if own is not None and len(own.cluster):
        for _ in range(2):
            old, new = own.ratio[0], proposed(own.ratio[0], own.lines, rng)
            log_ratio = -glm_intercepts.set_ratio(own, old) - log_prior(old) - glm.levels[NOW]
            log_ratio += glm_intercepts.set_ratio(own, new) + log_prior(new)
            set_row(glm.vectors, NEW, 1.0, glm.vectors, NOW)
            evaluate(glm, like, model.scalars[SIGMA], int64(NEW), glm.n_members[0], rng)
            if log_ratio + glm.levels[NEW] > -standard_exponential(rng):
                accept(glm)
            else:
                glm_intercepts.set_ratio(own, old)


@helper
def _sum_clusters(glm: Glm, like: Likelihood, own: Intercepts) -> None:
    sum_by_cluster(own, glm.columns, len(glm.columns) - 2)
    if like.kernel == COX:
        glm_intercepts.centre_by_cluster(own, len(glm.columns) - 2)


@helper
def open_intercepts(
    space: Space,
    model: Model,
    glm: Glm,
    like: Likelihood,
    own: Intercepts | None,
    first: bool,
    rng: BitGenerator,
) -> None:
    """Before the coefficients move. Before a run's `first` sweep, anything may have changed."""
    if own is not None and len(own.cluster):
        if first:
            glm_intercepts.set_ratio(own, own.ratio[0])
            _sum_clusters(glm, like, own)
        glm_intercepts.find_curvature(own, glm.curvature, model.scalars[SIGMA])
        if like.kernel == COX:
            list_members(space, model, glm)
            members = glm.members[: glm.n_members[0]]
            glm_intercepts.place(own, members, glm.vectors[NOW], model.scalars[SIGMA])
            glm_intercepts.move_all(own, rng)


@helper
def close_intercepts(
    model: Model, glm: Glm, like: Likelihood, own: Intercepts | None, held: bool, rng: BitGenerator
) -> None:
    """Once they and the cells have moved."""
    if own is not None and len(own.cluster):
        if not held:
            glm_intercepts.update_ratio(own, rng)
        _sum_clusters(glm, like, own)
        members = glm.members[: glm.n_members[0]]
        glm_intercepts.standardise(own, members, glm.vectors[NOW], model.scalars[SIGMA])


@helper
def update_glm(
    space: Space,
    model: Model,
    glm: Glm,
    like: Likelihood,
    covariance: Array,
    warming: bool,
    passes: int,
    models: Array,
    probability: Array,
    rng: BitGenerator,
) -> None:
    """So many `passes` over the terms, or one over the `models` if any are given; then all else."""
    now, last = int64(NOW), len(model.prior)
    set_matrix(glm.precision, 1.0 / model.scalars[G], glm.unit)
    for i in range(last + 1):
        add_row(glm.precision, i, 1.0, glm.fixed, i)
    prepare(space, model, glm.curvature, covariance)
    sweep(model.fit, last + 1, last)
    list_members(space, model, glm)
    evaluate(glm, like, model.scalars[SIGMA], now, glm.n_members[0], rng)
    for term in range(len(glm.wanted)):
        glm.wanted[term] = model.included[term]
    charge_time(glm.moves, OTHER)
    if passes and len(models):
        search_among(space, model, glm, like, warming, models, probability, rng)
    for turn in range(0 if len(models) else passes):
        search_terms(space, model, glm, like, warming, probability, turn, rng)
    count = glm.n_members[0]
    set_matrix(model.fit, -1.0, model.fit)
    cholesky(model.fit, glm.members, count, model.scratch)
    lengths = 1.0, math.exp(-2.0 * uniform(rng)), math.exp(-5.0 * uniform(rng)), 0.0
    for length in lengths:
        if length == 1.0 or warming or len(like.y) < _MANY_ROWS or uniform(rng) < 0.3:
            _step(model, glm, like, length, warming, rng)
    _update_zeros(model, glm, like, like.inflated, rng)
    _update_ratio(model, glm, like, glm.intercepts, rng)
    if like.has_size:
        _update_size(glm, like, rng)
    if len(space.g_nodes) > 1:
        strength = prior_quadratic(glm, glm.unit, now, count)
        update_g(space, model, count - 1 - space.starts[0], strength, rng)


@helper
def face_cells(
    space: Space,
    model: Model,
    glm: Glm,
    like: Likelihood,
    own: Intercepts | None,
    rng: BitGenerator,
) -> None:
    """(F10) What the cells' moves need: the contrast (−β, 0, −α), hazards and intercepts."""
    last, sigma = len(model.prior), model.scalars[SIGMA]
    list_members(space, model, glm)
    find_predictor(glm, like, sigma, int64(NOW), glm.n_members[0])
    for column in range(last):
        model.contrast[0, column] = -sigma * glm.vectors[NOW, column]
    model.contrast[0, last], model.contrast[0, last + 1] = 0.0, -sigma * glm.vectors[NOW, last]
    separate_rows(like, glm.lines[NOW, 0], glm.lines[NOW, 1], rng)
    if own is not None and len(own.cluster):
        glm_intercepts.move_each(own, like, glm.lines[NOW, 0], rng)


@helper
def probe(
    glm: Glm,
    like: Likelihood,
    own: Intercepts | None,
    sigma: float,
    beta: Array,
    scales: Array,
    rng: BitGenerator,
) -> float:
    """The log likelihood of the present table and ξ, at β and α for the model's members."""
    value = 0.0
    if own is not None and len(own.cluster):
        value = glm_intercepts.set_ratio(own, scales[2])
    for column in glm.members[: glm.n_members[0]]:
        glm.vectors[NEW, column] = beta[column] / sigma
    value += find_predictor(glm, like, sigma, int64(NEW), glm.n_members[0])
    value += log_likelihood(like, glm.lines[NEW, 0], scales, glm.lines[NEW, 1], rng)
    return value + size_terms(like, scales[0])

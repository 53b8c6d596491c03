"""One chain's coefficients under a likelihood that is not Gaussian, their density and gradient.

Coefficients are in units of σ, the deviation that scales their prior. After the columns comes the
intercept, which also takes the place of y in `model.fit`.
"""

from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.families.kernels.glm_intercepts import add_to_gradient, place
from muq.inference.families.kernels.intercepts import Intercepts, add_to_rows
from muq.inference.families.kernels.likelihoods import (
    Likelihood,
    log_likelihood,
)
from muq.inference.families.kernels.models import (
    Model,
    Space,
    arrange,
)
from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import (
    add_row,
    dot,
    line_dot,
    set_row,
)
from muq.inference.kernels.move_log import MoveLog
from muq.inference.kernels.simd import BLOCK, block, store
from muq.inference.numerics.arrays import Array

NOW, NEW, GRADIENT, PRODUCT, NOISE, STEP = range(6)  # the first two index `lines` and `levels` too
VECTORS = 6


@by_reference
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
    intercepts: Intercepts | None
    moves: MoveLog


@inlined
def _line_of(glm: Glm, column: int) -> int:
    return column + (column == len(glm.columns) - 2)


@helper
def find_predictor(glm: Glm, like: Likelihood, sigma: float, state: int, count: int) -> float:
    """η, from the first `count` members. Returns the exponent of any random intercepts' prior."""
    eta = glm.lines[state, 0]
    for part in range(len(eta) // BLOCK):
        store(eta, part, block(like.offset, part))
    for column in glm.members[:count]:
        line, value = glm.columns[_line_of(glm, column)], sigma * glm.vectors[state, column]
        for part in range(len(eta) // BLOCK if value else 0):
            store(eta, part, block(eta, part) + value * block(line, part))
    exponent = place(glm.intercepts, glm.members[:count], glm.vectors[state], sigma)
    add_to_rows(glm.intercepts, eta, 1.0)
    return exponent


@helper
def prior_quadratic(glm: Glm, precision: Array, state: int, count: int) -> float:
    """The precision times the coefficients; and its product with them."""
    set_row(glm.vectors, PRODUCT, 0.0, precision, 0)
    for column in glm.members[:count]:
        add_row(glm.vectors, PRODUCT, glm.vectors[state, column], precision, column)
    return dot(glm.vectors, PRODUCT, glm.vectors, state)


@helper
def evaluate(
    glm: Glm, like: Likelihood, sigma: float, state: int, count: int, rng: BitGenerator
) -> None:
    value = find_predictor(glm, like, sigma, state, count)
    value += log_likelihood(like, glm.lines[state, 0], like.dispersion, glm.lines[state, 1], rng)
    glm.levels[state] = value - 0.5 * prior_quadratic(glm, glm.precision, state, count)


@helper
def find_gradient(glm: Glm, sigma: float, state: int, count: int) -> None:
    prior_quadratic(glm, glm.precision, state, count)
    set_row(glm.vectors, GRADIENT, 0.0, glm.precision, 0)
    for column in glm.members[:count]:
        slope = sigma * line_dot(glm.columns[_line_of(glm, column)], glm.lines[state, 1])
        glm.vectors[GRADIENT, column] = slope - glm.vectors[PRODUCT, column]
    vectors, scores = glm.vectors, glm.lines[state, 1]
    add_to_gradient(
        glm.intercepts, glm.members[:count], vectors[state], sigma, scores, vectors[GRADIENT]
    )


@helper
def accept(glm: Glm) -> None:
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

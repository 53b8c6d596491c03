"""(F23) Random intercepts under a likelihood that is not Gaussian.

The coefficients and ρ move while the intercepts keep their standardised noise ξ. If the likelihood
were quadratic, that would be the same as integrating the intercepts out.
"""

import math

from numpy.random import BitGenerator

from muq.inference.families.kernels.intercepts import (
    CENTRE,
    NOISE,
    ROOT,
    VALUE,
    WEIGHT,
    WORK,
    Intercepts,
    add_products,
    combine,
    log_marginal,
    log_prior,
)
from muq.inference.families.kernels.likelihoods import Likelihood, of_row, slope_of_row
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import line_dot, set_matrix
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array

_LEVEL, _SLOPE, _STEP, _LOG_RATIO = range(WORK + 1, WORK + 5)


@helper
def set_ratio(own: Intercepts, ratio: float) -> float:
    """Returns the part of the log density of ξ that depends on ρ alone."""
    own.ratio[0] = ratio
    for j in range(own.lines.shape[1]):
        own.lines[ROOT, j] = math.sqrt(ratio / (1.0 + ratio * own.lines[WEIGHT, j]))
        own.lines[WORK, j] = 0.0
    return log_marginal(own.lines, ratio, 1.0)


@helper
def find_centres(own: Intercepts, members: Array, coefficients: Array, sigma: float) -> None:
    for j in range(own.lines.shape[1]):
        own.lines[CENTRE, j] = own.sums[len(own.sums) - 1, j]
    for column in members:
        combine(own.lines[CENTRE], own.sums, column, -sigma * coefficients[column])
    for j in range(own.lines.shape[1]):
        own.lines[CENTRE, j] *= own.lines[ROOT, j] ** 2


@helper
def place(own: Intercepts | None, members: Array, coefficients: Array, sigma: float) -> float:
    """The intercepts at these coefficients. Returns the exponent of their prior."""
    if own is not None and len(own.cluster):
        lines = own.lines
        find_centres(own, members, coefficients, sigma)
        for j in range(lines.shape[1]):
            lines[VALUE, j] = lines[CENTRE, j] + lines[ROOT, j] * lines[NOISE, j]
        return -0.5 * line_dot(lines[VALUE], lines[VALUE]) / own.ratio[0]
    return 0.0


@helper
def add_to_gradient(
    own: Intercepts | None,
    members: Array,
    coefficients: Array,
    sigma: float,
    scores: Array,
    gradient: Array,
) -> None:
    """What comes of the intercepts' following the coefficients."""
    if own is not None and len(own.cluster):
        lines = own.lines
        place(own, members, coefficients, sigma)
        for j in range(lines.shape[1]):
            lines[WORK, j] = -lines[VALUE, j] / own.ratio[0]
        for row in range(len(own.cluster)):
            lines[WORK, own.cluster[row]] += scores[row]
        for j in range(lines.shape[1]):
            lines[WORK, j] *= lines[ROOT, j] ** 2
        for column in members:
            gradient[column] -= sigma * line_dot(own.sums[column], lines[WORK])


@inlined
def find_curvature(own: Intercepts, curvature: Array, sigma: float) -> None:
    set_matrix(curvature, 1.0, own.within)
    for j in range(own.lines.shape[1]):
        weight = own.lines[WEIGHT, j]
        own.lines[WORK, j] = sigma * sigma / (weight * (1.0 + own.ratio[0] * weight) + 1e-100)
    add_products(curvature, own.sums, len(curvature), own.lines[WORK])


@helper
def _sum_likelihoods(own: Intercepts, like: Likelihood, eta: Array) -> None:
    """Each cluster's log posterior and its derivative, once its intercept has taken its _STEP."""
    lines = own.lines
    for j in range(lines.shape[1]):
        value = lines[VALUE, j] + lines[_STEP, j]
        lines[_LEVEL, j], lines[_SLOPE, j] = -0.5 * value**2 / own.ratio[0], -value / own.ratio[0]
    for row in range(len(own.cluster)):
        j, weight = own.cluster[row], like.weight[row]
        if weight:
            lines[_LEVEL, j] += weight * of_row(like, row, eta[row] + lines[_STEP, j])
            lines[_SLOPE, j] += weight * slope_of_row(like, row, eta[row] + lines[_STEP, j])


@helper
def move_each(own: Intercepts, like: Likelihood, eta: Array, rng: BitGenerator) -> None:
    """A step as in (F14) for each intercept, while the rows are independent."""
    lines, length = own.lines, min(math.exp(3.0 - 5.0 * uniform(rng)), 1.0)
    spread = math.sqrt(length * (2.0 - length))
    for j in range(lines.shape[1]):
        lines[_STEP, j] = 0.0
    _sum_likelihoods(own, like, eta)
    for j in range(lines.shape[1]):
        noise, root = standard_normal(rng), lines[ROOT, j]
        lines[_STEP, j] = root * (length * root * lines[_SLOPE, j] + spread * noise)
        lines[_LOG_RATIO, j] = 0.5 * noise * noise - lines[_LEVEL, j]
    _sum_likelihoods(own, like, eta)
    for j in range(lines.shape[1]):
        back = (
            lines[_STEP, j] / lines[ROOT, j] + length * lines[ROOT, j] * lines[_SLOPE, j]
        ) / spread
        if lines[_LOG_RATIO, j] + lines[_LEVEL, j] - 0.5 * back**2 > -standard_exponential(rng):
            lines[VALUE, j] += lines[_STEP, j]


@inlined
def move_all(own: Intercepts, rng: BitGenerator) -> None:
    """Draw their mean, of which a partial likelihood says nothing."""
    count = own.lines.shape[1]
    step = math.sqrt(own.ratio[0] / count) * standard_normal(rng)
    for j in range(count):
        step -= own.lines[VALUE, j] / count
    for j in range(count):
        own.lines[NOISE, j] += step / own.lines[ROOT, j]


@inlined
def update_ratio(own: Intercepts, rng: BitGenerator) -> None:
    """Given the intercepts themselves."""
    lines, old = own.lines, own.ratio[0]
    new = old * math.exp(3.0 * standard_normal(rng) / math.sqrt(lines.shape[1]))
    gain = line_dot(lines[VALUE], lines[VALUE]) * (1.0 / old - 1.0 / new)
    gain = 0.5 * (gain - lines.shape[1] * math.log(new / old)) + log_prior(new) - log_prior(old)
    set_ratio(own, new if gain > -standard_exponential(rng) else old)


@inlined
def centre_by_cluster(own: Intercepts, count: int) -> None:
    """Where the baseline hazard takes up the columns' means."""
    weights, whole = own.lines[WEIGHT], 0.0
    for weight in weights:
        whole += weight
    for i in range(count):
        mean = 0.0
        for value in own.sums[i]:
            mean += value / whole
        combine(own.sums[i], own.lines, WEIGHT, -mean)


@inlined
def standardise(own: Intercepts, members: Array, coefficients: Array, sigma: float) -> None:
    """From the intercepts to ξ."""
    lines = own.lines
    find_centres(own, members, coefficients, sigma)
    for j in range(lines.shape[1]):
        lines[NOISE, j] = (lines[VALUE, j] - lines[CENTRE, j]) / lines[ROOT, j]

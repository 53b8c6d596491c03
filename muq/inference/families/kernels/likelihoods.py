"""The likelihoods of the responses that are not Gaussian, as functions of the linear predictor η.

A Cox model has Efron's partial likelihood. That is the integral, over one hazard for each event
with prior 1/h, of a Poisson likelihood; given those hazards the rows are independent.
"""

import math
from typing import NamedTuple

from numpy import bool_
from numpy.random import BitGenerator

from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.elementary import ONE, exponential, log_of, log_one_plus, times
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, at_least, block, store, total
from muq.inference.kernels.variates import standard_exponential, standard_gamma, uniform
from muq.inference.numerics.arrays import Array

KERNELS = "gaussian", "binomial", "poisson", "negative-binomial", "cox"  # for `Family.kernel`
CONJUGATE, BINOMIAL, POISSON, NEGATIVE_BINOMIAL, COX = range(len(KERNELS))
_FARTHEST = 200.0  # η is taken as this at most, where it goes into exp
TALLIED = 64  # smaller counts are tallied, to spare their log-gamma functions


@by_reference
class Likelihood(NamedTuple):
    """Lines are by row, padded to a multiple of BLOCK."""

    kernel: int
    has_size: bool  # whether the size is sampled
    y: Array  # a share of the trials, a count, or 1 for an event
    weight: Array  # the trials; 0 in a row that informs nothing
    offset: Array
    exposure: Array  # the cumulative baseline hazard at a row's time; otherwise 1
    size: Array  # one number: the negative binomial's
    tally: Array
    # Times of events count from the last. A row whose own time is that or just after it is in the
    # group 2 × time, or 2 × time + 1 if it has the event. A last group is at risk of none.
    groups: Array
    events: Array  # (time): how many
    hazards: Array  # (group): cumulative; while they are found, the sum of its risks


@inlined
def _bounded_exp(x: Array) -> Array:
    return exponential(0.0 - at_least(0.0 - at_least(x, -_FARTHEST), -_FARTHEST), 10)


@helper
def _logistic(like: Likelihood, eta: Array, size: float, score: Array) -> float:
    """Σ w (yψ − m log(1 + e^ψ)): with m = 1 and ψ = η; or with m = y + size, ψ = η − log size."""
    counts = 1.0 if like.kernel == NEGATIVE_BINOMIAL else 0.0
    value, log_size = 0.0 * block(like.y, 0), math.log(size)
    for part in range(len(eta) // BLOCK):
        psi, y, weight = block(eta, part) - log_size, block(like.y, part), block(like.weight, part)
        magnitude, m = at_least(at_least(psi, 0.0 - psi), 1e-300), counts * y + size
        small, above = _bounded_exp(0.0 - magnitude), at_least(psi, 0.0)
        value = value + weight * (y * psi - m * (above + log_one_plus(small)))
        # Of `above` and `magnitude - above`, one is 0.
        chance = (above + (magnitude - above) * small) / (magnitude * (1.0 + small))
        store(score, part, weight * (y - m * chance))
    return total(value)


@helper
def _poisson(like: Likelihood, eta: Array, score: Array) -> float:
    value = 0.0 * block(like.y, 0)
    for part in range(len(eta) // BLOCK):
        y, weight = block(like.y, part), block(like.weight, part)
        mean = _bounded_exp(block(eta, part))
        value = value + weight * (y * block(eta, part) - mean)
        store(score, part, weight * (y - mean))
    return total(value)


@helper
def _find_hazards(like: Likelihood, risk: Array, drawn: bool, rng: BitGenerator) -> float:
    """Drawn, or their mean. Returns the log of the product of the sums at risk."""
    hazards, at_risk, product, cumulative = like.hazards, 0.0, ONE, 0.0
    for group in range(len(hazards)):
        hazards[group] = 0.0
    for row in range(len(risk)):
        hazards[like.groups[row]] += risk[row]
    for time in range(len(like.events)):
        count, tied, step, own = like.events[time], hazards[2 * time + 1], 0.0, 0.0
        at_risk += hazards[2 * time]
        for k in range(count):
            left = (count - k) / count if k else 1.0
            denominator = at_risk + left * tied
            hazard = (standard_exponential(rng) if drawn else 1.0) / denominator
            step, own, product = step + hazard, own + left * hazard, times(product, denominator)
        at_risk += tied
        hazards[2 * time], hazards[2 * time + 1] = step, own
    hazards[len(hazards) - 1] = 0.0
    for time in range(len(like.events) - 1, -1, -1):
        hazards[2 * time + 1] += cumulative
        cumulative = hazards[2 * time] = cumulative + hazards[2 * time]
    for row in range(len(risk)):
        like.exposure[row] = hazards[like.groups[row]]
    return log_of(product)


@helper
def _cox(like: Likelihood, eta: Array, score: Array, drawn: bool, rng: BitGenerator) -> float:
    """It leaves hazards and exposures: a draw from their posterior if `drawn`, or else its mean."""
    value = reach = 0.0 * block(like.y, 0)
    for part in range(len(eta) // BLOCK):
        own = block(eta, part) * block(like.weight, part)
        value, reach = value + own * block(like.y, part), at_least(reach, own * own)
        store(score, part, _bounded_exp(own))
    log_product = _find_hazards(like, score, drawn, rng)
    for part in range(len(eta) // BLOCK):
        mean = block(score, part) * block(like.exposure, part)
        store(score, part, block(like.weight, part) * (block(like.y, part) - mean))
    return total(value) - log_product if total(reach) < _FARTHEST**2 else -math.inf


@helper
def log_likelihood(
    like: Likelihood, eta: Array, size: float, score: Array, rng: BitGenerator
) -> float:
    """Without `size_terms`. It also finds each row's derivative."""
    if like.kernel == COX:
        return _cox(like, eta, score, bool_(False), rng)
    if like.kernel == POISSON:
        return _poisson(like, eta, score)
    return _logistic(like, eta, size, score)


@inlined
def separate_rows(like: Likelihood, eta: Array, score: Array, rng: BitGenerator) -> None:
    """(F10) Draw whatever makes the rows independent, as `of_row` needs."""
    if like.kernel == COX:
        _cox(like, eta, score, bool_(True), rng)


@helper
def size_terms(like: Likelihood, size: float) -> float:
    """Σ log Γ(y + size) / Γ(size), for the negative binomial."""
    if like.kernel != NEGATIVE_BINOMIAL:
        return 0.0
    value, rising, own = 0.0, 0.0, math.lgamma(size)
    for count in range(TALLIED):
        like.tally[count] = 0.0
    for row in range(len(like.y)):
        if like.y[row] < TALLIED:
            like.tally[int(like.y[row])] += like.weight[row]
        else:
            value += like.weight[row] * (math.lgamma(like.y[row] + size) - own)
    for count in range(1, TALLIED):
        rising += math.log(size + count - 1)
        value += like.tally[count] * rising
    return value


@helper
def of_row(like: Likelihood, row: int, eta: float) -> float:
    """One trial's log likelihood."""
    y = like.y[row]
    if like.kernel in (POISSON, COX):
        return y * eta - like.exposure[row] * math.exp(min(eta, _FARTHEST))
    psi, m = eta, 1.0
    if like.kernel == NEGATIVE_BINOMIAL:
        psi, m = eta - math.log(like.size[0]), y + like.size[0]
    return y * psi - m * (max(psi, 0.0) + math.log(1.0 + math.exp(-abs(psi))))


@helper
def draw_response(like: Likelihood, eta: float, rng: BitGenerator) -> float:
    """Of one trial, or a count."""
    mean = math.exp(min(eta, 30.0))
    if like.kernel == BINOMIAL:
        return 1.0 if uniform(rng) * (1.0 + mean) < mean else 0.0
    if like.kernel == NEGATIVE_BINOMIAL:
        mean *= standard_gamma(rng, like.size[0]) / like.size[0]
    # Count the arrivals of a Poisson process, leaping over those that are all but sure.
    count = 0.0
    while mean > 100.0:
        leap = float(int(mean - 8.0 * math.sqrt(mean)))
        count, mean = count + leap, mean - standard_gamma(rng, leap)
    mean -= standard_exponential(rng)
    while mean > 0.0:
        count, mean = count + 1.0, mean - standard_exponential(rng)
    return count

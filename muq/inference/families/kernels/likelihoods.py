"""The likelihoods of the responses that are not Gaussian, as functions of the linear predictor η.

A Cox model has Efron's partial likelihood. That is the integral, over one hazard for each event
with prior 1/h, of a Poisson likelihood; given those hazards the rows are independent. For grouped
times there is one hazard for each interval, and the events' places in it are sampled.
"""

import math
from typing import NamedTuple

from numpy import bool_
from numpy.random import BitGenerator

from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.elementary import (
    ONE,
    exponential,
    log_of,
    log_one_plus,
    logarithm,
    times,
)
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, at_least, block, reaches, store, total
from muq.inference.kernels.variates import standard_exponential, standard_gamma, uniform
from muq.inference.numerics.arrays import Array

KERNELS = "gaussian", "binomial", "poisson", "negative-binomial", "cox"  # for `Family.kernel`
CONJUGATE, BINOMIAL, POISSON, NEGATIVE_BINOMIAL, COX = range(len(KERNELS))
_FARTHEST = 200.0  # η is taken as this at most, where it goes into exp
# The first place for an event in its interval. It bounds the hazard where no row survives one.
EARLIEST = 1e-6
TALLIED = 64  # smaller counts are tallied, to spare their log-gamma functions


@by_reference
class Likelihood(NamedTuple):
    """Lines are by row, padded to a multiple of BLOCK. What is None is not compiled."""

    kernel: int
    has_size: bool  # whether the size is sampled
    y: Array  # a share of the trials, a count, or 1 for an event
    weight: Array  # the trials; 0 in a row that informs nothing
    offset: Array
    exposure: Array  # the cumulative baseline hazard at a row's time; otherwise 1
    dispersion: Array  # the negative binomial's size, and the share of excess zeros
    tally: Array
    # Times of events count from the last. A row whose own time is that or just after it is in the
    # group 2 × time, or 2 × time + 1 if it has the event. A last group is at risk of none.
    groups: Array
    events: Array  # (time): how many; 0 parts two strata
    hazards: Array  # (group): cumulative; while they are found, the sum of its risks
    inflated: bool | None  # whether there are excess zeros
    places: Array | None  # (row): of an event within its interval; of length 0 unless grouped


@inlined
def _bounded_exp(x: Array) -> Array:
    return exponential(0.0 - at_least(0.0 - at_least(x, -_FARTHEST), -_FARTHEST), 10)


@inlined
def _with_zeros(
    inflated: bool | None, share: float, y: Array, value: Array, slope: Array
) -> tuple[Array, Array]:
    """(F19) From a count's log likelihood and derivative to those of the mixture."""
    if inflated is not None and inflated:
        zero = reaches(0.0, y)
        counted = (1.0 - share) * _bounded_exp(zero * value)
        whole = counted + share * zero
        return (1.0 - zero) * value + logarithm(whole), slope * counted / whole
    return value, slope


@helper
def _logistic(like: Likelihood, eta: Array, dispersion: Array, score: Array) -> float:
    """Σ w (yψ − m log(1 + e^ψ)): with m = 1 and ψ = η; or with m = y + size, ψ = η − log size."""
    counts, size = 1.0 if like.kernel == NEGATIVE_BINOMIAL else 0.0, dispersion[0]
    value, log_size = 0.0 * block(like.y, 0), math.log(size)
    for part in range(len(eta) // BLOCK):
        psi, y, weight = block(eta, part) - log_size, block(like.y, part), block(like.weight, part)
        magnitude, m = at_least(at_least(psi, 0.0 - psi), 1e-300), counts * y + size
        small, above = _bounded_exp(0.0 - magnitude), at_least(psi, 0.0)
        own = y * psi - m * (above + log_one_plus(small))
        # Of `above` and `magnitude - above`, one is 0.
        chance = (above + (magnitude - above) * small) / (magnitude * (1.0 + small))
        own, slope = _with_zeros(like.inflated, dispersion[1], y, own, y - m * chance)
        value = value + weight * own
        store(score, part, weight * slope)
    return total(value)


@helper
def _poisson(like: Likelihood, eta: Array, share: float, score: Array) -> float:
    value = 0.0 * block(like.y, 0)
    for part in range(len(eta) // BLOCK):
        y, weight = block(like.y, part), block(like.weight, part)
        mean = _bounded_exp(block(eta, part))
        own, slope = _with_zeros(like.inflated, share, y, y * block(eta, part) - mean, y - mean)
        value = value + weight * own
        store(score, part, weight * slope)
    return total(value)


@helper
def _accumulate(like: Likelihood) -> None:
    """From each group's own hazard at its time to its cumulative one."""
    hazards, cumulative = like.hazards, 0.0
    hazards[len(hazards) - 1] = 0.0
    for time in range(len(like.events) - 1, -1, -1):
        hazards[2 * time + 1] += cumulative
        cumulative = hazards[2 * time] = (
            cumulative + hazards[2 * time] if like.events[time] else 0.0
        )


@helper
def _find_grouped_hazards(
    like: Likelihood, places: Array, risk: Array, drawn: bool, rng: BitGenerator
) -> float:
    """(F20) If they are `drawn`, so are the places."""
    hazards, at_risk, log_product = like.hazards, 0.0, 0.0
    for row in range(len(risk)):
        group = int(like.groups[row])
        hazards[group - group % 2] += risk[row] * places[row]
        hazards[group] += risk[row] * (1.0 - places[row])
    for time in range(len(like.events)):
        count, exposed = float(like.events[time]), at_risk + hazards[2 * time]
        at_risk, hazards[2 * time + 1] = exposed + hazards[2 * time + 1] if count else 0.0, 0.0
        if count:
            hazards[2 * time] = (standard_gamma(rng, count) if drawn else count) / exposed
            log_product += count * math.log(exposed)
    _accumulate(like)
    for row in range(len(risk)):
        group = int(like.groups[row])
        like.exposure[row] = hazards[group]
        if group % 2:
            step = max(hazards[group - 1] - hazards[group], 1e-200)
            if drawn:
                rate = step * risk[row]
                chance = uniform(rng) * math.expm1((EARLIEST - 1.0) * rate)
                places[row] = EARLIEST - math.log1p(chance) / rate
            like.exposure[row] += step * places[row]
    return log_product


@helper
def _find_hazards(
    like: Likelihood, places: Array | None, risk: Array, drawn: bool, rng: BitGenerator
) -> float:
    """Drawn, or their mean. Returns the log of the product of the sums at risk."""
    hazards, at_risk, product = like.hazards, 0.0, ONE
    for group in range(len(hazards)):
        hazards[group] = 0.0
    if places is not None and len(places):
        return _find_grouped_hazards(like, places, risk, drawn, rng)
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
        at_risk = at_risk + tied if count else 0.0
        hazards[2 * time], hazards[2 * time + 1] = step, own
    _accumulate(like)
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
    log_product = _find_hazards(like, like.places, score, drawn, rng)
    for part in range(len(eta) // BLOCK):
        mean = block(score, part) * block(like.exposure, part)
        store(score, part, block(like.weight, part) * (block(like.y, part) - mean))
    return total(value) - log_product if total(reach) < _FARTHEST**2 else -math.inf


@helper
def log_likelihood(
    like: Likelihood, eta: Array, dispersion: Array, score: Array, rng: BitGenerator
) -> float:
    """Without `size_terms`. It also finds each row's derivative."""
    if like.kernel == COX:
        return _cox(like, eta, score, bool_(False), rng)
    if like.kernel == POISSON:
        return _poisson(like, eta, dispersion[1], score)
    return _logistic(like, eta, dispersion, score)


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
    """One trial's log likelihood, up to what does not depend on η."""
    y, size, share = like.y[row], like.dispersion[0], like.dispersion[1]
    if like.kernel in (POISSON, COX):
        value = y * eta - like.exposure[row] * math.exp(min(eta, _FARTHEST))
    else:
        psi, m = eta, 1.0
        if like.kernel == NEGATIVE_BINOMIAL:
            psi, m = eta - math.log(size), y + size
        value = y * psi - m * (max(psi, 0.0) + math.log(1.0 + math.exp(-abs(psi))))
    return math.log(share + (1.0 - share) * math.exp(value)) if share and not y else value


@helper
def slope_of_row(like: Likelihood, row: int, eta: float) -> float:
    """The derivative of that."""
    y, size, share = like.y[row], like.dispersion[0], like.dispersion[1]
    mean = like.exposure[row] * math.exp(min(eta, _FARTHEST))
    if like.kernel == BINOMIAL:
        mean /= 1.0 + mean
    elif like.kernel == NEGATIVE_BINOMIAL:
        mean *= (y + size) / (mean + size)
    return (y - mean) * (
        1.0 - share * math.exp(-of_row(like, row, eta)) if share and not y else 1.0
    )


@helper
def draw_response(like: Likelihood, eta: float, rng: BitGenerator) -> float:
    """Of one trial, or a count."""
    mean = math.exp(min(eta, 30.0))
    if like.kernel == BINOMIAL:
        return 1.0 if uniform(rng) * (1.0 + mean) < mean else 0.0
    if like.dispersion[1] and uniform(rng) < like.dispersion[1]:
        return 0.0
    if like.kernel == NEGATIVE_BINOMIAL:
        mean *= standard_gamma(rng, like.dispersion[0]) / like.dispersion[0]
    # Count the arrivals of a Poisson process, leaping over those that are all but sure.
    count = 0.0
    while mean > 100.0:
        leap = float(int(mean - 8.0 * math.sqrt(mean)))
        count, mean = count + leap, mean - standard_gamma(rng, leap)
    mean -= standard_exponential(rng)
    while mean > 0.0:
        count, mean = count + 1.0, mean - standard_exponential(rng)
    return count

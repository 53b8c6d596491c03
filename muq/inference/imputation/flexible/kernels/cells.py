"""Moves of the missing cells, one row at a time."""

import math

from numpy import int64
from numpy.random import BitGenerator

from muq.inference.families.kernels.likelihoods import Likelihood, draw_response
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.means import draw_bounded
from muq.inference.imputation.flexible.kernels.rows import (
    decode,
    find_means,
    log_likelihood,
    release,
    set_value,
    store_terms,
)
from muq.inference.imputation.flexible.kernels.state import (
    ALL,
    MEAN,
    NONE,
    OVERRELAXATION,
    PROBIT,
    ROOT,
    SCORE,
    TIED,
)
from muq.inference.imputation.flexible.kernels.variances import load_weight
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.move_log import (
    RESPONSE_PROPOSAL,
    ROW_SET_UP,
    SINGLE_VALUE,
    SLICE_STEP,
    WHOLE_ROW,
    charge_time,
    log_move,
)
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform

_REACH = 1.25  # of the slices' scale
_MOST_TRIES = 60  # by then a slice's interval has shrunk to nothing
_LEAST_SINGLY = 0.1  # the share of a row's moves that take its cells one by one
_LEAST_SLICING = 0.3  # the share of moves that are by slices, where independent proposals do well
_CARRYING = 0.7  # the share of moves that carry later cells


@inlined
def _log_prior(noise: float, place: float) -> float:
    return -0.5 * noise * noise - 1.5 * math.log(1.0 - place * place)


@helper
def _slice(
    m: s.Imputation, like: Likelihood | None, row: int, k: int, count: int, rng: BitGenerator
) -> None:
    """(F10) One ε, by slice sampling on the quantiles of a t distribution."""
    noise, old = m.work.noise, m.work.noise[k]
    start, low, high, undefined = old / math.sqrt(_REACH**2 + old * old), -1.0, 1.0, 0
    level = log_likelihood(m, like, row) + _log_prior(old, start) - standard_exponential(rng)
    for attempt in range(_MOST_TRIES + 1):
        place = low + (high - low) * uniform(rng)
        new = _REACH * place / math.sqrt(1.0 - place * place + 1e-9 * (abs(place) == 1.0))
        noise[k] = new if attempt < _MOST_TRIES else old
        undefined += decode(m, row, count)
        if not undefined and log_likelihood(m, like, row) + _log_prior(new, place) > level:
            return
        low, high = (place, high) if place < start else (low, place)


@helper
def _renew(
    m: s.Imputation,
    like: Likelihood | None,
    row: int,
    renewed: int,
    count: int,
    acceptance: float,
    rng: BitGenerator,
) -> bool:
    """(F10) Offer new ε to the first so many of the cells that move. Returns whether they stay."""
    noise, old, start, v = m.work.noise, m.work.vectors[0], m.conditionals.start, m.work.moved[0]
    level, value = log_likelihood(m, like, row) - standard_exponential(rng), m.table.entries[row, v]
    against = OVERRELAXATION * max(2.0 * acceptance - 1.0, 0.0)
    for u in m.work.moved[:renewed]:
        for k in range(start[u], start[u + 1]):
            old[k] = noise[k]
            noise[k] = math.sqrt(1.0 - against * against) * standard_normal(rng) - against * old[k]
    if not decode(m, row, count) and log_likelihood(m, like, row) > level:
        return True
    for u in m.work.moved[:renewed]:
        for k in range(start[u], start[u + 1]):
            noise[k] = old[k]
    decode(m, row, count)
    set_value(m, row, v, value)
    return False


@helper
def _renew_row(
    m: s.Imputation,
    like: Likelihood | None,
    row: int,
    weight: float,
    tuning: bool,
    rng: BitGenerator,
) -> bool:
    """(F10) All its needed cells at once, if that tends to succeed. Returns whether it will do."""
    v, acceptance = m.rows.variables[m.rows.variable_start[row]], m.table.row_acceptance[row]
    if v >= m.rows.depth[row] or v == m.conditionals.response:
        return False
    suffices = uniform(rng) < min(2.5 * acceptance - 0.8, 1.0 - _LEAST_SINGLY)
    if suffices or tuning:
        count = release(m, row, v, ALL, weight, rng)
        taken = _renew(m, like, row, count, count, acceptance, rng)
        log_move(m.moves, WHOLE_ROW, taken)
        m.table.row_acceptance[row] += 0.04 * tuning * (taken - acceptance)
    return suffices


@helper
def _renew_response(
    m: s.Imputation,
    response: s.ResponseState,
    like: Likelihood | None,
    row: int,
    weight: float,
    rng: BitGenerator,
) -> None:
    """Offer a y from its family, for the auxiliary columns to judge."""
    v, lane, lanes = m.conditionals.response, len(m.conditionals.kind), m.table.lanes
    release(m, row, v, NONE, 0.0, rng)
    old, level = m.table.entries[row, v], log_likelihood(m, like, row) - standard_exponential(rng)
    if like is None:
        root = m.table.inverse_sigma[lane] * math.sqrt(weight or 1.0) * lanes[row, ROOT, lane]
        new = old + lanes[row, MEAN, lane] + standard_normal(rng) / root - lanes[row, SCORE, lane]
    else:
        new = draw_response(like, lanes[row, MEAN, lane] + like.offset[row], rng)
    set_value(m, row, v, new)
    accepted = log_likelihood(m, like, row) > level
    if accepted:
        response.like.y[row] = new
        lanes[row, SCORE, lane] += new - old
    else:
        set_value(m, row, v, old)
    log_move(m.moves, RESPONSE_PROPOSAL, accepted)


@helper
def update_row(
    m: s.Imputation,
    response: s.ResponseState,
    like: Likelihood | None,
    row: int,
    regression: bool,
    tuning: bool,
    output: bool,
    rng: BitGenerator,
) -> None:
    """Move its needed cells, and draw the others for `output`. y judges in a `regression`."""
    rows, own, lanes, lane = m.rows, m.conditionals, m.table.lanes, len(m.conditionals.kind)
    first, stop, depth = rows.variable_start[row], rows.variable_start[row + 1], rows.depth[row]
    if not output and (rows.variables[first] >= depth or uniform(rng) > rows.rate[row]):
        return
    find_means(m, row)
    for k in range(own.start[rows.variables[first] + 1], lane):
        if rows.low[row, k] < rows.high[row, k]:
            draw_bounded(m, row, k, lanes[row, MEAN, k], rng)
    weight = load_weight(m, response, response.errors, row, rng) * regression
    lanes[row, SCORE, lane] = response.like.y[row]
    if len(response.inverse_psi) and weight:  # the error given the other rows' errors
        lanes[row, SCORE, lane] = lanes[row, MEAN, lane] + response.weighted_residual[row] / weight
    charge_time(m.moves, ROW_SET_UP)
    done = _renew_row(m, like, row, weight, tuning, rng)
    for cell in range(first, stop):
        v = rows.variables[cell]
        if v >= depth and not output:
            break
        if v == own.response:
            if regression:
                _renew_response(m, response, like, row, weight, rng)
            continue
        if done and v < depth:
            continue
        carry = TIED if cell + 1 < stop and uniform(rng) < _CARRYING else NONE
        count, acceptance = release(m, row, v, carry, weight, rng), m.table.acceptance
        k, n_own = own.start[v + 1] - 1, own.start[v + 1] - own.start[v]
        slicing = v < depth and uniform(rng) < max(2.0 - 2.4 * acceptance[v], _LEAST_SLICING)
        if n_own > 1 or tuning or not slicing:
            taken = _renew(m, like, row, int64(1), count, acceptance[v] * (v < depth), rng)
            log_move(m.moves, SINGLE_VALUE, taken)
            weight_of_one = tuning / (20.0 + 4.0 * (rows.cell_start[v + 1] - rows.cell_start[v]))
            acceptance[v] += (v < depth) * weight_of_one * (taken - acceptance[v])
        if slicing:
            any_one = n_own > 1 and (own.kind[k] == PROBIT or uniform(rng) < 0.3)
            _slice(m, like, row, k - (int(uniform(rng) * n_own) if any_one else 0), count, rng)
            log_move(m.moves, SLICE_STEP, True)
    store_terms(m, response, row)
    if like is None:
        change = response.like.y[row] - lanes[row, MEAN, lane] - response.residual[row]
        response.residual[row] += change
        for other in range(len(response.inverse_psi)):
            response.weighted_residual[other] += change * response.inverse_psi[row, other]

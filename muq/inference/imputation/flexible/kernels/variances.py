"""(F17) A log variance that is linear in some columns, and the df of Student-t errors.

Both are updated with the rows' latent precisions integrated out. While a row's cells move, its
weight stands in the response's lane, where it follows them as a conditional's spread does.
"""

import math

from numpy.random import BitGenerator

from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.state import DF, LOG_ROOT, ROOT
from muq.inference.kernels.elementary import exponential, logarithm
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.linalg import line_dot
from muq.inference.kernels.simd import BLOCK, at_least, block, store, total
from muq.inference.kernels.variates import (
    standard_exponential,
    standard_gamma,
    standard_normal,
    uniform,
)

LEAST_DF, DF_RATE = 2.0, 0.1
_FARTHEST = 16.0  # a row's log variance, from that at the columns' means


@helper
def _find_log_variances(response: s.ResponseState, errors: s.ErrorState, state: int) -> None:
    line, width = errors.log_variance, len(errors.log_variance) // BLOCK
    for part in range(width):
        store(line, part, 0.0 * block(errors.informs, part))
    for column in errors.columns:
        slope = 0.0
        for k in range(len(errors.directions)):
            slope += errors.work[state, 0, k] * errors.directions[k, column]
        errors.slopes[column] = slope
        for part in range(width):
            value = block(line, part) + slope * block(response.columns, column * width + part)
            store(line, part, value)


@helper
def _log_posterior(
    response: s.ResponseState, errors: s.ErrorState, sigma: float, df: float, state: int
) -> float:
    """Of λ and log(df − 2). It also finds the gradient in λ."""
    _find_log_variances(response, errors, state)
    value = reach = 0.0 * block(errors.informs, 0)
    for part in range(len(errors.informs) // BLOCK):
        informs, residual = block(errors.informs, part), block(response.residual, part)
        own = informs * block(errors.log_variance, part)
        square = residual * residual * block(errors.given, part) * exponential(0.0 - own, 7)
        loss = square = square * (1.0 / (sigma * sigma))
        if df:
            loss = (df + 1.0) * logarithm(1.0 + square * (1.0 / df))
            square = square * (df + 1.0) / (df + square)
        value, reach = value - 0.5 * (own + informs * loss), at_least(reach, own * own)
        store(errors.scores, part, 0.5 * informs * (square - 1.0))
    level, work = total(value), errors.work
    for k in range(len(errors.directions)):
        level, work[state, 1, k] = level - 0.5 * work[state, 0, k] ** 2, -work[state, 0, k]
    for column in errors.columns:
        slope = line_dot(response.columns[column], errors.scores)
        for k in range(len(errors.directions)):
            work[state, 1, k] += slope * errors.directions[k, column]
    if df:
        each = math.lgamma(0.5 * df + 0.5) - math.lgamma(0.5 * df) - 0.5 * math.log(df)
        level += len(response.rows) * each + math.log(df * (df - LEAST_DF)) - DF_RATE * df
    return level - 1e3 * max(math.sqrt(total(reach) / BLOCK) - _FARTHEST, 0.0)


@helper
def update_variances(
    response: s.ResponseState, errors: s.ErrorState, sigma: float, warming: bool, rng: BitGenerator
) -> None:
    """Two steps for λ as in (F14), and two random ones for df. The known weights then follow."""
    work, count, n, df = (
        errors.work,
        len(errors.directions),
        len(response.rows),
        response.scales[DF],
    )
    for k in range(count):
        work[0, 0, k] = errors.coefficients[k]
    level = _log_posterior(response, errors, sigma, df, 0)
    information = 1.0 + 0.5 * n * ((df + 1.0) / (df + 3.0) if df else 1.0)
    for step in range(0 if count else 2, 4 if df else 2):
        length = 1.0 if step == 0 else math.exp(-5.0 * uniform(rng)) if step == 1 else 0.0
        drift, spread = length / information, math.sqrt(length * (2.0 - length) / information)
        new_df, log_ratio = df, 0.0
        for k in range(count):
            noise = standard_normal(rng) if length else 0.0
            work[1, 0, k] = work[0, 0, k] + drift * work[0, 1, k] + spread * noise
            log_ratio += 0.5 * noise * noise
        if not length:
            jump = 4.0 * n ** (-0.4 * uniform(rng)) * standard_normal(rng)
            new_df = LEAST_DF + (df - LEAST_DF) * math.exp(jump)
        gain = _log_posterior(response, errors, sigma, new_df, 1) - level
        for k in range(count if length else 0):
            log_ratio -= (
                0.5 * ((work[0, 0, k] - work[1, 0, k] - drift * work[1, 1, k]) / spread) ** 2
            )
        if (warming and length and gain > 0.0) or gain + log_ratio > -standard_exponential(rng):
            level, df = level + gain, new_df
            for k in range(count):
                errors.coefficients[k] = work[0, 0, k] = work[1, 0, k]
                work[0, 1, k] = work[1, 1, k]
    response.scales[DF] = df
    _find_log_variances(response, errors, 0)
    for part in range(len(errors.informs) // BLOCK):
        known = block(errors.given, part) * exponential(0.0 - block(errors.log_variance, part), 7)
        store(response.known_weight, part, known)
        store(response.weight, part, known)
        residual = block(response.residual, part) * (1.0 / sigma)
        mean = (df + 1.0) / (df + known * residual * residual)
        store(errors.precision_sum, part, block(errors.precision_sum, part) + mean)


@inlined
def share_slopes(m: s.Imputation, errors: s.ErrorState | None) -> None:
    if errors is not None:
        for column in errors.columns:
            entry = m.entries.first_term + column
            m.entries.spread[entry, len(m.conditionals.kind)] = -0.5 * errors.slopes[column]


@inlined
def load_weight(
    m: s.Imputation,
    response: s.ResponseState,
    errors: s.ErrorState | None,
    row: int,
    rng: BitGenerator,
) -> float:
    """Returns the weight of the response's lane. A row without a y gets a precision for one."""
    if errors is not None:
        weight, df, lane = response.weight[row], response.scales[DF], len(m.conditionals.kind)
        if not weight:
            latent = 2.0 * standard_gamma(rng, 0.5 * df) / df if df else 1.0
            weight = latent * math.exp(-errors.log_variance[row])
        m.table.lanes[row, LOG_ROOT, lane] = 0.5 * math.log(weight)
        m.table.lanes[row, ROOT, lane] = math.sqrt(weight)
        return 1.0 if response.weight[row] else 0.0
    return response.weight[row]


@inlined
def store_weight(
    m: s.Imputation, response: s.ResponseState, errors: s.ErrorState | None, row: int
) -> float:
    """Once the row's cells have moved. Returns the change in the log of its root."""
    if errors is not None and len(errors.columns) and response.weight[row]:
        log_root, old = m.table.lanes[row, LOG_ROOT, len(m.conditionals.kind)], response.weight[row]
        response.weight[row] = math.exp(2.0 * log_root)
        return log_root - 0.5 * math.log(old)
    return 0.0

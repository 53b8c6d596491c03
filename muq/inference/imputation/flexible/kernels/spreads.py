"""A conditional's log variance, whose coefficients each have a spike at 0."""

import math

from numpy.random import BitGenerator

from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.state import MOST_SPREAD, SPREAD_SCALE
from muq.inference.kernels.elementary import exponential
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, block, store, total
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@helper
def _assess(
    feature: Array, change: float, line: Array, n_blocks: int
) -> tuple[float, float, float]:
    """After a change in one coefficient: the gain in log likelihood, the score, the information.

    `line` holds which rows count, and their squared standardised residuals.
    """
    width = line.shape[1] // BLOCK
    gain = score = information = 0.0 * block(line, 0)
    for part in range(n_blocks):
        f, counted, before = block(feature, part), block(line, part), block(line, width + part)
        after = before * exponential(-change * f, 7) if change != 0.0 else before
        gain = gain + before - after - change * (counted * f)
        score = score + (after - counted) * f
        information = information + counted * f * f
    return 0.5 * total(gain), 0.5 * total(score), 0.5 * total(information)


@inlined
def _birth(score: float, information: float) -> tuple[float, float]:
    """The mean and deviation of a proposal from 0: a Newton step of limited length."""
    precision = information + 1.0 / SPREAD_SCALE**2
    return min(max(score / precision, -0.5), 0.5), 1.3 / math.sqrt(precision)


@inlined
def _log_birth_ratio(value: float, centre: float, deviation: float, odds: float) -> float:
    """Prior against proposal."""
    gap = ((value - centre) / deviation) ** 2 - (value / SPREAD_SCALE) ** 2
    return odds + math.log(deviation / SPREAD_SCALE) + 0.5 * gap


@helper
def _move(
    k: int,
    j: int,
    switch: bool,
    basis: s.Basis,
    rows: s.Rows,
    table: s.Table,
    spread: Array,
    line: Array,
    rng: BitGenerator,
) -> None:
    feature, n_blocks, old = table.features[basis.spread[j]], rows.n_fitted // BLOCK, spread[j]
    if switch and old != 0.0:
        new = 0.0
        log_ratio, score, information = _assess(feature, -old, line, n_blocks)
        centre, deviation = _birth(score, information)
        log_ratio -= _log_birth_ratio(old, centre, deviation, basis.spread_odds)
    else:
        _, score, information = _assess(feature, 0.0, line, n_blocks)
        centre, deviation = _birth(score, information)
        if switch:
            new = centre + deviation * standard_normal(rng)
            log_ratio = _log_birth_ratio(new, centre, deviation, basis.spread_odds)
        else:
            new = old + 1.8 * deviation * standard_normal(rng)
            log_ratio = 0.5 * (old * old - new * new) / SPREAD_SCALE**2
        log_ratio += _assess(feature, new - old, line, n_blocks)[0]
    size = abs(new) - abs(old)
    for coefficient in spread:
        size += abs(coefficient)
    if size <= MOST_SPREAD and log_ratio > -standard_exponential(rng):
        spread[j], width = new, line.shape[1] // BLOCK
        for part in range(width):
            factor = exponential((old - new) * block(feature, part), 7)
            at = k * width + part
            store(table.precision, at, factor * block(table.precision, at))
            store(line, width + part, factor * block(line, width + part))


@helper
def update_spread(
    k: int,
    rounds: int,
    conditionals: s.Conditionals,
    basis: s.Basis,
    rows: s.Rows,
    table: s.Table,
    state: s.Parameters,
    work: s.Scratch,
    rng: BitGenerator,
) -> None:
    """(F11) Offer the next coefficient a switch, and one of those that are in a step."""
    width, count, spread = table.mean.shape[1] // BLOCK, conditionals.n_spread[k], state.spread[k]
    for part in range(width):
        at = k * width + part
        counted = block(table.active, at) * block(rows.fitted, part)
        residual = (block(table.score, at) - block(table.mean, at)) * (1.0 / state.sigma[k])
        store(work.line, part, counted)
        store(work.line, width + part, counted * block(table.precision, at) * residual * residual)
    for move in range(2 * rounds):
        chosen, n_in = -1, 0
        if move & 1:
            for j in range(count):
                if spread[j] != 0.0:
                    n_in += 1
                    chosen = j if uniform(rng) * n_in < 1.0 else chosen
        else:
            chosen = state.cursor[k, 1] = (state.cursor[k, 1] + 1) % count
        if chosen >= 0:
            _move(k, chosen, move & 1 == 0, basis, rows, table, spread, work.line, rng)

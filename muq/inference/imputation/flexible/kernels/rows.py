"""One row of the completed table: from standardised scores to values, entries and a likelihood."""

import numpy as np
from numpy.random import BitGenerator

from muq.inference.families.kernels.likelihoods import Likelihood, of_row
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.pieces import locate, prefetch_line
from muq.inference.imputation.flexible.kernels.state import (
    ACTIVE,
    ALL,
    LOG_ROOT,
    MEAN,
    ORDERED_PROBIT,
    PARTS,
    PROBIT,
    ROOT,
    SCORE,
)
from muq.inference.imputation.flexible.kernels.terms import evaluate
from muq.inference.imputation.flexible.kernels.variances import store_weight
from muq.inference.kernels.elementary import exponential
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.simd import BLOCK, block, store, total
from muq.inference.kernels.variates import standard_normal

_FARTHEST = 1e6  # deviations from its mean; a column of the regression is undefined from there on


@helper
def copy_row(m: s.Imputation, row: int, place: int, back: bool) -> None:
    """To a place in the scratch arrays, or `back`."""
    table, work = m.table, m.work
    for entry in range(table.entries.shape[1]):
        value = work.entries[place, entry] if back else table.entries[row, entry]
        table.entries[row, entry] = work.entries[place, entry] = value
    width = table.lanes[0].size // BLOCK
    for part in range(width):
        if back:
            store(table.lanes, row * width + part, block(work.lanes, place * width + part))
        else:
            store(work.lanes, place * width + part, block(table.lanes, row * width + part))


@helper
def prefetch_row(m: s.Imputation, row: int) -> None:
    prefetch_line(m.table.entries, row, m.table.entries.shape[1])
    prefetch_line(m.table.lanes, row, PARTS * m.table.lanes.shape[2])
    prefetch_line(m.rows.low, row, m.rows.low.shape[1])
    prefetch_line(m.rows.high, row, m.rows.low.shape[1])


@inlined
def _add_intercepts(m: s.Imputation, own: s.Clustering | None, row: int) -> None:
    if own is not None and len(own.cluster):
        for lane in range(len(m.conditionals.kind) + 1):
            m.table.lanes[row, MEAN, lane] += own.intercepts[own.cluster[row], lane]


@helper
def find_means(m: s.Imputation, row: int) -> None:
    entries, coefficients = m.table.entries, m.table.coefficients
    width = coefficients.shape[1] // BLOCK
    for part in range(width):
        even = odd = 0.0 * block(coefficients, 0)
        for entry in range(len(m.entries.n_knots), len(coefficients), 2):
            even = even + entries[row, entry] * block(coefficients, entry * width + part)
            odd = odd + entries[row, entry + 1] * block(coefficients, (entry + 1) * width + part)
        store(m.table.lanes, (row * PARTS + MEAN) * width + part, even + odd)
    _add_intercepts(m, m.clustering, row)


@helper
def set_value(m: s.Imputation, row: int, v: int, value: float) -> int:
    """With all that follows from it. Returns the change in the number of undefined columns."""
    own, entries, lanes = m.entries, m.table.entries, m.table.lanes
    if value == entries[row, v]:
        return 0
    entries[row, v] = value
    first, stop, width = own.dependant_start[v], own.dependant_start[v + 1], lanes.shape[2] // BLOCK
    b, share, undefined, widened, at = 0, 0.0, 0, False, row * PARTS * width
    if first < stop and own.dependants[first] < own.first_program:
        b = locate(own.knots, v, own.n_knots[v] - 1, value)
        share = (value - own.knots[v, b]) / (own.knots[v, b + 1] - own.knots[v, b])
    for i in range(first, stop):
        entry = own.dependants[i]
        old = entries[row, entry]
        if entry < own.first_program:
            new = own.table[entry, b] + share * (own.table[entry, b + 1] - own.table[entry, b])
        else:
            new = evaluate(m, row, entry)
            new = new if abs(new) < _FARTHEST else _FARTHEST
            undefined += int(new == _FARTHEST) - int(old == _FARTHEST)
        entries[row, entry] = new
        for part in range(width):
            change = (new - old) * block(m.table.coefficients, entry * width + part)
            store(lanes, at + part, block(lanes, at + part) + change)
        for part in range(width if own.spreads[entry] else 0):
            to, widened = at + LOG_ROOT * width + part, True
            store(
                lanes, to, block(lanes, to) + (new - old) * block(own.spread, entry * width + part)
            )
    for part in range(width if widened else 0):
        root = exponential(block(lanes, at + LOG_ROOT * width + part), 6)
        store(lanes, at + ROOT * width + part, root)
    return undefined


@inlined
def noise_of(m: s.Imputation, row: int, k: int, rng: BitGenerator) -> float:
    """ε. That of an inactive conditional is independent of all else, so it is drawn."""
    lanes = m.table.lanes
    if not lanes[row, ACTIVE, k]:
        return standard_normal(rng)
    residual = lanes[row, SCORE, k] - lanes[row, MEAN, k]
    return residual * lanes[row, ROOT, k] * m.table.inverse_sigma[k]


@helper
def release(m: s.Imputation, row: int, v: int, carry: int, weight: float, rng: BitGenerator) -> int:
    """List the cells that move, v and the needed ones that it is to `carry`, and count them.

    Their ε are noted. The other lanes will judge the move, the response with this `weight`.
    """
    work, rows, start, count = m.work, m.rows, m.conditionals.start, 0
    width = len(work.judges) // BLOCK
    for part in range(width):
        store(work.judges, part, block(m.table.lanes, (row * PARTS + ACTIVE) * width + part))
    work.judges[len(m.conditionals.kind)] = weight
    for cell in range(rows.variable_start[row], rows.variable_start[row + 1]):
        u = rows.variables[cell]
        tied = carry == ALL or (carry and m.conditionals.carried[v, u])
        if u == v or (tied and v < u < rows.depth[row] and u != m.conditionals.response):
            work.moved[count] = u
            count += 1
            for k in range(start[u], start[u + 1]):
                work.noise[k], work.judges[k] = noise_of(m, row, k, rng), 0.0
    return count


@helper
def decode(m: s.Imputation, row: int, count: int) -> int:
    """(F3) The listed cells from their ε. Returns the change in the number of undefined columns."""
    own, lanes, undefined = m.conditionals, m.table.lanes, 0
    for i in range(count):
        v = m.work.moved[i]
        value, settled = own.fallback[v], False
        for k in range(own.start[v], own.start[v + 1]):
            lanes[row, ACTIVE, k] = v < m.rows.depth[row] and not settled
            z = m.work.noise[k] / (lanes[row, ROOT, k] * m.table.inverse_sigma[k])
            z = lanes[row, SCORE, k] = z + lanes[row, MEAN, k]
            if settled:
                continue
            if own.kind[k] != PROBIT:
                b = locate(own.height, k, own.n_bins[k], z)
                value = own.knots[k, b] + (z - own.height[k, b]) * own.run[k, b]
                value = min(max(value, own.limits[k, 0]), own.limits[k, 1])
                value = np.rint(value) if own.limits[k, 2] else value
                value = m.entries.knots[v, int(value)] if own.kind[k] == ORDERED_PROBIT else value
            elif z > 0.0:
                value, settled = own.limits[k, 0], True
        undefined += set_value(m, row, v, value)
    return undefined


@helper
def log_likelihood(m: s.Imputation, like: Likelihood | None, row: int) -> float:
    """(F10) Of the lanes that judge. `like` is None in the Gaussian family."""
    lanes, judges = m.table.lanes, m.work.judges
    width, value = len(judges) // BLOCK, 0.0 * block(judges, 0)
    for part in range(width):
        at = row * PARTS * width + part
        residual = (block(lanes, at + SCORE * width) - block(lanes, at)) * (
            block(lanes, at + ROOT * width) * block(m.table.inverse_sigma, part)
        )
        own = block(lanes, at + LOG_ROOT * width) - 0.5 * residual * residual
        value = value + block(judges, part) * own
    y = len(m.conditionals.kind)
    if like is not None and judges[y]:
        eta = lanes[row, MEAN, y] + like.offset[row]
        return total(value) + judges[y] * of_row(like, row, eta)
    return total(value)


@helper
def store_terms(m: s.Imputation, response: s.ResponseState, row: int) -> float:
    """And its weight: see `store_weight`."""
    for column in m.entries.changing:
        response.columns[column, row] = m.table.entries[row, m.entries.first_term + column]
    return store_weight(m, response, response.errors, row)

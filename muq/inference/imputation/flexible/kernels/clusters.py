"""(F24) Moves of a column that a whole cluster lacks.

The intercepts of the later conditionals and of the response make up for the change in their means.
Otherwise the cluster's rows would hold the column where it is.
"""

import math

from numpy import int64
from numpy.random import BitGenerator

from muq.inference.families.kernels.intercepts import VALUE, WEIGHT, Intercepts
from muq.inference.families.kernels.likelihoods import Likelihood
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.rows import (
    copy_row,
    decode,
    find_means,
    log_likelihood,
    noise_of,
    release,
    set_value,
    store_terms,
)
from muq.inference.imputation.flexible.kernels.state import MEAN, NONE, SCORE
from muq.inference.imputation.flexible.kernels.variances import load_weight
from muq.inference.kernels.jit import helper, inlined
from muq.inference.kernels.move_log import CLUSTER_MOVE, log_move
from muq.inference.kernels.variates import standard_exponential, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@helper
def _judge(
    m: s.Imputation, like: Likelihood | None, row: int, v: int, weight: float, rng: BitGenerator
) -> float:
    """The row's log likelihood, but for v's own conditionals, whose ε are noted."""
    release(m, row, v, NONE, weight, rng)
    m.work.moved[0] = v
    for k in range(m.conditionals.start[v], m.conditionals.start[v + 1]):
        m.work.noise[k], m.work.judges[k] = noise_of(m, row, k, rng), 0.0
    return log_likelihood(m, like, row)


@inlined
def _renewed(noise: float, step: float, rng: BitGenerator) -> float:
    return math.sqrt(1.0 - step * step) * noise + step * standard_normal(rng)


@helper
def _move(
    m: s.Imputation,
    own: s.Clustering,
    response: s.ResponseState,
    like: Likelihood | None,
    rows: Array,
    v: int,
    information: float,
    regression: bool,
    rng: BitGenerator,
) -> None:
    """Of the cluster that has these rows, and in the other families so much `information`."""
    lanes, work, y, j = m.table.lanes, m.work, len(m.conditionals.kind), own.cluster[rows[0]]
    first, stop = m.conditionals.start[v], m.conditionals.start[v + 1]
    shifts, counts, step = own.work[0], own.work[1], min(math.exp(1.0 - 3.0 * uniform(rng)), 1.0)
    moving, change, log_ratio = first + int(uniform(rng) * (stop - first)), 0.0, 0.0
    if not own.constant[v]:
        deviation, old = math.sqrt(own.variances[moving]), own.intercepts[j, moving]
        change = deviation * _renewed(old / deviation, step, rng) - old
    for k in range(y + 1):
        shifts[k] = counts[k] = 0.0
    for i in range(len(rows)):
        row, undefined = rows[i], 0
        find_means(m, row)
        work.noises[i] = load_weight(m, response, response.errors, row, rng) * regression
        lanes[row, SCORE, y] = response.like.y[row]
        copy_row(m, row, i, False)
        log_ratio -= _judge(m, like, row, v, work.noises[i], rng)
        if own.constant[v] and i:
            undefined = set_value(m, row, v, m.table.entries[rows[0], v])
        elif v < m.rows.depth[row]:
            for k in range(first, stop if own.constant[v] else first):
                work.noise[k] = _renewed(work.noise[k], step, rng)
            lanes[row, MEAN, moving] += change
            undefined = decode(m, row, int64(1))
        log_ratio -= math.inf if undefined else 0.0
        for k in range(stop, y + 1):
            if work.judges[k]:
                shifts[k] -= lanes[row, MEAN, k] - work.lanes[i, MEAN, k]
                counts[k] += 1.0
    for k in range(stop, y + 1):
        weight = counts[k] * m.table.inverse_sigma[k] ** 2 + (information if k == y else 0.0)
        if counts[k] and own.variances[k]:
            shifts[k] *= (1.0 - 1.0 / (1.0 + weight * own.variances[k])) / counts[k]
            log_ratio -= shifts[k] * (own.intercepts[j, k] + 0.5 * shifts[k]) / own.variances[k]
        else:
            shifts[k] = 0.0
    for i in range(len(rows)):
        for k in range(stop, y + 1):
            lanes[rows[i], MEAN, k] += shifts[k]
        log_ratio += _judge(m, like, rows[i], v, work.noises[i], rng)
    accepted, shifts[moving] = log_ratio > -standard_exponential(rng), change
    for i in range(len(rows)):
        if accepted:
            store_terms(m, response, rows[i])
        else:
            copy_row(m, rows[i], i, True)
    for k in range(y + 1 if accepted else 0):
        own.intercepts[j, k] += shifts[k]
    log_move(m.moves, CLUSTER_MOVE, accepted)


@inlined
def share_intercepts(
    m: s.Imputation, own: s.Clustering | None, intercepts: Intercepts | None, sigma: float
) -> None:
    """Put the response's in its lane."""
    if own is not None and intercepts is not None:
        y = len(m.conditionals.kind)
        own.variances[y] = intercepts.ratio[0] * sigma**2
        for j in range(len(own.intercepts)):
            own.intercepts[j, y] = intercepts.lines[VALUE, j]


@helper
def move_clusters(
    m: s.Imputation,
    own: s.Clustering | None,
    response: s.ResponseState,
    intercepts: Intercepts | None,
    like: Likelihood | None,
    regression: bool,
    rng: BitGenerator,
) -> None:
    if own is not None and intercepts is not None:
        for pair in range(len(own.absent)):
            j, v = own.absent[pair, 0], own.absent[pair, 1]
            rows = own.rows[own.start[j] : own.start[j + 1]]
            information = 0.0 if like is None else intercepts.lines[WEIGHT, j]
            _move(m, own, response, like, rows, v, information, regression, rng)
            intercepts.lines[VALUE, j] = own.intercepts[j, len(m.conditionals.kind)]

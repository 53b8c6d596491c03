"""George and McCulloch's (1993) sampler of a regression, inside the normal imputation sampler."""

import math
from typing import NamedTuple

from numpy import int64
from numpy.random import BitGenerator

from muq.inference.families.kernels.models import SIGMA, Model
from muq.inference.imputation.normal.kernels.covariance import (
    Normal,
    update_covariance,
    update_mean,
)
from muq.inference.imputation.normal.kernels.gibbs import (
    NormalRecord,
    NormalUpdates,
    Sums,
    keep,
    summarise,
)
from muq.inference.imputation.normal.kernels.rows import (
    Cells,
    Patterns,
    condition,
    draw_cells,
    find_residuals,
)
from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.jit import Kernel, helper
from muq.inference.kernels.linalg import dot
from muq.inference.kernels.variates import standard_gamma, standard_normal, uniform
from muq.inference.numerics.arrays import Array


@by_reference
class Spikes(NamedTuple):
    starts: Array  # of the terms' columns; those before the first have a flat prior
    variances: Array  # (column)
    log_odds: Array  # (term)
    widening: float  # the slab's variance over the spike's


@helper
def _update_terms(
    spikes: Spikes, model: Model, gram: Array, record: NormalRecord, step: int, rng: BitGenerator
) -> None:
    """Each term's coefficients given the others', and then whether they are from the slab."""
    contrast, noise = model.contrast, model.scalars[SIGMA] ** 2
    for term in range(-1, len(model.included)):
        log_odds = 0.0
        for j in range(spikes.starts[term] if term >= 0 else 0, spikes.starts[term + 1]):
            variance = spikes.variances[j] * (spikes.widening if model.included[term] else 1.0)
            precision = gram[j, j] / noise + (1.0 / variance if term >= 0 else 0.0)
            contrast[0, j] = 0.0
            mean = dot(gram, j, contrast, 0) / noise / precision
            record.coefficient_sum[j] += mean
            contrast[0, j] = -mean - standard_normal(rng) / math.sqrt(precision)
            square = contrast[0, j] ** 2 / spikes.variances[j]
            log_odds += 0.5 * (square - square / spikes.widening - math.log(spikes.widening))
        if term >= 0:
            chance = 0.5 + 0.5 * math.tanh(0.5 * (log_odds + spikes.log_odds[term]))
            record.probability[step, term] = chance
            record.included[step, term] = model.included[term] = uniform(rng) < chance


@Kernel
def run_spike_and_slab(
    updates: NormalUpdates,
    patterns: Patterns,
    spikes: Spikes,
    sums: Sums,
    cells: Cells,
    normal: Normal,
    model: Model,
    record: NormalRecord,
    sweeps: int,
    stride: int,
    rng: BitGenerator,
) -> bool:
    """As `run_chain`. The priors of α and log σ are flat."""
    one, contrast, none = len(sums.gram) - 1, model.contrast, int64(0)
    n, with_y = int(sums.observed[1, one, one]), sums.observed[0, one, one]
    for step in range(sweeps):
        contrast[0, one] = 0.0
        _update_terms(spikes, model, sums.gram, record, step, rng)
        squares = 0.0
        for i in range(one):
            squares += contrast[0, i] * dot(sums.gram, i, contrast, 0)
        sigma = math.sqrt(squares / (2.0 * standard_gamma(rng, 0.5 * (with_y - 1.0))))
        model.scalars[SIGMA] = sigma
        total = dot(sums.with_response, one, contrast, 0)
        contrast[0, one] = -(total + sigma * math.sqrt(with_y) * standard_normal(rng)) / with_y
        if not update_covariance(
            normal,
            sums.scatter,
            n,
            model.order,
            none,
            none,
            contrast,
            0.0,
            updates.covariate_prior,
            rng,
        ):
            return False
        update_mean(normal, sums.all_rows, n, rng)
        condition(patterns, normal.precision, cells)
        find_residuals(patterns, contrast, cells)
        draw_cells(patterns, sigma, cells, rng)
        summarise(patterns, cells, sums)
        if len(record.mean) and (step + 1) % stride == 0:
            keep(record, step // stride, sums, normal, model, cells.values)
    return True

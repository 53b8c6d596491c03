"""Set up what the kernels of the generalised families work on."""

import numpy as np

from muq.inference.arrays import Array, aligned_zeros
from muq.inference.families import FAMILIES
from muq.inference.families.kernels.glm_state import VECTORS, Glm
from muq.inference.families.kernels.likelihoods import TALLIED, Likelihood
from muq.inference.families.model_state import padded_width
from muq.inference.families.survival import RiskSets
from muq.inference.regression import Regression


def likelihood_of(data: Regression, y: Array, weight: Array, offset: Array) -> Likelihood:
    """The three lines are padded, and may have rows beyond those of `data`."""
    order, stops, events = np.zeros((3, 0), np.int64)
    exposure = aligned_zeros(len(y))
    if data.times is None:
        exposure[:] = 1.0
    else:
        sets = RiskSets(data.outcome(data.has_response))
        order = np.flatnonzero(data.has_response)[sets.order[::-1]]
        stops, events = len(order) - sets.starts[::-1], sets.counts[::-1].copy()
    return Likelihood(
        list(FAMILIES).index(data.family.name), y, weight, offset, exposure, np.ones(1),
        np.zeros(TALLIED), order, stops, events, np.zeros((2, len(stops))),
    )  # fmt: skip


def blank_glm(columns: Array, n_terms: int) -> Glm:
    """For the lines (column + 2, row) of a regression."""
    c = len(columns) - 2
    curvature, fixed, unit, precision = aligned_zeros(4, c + 1, padded_width(c))
    return Glm(
        columns,
        curvature,
        fixed,
        unit,
        precision,
        aligned_zeros(VECTORS, padded_width(c)),
        aligned_zeros(2, 2, columns.shape[1]),
        np.zeros(2),
        np.zeros(c + 1, np.int64),
        np.zeros(1, np.int64),
        np.zeros(n_terms, bool),
    )

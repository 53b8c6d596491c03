"""Set up one chain's random intercepts: the response's, and those of the conditionals."""

import functools

import numpy as np

from muq.inference.families.kernels.intercepts import LINES, WEIGHT, Intercepts
from muq.inference.imputation.flexible.kernels.state import Clustering
from muq.inference.imputation.flexible.observed import ObservedData, padded, whole_blocks
from muq.inference.imputation.flexible.packing import PackedModel
from muq.inference.model.clusters import mixed_fit, sums_by
from muq.inference.model.regression import Regression
from muq.inference.model.space import padded_width
from muq.inference.numerics.arrays import Array, aligned_zeros

FIRST_RATIO = 0.2


def _width(observed: ObservedData) -> int:
    return whole_blocks(int(observed.clusters.max(initial=0)) + 1)


@functools.lru_cache(maxsize=2)
def _quadratic(data: Regression) -> Array:
    """(F23) Each row's information, and that times its working response. All chains share them."""
    assert data.clusters is not None
    rows, found = data.has_response, np.zeros((2, len(data.y)))
    x = np.nan_to_num(data.x[rows, : data.n_columns])
    fit = mixed_fit(data.family, data.outcome(rows), x, data.clusters[rows])
    found[:, rows] = fit.information, fit.information * fit.eta + fit.scores
    return found


def response_intercepts(observed: ObservedData, weights: Array, ratio: Array) -> Intercepts:
    """`weights` are those of a Gaussian response, which the chain changes."""
    data, c, width = observed.data, observed.data.n_columns, _width(observed)
    sums, lines = aligned_zeros(c + 2, width), aligned_zeros(LINES, width)
    if data.clusters is not None and not data.family.linear:
        own = _quadratic(data)
        weights = padded(own[0], len(weights))
        lines[WEIGHT], sums[c + 1] = sums_by(data.clusters, own.T, width).T
        if data.family.has_intercept:
            sums[c] = lines[WEIGHT]
        else:
            sums[c + 1] -= lines[WEIGHT] * sums[c + 1].sum() / lines[WEIGHT].sum()
    within = aligned_zeros(c + 1, padded_width(c))
    return Intercepts(observed.clusters.astype(np.uint32), weights, sums, lines, ratio, within)


def clustering(packed: PackedModel) -> Clustering:
    observed, own, width = packed.observed, packed.conditionals, _width(packed.observed)
    clusters, n_lanes = observed.clusters, packed.entries.spread.shape[1]
    sizes, absent = np.bincount(clusters), np.empty((0, 2), np.int64)
    if len(clusters):
        seen, needed = (sums_by(clusters, one.T) for one in (~observed.missing, observed.needed))
        alone = (needed < 3) & ~observed.by_cluster  # the rows' own moves will do
        absent = np.argwhere((seen == 0) & (needed > 0) & ~alone & (np.diff(own.start) > 0))
    ratios = FIRST_RATIO * ~observed.by_cluster[own.variable]
    rows, start = np.argsort(clusters, kind="stable"), np.append(0, sizes.cumsum())
    return Clustering(
        clusters.astype(np.uint32), rows, start, observed.by_cluster, np.ascontiguousarray(absent),
        aligned_zeros(len(sizes), n_lanes), ratios, padded(ratios, n_lanes),
        aligned_zeros(own.entries.shape[1], width), aligned_zeros(LINES, width),
        np.zeros((2, n_lanes)),
    )  # fmt: skip

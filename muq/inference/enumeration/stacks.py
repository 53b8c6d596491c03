"""Zellner's posterior on the complete rows of many small tables at once.

On one such table, Python's own work costs many times what the models do. So every step here runs
over all the tables together. A table's result does not depend on the others.
"""

from typing import NamedTuple

import numpy as np

from muq.inference.enumeration.subsets import decode
from muq.inference.model.priors import Prior
from muq.inference.numerics.arrays import Array, batches, softmax
from muq.inference.sampling.settings import Settings

_MOST_TERMS = 10  # with more, the compiled enumeration of each table is as quick
_CLEAR = 1e-4  # the least eigenvalue of the correlations, and the least deviation over the mean


class Stacked(NamedTuple):
    done: Array  # (table): if not, it is short of rows or nearly singular, and the rest is void
    inclusion: Array  # (table, term)
    best_model: Array  # (table, term)


def _correlations(tables: Array) -> tuple[Array, Array, Array]:
    """Of the complete rows: their number, the correlations, and whether those will do."""
    complete = ~np.isnan(tables).any(axis=1, keepdims=True)
    n, size = complete.sum(axis=2)[:, 0], tables.shape[1]
    with np.errstate(all="ignore"):
        mean = np.where(complete, tables, 0.0).sum(axis=2) / n[:, None]
        centred = np.where(complete, tables - mean[:, :, None], 0.0)
        cross = centred @ centred.mT
        norm = np.sqrt(cross.diagonal(axis1=1, axis2=2))
        cross = cross / norm[:, :, None] / norm[:, None]
        varies = (norm > _CLEAR * np.sqrt(n[:, None]) * np.abs(mean) + 1e-100) & (norm < 1e100)
    clear = varies.all(axis=1) & (n > size)
    cross[~clear] = np.eye(size)
    clear &= np.linalg.eigvalsh(cross)[:, 0] > _CLEAR
    cross[~clear] = np.eye(size)
    return n, cross, clear


def _unexplained(correlations: Array) -> Array:
    """1 − R² as (table, model). Each term doubles the models: it stays out, or is eliminated."""
    matrix = correlations.transpose(1, 2, 0)[:, :, None]  # (column, column, model, table)
    while len(matrix) > 1:
        rest, side = matrix[1:, 1:], matrix[1:, 0]
        matrix = np.concatenate([rest, rest - side[:, None] * (side / matrix[0, 0])], axis=2)
    return np.ascontiguousarray(matrix[0, 0].T)


def deletion(tables: Array, prior: Prior, settings: Settings) -> Stacked | None:
    """For (table, column, row), with one column for each term and then y.

    None if the prior, the settings or the number of terms ask for more than is done here.
    """
    count, p, g = len(tables), tables.shape[1] - 1, prior.g
    if p > _MOST_TERMS or isinstance(g, str) or settings.detail or settings.search == "sample":
        return None
    codes = np.arange(1 << p)
    models = decode(codes, p)
    log_prior = np.where(prior.constraints.allows(codes), prior.over_models(p).of(models), -np.inf)
    found = Stacked(np.empty(count, bool), np.empty((count, p)), np.empty((count, p), bool))
    for part in batches(count, tables[0].size + (4 << p), 100_000):
        n, correlations, found.done[part] = _correlations(tables[part])
        dof, zellner = n[:, None] - 1, n[:, None] * g
        log_b = (dof - models.sum(axis=1)) * np.log1p(zellner)
        log_b -= dof * np.log1p(zellner * _unexplained(correlations))
        probability = softmax(0.5 * log_b + log_prior)
        found.inclusion[part] = np.minimum((probability[:, None] @ (1.0 * models))[:, 0], 1.0)
        found.best_model[part] = models[probability.argmax(axis=1)]
    return found

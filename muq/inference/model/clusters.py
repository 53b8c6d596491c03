"""What rows in clusters have in common, by sums over each cluster."""

from typing import NamedTuple

import numpy as np

from muq.inference.families.family import Family, Outcome
from muq.inference.numerics.arrays import Array

FEWEST_CLUSTERS = 5
_LEAST_EVIDENCE = 10.0  # minus the log chance that a column is constant in each by accident


def sums_by(clusters: Array, values: Array, count: int = 0) -> Array:
    """From (row, column) to (cluster, column)."""
    count = max(count, clusters.max() + 1)
    return np.array([np.bincount(clusters, line, count) for line in values.T]).reshape(-1, count).T


def means_by(clusters: Array, values: Array) -> Array:
    """Of the observed cells; NaN where a cluster has none."""
    with np.errstate(invalid="ignore"):
        return sums_by(clusters, np.nan_to_num(values)) / sums_by(clusters, ~np.isnan(values))


def value_by(clusters: Array, cells: Array) -> Array | None:
    """(cluster): a column's value, if it is constant in each cluster, and that not by chance."""
    seen, values = ~np.isnan(cells), np.full(clusters.max() + 1, np.nan)
    values[clusters[seen]] = cells[seen]
    if not seen.any() or (values[clusters[seen]] != cells[seen]).any():
        return None
    known = values[~np.isnan(values)]
    alike = ((np.unique(known, return_counts=True)[1] / len(known)) ** 2).sum()
    return values if (len(known) - seen.sum()) * np.log(alike) > _LEAST_EVIDENCE else None


class Variances(NamedTuple):
    """By one-way analysis of variance."""

    between: Array  # the variance of the clusters' own means; it can be negative
    within: Array
    size: float  # of a typical cluster
    n_clusters: int

    @classmethod
    def of(cls, clusters: Array, values: Array) -> "Variances":
        """Of each column of `values` (row, column)."""
        sizes, centred, n = np.bincount(clusters), values - values.mean(axis=0), len(values)
        count = int(np.count_nonzero(sizes))
        explained = (sums_by(clusters, centred) ** 2).T @ (1 / np.maximum(sizes, 1))
        within = ((centred**2).sum(axis=0) - explained).clip(0) / max(n - count, 1)
        size = (n - sizes @ sizes / n) / max(count - 1, 1) or 1.0
        return cls((explained / max(count - 1, 1) - within) / size, within, size, count)

    @property
    def correlation(self) -> Array:
        return self.between.clip(0) / (self.between.clip(0) + self.within + 1e-300)


class MixedFit(NamedTuple):
    """Arrays are by row, but for the first two."""

    intercepts: Array
    deviations: Array  # of each, given the coefficients
    eta: Array  # without the offset
    scores: Array
    information: Array


def mixed_fit(family: Family, outcome: Outcome, x: Array, clusters: Array) -> MixedFit:
    """By penalised quasi-likelihood (Breslow and Clayton 1993), with weak priors. It is rough."""
    design, every = np.column_stack([x, np.ones(len(x))]), np.arange(len(x))
    eta, variance = np.full(len(x), family.null_intercept(outcome)), 0.3
    dispersion, ridge = family.first_dispersion(outcome, eta + outcome.offset), 0.01
    for _ in range(30):
        scores, information = family.working_terms(outcome, eta + outcome.offset, dispersion)
        lines = np.column_stack([information[:, None] * design, information * eta + scores])
        sums, products = sums_by(clusters, lines), design.T @ lines
        shares = 1 / (sums[:, -2] + 1 / variance)
        products -= (sums[:, :-1].T * shares) @ sums
        beta = np.linalg.solve(products[:, :-1] + ridge * np.eye(len(products)), products[:, -1])
        intercepts = shares * (sums[:, -1] - sums[:, :-1] @ beta)
        used, step = shares @ sums[:, -2], design @ beta + intercepts[clusters] - eta
        variance = (intercepts @ intercepts + 0.01 * dispersion.scale ** (2 * family.linear)) / (
            used + 1
        )
        eta = eta + (step if family.linear else step.clip(-1.5, 1.5))
        if family.linear:
            squares = family.row_terms(outcome, eta, dispersion)[1] @ (outcome.y - eta)
            factor = squares / max(len(x) - used - len(beta), 1)
            dispersion = dispersion._replace(scale=max(dispersion.scale * factor**0.5, 1e-6))
        elif family.has_size or family.shape:
            dispersion = family.refined(
                outcome, eta + outcome.offset, dispersion, every, every >= 0
            )
        if np.abs(step).max() < 0.01 * (dispersion.scale if family.linear else 1):
            break
    scores, information = family.working_terms(outcome, eta + outcome.offset, dispersion)
    return MixedFit(intercepts, np.sqrt(shares), eta, scores, information)

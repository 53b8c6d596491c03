"""Whether some column groups rows whose residuals are correlated enough to matter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from muq.inference.model.clusters import FEWEST_CLUSTERS, Variances, mixed_fit, sums_by
from muq.inference.model.regression import MOST_CHECKED, Regression
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import Fit, critical

_LEVEL = 0.005  # for all the columns together
_LEAST_DESIGN_EFFECT, _LEAST_PRODUCT = 1.5, 0.01
_TREND = 3  # the degree of a numbered column's own effect, which is no sign of clusters


class Grouping(NamedTuple):
    values: Array  # by row; NaN where it is missing
    ordered: bool  # whether they could be quantities


class Clustered(NamedTuple):
    deviate: float
    name: str
    n_clusters: int
    correlation: float  # of the residuals
    design_effects: Array  # (column): what its coefficient's variance is too small by
    at_risk: Array  # (column)


def _without_trend(values: Array, groups: Array) -> Array:
    return Fit(np.vander(groups / groups.max() - 0.5, _TREND + 1)[:, :-1], values).residuals


def _deviate(residuals: Array, groups: Array, spent: int) -> float:
    """Of Kruskal and Wallis's statistic as a ratio F, by Paulson's approximation."""
    found = Variances.of(groups, residuals[:, None])
    between, within = found.n_clusters - 1 - spent, len(groups) - found.n_clusters
    ratio = 1 + found.size * found.between[0] / (found.within[0] + 1e-300)
    root, a, b = (
        max(ratio * (found.n_clusters - 1) / between, 0) ** (1 / 3),
        2 / 9 / between,
        2 / 9 / within,
    )
    return float(((1 - b) * root - 1 + a) / np.sqrt(b * root**2 + a))


def _in_observed_groups(missing: Array, values: Array) -> Array:
    """The labelled rows, without the groups that lack a whole column, if enough others remain.

    The imputations of such a group err alike, so its residuals go together whatever the response.
    """
    seen = ~np.isnan(values)
    if not seen.any():
        return seen
    groups = np.unique(values[seen], return_inverse=True)[1]
    observed = sums_by(groups, 1.0 - missing[seen]).min(axis=1, initial=1) > 0
    if observed.sum() >= max(FEWEST_CLUSTERS + _TREND, len(observed) / 4):
        seen[seen] = observed[groups]
    return seen


def find_clusters(data: Regression, x: Array, columns: Mapping[str, Grouping]) -> Clustered | None:
    """The plainest among these columns, by the residuals of a completed table or of `data.x`."""
    rows, candidates = data.usable_rows(x[:, : data.n_columns], MOST_CHECKED), {}
    missing = np.isnan(data.x[rows, : data.n_columns])
    for name, (values, ordered) in columns.items():
        seen = _in_observed_groups(missing, values[rows])
        levels, groups = np.unique(values[rows][seen], return_inverse=True)
        if FEWEST_CLUSTERS + _TREND * ordered <= len(levels) <= 0.8 * len(groups) - 10:
            candidates[name] = seen, groups, ordered
    x, outcome = x[rows, : data.n_columns], data.outcome(rows)
    if not candidates or len(rows) < x.shape[1] + 15 or not data.family.varies(outcome.y):
        return None
    fit = mixed_fit(data.family, outcome, x, np.zeros(len(rows), np.int64))
    residuals, found = fit.scores / np.sqrt(fit.information + 0.1 * fit.information.mean()), []
    _, places, ties = np.unique(residuals, return_inverse=True, return_counts=True)
    # The ranks of a discrete response's residuals would have a mean that follows the terms.
    scores = (ties.cumsum() - ties / 2)[places] if data.family.linear else residuals
    scores = Fit(x, scores).residuals
    own = x - x.mean(axis=0)
    own = own @ np.linalg.pinv(own.T @ own, hermitian=True)  # each column beyond the others
    for name, (seen, groups, ordered) in candidates.items():
        lines = scores[seen]
        lines = _without_trend(lines, groups) if ordered else lines
        if (deviate := _deviate(lines, groups, _TREND * ordered)) < critical(
            2 * _LEVEL, len(candidates)
        ):
            continue
        lines = np.column_stack([residuals, own])[seen]
        lines = _without_trend(lines, groups) if ordered else lines - lines.mean(axis=0)
        variances = Variances.of(groups, lines)
        products = variances.correlation[0] * variances.correlation[1:]
        pairs = (sums_by(groups, lines) ** 2).sum(axis=0) / ((lines**2).sum(axis=0) + 1e-300) - 1
        effects = 1 + variances.correlation[0] * pairs[1:]
        if (at_risk := (effects > _LEAST_DESIGN_EFFECT) & (products > _LEAST_PRODUCT)).any():
            correlation = float(variances.correlation[0])
            labels = columns[name].values[data.has_response]
            count = len(np.unique(labels[~np.isnan(labels)]))
            found.append(Clustered(deviate, name, count, correlation, effects, at_risk))
    return max(found, key=lambda one: round(one.deviate, 6), default=None)


def given_intercepts(data: Regression, x: Array) -> Regression:
    """The rows as independent ones, with a draw of their intercepts taken as known."""
    assert data.clusters is not None
    rows = data.usable_rows(x[:, : data.n_columns], len(x))
    fit = mixed_fit(data.family, data.outcome(rows), x[rows, : data.n_columns], data.clusters[rows])
    drawn = np.random.default_rng(0).normal(fit.intercepts, fit.deviations)
    drawn = np.append(drawn, np.zeros(data.n_clusters - len(drawn)))[data.clusters]
    if data.family.linear:
        return replace(data, y=data.y - drawn, clusters=None)
    return replace(data, offset=data.outcome(slice(None)).offset + drawn, clusters=None)

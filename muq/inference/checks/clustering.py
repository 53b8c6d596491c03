"""Find the columns that group rows whose residuals are correlated enough to matter.

Each column is tested by an analysis of variance of the residuals. A second grouping is sought in
the residuals that remain once the first is allowed for, and a third beyond those two.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from muq.inference.checks.outcome_records import records_event
from muq.inference.model.clusters import FEWEST_CLUSTERS, Variances, means_by, mixed_fit, sums_by
from muq.inference.model.regression import MOST_CHECKED, Regression
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import Fit, critical

_LEVEL = 0.005  # for all the columns together
_LEAST_DESIGN_EFFECT = 1.5
# Of the intraclass correlations of the residuals and of a term. In very large groups, a slight
# omitted effect would otherwise pass for clustering.
_LEAST_PRODUCT = 0.01
_TREND = 3  # the degree of a numbered column's own effect, which is no sign of clusters
_FEWEST_SPARE_ROWS = 15  # beyond the number of coefficients
_MOST_GROUPINGS = 3
_NESTED = 0.95  # the share of the coarser grouping's degrees of freedom that the finer one has
_TINY = 1e-300  # keeps a ratio of zeros finite


class Grouping(NamedTuple):
    """A column that might group the rows."""

    values: Array  # (row), with NaN where it is missing
    ordered: bool  # whether they could be quantities
    in_model: bool = False  # whether the regression uses it as a quantity


class Clustered(NamedTuple):
    """A grouping whose neglect makes some coefficients' variances too small."""

    z: float
    name: str
    correlation: float  # the intraclass correlation of the residuals
    design_effects: Array  # (column): the factor by which its coefficient's variance is too small
    at_risk: Array  # (column)


class _TestableGrouping(NamedTuple):
    """A grouping, on the rows that can test it."""

    rows: Array  # flags
    groups: Array  # numbered from 0, for each flagged row
    ordered: bool

    @property
    def trend(self) -> Array:
        """The powers (row, power) of an ordered column's rank. There are none for labels."""
        ranks = self.groups / self.groups.max() - 0.5
        n_powers = _TREND if self.ordered else 0
        return ranks[:, None] ** np.arange(1, n_powers + 1)


class _Freedom(NamedTuple):
    """The degrees of freedom of an analysis of variance."""

    between: float
    within: float


def _numbered(labels: Array) -> Array:
    """Number the groups from 0. A row without a label is a group of its own."""
    return np.unique(labels, return_inverse=True, equal_nan=False)[1]


def _f_ratio(values: Array, groups: Array, freedom: _Freedom) -> float:
    centred = values - values.mean()
    between = (np.bincount(groups, centred) ** 2 / np.bincount(groups)).sum()
    within = max(centred @ centred - between, _TINY)
    return float(between / freedom.between / (within / freedom.within))


def _intraclass_correlation(values: Array, groups: Array, freedom: _Freedom) -> float:
    excess = max(_f_ratio(values, groups, freedom) - 1, 0)
    return excess / (excess + Variances.of(groups, values[:, None]).size)


def _z_of_f_ratio(ratio: float, freedom: _Freedom) -> float:
    """Return Paulson's (1942) normal approximation."""
    root = ratio ** (1 / 3)
    a = 2 / (9 * freedom.between)
    b = 2 / (9 * freedom.within)
    return float(((1 - b) * root - 1 + a) / np.sqrt(b * root**2 + a))


def _overlap(first: Array, second: Array) -> float:
    """Return Σ n_ab² / (n_a n_b): the degrees of freedom that two groupings have in common.

    It is the number of coarser groups if they are nested, and about 1 if they are crossed.
    """
    (a, b), n_ab = np.unique([first, second], axis=1, return_counts=True)
    return float((n_ab**2 / np.bincount(first)[a] / np.bincount(second)[b]).sum())


def _whitened(columns: Array, groups: Array) -> Array:
    """Subtract the share of each group's mean that leaves the first column uncorrelated in it.

    This is the transformation of generalised least squares under a random intercept.
    """
    rho = Variances.of(groups, columns[:, :1]).correlation[0]
    sizes = np.bincount(groups)
    shares = 1 - np.sqrt((1 - rho) / (1 - rho + sizes * rho))
    return columns - (shares[:, None] * means_by(groups, columns))[groups]


def _allowing_for(
    known: Sequence[Array], columns: Array, candidate: _TestableGrouping
) -> tuple[Array, _Freedom]:
    """Remove the `known` groupings' effects from the `columns`, and count what can still be tested.

    A coarser grouping is removed as a fixed factor. A finer one would then take the candidate's
    effects with it, and is removed as a random intercept.
    """
    n_groups = candidate.groups.max() + 1
    n_fixed = 1
    n_shared = 1.0
    for groups in sorted(known, key=np.max, reverse=True):
        if groups.max() + 1 < n_groups:
            columns = columns - means_by(groups, columns)[groups]
            n_fixed = max(n_fixed, groups.max() + 1)
            n_shared = max(n_shared, _overlap(groups, candidate.groups))
        else:
            columns = _whitened(columns, groups)
    between = n_groups - n_shared - candidate.trend.shape[1]
    within = len(columns) - n_groups - (n_fixed - n_shared)
    return columns, _Freedom(between, within)


def _coefficient_weights(x: Array) -> Array:
    """Return each row's weight (row, column) in the least-squares estimate of each coefficient."""
    centred = x - x.mean(axis=0)
    centred[:, centred.std(axis=0) < 1e-6] = 0  # a known grouping has absorbed the column
    return centred @ np.linalg.pinv(centred.T @ centred, hermitian=True)


def _modelled_cells(known: Sequence[Array], groups: Array) -> Array:
    """Number the sets of a group's rows whose correlation a finer known grouping allows for."""
    finer = [other for other in known if other.max() >= groups.max()]
    if not finer:
        return np.arange(len(groups))
    return np.unique([groups, max(finer, key=np.max)], axis=1, return_inverse=True)[1].ravel()


def _design_effects(weights: Array, rho: float, groups: Array, cells: Array) -> Array:
    """Return Moulton's (1986) factor for each coefficient: 1 + ρ′ Σ w_i w_j / Σ w_i².

    The w are the rows' `weights` in that coefficient. The sum is over the pairs of rows that share
    a group but none of the `cells`. ρ′ is their correlation, if that of all pairs averages `rho`.
    """
    pairs_in_groups = (np.bincount(groups) ** 2).sum()
    pairs_in_cells = (np.bincount(cells) ** 2).sum()
    rho *= (pairs_in_groups - len(groups)) / max(pairs_in_groups - pairs_in_cells, 1)
    by_group = (sums_by(groups, weights) ** 2).sum(axis=0)
    by_cell = (sums_by(cells, weights) ** 2).sum(axis=0)
    by_row = (weights**2).sum(axis=0)
    return 1 + rho * (by_group - by_cell) / (by_row + _TINY)


def _in_observed_groups(missing: Array, values: Array) -> Array:
    """Flag the labelled rows, without the groups that lack a whole column if enough others remain.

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


def _candidates(
    data: Regression, rows: Array, groupings: Mapping[str, Grouping]
) -> dict[str, _TestableGrouping]:
    """Return the groupings that have enough groups, and enough rows in them, to be tested."""
    missing = np.isnan(data.x[rows, : data.n_columns])
    candidates = {}
    for name, (values, ordered, _) in groupings.items():
        if records_event(values[rows], data.y[rows]):
            continue
        usable = _in_observed_groups(missing, values[rows])
        levels, groups = np.unique(values[rows][usable], return_inverse=True)
        fewest = FEWEST_CLUSTERS + _TREND if ordered else FEWEST_CLUSTERS
        if fewest <= len(levels) <= 0.8 * len(groups) - 10:
            candidates[name] = _TestableGrouping(usable, groups, ordered)
    return candidates


@dataclass(frozen=True, eq=False)
class ClusterTests:
    """The residuals of the regression with independent rows, and the groupings to test on them."""

    rows: Array  # the positions of the rows that are used
    x: Array  # (row, column)
    residuals: Array  # Pearson's
    scores: Array  # what is tested: the ranks of the residuals, for a continuous response
    groupings: Mapping[str, Grouping]
    candidates: dict[str, _TestableGrouping]

    @classmethod
    def build(
        cls, data: Regression, x: Array, groupings: Mapping[str, Grouping]
    ) -> "ClusterTests | None":
        """Fit the regression on a completed `x`, or on `data.x`. None if nothing can be tested."""
        rows = data.usable_rows(x[:, : data.n_columns], MOST_CHECKED)
        candidates = _candidates(data, rows, groupings)
        x = x[rows, : data.n_columns]
        outcome = data.outcome(rows)
        if not candidates or len(rows) < x.shape[1] + _FEWEST_SPARE_ROWS:
            return None
        if not data.family.varies(outcome.y):
            return None
        fit = mixed_fit(data.family, outcome, x, np.zeros(len(rows), np.int64))
        residuals = fit.scores / np.sqrt(fit.information + 0.1 * fit.information.mean())
        scores = residuals
        # The ranks of a discrete response's residuals would have a mean that follows the terms.
        if data.family.linear:
            _, places, ties = np.unique(residuals, return_inverse=True, return_counts=True)
            scores = (ties.cumsum() - ties / 2)[places]
        return cls(rows, x, residuals, Fit(x, scores).residuals, groupings, candidates)

    @cached_property
    def _weights(self) -> Array:
        """The rows' weights (row, column) in the coefficients, with no grouping allowed for."""
        return _coefficient_weights(self.x)

    def _raw_correlations(self, candidate: _TestableGrouping) -> Array:
        """Return the intraclass correlations of the residuals and of each coefficient's weights."""
        columns = np.column_stack([self.residuals, self._weights])[candidate.rows]
        return Variances.of(candidate.groups, Fit(candidate.trend, columns).residuals).correlation

    def test(self, name: str, known: Sequence[str]) -> Clustered | None:
        """Test whether a grouping still matters once the `known` ones are allowed for."""
        if name not in self.candidates:
            return None
        candidate = self.candidates[name]
        rows = self.rows[candidate.rows]
        known_groups = [_numbered(self.groupings[other].values[rows]) for other in known]
        columns = np.column_stack([self.scores, self.residuals, self.x])[candidate.rows]
        columns = np.column_stack([columns, candidate.trend])
        columns, freedom = _allowing_for(known_groups, columns, candidate)
        if min(freedom) < FEWEST_CLUSTERS - 1.5:  # it is all but one of the known groupings
            return None
        both_residuals, x, trend = np.split(columns, [2, 2 + self.x.shape[1]], axis=1)
        # Allowing for a grouping changes the coefficients, which are then estimated anew.
        regressors = np.column_stack([x, trend]) if known else trend
        scores, residuals = Fit(regressors, both_residuals).residuals.T

        z = _z_of_f_ratio(_f_ratio(scores, candidate.groups, freedom), freedom)
        if z < critical(2 * _LEVEL, len(self.candidates)):
            return None
        weights = _coefficient_weights(x) if known else self._weights[candidate.rows]
        weights = Fit(candidate.trend, weights).residuals
        rho = _intraclass_correlation(residuals, candidate.groups, freedom)
        cells = _modelled_cells(known_groups, candidate.groups)
        design_effects = _design_effects(weights, rho, candidate.groups, cells)
        correlation, *of_columns = self._raw_correlations(candidate)
        at_risk = design_effects > _LEAST_DESIGN_EFFECT
        at_risk &= correlation * np.array(of_columns) > _LEAST_PRODUCT
        if not at_risk.any():
            return None
        return Clustered(z, name, float(correlation), design_effects, at_risk)

    def _is_nested(self, name: str, known: Sequence[str]) -> bool:
        """Return whether a grouping lies within one of the `known` ones, or holds it."""
        groups = _numbered(self.groupings[name].values[self.rows])
        for other in known:
            other_groups = _numbered(self.groupings[other].values[self.rows])
            n_coarser = min(groups.max(), other_groups.max()) + 1
            if _overlap(groups, other_groups) >= _NESTED * n_coarser:
                return True
        return False

    def _plainest(self, names: Sequence[str], known: Sequence[str]) -> Clustered | None:
        """Return the finding with the largest z. Of two that are alike, it is the first."""
        findings = filter(None, (self.test(name, known) for name in names))
        return max(findings, key=lambda finding: round(finding.z, 6), default=None)

    def _next(self, known: Sequence[str]) -> Clustered | None:
        """Return the plainest grouping beyond the `known` ones.

        A quantity of the model, such as a school's size or a weight that drifts, can stand in for a
        further grouping. It is named only if no other column is, and it is nested as a label is.
        """
        names = [name for name in self.candidates if name not in known]
        if not known:
            return self._plainest(names, known)
        quantities = [name for name in names if self.groupings[name].in_model]
        others = [name for name in names if name not in quantities]
        nested = [name for name in quantities if self._is_nested(name, known)]
        return self._plainest(others, known) or self._plainest(nested, known)

    def search(self, modelled: Sequence[str]) -> list[Clustered]:
        """Return the groupings that matter beyond the `modelled` ones and those before them."""
        known = list(modelled)
        findings = []
        while len(known) < _MOST_GROUPINGS and (finding := self._next(known)):
            findings.append(finding)
            known.append(finding.name)
        return findings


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

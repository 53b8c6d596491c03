"""The built-in analyses of the baselines. Each uses the rows that have all that it needs."""

import functools
import math
from statistics import NormalDist

import numpy as np

from muq.design.formula import parse_expression
from muq.design.numbers import numbers
from muq.exceptions import CannotAnalyse, MuqError
from muq.inference.numerics.arrays import Array, distinct_rows
from muq.study.config.estimands import EstimandEntry
from muq.study.estimation.analyses import StudyAnalysis
from muq.study.estimation.inference import line_of
from muq.study.generating.dataset import Dataset

_parsed = functools.lru_cache(1000)(parse_expression)
_FEWEST = 4  # rows


def statistic(estimand: EstimandEntry, dataset: Dataset) -> Array:
    """A mean, a risk, a quantile or a correlation."""
    factors = (_parsed(text, tuple(dataset.names)) for text in estimand.expressions)
    values = np.array([numbers(dataset.columns, factor) for factor in factors])
    (x, *other) = values[:, ~np.isnan(values).any(axis=0)]
    if (n := len(x)) < _FEWEST:
        raise CannotAnalyse(f"Fewer than {_FEWEST} rows have all that the estimand needs.")
    if estimand.mean:
        return line_of(x.mean(), x.std(ddof=1) / math.sqrt(n), n - 1)
    if estimand.risk:
        if not np.isin(x, (0, 1)).all():
            raise CannotAnalyse("A risk is of a condition, such as y > 0 or y == 1, in every row.")
        return line_of(x.mean(), math.sqrt(x.mean() * (1 - x.mean()) / n))
    if estimand.quantile:  # Woodruff's (1952) standard error
        p, z = estimand.p, NormalDist().inv_cdf(0.975)
        ends = np.clip(p + z * math.sqrt(p * (1 - p) / n) * np.array([-1, 1]), 0, 1)
        slope = np.ptp(np.quantile(x, ends, method="median_unbiased")) / np.ptp(ends)
        return line_of(np.quantile(x, p), slope * math.sqrt(p * (1 - p) / n))
    if not (np.ptp(x) and np.ptp(other)):
        raise CannotAnalyse("A column is constant, so it has no correlation.")
    r = np.corrcoef(x, other[0])[0, 1]
    return line_of(r, (1 - r * r) / math.sqrt(n - 3))


def require_fittable(analysis: StudyAnalysis, dataset: Dataset) -> None:
    data = analysis.regression(dataset.with_derived(analysis.derived).columns)
    if data.extended:
        raise MuqError(
            "The classical fit has no clusters, s(), variance, Student-t errors, excess zeros or "
            "grouped times. Give the method an `analysis` of your own."
        )


def regression(analysis: StudyAnalysis, dataset: Dataset) -> tuple[Array, Array, float]:
    """By maximum likelihood: the intercept and coefficients, their covariance, and its dof."""
    whole = analysis.regression(dataset.columns)
    rows, c = whole.complete_rows, whole.n_columns
    data = whole if rows.all() else whole.listwise()
    x = data.x[:, :c]
    if dataset.indicators:
        used = [v[rows] for k, v in dataset.indicators.items() if v[rows].any()]
        flags = np.array(used, bool).reshape(-1, len(x))
        x = np.column_stack([x, flags[distinct_rows(flags)[0]].T]) if used else x
    size = x.shape[1] + 1
    if len(x) <= size or np.linalg.matrix_rank(x - x.mean(axis=0), 1e-7) < size - 1:
        raise CannotAnalyse("The model's columns are collinear, or more than the rows.")
    outcome, own = data.outcome(slice(None)), np.append(np.arange(c), size - 1)
    beta, covariance = data.family.maximum_likelihood(outcome, x)
    if np.diag(covariance)[own].max() > 1e4 and not data.family.linear:
        raise CannotAnalyse("Maximum likelihood has no finite estimate, because of separation.")
    change, shift = (np.roll(one, 1, axis=0) for one in data.to_own_units(np.ones(c, bool)))
    dof = len(x) - size if data.family.linear else math.inf
    return change @ beta[own] + shift, change @ covariance[np.ix_(own, own)] @ change.T, dof

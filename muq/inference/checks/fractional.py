"""Fit and test other models of the response on a fixed set of imputations (Kim 2011).

Each incomplete row has one copy from each completed table. Under another model a copy counts in
proportion to its likelihood there, over that in the model that imputed it. So a test has the power
of the observed data, where one on a completed table would mostly confirm the imputations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from muq.inference.families.family import Dispersion, Family, Outcome
from muq.inference.model.regression import FITTED, Regression
from muq.inference.numerics.arrays import Array

_RIDGE = 0.01  # keeps the fits finite under separation
_MOST_STEPS, _MOST_ROWS = 40, 10_000
_WIDEST = 6.0  # a row's log variance, from the mean
_LEAST_OBSERVED = 0.25  # the share of a score's information that is taken to be observed


@dataclass(frozen=True, eq=False)
class Stack:
    """An axis called copy has the complete rows, and then the others once for each table."""

    x: Array  # (column, copy)
    n_complete: int
    n_tables: int
    proposal: Array | None = None  # each copy's log likelihood; None gives equal weights

    @cached_property
    def rows(self) -> Array:
        count = (self.x.shape[1] - self.n_complete) // self.n_tables
        incomplete = self.n_complete + np.arange(count)
        return np.append(np.arange(self.n_complete), np.tile(incomplete, self.n_tables))

    @cached_property
    def equal(self) -> Array:
        """Weights."""
        return np.where(self.rows < self.n_complete, 1.0, 1 / self.n_tables)

    def _by_table(self, values: Array) -> Array:
        return values[..., self.n_complete :].reshape(*values.shape[:-1], self.n_tables, -1)

    def by_row(self, values: Array) -> Array:
        """From (…, copy) to the sums (…, row)."""
        return np.concatenate([values[..., : self.n_complete], self._by_table(values).sum(-2)], -1)

    def table(self, values: Array, number: int) -> Array:
        """From (…, copy) to one table's (…, row)."""
        own = self._by_table(values)[..., number, :]
        return np.concatenate([values[..., : self.n_complete], own], -1)

    def weigh(self, logs: Array) -> tuple[float, Array]:
        """From the copies' log likelihoods: that of the table, and their weights."""
        if self.proposal is None:
            return float(logs @ self.equal), self.equal
        whole, logs = np.ones(self.n_complete), logs - self.proposal
        top = self._by_table(logs).max(axis=0)
        shares = np.exp(self._by_table(logs) - top)
        value = logs[: len(whole)].sum() + (top + np.log(shares.mean(axis=0))).sum()
        return float(value), np.append(whole, shares / shares.sum(axis=0))


def _projected(design: Array, weights: Array, products: Array) -> Array:
    """The weighted least-squares fit of values that are given times their weights."""
    gram = (design * weights) @ design.T
    gram[np.diag_indices(len(gram))] += _RIDGE * min(weights.mean(), 1.0) + 1e-10 * gram.diagonal()
    return np.linalg.solve(gram, design @ products.T).T @ design


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A model of the response at some values. Arrays of columns are (column, copy)."""

    stack: Stack
    family: Family
    outcome: Outcome  # by row
    design: Array  # with a constant
    spread: Array  # the same for a linear model's log variance
    eta: Array  # without the offset
    log_variance: Array
    dispersion: Dispersion

    @cached_property
    def copies(self) -> Outcome:
        return self.outcome.at(self.stack.rows)

    @property
    def n(self) -> int:
        return len(self.outcome.y)

    @property
    def whole_dispersion(self) -> Dispersion:
        if not self.family.linear:
            return self.dispersion
        return self.dispersion._replace(scale=np.exp(self.log_variance / 2))

    @cached_property
    def terms(self) -> tuple[Array, ...]:
        """Each copy's log likelihood, score and information."""
        eta = self.eta + self.copies.offset
        return self.family.row_terms(self.copies, eta, self.whole_dispersion)

    @cached_property
    def weighed(self) -> tuple[float, Array]:
        return self.stack.weigh(self.terms[0])

    @property
    def weights(self) -> Array:
        return self.weighed[1]

    @property
    def residuals(self) -> Array:
        """Of a linear model, standardised."""
        return (self.copies.y - self.eta) * np.sqrt(self.copies.trials / np.exp(self.log_variance))

    @property
    def variance_terms(self) -> tuple[Array, float]:
        """The score and the information in a linear model's log variance."""
        df = self.dispersion.shape
        information = 0.5 * (df / (df + 3) if df else 1)
        return (self.terms[1] * (self.copies.y - self.eta) - 1) / 2, information

    def at(self, **values: Array | Dispersion) -> "WorkingModel":
        found = replace(self, **values)  # type: ignore[arg-type]
        vars(found)["copies"] = self.copies
        return found

    def _with_dispersion(self, weights: Array) -> "WorkingModel":
        eta, rows = self.eta + self.copies.offset, self.stack.rows
        found = self.family.refined(self.outcome, eta, self.whole_dispersion, rows, weights)
        return self.at(dispersion=found)

    def _stepped(self) -> "WorkingModel":
        """One step of scoring in η and the log variance, and then one in the dispersion."""
        (_, score, information), weights = self.terms, self.weights
        products = weights * (information * self.eta + score)
        eta = _projected(self.design, weights * information, products)
        change = np.zeros(len(eta))
        if self.family.linear:
            own, unit = self.variance_terms
            values = _projected(self.spread, weights, weights * (self.log_variance + own / unit))
            change = values.clip(*values.mean() + _WIDEST * np.array([-1, 1])) - self.log_variance
            change /= max(1.0, np.abs(change).max() / 2)
        for share in (1.0, 0.4, 0.1, 0.02):
            new = self.at(
                eta=self.eta + share * (eta - self.eta),
                log_variance=self.log_variance + share * change,
            )
            if new.weighed[0] >= self.weighed[0] - 0.01:
                break
        plain = self.family.has_intercept and not (self.family.has_size or self.family.shape)
        return new if plain else new._with_dispersion(new.weights)

    def fitted(self) -> "WorkingModel":
        """By the EM algorithm, from these values."""
        fit = self if self.family.has_intercept else self._with_dispersion(self.stack.equal)
        for _ in range(_MOST_STEPS):
            before, fit = fit.weighed[0], fit._stepped()
            if abs(fit.weighed[0] - before) < 0.02 + 5e-5 * self.n:
                break
        return fit

    def score_tests(
        self, design: Array, score: Array, information: Array | float, groups: list[Array]
    ) -> list[Array]:
        """For further columns of one linear predictor: (2, column) for each group of them.

        These are each column's χ², given the `design` and the earlier ones of its group, and what
        that would be without missing cells. The variance is the model's, or its geometric mean with
        the empirical one if that is larger: the model's alone would let a few rows decide, and the
        empirical one grows with the misfit itself. A column that adds nothing has NaN.
        """
        extra, weights = np.concatenate(groups), self.weights
        metric, ends = weights * information, np.cumsum(list(map(len, groups)))
        rest = extra - _projected(design, metric, extra * metric)
        least, starts = 1e-5 * (extra**2 @ metric) + 1e-9, np.append(0, ends[:-1])
        sizes = rest**2 @ metric
        for k in range(1, max(map(len, groups))):
            for j in range(k):
                own = starts[ends - starts > k]
                lower, upper = rest[own + j], rest[own + k]
                useful = sizes[own + j] > least[own + j]
                slopes = useful * ((lower * upper) @ metric) / (sizes[own + j] + 1e-300)
                rest[own + k] = upper - slopes[:, None] * lower
            sizes[own + k] = rest[own + k] ** 2 @ metric
        by_row = self.stack.by_row(rest * (weights * score))
        empirical = np.einsum("ij,ij->i", by_row, by_row)
        observed = (empirical / (rest**2 @ (weights * score**2) + 1e-300)).clip(_LEAST_OBSERVED, 1)
        expected = observed * sizes + 1e-100
        squares = by_row.sum(axis=1) ** 2 / np.sqrt(expected * np.maximum(empirical, expected))
        squares = np.where(sizes > least, squares * (1 - len(self.design) / self.n), np.nan)
        return np.split(np.array([squares, squares / observed]), ends[:-1], axis=1)


def standardised(values: Array) -> Array:
    return (values - values.mean(axis=-1, keepdims=True)) / (
        values.std(axis=-1, keepdims=True) + 1e-12
    )


def users_model(data: Regression, tables: Sequence[Array], *, blind: bool) -> WorkingModel | None:
    """The user's model, fitted; None if there are too few rows to check it."""
    c, family = data.n_columns, data.family
    rows = data.usable_rows(tables[0][:, :c], _MOST_ROWS)
    whole, others = rows[data.complete_rows[rows]], rows[~data.complete_rows[rows]]
    count = data.tables_to_check if len(others) else 1
    x = np.concatenate([data.x[whole, :c], *(one[others, :c] for one in tables[:count])]).T.copy()
    outcome = data.outcome(np.append(whole, others))
    if not c or len(rows) < c + 15 or not family.varies(outcome.y):
        return None
    stack, ones = Stack(x, len(whole), len(tables[:count])), np.ones((1, x.shape[1]))
    start = family.null_intercept(outcome)
    fit = WorkingModel(
        stack, family, outcome, np.vstack([x, ones]), ones, start * ones[0], 0 * ones[0],
        family.first_dispersion(outcome, outcome.offset + start),
    ).fitted()  # fmt: skip
    if data.variance:
        more = [standardised(fit.eta) if j == FITTED else x[j] for j in data.variance]
        fit = fit.at(spread=np.vstack([ones, *more])).fitted()
    fit = replace(fit, stack=replace(stack, proposal=fit.terms[0] * (not blind)))
    return fit.fitted() if blind else fit


def transformed(fit: WorkingModel, y: Array, power: float) -> tuple[WorkingModel, float]:
    """With twice the log of the Jacobian, from the standardised y to the standardised power."""
    values = y**power if power else np.log(y)
    slopes = (
        np.maximum(y, y[y > 0].min() / 2) ** (power - 1) * (power or 1) * y.std() / values.std()
    )
    outcome = fit.outcome._replace(y=standardised(values) * fit.outcome.y.std())
    start = replace(fit, outcome=outcome, eta=0 * fit.eta, log_variance=0 * fit.eta)
    return start.fitted(), 2 * float(np.log(slopes).sum())

"""What speaks against the normal imputation model. Of normal tables, about 5 % raise a doubt."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from muq.inference.imputation.flexible.column_models import CONTINUOUS, COUNT, column_model
from muq.inference.imputation.flexible.scales import Scale, even_scale
from muq.inference.model.regression import Regression
from muq.inference.model.sources import names_in
from muq.inference.numerics import classical
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import Fit, critical, from_correlation
from muq.inference.numerics.incomplete_normal import IncompleteNormal

# The chance that each kind of test fires on a normal table, over all of its columns.
_SHAPE, _CURVE, _PRODUCT, _SPREAD, _AUXILIARY = 0.015, 0.015, 0.005, 0.01, 0.01
_SKEWED_CURVE = 0.1  # a normal table has no skewed column, and its far values do the most harm
_FEWEST_SPARE_ROWS = 12
_MOST_PRODUCT_COLUMNS = 12


class Doubt(NamedTuple):
    column: str  # or none
    text: str


def _of_kinds(data: Regression, incomplete: Array) -> Iterator[Doubt]:
    recipe = data.recipe
    inputs = [set(names_in(column)) for column in recipe.columns]
    uses = Counter(name for names in inputs for name in names for _ in names)
    for j in np.flatnonzero(incomplete):
        model = column_model(recipe.sources[j], recipe.values[:, j])
        if model.description != CONTINUOUS:
            yield Doubt(
                model.name,
                f"'{model.name}' is {'a ' if model.kind == COUNT else ''}{model.description}",
            )
        elif uses[model.name] > 1:
            yield Doubt(model.name, f"'{model.name}' enters a power, a product or several terms")


class _Tests(NamedTuple):
    """Tests of one kind on one variable."""

    level: float
    statistics: Array  # z statistics
    findings: list[str]  # what each would show


def _regression_on_the_rest(
    table: Array, j: int, normal: IncompleteNormal | None
) -> tuple[Array, Fit, Array]:
    """Regress column j on the others, in the rows where it is observed.

    Returns those rows, the fit and the column's predictions. Where other columns are missing too,
    they are predicted without j, and j's residual is scaled to its variance given what the row
    has. Under the `normal` model that residual is independent of the rest of the row.
    """
    rows = table[~np.isnan(table[:, j])]
    if normal is None:
        fit = Fit(np.delete(rows, j, axis=1), rows[:, j])
        return rows, fit, fit.fitted
    without_j = rows.copy()
    without_j[:, j] = np.nan
    filled, variances, _ = normal.predict(without_j)
    residuals = (rows[:, j] - filled[:, j]) / np.sqrt(variances[:, j])
    return filled, Fit(np.delete(filled, j, axis=1), residuals), filled[:, j]


def _most_related(table: Array, j: int, others: list[int]) -> list[int]:
    """Return those of the `others` that are most correlated with column j, in their order."""
    filled = np.nan_to_num(table)
    strongest = np.argsort(-np.abs(filled[:, j] @ filled[:, others]))[:_MOST_PRODUCT_COLUMNS]
    return [others[k] for k in np.sort(strongest)]


def _tests_of_column(
    data: Regression,
    table: Array,
    j: int,
    normal: IncompleteNormal | None,
    scales: dict[int, Scale | None],
) -> list[_Tests]:
    """Test column j's regression for curves, interactions, unequal variance and its shape.

    `scales` has every column with more than two values, and an evening scale if it is skewed.
    """
    rows, fit, predictions = _regression_on_the_rest(table, j, normal)
    names = data.names
    others = [k for k in range(data.x.shape[1]) if k != j]
    squares = {f"is curved in '{names[k]}'": rows[:, k] ** 2 for k in scales if k != j}
    evened = {
        f"is curved in the skewed '{names[k]}'": scale(
            rows[:, k].clip(np.nanmin(table[:, k]), np.nanmax(table[:, k]))
        )
        for k, scale in scales.items()
        if scale and k != j
    }
    products = {
        f"depends on '{names[a]}' times '{names[b]}'": rows[:, a] * rows[:, b]
        for a, b in combinations(_most_related(table, j, others), 2)
    }
    tests = []
    for level, extra in ((_CURVE, squares), (_SKEWED_CURVE, evened), (_PRODUCT, products)):
        if extra:
            correlations = fit.partial_correlations(np.column_stack(list(extra.values())))
            tests.append(_Tests(level, from_correlation(correlations, fit.dof - 1), list(extra)))

    correlations = fit.spread_correlations(np.column_stack([rows[:, others], predictions]))
    changes = [f"has a spread that changes with '{names[k]}'" for k in others]
    changes.append("has an unequal spread")
    tests.append(_Tests(_SPREAD, from_correlation(correlations, fit.dof), changes))
    residuals = fit.studentised
    shape = np.array([classical.skewness_deviate(residuals), classical.kurtosis_deviate(residuals)])
    tests.append(_Tests(_SHAPE, shape, ["is skewed", "has tails that are not normal"]))
    return tests


def _of_regressions(data: Regression, incomplete: Array) -> Iterator[Doubt]:
    """Test each incomplete column's regression on the others and y.

    Under the normal model no MAR mechanism changes that regression in the observed rows.
    """
    table = np.column_stack([data.x, data.y])
    n_columns = data.x.shape[1]
    if np.isnan(table).any(axis=0).sum() < 2:
        normal = None
        table = table[~np.isnan(table).any(axis=1)]
    else:
        normal = IncompleteNormal.fit(table)
    scales = {}
    for k in range(n_columns):
        values = table[~np.isnan(table[:, k]), k]
        if len(np.unique(values)) > 2:
            scales[k] = even_scale(values) if abs(classical.skewness(values)) > 1 else None

    for j in np.flatnonzero(incomplete).tolist():
        if (~np.isnan(table[:, j])).sum() < n_columns + 1 + _FEWEST_SPARE_ROWS:
            continue
        excess, finding = max(
            (
                np.abs(statistics).max() / critical(level, int(incomplete.sum()) * len(findings)),
                findings[np.abs(statistics).argmax()],
            )
            for level, statistics, findings in _tests_of_column(data, table, j, normal, scales)
        )
        if excess > 1:
            yield Doubt(data.names[j], f"'{data.names[j]}' {finding}")


def _of_auxiliaries(data: Regression) -> Iterator[Doubt]:
    """The normal model takes them to say nothing of y beyond what the terms do."""
    c, q = data.n_columns, data.x.shape[1]
    for j in range(c, q):
        rows = data.complete_rows & ~np.isnan(data.x[:, j])
        others = [k for k in range(c, q) if k != j and not np.isnan(data.x[rows, k]).any()]
        if rows.sum() < c + len(others) + _FEWEST_SPARE_ROWS:
            yield Doubt(
                data.names[j],
                f"too few rows show how the auxiliary '{data.names[j]}' relates to the response",
            )
            continue
        for given in ([], others):
            fit = Fit(data.x[rows][:, [*range(c), *given]], data.y[rows])
            deviate = from_correlation(fit.partial_correlations(data.x[rows, j, None]), fit.dof - 1)
            if abs(deviate[0]) > critical(_AUXILIARY, (q - c) * (1 + bool(others))):
                yield Doubt(
                    data.names[j],
                    f"the auxiliary '{data.names[j]}' tells of the response beyond the terms",
                )
                break


def _of_offset(data: Regression, incomplete: Array) -> Iterator[Doubt]:
    """The normal model does not see it."""
    if data.offset is None:
        return
    x, whole = data.x[:, incomplete], data.x[:, ~np.isnan(data.x).any(axis=0) & ~incomplete]
    for name, column in zip(np.array(data.names[:-1])[incomplete], x.T, strict=True):
        rows = ~np.isnan(column)
        if rows.sum() >= whole.shape[1] + _FEWEST_SPARE_ROWS:
            fit = Fit(whole[rows], column[rows])
            deviate = from_correlation(
                fit.partial_correlations(data.offset[rows, None]), fit.dof - 1
            )
            if abs(deviate[0]) > critical(_AUXILIARY, x.shape[1]):
                yield Doubt(name, f"the offset tells of '{name}'")


def _of_rows_without_response(data: Regression) -> Iterator[Doubt]:
    """They enter Σ, which scales the prior of the coefficients."""
    x = data.x[:, : data.n_columns]
    whole = ~np.isnan(x).any(axis=1)
    every, own = np.nanvar(x, axis=0), np.ma.masked_invalid(x[data.has_response]).var(axis=0)
    ratios = every / np.maximum(np.ma.filled(own, 0), 1e-300)
    if data.complete_rows.sum() > 10 * (x.shape[1] + 1) and x.shape[1] > 1:
        # A stray row can also lie across the columns' correlations.
        wide, narrow = (
            np.linalg.pinv(np.cov(x[rows].T)).diagonal() for rows in (whole, data.complete_rows)
        )
        ratios = np.maximum(ratios, narrow / np.maximum(wide, 1e-300))
    for j in np.flatnonzero(ratios > 2 + 20 / data.n_observed):
        yield Doubt(
            data.names[j], f"rows without a response inflate the spread of '{data.names[j]}'"
        )


def doubts(data: Regression, new: Array | None = None) -> list[Doubt]:
    """With `new` rows (row, source), of imputing those."""
    sources = data.recipe.values if new is None else new
    if data.wide:
        return [Doubt("", "there are more columns than rows")]
    found = list(_of_kinds(data, np.isnan(sources).any(axis=0) & data.sources_in(data.x.shape[1])))
    incomplete = np.asarray(np.isnan(data.standardised(sources)).any(axis=0))
    if incomplete.any() and not found:
        found += _of_regressions(data, incomplete)
    found += _of_offset(data, incomplete)
    if incomplete[: data.n_columns].any() or not data.has_response.all():
        found += _of_auxiliaries(data)
    if not data.has_response.all():
        found += _of_rows_without_response(data)
    return found

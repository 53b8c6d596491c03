"""What speaks against the normal imputation model. Of normal tables, about 5 % raise a doubt."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from muq.exceptions import CannotAnalyse
from muq.inference.imputation.completing import imputing_chain
from muq.inference.imputation.flexible.column_models import CONTINUOUS, COUNT, column_model
from muq.inference.imputation.flexible.scales import even_scale
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.model.sources import names_in
from muq.inference.numerics import classical
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import Fit, critical, from_correlation

# The chance that each kind of test fires on a normal table, over all of its columns.
_SHAPE, _CURVE, _PRODUCT, _SPREAD, _AUXILIARY = 0.015, 0.015, 0.005, 0.01, 0.01
_SKEWED_CURVE = 0.1  # a normal table has no skewed column, and its far values do the most harm
_FEWEST_SPARE_ROWS = 12
_MOST_ROWS = 20_000
_MOST_PRODUCT_COLUMNS = 12
_SEED = 0  # the choice of model must not change with the user's seed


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


def _completed(data: Regression) -> Array:
    """x and y, as the normal model would fill them in."""
    table = np.column_stack([data.x, data.y])
    if np.isnan(table).any(axis=0).sum() < 2:
        return table
    rng = np.random.default_rng(_SEED)
    return imputing_chain(data, Prior(), rng, 60, response="variable").complete(1).x[0]


def _of_regressions(data: Regression, incomplete: Array) -> Iterator[Doubt]:
    """Each incomplete column on the others and y: under the model, no missingness bends it."""
    table, names, q = _completed(data), data.names, data.x.shape[1]
    usable = ~np.isnan(table).any(axis=1)
    graded = [k for k in range(q) if len(np.unique(table[usable, k][:1000])) > 2]
    skewed = [k for k in graded if abs(classical.skewness(table[usable, k])) > 1]
    evened = {k: even_scale(table[usable, k]) for k in skewed}
    count = int(incomplete.sum())
    for j in np.flatnonzero(incomplete):
        rows = table[usable & ~np.isnan(data.x[:, j])]
        rows = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
        if len(rows) < q + 1 + _FEWEST_SPARE_ROWS:
            continue
        fit, others = Fit(np.delete(rows, j, axis=1), rows[:, j]), [k for k in range(q) if k != j]
        curved, first = [k for k in graded if k != j], others[:_MOST_PRODUCT_COLUMNS]
        bent, pairs = [k for k in skewed if k != j], [(a, b) for a in first for b in first if a < b]
        spread = fit.spread_correlations(np.column_stack([rows[:, others], fit.fitted]))
        tests = [
            (
                _CURVE,
                [rows[:, k] ** 2 for k in curved],
                [f"is curved in '{names[k]}'" for k in curved],
            ),
            (
                _SKEWED_CURVE,
                [evened[k](rows[:, k]) for k in bent],
                [f"is curved in the skewed '{names[k]}'" for k in bent],
            ),
            (
                _PRODUCT,
                [rows[:, a] * rows[:, b] for a, b in pairs],
                [f"depends on '{names[a]}' times '{names[b]}'" for a, b in pairs],
            ),
        ]
        found = [
            (
                level,
                from_correlation(fit.partial_correlations(np.array(extra).T), fit.dof - 1),
                words,
            )
            for level, extra, words in tests
            if extra
        ]
        changes = [f"has a spread that changes with '{names[k]}'" for k in others]
        found += [
            (_SPREAD, from_correlation(spread, fit.dof), [*changes, "has an unequal spread"]),
            (
                _SHAPE,
                np.array(
                    [
                        f(fit.studentised)
                        for f in (classical.skewness_deviate, classical.kurtosis_deviate)
                    ]
                ),
                ["is skewed", "has tails that are not normal"],
            ),
        ]
        excess, fault = max(
            (
                np.abs(deviates).max() / critical(level, count * len(words)),
                words[np.abs(deviates).argmax()],
            )
            for level, deviates, words in found
        )
        if excess > 1:
            yield Doubt(names[j], f"'{names[j]}' {fault}")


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
        try:
            found += _of_regressions(data, incomplete)
        except CannotAnalyse:
            found.append(
                Doubt("", "too few rows observe the columns together for the normal model")
            )
    found += _of_offset(data, incomplete)
    if incomplete[: data.n_columns].any() or not data.has_response.all():
        found += _of_auxiliaries(data)
    if not data.has_response.all():
        found += _of_rows_without_response(data)
    return found

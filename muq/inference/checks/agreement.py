"""Set imputation beside deletion, in the regression on all the terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.enumeration.tables import require_full_rank
from muq.inference.imputation.completing import imputing_chain
from muq.inference.model.priors import NORMAL, Prior
from muq.inference.model.regression import COLLINEAR, Regression
from muq.inference.numerics.arrays import Array, batches
from muq.inference.numerics.classical import critical, from_t
from muq.inference.posterior.completed import Completed
from muq.inference.sampling.diagnostics import summarise_chains

_LEVEL = 0.02
_SWEEPS, _TABLES = 400, 5


@dataclass(frozen=True, eq=False)
class FullFit:
    """A short run with every term in."""

    beta: Array  # (draw, column)
    tables: list[Array]  # completed ones (row, column), standardised
    imputed: dict[str, tuple[Array, Array]]  # what was imputed: its observed and imputed values
    cross: Array  # the mean centred cross-products of the columns and y


def _full_fit(
    data: Regression, beta: list[Array], parts: list[Completed], checked: Sequence[Array] = ()
) -> FullFit:
    tables = [x for part in parts for x in part.x]
    imputed = [one.imputed() for one in parts[:_TABLES]]
    values = {
        name: (observed, np.concatenate([one[name][1] for one in imputed], axis=None))
        for name, (observed, _) in imputed[0].items()
    }
    cross = np.mean([data.cross_products(x)[1] for x in tables], axis=0)
    return FullFit(np.concatenate(beta), list(checked) or tables, values, cross)


def fit_all_terms(data: Regression, prior: Prior, rng: Generator) -> FullFit:
    """Run one short chain with every term in."""
    burn_in = 100 if prior.imputation == NORMAL else 50
    chain, beta, parts = imputing_chain(data, prior, rng, burn_in, search=False), [], []
    for _ in range(_TABLES):
        for part in batches(_SWEEPS // _TABLES, data.x.shape[1] ** 2):
            beta.append(chain.run(part.stop - part.start, keep_every=1).parameters[:, :-2])
        parts.append(chain.complete(1))
    checked, more = [one.x[0] for one in parts[::-1]], data.tables_to_check - _TABLES
    return _full_fit(
        data, beta, parts, [*checked, *(chain.complete(more, 3).x if more > 0 else ())]
    )


def fit_of_tables(data: Regression, tables: Sequence[Regression]) -> FullFit:
    """For tables that were completed elsewhere."""
    none = np.empty((0, data.n_columns))
    parts = [Completed(data, t.x[None], t.y[None], none, t.recipe.values[None]) for t in tables]
    return _full_fit(data, [none], parts)


@dataclass(frozen=True)
class Disagreement:
    """Of one column's coefficient, in the data's own units."""

    column: int
    imputed: float
    deleted: float
    deleted_error: float


def _least_squares(data: Regression, prior: Prior) -> tuple[Array, Array, Array]:
    """Deletion's coefficients, their variances, and which of them the complete rows determine."""
    rows, c = data.complete_rows, data.n_columns
    n, x, y = int(rows.sum()), data.x[rows, :c], data.y[rows]
    precision = (
        np.ones(n) if data.weights is None else data.weights[rows] / data.weights[rows].mean()
    )
    x, y = (np.sqrt(precision) * (v - precision @ v / n).T for v in (x, y))
    x = x.T
    sizes, directions = np.linalg.eigh(x.T @ x)
    known = sizes > COLLINEAR * n
    inverse = (directions[:, known] / sizes[known]) @ directions[:, known].T
    estimable = np.abs(directions[:, ~known]).max(axis=1, initial=0) < 1e-6
    weights, g = x @ inverse, n * (1.0 if isinstance(prior.g, str) else prior.g)
    beta = weights.T @ y
    residuals, leverage = y - x @ beta, (weights * x).sum(axis=1) + precision / n
    noise = (residuals @ residuals + (x @ beta) @ (x @ beta) / (1 + g)) / (n - c - 1)
    robust = (weights**2).T @ (residuals / np.maximum(1 - leverage, 0.01)) ** 2
    variance = np.maximum(noise * inverse.diagonal(), robust)
    beta[data.n_always :] *= g / (1 + g)
    return beta, variance, estimable


def _by_chain(data: Regression, prior: Prior, rng: Generator) -> tuple[Array, Array, Array]:
    whole = data.listwise()
    require_full_rank(whole.cross_products(whole.x)[1][:-1, :-1], whole.names)
    beta = fit_all_terms(whole, replace(prior, imputation_model=None), rng).beta
    units = data.scale[: data.n_columns] / whole.scale[:-1] * whole.scale[-1] / data.scale[-1]
    found = summarise_chains(beta[None] * units)
    return found.mean, found.deviation**2 + 4 * found.mcse**2, data.block_of < 0


def disagreements(
    data: Regression, prior: Prior, fit: FullFit, rng: Generator
) -> list[Disagreement]:
    """Hausman's (1978) test for each coefficient, the worst first.

    If both are right, the variance of their difference is the difference of their variances.
    """
    n, c = int(data.complete_rows.sum()), data.n_columns
    if n < c + 10 or not c:
        return []
    try:
        if data.conjugate:
            beta, variance, estimable = _least_squares(data, prior)
        else:
            beta, variance, estimable = _by_chain(data, prior, rng)
    except CannotAnalyse:
        return []
    ours = summarise_chains(fit.beta[None, :, :c])
    gap = np.maximum(variance - ours.deviation**2, 0.25 * variance) + ours.mcse**2
    deviates = np.abs(from_t((ours.mean - beta) / np.sqrt(gap + 1e-300), n - c - 1)) * estimable
    units = data.scale[-1] / data.scale[:c]
    return [
        Disagreement(int(j), *(units[j] * np.array([ours.mean[j], beta[j], variance[j] ** 0.5])))
        for j in np.argsort(-deviates)
        if deviates[j] > critical(_LEVEL, c)
    ]

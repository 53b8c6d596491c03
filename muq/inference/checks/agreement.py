"""Set imputation beside deletion, in the regression on all the terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muq.exceptions import CannotAnalyse
from muq.inference.arrays import Array, batches
from muq.inference.checks.classical import critical, from_t
from muq.inference.diagnostics import summarise_chains
from muq.inference.enumeration.tables import require_full_rank
from muq.inference.normal.chain import Chain, Target
from muq.inference.priors import NORMAL, Prior
from muq.inference.regression import COLLINEAR, Regression

_LEVEL = 0.02
_SWEEPS, _TABLES = 400, 5
_SEED = 0


@dataclass(frozen=True, eq=False)
class FullFit:
    """A short run with every term in."""

    beta: Array  # (draw, column)
    x: Array  # (row, column): one completed table, standardised
    imputed: dict[str, tuple[Array, Array]]  # what was imputed: its observed and imputed values
    cross: Array  # the mean centred cross-products of the columns and y


def _normal_fit(data: Regression, prior: Prior, rng: np.random.Generator) -> FullFit:
    target, q = Target(data, prior), data.x.shape[1]
    chain, beta, tables = Chain(target, rng, model=np.ones(data.n_terms, bool)).warm_up(100), [], []
    for _ in range(_TABLES):
        for part in batches(_SWEEPS // _TABLES, q * q):
            beta.append(chain.run(part.stop - part.start, keep_every=1).parameters[:, :-2])
        x = target.layout.completed(chain.run(1, keep_every=1, cells=True).cells)[0]
        tables.append(x * data.scale[:-1] + data.centre[:-1])
    standardised = [(table - data.centre[:-1]) / data.scale[:-1] for table in tables]
    return _summed(data, beta, standardised, _pairs(data.names[:-1], np.isnan(data.x), tables))


def _flexible_fit(data: Regression, prior: Prior, rng: np.random.Generator) -> FullFit:
    from muq.inference.flexible.sampler import FlexibleSampler

    sampler = FlexibleSampler.build(data, prior)
    chain, beta, tables = (
        sampler.held_at(np.full(data.n_terms, not data.wide), rng).warm_up(50),
        [],
        [],
    )
    for _ in range(_TABLES):
        beta.append(chain.run(_SWEEPS // _TABLES, keep_every=1).parameters[:, :-2])
        tables.append(sampler.target.completed(chain.run(1, keep_every=1, cells=True).cells[0]))
    names = tuple(source.name for source in data.recipe.sources)
    imputed = _pairs(names, np.isnan(data.recipe.values), tables)
    return _summed(data, beta, list(map(data.standardised, tables)), imputed)


def fit_of_tables(data: Regression, tables: Sequence[Regression]) -> FullFit:
    """For tables that were completed elsewhere."""
    names, values = (
        tuple(s.name for s in data.recipe.sources),
        [t.recipe.values for t in tables[:_TABLES]],
    )
    imputed = _pairs(names, np.isnan(data.recipe.values), values)
    return _summed(data, [np.empty((0, data.n_columns))], [table.x for table in tables], imputed)


def _summed(
    data: Regression,
    beta: list[Array],
    tables: list[Array],
    imputed: dict[str, tuple[Array, Array]],
) -> FullFit:
    cross = np.mean([data.cross_products(x)[1] for x in tables], axis=0)
    return FullFit(np.concatenate(beta), tables[-1], imputed, cross)


def _pairs(
    names: tuple[str, ...], missing: Array, tables: list[Array]
) -> dict[str, tuple[Array, Array]]:
    return {
        name: (tables[0][~holes, j], np.concatenate([table[holes, j] for table in tables]))
        for j, (name, holes) in enumerate(zip(names, missing.T, strict=True))
        if holes.any()
    }


def fit_all_terms(data: Regression, prior: Prior) -> FullFit:
    fit = _normal_fit if prior.imputation == NORMAL else _flexible_fit
    return fit(data, prior, np.random.default_rng(_SEED))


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


def _by_chain(data: Regression, prior: Prior) -> tuple[Array, Array, Array]:
    whole = data.listwise()
    require_full_rank(whole.cross_products(whole.x)[1][:-1, :-1], whole.names)
    beta = _flexible_fit(whole, prior, np.random.default_rng(_SEED)).beta
    found = summarise_chains(beta[None] * data.scale[: data.n_columns] / whole.scale[:-1])
    return found.mean, found.deviation**2 + 4 * found.mcse**2, np.ones(data.n_columns, bool)


def disagreements(data: Regression, prior: Prior, fit: FullFit) -> list[Disagreement]:
    """Hausman's (1978) test for each coefficient, the worst first.

    If both are right, the variance of their difference is the difference of their variances.
    """
    n, c = int(data.complete_rows.sum()), data.n_columns
    if n < c + 10 or not c:
        return []
    try:
        beta, variance, estimable = (_least_squares if data.gaussian else _by_chain)(data, prior)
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

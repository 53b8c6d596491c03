"""The covariates of the generator `simulate`."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from muq.design.formula import parse_expression
from muq.design.numbers import numbers
from muq.exceptions import MuqError, require_choice, under_key
from muq.inference.numerics.arrays import Array
from muq.study.config.spec import Correlation, Margin, Simulate
from muq.study.generating.dataset import Dataset


def _blocks(spec: Correlation, p: int) -> Array:
    sizes = [spec.blocks] * p if isinstance(spec.blocks, int) else spec.blocks or []
    if not isinstance(spec.blocks, int) and sum(sizes) != p:
        raise MuqError(
            f"Give the size of every block, or a list of sizes that add up to {p}.",
            key="correlation.blocks",
        )
    block = np.searchsorted(np.cumsum(sizes), np.arange(p), side="right")
    return np.where(np.eye(p), 1.0, np.where(block[:, None] == block, spec.rho, spec.between))


def _correlation_root(spec: Correlation, p: int) -> Array:
    distance = np.abs(np.arange(p)[:, None] - np.arange(p))
    if spec.structure == "block" and spec.matrix is None:
        matrix, remedy = _blocks(spec, p), "Bring `between` nearer to 0, or below rho."
    elif spec.blocks or spec.between:
        raise MuqError("`blocks` and `between` need `structure: block`. Add it.", key="correlation")
    elif spec.matrix is None:
        matrix = spec.rho ** (distance if spec.structure == "autoregressive" else distance > 0)
        remedy = (
            f"With {p} equally correlated covariates, rho must exceed {-1 / max(p - 1, 1):.3g}."
        )
    elif [len(row) for row in spec.matrix] == [p] * p:
        matrix, remedy = np.array(spec.matrix), "Correct its entries."
    else:
        raise MuqError(
            f"Give {p} rows of {p} numbers, one for each covariate.", key="correlation.matrix"
        )
    if (
        not np.allclose(matrix, matrix.T)
        or np.linalg.eigvalsh(matrix)[0] <= 1e-12 * np.abs(matrix).max()
    ):
        key = "correlation.rho" if spec.matrix is None else "correlation.matrix"
        raise MuqError(
            f"The covariance matrix is not symmetric and positive definite. {remedy}", key=key
        )
    return np.linalg.cholesky(matrix)


def _bend(z: Array, margin: Margin) -> Array:
    """Standard normal values to the margin's family: the levels' numbers, or else standardised."""
    if margin.family == "categorical":
        shares = np.cumsum(list(margin.levels.values())) / sum(margin.levels.values())
        if len(shares) < 2:
            raise MuqError("A factor needs at least two levels. Add some.", key="margins")
        return 1.0 * np.searchsorted([NormalDist().inv_cdf(share) for share in shares[:-1]], z)
    if margin.family == "skewed":
        variance = margin.sigma**2
        return np.expm1(margin.sigma * z - variance / 2) / math.sqrt(math.expm1(variance))
    if margin.family == "heavy-tailed":
        from scipy.special import ndtr, stdtrit

        return -np.sign(z) * stdtrit(margin.df, ndtr(-np.abs(z))) * math.sqrt(1 - 2 / margin.df)
    return 1.0 * (z > NormalDist().inv_cdf(1 - margin.share)) if margin.family == "binary" else z


def cluster_numbers(spec: Simulate) -> Array:
    """Of the table's rows, and then of the fresh ones, which come in as many new clusters."""
    assert spec.clusters
    count = spec.clusters.count
    if count > spec.n:
        raise MuqError("There are more clusters than rows. Raise n.", key="clusters.count")
    ends = np.geomspace(1, spec.clusters.largest, count).cumsum()

    def beyond_first(n: int) -> Array:
        return np.searchsorted(ends / ends[-1], (np.arange(n) + 0.5) / max(n, 1))

    own = np.sort(np.append(np.arange(count), beyond_first(spec.n - count)))
    return np.append(own, count + beyond_first(spec.fresh_rows))


def _position(name: str, names: list[str], key: str) -> int:
    require_choice("column", name, names, key=key)
    return names.index(name)


def _shares_between_clusters(spec: Simulate, names: list[str]) -> Array:
    """Return the share of each latent normal's variance that lies between clusters."""
    if not spec.clusters:
        return np.zeros(len(names))
    shares = np.full(len(names), spec.clusters.correlation)
    for name in spec.clusters.covariates:
        shares[_position(name, names, "clusters.covariates")] = 1
    return shares


def latent_covariance(spec: Simulate, names: list[str]) -> Array:
    """Return the covariance of the normal variables behind one row's covariates."""
    root = _correlation_root(spec.correlation, len(names))
    shares = _shares_between_clusters(spec, names)
    within = np.sqrt(np.outer(1 - shares, 1 - shares))
    between = np.sqrt(np.outer(shares, shares))
    return (root @ root.T) * (within + between)


def with_margins(spec: Simulate, latent: Dataset, deviations: Array) -> Dataset:
    """Transform normal columns, which have these standard deviations, to their margins."""
    names = latent.names
    margins = [(name, margin) for margin in spec.margins for name in margin.columns]
    if len(dict(margins)) < len(margins):
        raise MuqError("A column has two margins. Give it one.", key="margins")
    values = latent.values.copy()
    levels = {}
    for name, margin in margins:
        j = _position(name, names, "margins")
        values[:, j] = _bend(values[:, j] / deviations[j], margin)
        if margin.family == "categorical":
            levels[name] = list(margin.levels)
        elif margin.family != "binary":
            values[:, j] *= deviations[j]
    return Dataset(names, values, levels)


def standardised(table: Dataset, means: Array, deviations: Array) -> Dataset:
    """Centre and scale the numeric columns."""
    is_factor = np.isin(table.names, list(table.levels))
    scores = (table.values - means) / np.maximum(deviations, 1e-300)
    return replace(table, values=np.where(is_factor, table.values, scores))


def with_means(spec: Simulate, table: Dataset) -> Dataset:
    """Add the config's `means` to their columns."""
    numeric = [name for name in table.names if name not in table.levels]
    values = table.values.copy()
    for name, mean in spec.means.items():
        require_choice("numeric column", name, numeric, key="means")
        values[:, table.names.index(name)] += mean
    return replace(table, values=values)


def with_derived_covariate(table: Dataset, name: str, expression: str) -> Dataset:
    """Add a covariate that is computed from the others, or replace the one of that name."""
    values = {key: column.values for key, column in table.columns.items()}
    with under_key(f"derived.{name}"):
        values[name] = numbers(table.columns, parse_expression(expression, table.names))
    levels = {key: labels for key, labels in table.levels.items() if key != name}
    return Dataset(list(values), np.column_stack(list(values.values())), levels)


def covariates(spec: Simulate, names: list[str], rng: Generator, fresh: Generator) -> Dataset:
    """Draw the dataset's rows, and below them the fresh rows, which are standardised alike."""
    root = _correlation_root(spec.correlation, len(names))
    latent = rng.standard_normal((spec.n, len(names))) @ root.T
    if spec.fresh_rows:
        latent = np.vstack([latent, fresh.standard_normal((spec.fresh_rows, len(names))) @ root.T])
    if spec.clusters:
        shares = _shares_between_clusters(spec, names)
        by_cluster = rng.standard_normal((2 * spec.clusters.count, len(names))) @ root.T
        latent = np.sqrt(1 - shares) * latent + np.sqrt(shares) * by_cluster[cluster_numbers(spec)]
    table = with_margins(spec, Dataset(names, latent), np.linalg.norm(root, axis=1))
    if spec.standardise:
        sample = table.values[: spec.n]
        table = standardised(table, sample.mean(axis=0), sample.std(axis=0, ddof=1))
    table = with_means(spec, table)
    for name, expression in spec.derived.items():
        table = with_derived_covariate(table, name, expression)
    return table

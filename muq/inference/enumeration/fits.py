"""Named models on completed tables: their Bayes factors and coefficients, in log space."""

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array, batches, logsumexp, softmax
from muq.inference.draws import Draws
from muq.inference.enumeration.tables import CompletedTables
from muq.inference.g_rules import GRule
from muq.inference.priors import Prior

N_DRAWS = 8000


class Fits:
    """A stack of fits in the basis where Σ = I and C′C is diagonal, so that any g′ is cheap.

    A column outside a fit's model gets eigenvalue 0 and adds nothing.
    """

    def __init__(self, gram: Array, sigma: Array, inside: Array, dof: int, rule: GRule) -> None:
        both = inside[:, :, None] & inside[:, None, :]
        whiten = np.linalg.inv(np.linalg.cholesky(np.where(both, sigma, np.eye(inside.shape[1]))))
        values, vectors = np.linalg.eigh(whiten @ (gram[:, :-1, :-1] * both) @ whiten.mT)
        self.basis = whiten.mT @ vectors * inside[:, :, None]
        self.score = np.einsum("fij,fi->fj", self.basis, gram[:, :-1, -1])
        nodes, log_weights = rule.nodes, rule.given(inside.sum(axis=1))
        # Rounding leaves zero eigenvalues near 1e-16 of the largest, which a huge g′ would show.
        values[values < 1e-13 * values.max(axis=1, keepdims=True, initial=0)] = 0.0
        self.score[values == 0] = 0.0
        scaled = values[:, None, :] * nodes[:, None]  # (fit, node, direction)
        self.variance = nodes[:, None] / (1 + scaled)
        total = gram[:, -1, -1, None]
        explained = np.einsum("fnj,fj->fn", self.variance, self.score**2)
        self.residual = np.maximum(total - explained, 1e-16 * total)
        log_fit = dof * np.log(self.residual / total) + np.log1p(scaled).sum(axis=2)
        self.log_by_node = log_weights - 0.5 * log_fit


def log_bayes_factors(tables: CompletedTables, prior: Prior, models: Array) -> Array:
    """Against the null model, as (table, model)."""
    data, rule = tables.data, prior.g_rule(tables.data)
    result = np.zeros((len(tables), len(models)))
    for m, flags in enumerate(data.columns_of(models)):
        k = np.flatnonzero(flags)
        with_y = np.append(k, -1)
        for part in batches(len(tables), len(k) * (len(k) + len(rule.nodes))) if len(k) else []:
            gram, sigma = (
                tables.gram[part, with_y[:, None], with_y],
                tables.sigma[part, k[:, None], k],
            )
            fits = Fits(gram, sigma, np.ones((len(gram), len(k)), bool), data.dof, rule)
            result[part, m] = logsumexp(fits.log_by_node, axis=1)
    return result


def draw_coefficients(
    tables: CompletedTables,
    prior: Prior,
    table: Array,
    models: Array,
    weights: Array,
    rng: Generator,
) -> Draws:
    """Draw from the mixture in which `models[i]` on `table[i]` has weight `weights[i]`."""
    data, rule = tables.data, prior.g_rule(tables.data)
    weights = weights / weights.sum()
    spots = (np.arange(N_DRAWS) + rng.random()) / N_DRAWS
    component = np.minimum(np.searchsorted(np.cumsum(weights), spots), len(weights) - 1)
    a, c = data.n_always, data.n_columns
    beta, sigma = np.zeros((N_DRAWS, data.x.shape[1])), np.empty(N_DRAWS)
    means = np.zeros((len(weights), c))
    for part in batches(len(weights), c * (c + len(rule.nodes))):
        own = table[part]
        fits = Fits(
            tables.gram[own], tables.sigma[own], data.columns_of(models[part]), data.dof, rule
        )
        shares = softmax(fits.log_by_node)
        shrunk = np.einsum("fn,fnj->fj", shares, fits.variance) * fits.score
        means[part, a:] = np.einsum("fij,fj->fi", fits.basis, shrunk)
        drawn = np.flatnonzero((component >= part.start) & (component < part.stop))
        for chunk in batches(len(drawn), c * c + len(rule.nodes)):
            rows = drawn[chunk]
            fit = component[rows] - part.start
            node = (shares[fit].cumsum(axis=1)[:, :-1] < rng.random((len(fit), 1))).sum(axis=1)
            sigma[rows] = np.sqrt(fits.residual[fit, node] / rng.chisquare(data.dof, len(fit)))
            variance = fits.variance[fit, node]
            noise = sigma[rows, None] * np.sqrt(variance) * rng.standard_normal(variance.shape)
            beta[rows, a:c] = np.einsum(
                "dij,dj->di", fits.basis[fit], variance * fits.score[fit] + noise
            )

    own = table[component]
    for t in np.unique(table) if a else []:
        # The columns in every model have a flat prior: least squares on what the others leave.
        cross, rows = tables.cross[t], own == t
        inverse = np.linalg.inv(cross[:a, :a])
        means[table == t, :a] = (cross[-1, :a] - means[table == t, a:] @ cross[a:c, :a]) @ inverse
        noise = rng.standard_normal((rows.sum(), a)) @ np.linalg.cholesky(inverse).T
        beta[rows, :a] = (cross[-1, :a] - beta[rows, a:c] @ cross[a:c, :a]) @ inverse + sigma[
            rows, None
        ] * noise
    alpha = tables.averages[own, -1] - (beta[:, :c] * tables.averages[own, :-1]).sum(axis=1)
    noise = sigma * rng.standard_normal(N_DRAWS) / np.sqrt(data.n_observed)
    alpha += noise - noise.mean()  # so that the mean of α carries none of it
    beta_mean = np.zeros(data.x.shape[1])
    beta_mean[:c] = weights @ means
    covariates = tables.covariates(own) if tables.covariates else None
    return Draws(data, beta, alpha, sigma, beta_mean, covariates)

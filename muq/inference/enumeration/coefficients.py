"""Draws of the coefficients from a mixture of models on completed tables."""

import numpy as np
from numpy.random import Generator

from muq.inference.enumeration.fits import Fits
from muq.inference.enumeration.kernels.coefficients import Mixture, draw_from_models
from muq.inference.enumeration.tables import CompletedTables
from muq.inference.model.g_rules import GRule
from muq.inference.model.priors import Prior
from muq.inference.numerics.arrays import Array, batches, softmax
from muq.inference.posterior.draws import Draws

N_DRAWS = 8000
_FEW_COLUMNS = 15  # eigenvectors then cost little, need no compiling, and give the draws of 0.1


def _by_eigenvectors(
    tables: CompletedTables, rule: GRule, mixture: Mixture, rng: Generator
) -> tuple[Array, Array, Array]:
    """The candidates' means by fit and their draws, and the draws of σ, for any prior on g′."""
    (table, inside, component), dof, c = mixture, tables.data.dof, tables.data.n_columns
    means, beta = np.zeros(inside.shape), np.zeros((N_DRAWS, inside.shape[1]))
    sigma = np.empty(N_DRAWS)
    for part in batches(len(table), c * (c + len(rule.nodes))):
        fits = Fits(tables.gram[table[part]], tables.sigma[table[part]], inside[part], dof, rule)
        shares = softmax(fits.log_by_node)
        shrunk = np.einsum("fn,fnj->fj", shares, fits.variance) * fits.score
        means[part] = np.einsum("fij,fj->fi", fits.basis, shrunk)
        drawn = np.flatnonzero((component >= part.start) & (component < part.stop))
        for chunk in batches(len(drawn), c * c + len(rule.nodes)):
            rows = drawn[chunk]
            fit = component[rows] - part.start
            node = (shares[fit].cumsum(axis=1)[:, :-1] < rng.random((len(fit), 1))).sum(axis=1)
            sigma[rows] = np.sqrt(fits.residual[fit, node] / rng.chisquare(dof, len(fit)))
            variance = fits.variance[fit, node]
            noise = sigma[rows, None] * np.sqrt(variance) * rng.standard_normal(variance.shape)
            beta[rows] = np.einsum(
                "dij,dj->di", fits.basis[fit], variance * fits.score[fit] + noise
            )
    return means, beta, sigma


def _by_cholesky(
    tables: CompletedTables, rule: GRule, mixture: Mixture, rng: Generator
) -> tuple[Array, Array, Array]:
    """The same, for a fixed g′."""
    count, k = mixture.inside.shape
    found = np.zeros((count, k)), np.zeros((N_DRAWS, k)), np.empty(N_DRAWS)
    draw_from_models(
        tables.gram, tables.sigma, float(rule.nodes[0]), tables.data.dof, mixture,
        np.zeros(k + 1, np.int64), np.zeros((k + 1, k + 1)), *found, rng.bit_generator,
    )  # fmt: skip
    return found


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
    beta, means = np.zeros((N_DRAWS, data.x.shape[1])), np.zeros((len(weights), c))
    mixture = Mixture(table, np.ascontiguousarray(data.columns_of(models)), component)
    draw = _by_cholesky if len(rule.nodes) == 1 and c - a > _FEW_COLUMNS else _by_eigenvectors
    means[:, a:], beta[:, a:c], sigma = draw(tables, rule, mixture, rng)

    own = table[component]
    for t in np.unique(table) if a else []:
        # The columns in every model have a flat prior: least squares on what the others leave.
        cross, rows = tables.cross[t], own == t
        inverse = np.linalg.inv(cross[:a, :a])
        means[table == t, :a] = (cross[-1, :a] - means[table == t, a:] @ cross[a:c, :a]) @ inverse
        noise = rng.standard_normal((rows.sum(), a)) @ np.linalg.cholesky(inverse).T
        centre = (cross[-1, :a] - beta[rows, a:c] @ cross[a:c, :a]) @ inverse
        beta[rows, :a] = centre + sigma[rows, None] * noise
    averages = tables.averages[own]
    alpha = averages[:, -1] - np.einsum("dj,dj->d", beta[:, :c], averages[:, :-1])
    noise = sigma * rng.standard_normal(N_DRAWS) / np.sqrt(data.n_observed)
    alpha += noise - noise.mean()  # so that the mean of α carries none of it
    beta_mean = np.zeros(data.x.shape[1])
    beta_mean[:c] = weights @ means
    covariates = tables.covariates(own) if tables.covariates else None
    return Draws(data, beta, alpha, sigma, beta_mean, covariates)

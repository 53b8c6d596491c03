"""Named models on completed tables, and their Bayes factors in log space."""

import numpy as np

from muq.inference.enumeration.tables import CompletedTables
from muq.inference.model.g_rules import GRule
from muq.inference.model.priors import Prior
from muq.inference.numerics.arrays import Array, batches, logsumexp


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
            gram = tables.gram[part, with_y[:, None], with_y]
            sigma = tables.sigma[part, k[:, None], k]
            fits = Fits(gram, sigma, np.ones((len(gram), len(k)), bool), data.dof, rule)
            result[part, m] = logsumexp(fits.log_by_node, axis=1)
    return result

"""Pieces shared by the estimators of marginal likelihoods."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.families.kernels.blocks import BLOCK_SCALE
from muq.inference.model.g_rules import GRule
from muq.inference.numerics.arrays import Array, logsumexp
from muq.inference.sampling.diagnostics import summarise_chains

LOG_2PI = math.log(2 * math.pi)


def log_flat_marginal(table: Array) -> Array:
    """log ∫ N(y | Dβ, σ²I) dβ dσ/σ, for tables (…, row, column) that hold D and then y."""
    dof = table.shape[-2] - table.shape[-1] + 1
    log_pivots = np.log(np.abs(np.linalg.diagonal(np.linalg.qr(table, mode="r"))))
    constant = math.lgamma(dof / 2) - math.log(2) - 0.5 * dof * math.log(math.pi)
    return constant - log_pivots[..., :-1].sum(axis=-1) - dof * log_pivots[..., -1]


def log_normal(residuals: Array, variances: Array) -> Array:
    """The log density of centred normal variables, one by one."""
    return -0.5 * (LOG_2PI + np.log(variances) + residuals * residuals / variances)


def log_g_prior(beta: Array, sigma: Array, noise: Array | float, rule: GRule) -> Array:
    """The log density of β (draw, column) ~ N(0, g′·noise·Σ⁻¹), with g′ integrated out."""
    k, spread = beta.shape[1], noise * rule.nodes
    signal = np.einsum("...i,...ij,...j->...", beta, sigma, beta)[:, None]
    by_node = rule.given(k) - 0.5 * (k * (LOG_2PI + np.log(spread)) + signal / spread)
    return logsumexp(by_node, axis=1) + 0.5 * np.linalg.slogdet(sigma)[1]


def log_gamma_density(
    values: Array, shape: Array | float = 0.5, rate: Array | float = BLOCK_SCALE**2 / 2
) -> Array:
    """That of the values' logarithms. By default it is the prior of a block's 1/τ²."""
    return shape * np.log(rate * values) - rate * values - np.vectorize(math.lgamma)(shape)


def optimal_bridge(from_posterior: Array, from_proposal: Array) -> tuple[float, float]:
    """The optimal bridge estimate and its error, from log ratios at equally many draws of each."""
    estimate = float(np.median(from_posterior))
    for _ in range(200):
        log_above = -np.logaddexp(0.0, estimate - from_proposal)
        log_below = -np.logaddexp(0.0, from_posterior - estimate)
        step = float(logsumexp(log_above) - logsumexp(log_below))
        estimate += step
        if abs(step) < 1e-6:
            break
    terms = np.column_stack([np.exp(side - logsumexp(side)) for side in (log_above, log_below)])
    errors = summarise_chains(len(terms) * terms[None]).mcse
    # A bridge that a handful of draws carry has no error worth quoting.
    overlap = math.exp(min(logsumexp(log_above), logsumexp(log_below)))
    return estimate, math.hypot(*errors) if overlap > 3 else math.inf


@dataclass(frozen=True, eq=False)
class Proposal:
    """A multivariate t distribution."""

    centre: Array
    root: Array  # the lower Cholesky factor of its scale matrix
    df: float

    @classmethod
    def fit(cls, points: Array, df: float, weights: Array | None = None) -> "Proposal":
        scale = np.atleast_2d(np.cov(points, rowvar=False, aweights=weights))
        return cls(np.average(points, axis=0, weights=weights), np.linalg.cholesky(scale), df)

    def draw(self, count: int, rng: Generator) -> Array:
        stretch = np.sqrt(self.df / rng.chisquare(self.df, (count, 1)))
        return self.centre + stretch * (
            rng.standard_normal((count, len(self.centre))) @ self.root.T
        )

    def log_density(self, points: Array) -> Array:
        d, df = len(self.centre), self.df
        distance = (np.linalg.solve(self.root, (points - self.centre).T) ** 2).sum(axis=0)
        constant = math.lgamma((df + d) / 2) - math.lgamma(df / 2) - d / 2 * math.log(df * math.pi)
        return (
            constant - np.log(self.root.diagonal()).sum() - (df + d) / 2 * np.log1p(distance / df)
        )

"""Pieces shared by the estimators of marginal likelihoods."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array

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


@dataclass(frozen=True, eq=False)
class Proposal:
    """A multivariate t distribution."""

    centre: Array
    root: Array  # the lower Cholesky factor of its scale matrix
    df: float

    @classmethod
    def fit(cls, points: Array, df: float, weights: Array | None = None) -> "Proposal":
        scale = np.cov(points, rowvar=False, aweights=weights)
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

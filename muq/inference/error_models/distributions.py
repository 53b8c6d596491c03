"""Distributions for a regression's errors, with the missing covariate cells integrated out."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muq.exceptions import MuqError
from muq.inference.numerics.arrays import Array, batches, logsumexp
from muq.inference.sampling.marginals import LOG_2PI, log_flat_marginal, log_normal

MOST_CORRELATED_ROWS = 2000
TOO_MANY_CORRELATED_ROWS = (
    f"A full Ψ may have {MOST_CORRELATED_ROWS:,} rows at most. Give its diagonal, or fewer rows."
)


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Errors N(0, σ²Ψ) for a known Ψ, or independent Student-t errors with scales σ√Ψ_ii."""

    psi: Array  # the diagonal of Ψ, or all of it
    df: float | None = None  # None for normal errors

    @classmethod
    def build(cls, n: int, psi: Array | None = None, df: float | None = None) -> "ErrorModel":
        """Check Ψ (by default I) and the degrees of freedom for a table of `n` rows."""
        psi = np.ones(n) if psi is None else psi
        if psi.ndim == 2 and len(psi) > MOST_CORRELATED_ROWS and np.count_nonzero(psi) > len(psi):
            raise MuqError(TOO_MANY_CORRELATED_ROWS)
        if psi.shape not in ((n,), (n, n)):
            raise MuqError(
                f"Ψ has shape {psi.shape}. Give {n} variances or a {n} × {n} matrix, in the order "
                "of the rows."
            )
        if df is not None and not 1 <= df <= 1000:
            raise MuqError(f"The degrees of freedom are {df}. Give a number from 1 to 1000.")
        variances = psi if psi.ndim == 1 else psi.diagonal()
        bad = np.flatnonzero(~(np.isfinite(variances) & (variances > 0)))
        if len(bad):
            raise MuqError(
                f"The error variance of row {bad[0] + 1} is {variances[bad[0]]}. "
                "Ψ must be known and positive in every row: correct or drop such rows."
            )
        if psi.ndim == 2 and np.count_nonzero(psi) > n:
            if df is not None:
                raise MuqError(
                    "Student-t errors are independent here. Give a diagonal Ψ, or normal errors."
                )
            scaled = psi / np.sqrt(np.outer(variances, variances))
            if not (
                np.allclose(scaled, scaled.T, atol=1e-6) and np.linalg.eigvalsh(scaled)[0] > 1e-12
            ):
                raise MuqError(
                    "Ψ is not symmetric and positive definite. Give a covariance matrix."
                )
        else:
            psi = variances
        # σ absorbs the scale of Ψ.
        return cls(psi / math.exp(np.log(variances).mean()), df)

    def on(self, rows: Array) -> "ErrorModel":
        """The errors of the flagged rows."""
        return ErrorModel(
            self.psi[rows] if self.psi.ndim == 1 else self.psi[np.ix_(rows, rows)], self.df
        )

    @cached_property
    def _whitener(self) -> Array:
        return self.psi**-0.5 if self.psi.ndim == 1 else np.linalg.inv(np.linalg.cholesky(self.psi))

    def whiten(self, table: Array) -> Array:
        """Ψ^(−½) times each (…, row, column) table."""
        return self._whitener[:, None] * table if self.psi.ndim == 1 else self._whitener @ table

    def log_marginal(self, table: Array) -> Array:
        """Of normal errors, for complete tables (…, row, column) that hold 1, X and y."""
        diagonal = self._whitener if self.psi.ndim == 1 else self._whitener.diagonal()
        return np.log(diagonal).sum() + log_flat_marginal(self.whiten(table))

    def log_likelihood(self, residuals: Array, variances: Array, sigma: Array) -> Array:
        """Of `residuals` (draw, row): these errors plus normal noise of the given `variances`."""
        if self.psi.ndim == 2:
            return np.array(
                [
                    self._log_correlated(*draw)
                    for draw in zip(residuals, variances, sigma, strict=True)
                ]
            )
        squared_scales = sigma[:, None] ** 2 * self.psi
        if self.df is None:
            return log_normal(residuals, squared_scales + variances).sum(axis=1)
        df, noisy = self.df, variances > 0
        constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)
        terms = constant - 0.5 * (
            np.log(squared_scales) + (df + 1) * np.log1p(residuals**2 / (df * squared_scales))
        )
        if noisy.any():
            terms[noisy] = _log_t_plus_normal(
                residuals[noisy], squared_scales[noisy], variances[noisy], df
            )
        return terms.sum(axis=1)

    def log_density(self, residuals: Array, sigma: Array) -> Array:
        """Of `residuals` (draw, row) that are these errors alone."""
        if self.psi.ndim == 1:
            return self.log_likelihood(residuals, np.zeros(residuals.shape), sigma)
        white = log_normal(self.whiten(residuals.T).T, sigma[:, None] ** 2)
        return white.sum(axis=1) + np.log(self._whitener.diagonal()).sum()

    def fitted_scale(self, residuals: Array) -> float:
        """The σ that makes `residuals` (draw, row) most likely."""
        squares = self.whiten(residuals.T) ** 2
        variance = squares.mean()
        if self.df:
            for _ in range(100):
                variance = (squares * (self.df + 1) / (self.df + squares / variance)).mean()
        return math.sqrt(variance)

    def _log_correlated(self, residuals: Array, variances: Array, sigma: float) -> float:
        from scipy.linalg import solve_triangular

        root = np.linalg.cholesky(sigma**2 * self.psi + np.diag(variances))
        white = solve_triangular(root, residuals, lower=True, check_finite=False)
        return -0.5 * (len(white) * LOG_2PI + white @ white) - np.log(root.diagonal()).sum()

    @property
    def cost(self) -> float:
        """About how many microseconds one likelihood takes."""
        n = len(self.psi)
        return (
            30 + 0.01 * n * n + 1e-5 * n**3
            if self.psi.ndim == 2
            else n * (0.3 if self.df else 0.02)
        )


def _log_t_plus_normal(
    residuals: Array, squared_scales: Array, variances: Array, df: float
) -> Array:
    """A t variable is normal with an inverse gamma variance; integrate over the log of that."""
    deviation = math.sqrt(2 / (df + 1))
    step, shape = min(0.7, 0.9 * deviation), df / 2
    farthest = math.log1p(float((residuals**2 / squared_scales).max()) / df)
    t = np.arange(
        -min(7 * deviation, math.log(2 + 60 / df)),
        min(farthest, 60) + 7 * deviation + 24 / df,
        step,
    )
    log_weights = shape * (math.log(shape) - t - np.exp(-t)) - math.lgamma(shape) + math.log(step)
    result = np.empty(len(residuals))
    for part in batches(len(residuals), len(t), 100_000):
        spread = squared_scales[part, None] * np.exp(t) + variances[part, None]
        result[part] = logsumexp(log_weights + log_normal(residuals[part, None], spread), axis=1)
    return result

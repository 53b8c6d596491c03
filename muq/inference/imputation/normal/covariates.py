"""Draws of μ and Σ, which impute new rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.imputation.normal.chain import NormalChain, NormalModel
from muq.inference.imputation.normal.patterns import PatternLayout
from muq.inference.numerics.arrays import Array, batches
from muq.inference.posterior.draws import Draws, LinearPredictor

_FITTED_DRAWS = 400


@dataclass(frozen=True, eq=False)
class NormalCovariates:
    """Draw d of the regression goes with `mean[index[d]]` and `covariance[index[d]]`."""

    index: Array
    mean: Array
    covariance: Array

    @classmethod
    def fit(cls, target: NormalModel, count: int, rng: Generator) -> "NormalCovariates":
        """For `count` draws from a complete table, whose analysis needed no such model."""
        record = NormalChain(target, rng).warm_up(100).run(_FITTED_DRAWS, keep_every=1)
        return cls(np.arange(count) % _FITTED_DRAWS, record.mean, record.covariance)

    def integrate(
        self, draws: Draws, used: Array, sources: Array, rng: Generator
    ) -> LinearPredictor:
        x, index = draws.data.standardised(sources), self.index[used]
        beta, alpha = draws.beta[used], draws.alpha[used]

        def linear_predictor(rows: slice) -> tuple[Array, Array]:
            layout = PatternLayout.build(x[rows], np.zeros(rows.stop - rows.start))
            parts = [
                layout.residuals(self.mean[index[p]], self.covariance[index[p]], beta[p], alpha[p])
                for p in batches(len(used), x.shape[1] ** 2)
            ]
            residuals, variances = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            return -residuals[None], variances

        return linear_predictor

    def pooled(
        self, parts: Sequence["NormalCovariates"], picks: Sequence[Array]
    ) -> "NormalCovariates":
        chosen = [(part, part.index[rows]) for part, rows in zip(parts, picks, strict=True)]
        mean = np.concatenate([part.mean[index] for part, index in chosen])
        covariance = np.concatenate([part.covariance[index] for part, index in chosen])
        return NormalCovariates(np.arange(len(mean)), mean, covariance)

"""Posterior draws of a regression's parameters, whatever its family and its covariate model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.random import Generator

from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array

# For some of the new rows: the mean and variance (draw, row) of α + β′x given what is observed.
LinearPredictor = Callable[[slice], tuple[Array, Array]]


class CovariateDraws(Protocol):
    """What a model of the covariates keeps beside each draw, to impute new rows."""

    def integrate(
        self, draws: "Draws", used: Array, sources: Array, rng: Generator
    ) -> LinearPredictor:
        """For the draws numbered `used`, at new values (row, source) of the source columns."""

    def pooled(self, parts: Sequence[Self], picks: Sequence[Array]) -> Self:
        """For the draws `picks[i]` of each of the `parts`, in turn."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Model-averaged posterior draws, in the standardised units of `data`."""

    data: Regression
    beta: Array  # (draw, column), 0 for a column outside the draw's model
    alpha: Array
    dispersion: Array  # σ; a negative binomial's size; or cumulative hazards (draw, kept time)
    beta_mean: Array  # more exact than the mean of `beta`
    covariates: CovariateDraws | None = None  # a complete table needs none

    def rescaled(self, data: Regression) -> "Draws":
        """The regression's parameters in the units of `data`, which may have more columns."""
        old, c = self.data, self.beta.shape[1]
        y_ratio = old.scale[-1] / data.scale[-1]
        beta, beta_mean = np.zeros((len(self.beta), data.x.shape[1])), np.zeros(data.x.shape[1])
        ratio = y_ratio * data.scale[:c] / old.scale[:c]
        beta[:, :c], beta_mean[:c] = ratio * self.beta, ratio * self.beta_mean
        shift = (old.centre[:c] - data.centre[:c]) / data.scale[:c]
        alpha = (old.centre[-1] - data.centre[-1]) / data.scale[-1] + y_ratio * self.alpha
        return Draws(data, beta, alpha - beta[:, :c] @ shift, y_ratio * self.dispersion, beta_mean)


def pool_draws(parts: list[Draws], weights: Array) -> Draws:
    """Mix sets of draws, taking evenly from each in proportion to its weight."""
    counts = np.rint(weights * len(parts[0].beta)).astype(int)
    picks = [
        np.arange(count) * len(part.beta) // max(count, 1)
        for part, count in zip(parts, counts, strict=True)
    ]
    beta, alpha, dispersion = (
        np.concatenate([getattr(part, name)[rows] for part, rows in zip(parts, picks, strict=True)])
        for name in ("beta", "alpha", "dispersion")
    )
    kept = [part.covariates for part in parts if part.covariates]
    beta_mean = weights @ np.array([part.beta_mean for part in parts])
    covariates = kept[0].pooled(kept, picks) if kept else None
    return Draws(parts[0].data, beta, alpha, dispersion, beta_mean, covariates)

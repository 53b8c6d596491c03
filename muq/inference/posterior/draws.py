"""Posterior draws of a regression's parameters, whatever its family and its covariate model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.random import Generator

from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array

# For some of the new rows, given what is observed: the means (line, draw, row) of x times each of
# `Draws.lines`, with α in the first; and the variance (draw, row) of that one.
LinearPredictor = Callable[[slice], tuple[Array, Array]]
_BY_DRAW = "beta", "alpha", "dispersion", "shape", "slopes", "variance", "intercepts", "deviation"
_AVERAGED = "beta_mean", "precisions", "trends"


class NewRows(NamedTuple):
    sources: Array  # (row, source)
    offset: Array | None = None
    strata: Array | None = None
    clusters: Array | None = None  # a number that the fit lacks is a new one

    def at(self, rows: Array) -> "NewRows":
        return NewRows(self.sources[rows], *(None if v is None else v[rows] for v in self[1:]))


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
    shape: Array | None = None  # degrees of freedom, or the share of excess zeros
    slopes: Array | None = None  # (draw, column) of the errors' log variance
    variance: Array | None = None  # the same (draw, one of `data.variance`), in own units
    precisions: Array | None = None  # (row with a response): the mean latent one of a t error
    # (1 + column, 1 + column), in own units: each curved column's regression on its straight part
    trends: Array | None = None
    intercepts: Array | None = None  # (draw, cluster)
    deviation: Array | None = None  # theirs
    chain: Array | None = None  # (draw), if they come from one set of Markov chains
    inclusion: Array | None = None  # (draw, term): those chains' conditional probabilities

    def lines(self, used: Array) -> Array:
        """(line, draw, model column): β, and the `slopes` if there are any."""
        found = (self.beta, *(() if self.slopes is None else (self.slopes,)))
        return np.array([one[used, : self.data.n_columns] for one in found])

    def rescaled(self, data: Regression) -> "Draws":
        """The regression's parameters in the units of `data`, which may have more columns."""
        old, c = self.data, self.beta.shape[1]
        y_ratio = old.scale[-1] / data.scale[-1]
        beta, beta_mean = np.zeros((len(self.beta), data.x.shape[1])), np.zeros(data.x.shape[1])
        ratio = y_ratio * data.scale[:c] / old.scale[:c]
        beta[:, :c], beta_mean[:c] = ratio * self.beta, ratio * self.beta_mean
        shift = (old.centre[:c] - data.centre[:c]) / data.scale[:c]
        alpha = (old.centre[-1] - data.centre[-1]) / data.scale[-1] + y_ratio * self.alpha
        alpha, dispersion = alpha - beta[:, :c] @ shift, y_ratio * self.dispersion
        slopes, more = self.slopes, dict[str, Any]()
        if self.intercepts is not None and self.deviation is not None:
            more = {"intercepts": y_ratio * self.intercepts, "deviation": y_ratio * self.deviation}
        if slopes is not None:
            slopes = slopes * ratio[: old.n_columns] / y_ratio
            dispersion = dispersion * np.exp(-0.5 * slopes @ shift[: old.n_columns])
        return replace(
            self, data=data, beta=beta, alpha=alpha, dispersion=dispersion, beta_mean=beta_mean,
            covariates=None, slopes=slopes, **more,
        )  # fmt: skip


def _combined(parts: list[Draws], weights: Array, picks: Sequence[Array]) -> Draws:
    """Join the draws `picks[i]` of each part, and average what is not by draw with `weights`."""
    fields: dict[str, Any] = {}
    for name in (*_BY_DRAW, *_AVERAGED):
        values = [getattr(part, name) for part in parts]
        if values[0] is None:
            continue
        if name in _AVERAGED:
            fields[name] = np.tensordot(weights, values, 1)
        else:
            pairs = zip(values, picks, strict=True)
            fields[name] = np.concatenate([by_draw[rows] for by_draw, rows in pairs])
    covariates = [part.covariates for part in parts if part.covariates]
    pooled = covariates[0].pooled(covariates, picks) if covariates else None
    return Draws(parts[0].data, covariates=pooled, **fields)


def pool_draws(parts: list[Draws], weights: Array) -> Draws:
    """Mix sets of draws, taking evenly from each in proportion to its weight."""
    counts = np.rint(weights * len(parts[0].beta)).astype(int)
    picks = [
        np.arange(count) * len(part.beta) // max(count, 1)
        for part, count in zip(parts, counts, strict=True)
    ]
    return _combined(parts, weights, picks)


def join_draws(parts: list[Draws]) -> Draws:
    """Keep every draw of these sets of Markov chains, which have equal weights."""
    if len(parts) == 1:
        return parts[0]
    weights = np.full(len(parts), 1 / len(parts))
    joined = _combined(parts, weights, [np.arange(len(part.beta)) for part in parts])
    return replace(
        joined,
        chain=np.concatenate([np.asarray(part.chain) for part in parts]),
        inclusion=np.concatenate([np.asarray(part.inclusion) for part in parts]),
    )

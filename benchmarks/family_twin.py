"""The models of the response, run forwards, for the joint-distribution test."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.inference.families.family import Dispersion
from muq.inference.families.kernels import models
from muq.inference.families.kernels.glm_state import NOW
from muq.inference.imputation.flexible.chain import FlexibleChain, Scales
from muq.inference.imputation.flexible.generalised_chain import GeneralisedChain
from muq.inference.model.regression import Regression

SIGMA = 0.7
_LARGEST_COUNT = 1e5
_EVENTS = 0.7  # their share
Statistics = list[dict[str, float]]  # at the truth, and at the chain's state


class LinearResponse:
    """The prior of α and log σ is flat. Only a model with y among its variables can tell."""

    usable = True

    def __init__(self, data: Regression, directions: np.ndarray, rng: Generator) -> None:
        self.data, self.directions, n = data, directions, len(data.y)
        self.alpha, self.sigma = rng.uniform(-1, 1), np.exp(rng.uniform(-1.5, 0.5))
        self.noise, self.slopes = rng.normal(size=n), rng.normal(size=len(directions))
        self.df, self.latent = 0.0, np.ones(n)
        while data.family.shape and self.df <= 2:
            self.df = rng.gamma(2, 10)
            self.latent = rng.gamma(self.df / 2, 2 / self.df, n)

    def draw(self, x: np.ndarray, beta: np.ndarray) -> np.ndarray:
        self.log_variance = x @ (self.slopes @ self.directions)
        self.weights = self.latent * np.exp(-self.log_variance)
        return self.alpha + self.sigma * (x @ beta + self.noise / np.sqrt(self.weights))

    def place(self, chain: FlexibleChain, beta: np.ndarray) -> None:
        if errors := chain.response.errors:
            n, own = len(self.noise), Scales.of(self.data, chain.response.scales)
            own.dispersion[1], own.variance[:] = self.df, self.slopes
            errors.log_variance[:n] = self.log_variance
            chain.response.weight[:n] *= self.weights
            if chain.imputation:
                table = chain.imputation.entries
                lane = table.spread[table.first_term :, len(chain.imputation.conditionals.kind)]
                lane[: len(beta)] = -0.5 * self.slopes @ self.directions

    def statistics(self, parameters: np.ndarray, scales: Scales) -> Statistics:
        pairs = (self.df, self.slopes), (scales.dispersion[1], scales.variance)
        return [
            {"df": np.log1p(df), "slopes": slopes.sum(), "squared slopes": slopes @ slopes}
            for df, slopes in pairs
        ]


class OtherResponse:
    """The test needs a proper prior that does not depend on y, so σ is fixed and α is N(0, σ²).

    Each stratum is censored at one of its events: the partial likelihood is then that of the
    ranks, exactly. Grouped times have two intervals, whose log hazards are uniform over a wide
    range. A table that is not `usable` is drawn again, which changes no posterior.
    """

    def __init__(self, data: Regression, rng: Generator) -> None:
        self.data, self.rng, self.timed = data, rng, data.times is not None
        self.alpha = 0.0 if self.timed else SIGMA * rng.standard_normal()
        size = rng.exponential() ** -2 if data.family.has_size else 1.0
        self.dispersion = Dispersion(size, rng.random() if data.family.shape else 0.0)
        self.y: np.ndarray | None = None

    def _censored(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        strata, ends = self.data.strata, np.empty(len(times))
        for rows in [slice(None)] if strata is None else strata == np.unique(strata)[:, None]:
            ends[rows] = np.quantile(times[rows], _EVENTS, method="lower")
        return np.minimum(times, ends), 1.0 * (times <= ends)

    def _grouped(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = np.append(0, np.cumsum(np.exp(self.rng.uniform(-5, 2.5, 2))))
        place = np.interp(times, ends, np.arange(3))
        self.places = np.where(place < 2, place % 1, 1.0)
        self.usable = np.bincount(place.astype(int), minlength=3).min() >= 5
        return np.ceil(place), 1.0 * (place < 2)

    def draw(self, x: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """The same at every call."""
        if self.y is None:
            data = self.data
            eta = self.alpha + SIGMA * x @ beta + (0.0 if data.offset is None else data.offset)
            self.y = data.family.draw(eta, self.dispersion, self.rng)
            self.usable = self.timed or self.y.max() <= _LARGEST_COUNT
            if self.timed:
                times, self.y = (self._grouped if data.family.grouped else self._censored)(self.y)
                self.data = replace(data, y=self.y, times=times)
        return self.y

    def place(self, chain: GeneralisedChain, beta: np.ndarray) -> None:
        """The curvature is measured first, so that it knows nothing of the truth."""
        c = len(beta)
        chain.sigma = chain.model.scalars[models.SIGMA] = SIGMA
        chain.glm.fixed[c, c] += 1.0
        chain.measure()
        chain.glm.vectors[NOW, : c + 1] = *beta, self.alpha / SIGMA
        chain.response.like.dispersion[:] = self.dispersion
        if self.data.family.grouped:
            chain.response.like.places[: len(self.places)] = self.places

    def statistics(self, parameters: np.ndarray, scales: Scales) -> Statistics:
        return [
            {
                "intercept": alpha,
                "squared intercept": alpha**2,
                "size": np.arctan(np.log(size)),
                "excess zeros": share,
            }
            for alpha, size, share in (
                (self.alpha, *self.dispersion),
                (parameters[-2] * (not self.timed), *scales.dispersion),
            )
        ]

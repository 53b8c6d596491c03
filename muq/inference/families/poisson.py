"""Counts whose variance is their mean."""

from types import MappingProxyType

import numpy as np
from numpy.random import Generator

from muq.inference.families.family import EXCESS_ZEROS, OVERDISPERSION, Dispersion, Outcome, Require
from muq.inference.families.generalised import Generalised, bounded_exp
from muq.inference.numerics.arrays import Array

_MIXED_DRAWS = 500


class Poisson(Generalised):
    name, model, ratio = "poisson", "Poisson regression", "rate ratio"
    link, kernel = "log", "poisson"
    assumption = (
        "The log of the mean count is a weighted sum of some of the terms. Counts are independent, "
        "and their variance equals their mean."
    )
    wider = MappingProxyType(
        {OVERDISPERSION: "negative-binomial", EXCESS_ZEROS: "zero-inflated-poisson"}
    )

    def read(self, y: Array, trials: Array | float, of_y: Require, of_trials: Require) -> Array:
        of_y(
            ~((y < 0) | (np.abs(y - y.round()) > 1e-9)),
            "A count is whole and not negative. For a rate, use the count and "
            "offset(log(exposure)).",
        )
        return y.round()

    def dispersion_test(self, outcome: Outcome, variance: Array) -> tuple[Array, Array] | None:
        """Cameron and Trivedi's (1990) test: (y − μ)² − y has mean 0, whatever the size of μ."""
        return outcome.y, 2 * variance**2

    def row_terms(self, outcome: Outcome, eta: Array, dispersion: Dispersion) -> tuple[Array, ...]:
        """Here and in the other families of counts, log y! is left out."""
        mean = bounded_exp(eta)
        return outcome.y * eta - mean, outcome.y - mean, mean

    def null_intercept(self, outcome: Outcome) -> float:
        return float(np.log(outcome.y.sum() / bounded_exp(outcome.offset).sum()))

    def latent_variance(self, eta: Array, dispersion: Dispersion) -> Array:
        """By the log-normal approximation (Nakagawa, Johnson and Schielzeth 2017)."""
        mean, variance = self.moments(eta, 0 * eta, dispersion)
        return np.log1p(variance / mean**2)

    def unit_variance(self, outcome: Outcome) -> float:
        return float(1 / outcome.y.mean())

    def scores(self, outcome: Outcome) -> Array:
        return outcome.y / bounded_exp(outcome.offset - outcome.offset.mean())

    def moments(
        self, fitted: Array, variance: Array, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        return (bounded_exp(fitted),) * 2

    def _at_most(self, count: Array, mean: Array, dispersion: Dispersion) -> Array:
        from scipy.special import pdtr

        return pdtr(count, mean)

    def limits(
        self,
        fitted: Array,
        variance: Array,
        dispersion: Dispersion,
        deviates: Array,
        tails: list[float],
    ) -> Array:
        """By bisection on the mixture's distribution function, within Cantelli's bound."""
        few = slice(None, None, max(1, len(fitted) // _MIXED_DRAWS))
        fitted, dispersion = fitted[few].clip(max=34), Dispersion(*(d[few] for d in dispersion))
        (means, variances), rates = self.moments(fitted, variance, dispersion), bounded_exp(fitted)
        spread, found = np.sqrt(means.var(axis=0) + variances.mean(axis=0)), []
        for tail in tails:
            low = np.full(len(spread), -1.0)
            high = np.ceil(means.mean(axis=0) + spread * np.sqrt(tail / (1 - tail)))
            while (high - low > np.maximum(1, 1e-9 * high)).any():
                middle = np.ceil((low + high) / 2)
                enough = self._at_most(middle, rates, dispersion).mean(axis=0) >= tail
                low, high = np.where(enough, low, middle), np.where(enough, middle, high)
            found.append(high)
        return np.array(found)

    def draw(self, eta: Array, dispersion: Dispersion, rng: Generator) -> Array:
        return 1.0 * rng.poisson(np.exp(eta.clip(max=34)))


FAMILY = Poisson()

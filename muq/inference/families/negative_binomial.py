"""Counts whose variance is μ + μ²/size."""

import numpy as np
from numpy.random import Generator

from muq.inference.families.family import Outcome
from muq.inference.families.generalised import bounded_exp
from muq.inference.families.poisson import Poisson
from muq.inference.numerics.arrays import Array

_LOG_SIZES = -8.0, 16.0


class NegativeBinomial(Poisson):
    name, model, kernel = "negative-binomial", "negative binomial regression", "negative-binomial"
    has_size, simulation_keys = True, ("size",)
    assumption = (
        "The log of the mean count μ is a weighted sum of some of the terms. Counts are "
        "independent, with the variance μ + μ²/size."
    )

    def terms(self, outcome: Outcome, eta: Array, size: float) -> tuple[float, Array, Array]:
        from scipy.special import gammaln

        y, psi = outcome.y, eta - np.log(size)
        value = y * psi - (y + size) * np.logaddexp(0, psi) + gammaln(y + size) - gammaln(size)
        expected = (y + size) / (1 + bounded_exp(-psi))
        return float(value.sum()), y - expected, expected / (1 + bounded_exp(psi))

    def best_size(self, outcome: Outcome, eta: Array) -> float:
        from scipy.optimize import minimize_scalar

        def loss(log_size: float) -> float:
            return -self.terms(outcome, eta, np.exp(log_size))[0]

        return float(np.exp(minimize_scalar(loss, bounds=_LOG_SIZES, method="bounded").x))

    def unit_variance(self, outcome: Outcome) -> float:
        eta = outcome.offset + self.null_intercept(outcome)
        return float(1 / np.mean(1 / (bounded_exp(-eta) + 1 / self.best_size(outcome, eta))))

    def log_size_prior(self, size: Array) -> Array | float:
        """1/√size is exponential with mean 1."""
        return -(np.log(4 * size) / 2 + size**-0.5)

    def squared_scores(self, outcome: Outcome, variance: Array) -> None:
        return None

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        mean = bounded_exp(fitted)
        return mean, mean + mean**2 / dispersion

    def _at_most(self, count: Array, mean: Array, dispersion: Array) -> Array:
        from scipy.special import betainc

        return betainc(dispersion, count + 1, dispersion / (dispersion + mean))

    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        frailty = rng.gamma(dispersion, 1 / dispersion, eta.shape)
        return super().draw(eta + np.log(frailty + 1e-300), dispersion, rng)


FAMILY = NegativeBinomial()

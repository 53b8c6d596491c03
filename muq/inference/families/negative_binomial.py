"""Counts whose variance is μ + μ²/size."""

from types import MappingProxyType

import numpy as np
from numpy.random import Generator

from muq.inference.families.family import EXCESS_ZEROS, Dispersion, Outcome
from muq.inference.families.generalised import bounded_exp
from muq.inference.families.poisson import Poisson
from muq.inference.numerics.arrays import Array

_LOG_SIZES = -8.0, 16.0


class NegativeBinomial(Poisson):
    name, model, kernel = "negative-binomial", "negative binomial regression", "negative-binomial"
    has_size = True
    simulation_keys: tuple[str, ...] = ("size",)
    wider = MappingProxyType({EXCESS_ZEROS: "zero-inflated-negative-binomial"})
    assumption = (
        "The log of the mean count μ is a weighted sum of some of the terms. Counts are "
        "independent, with the variance μ + μ²/size."
    )

    def row_terms(self, outcome: Outcome, eta: Array, dispersion: Dispersion) -> tuple[Array, ...]:
        from scipy.special import gammaln

        y, size = outcome.y, dispersion.scale
        psi = eta - np.log(size)
        value = y * psi - (y + size) * np.logaddexp(0, psi) + gammaln(y + size) - gammaln(size)
        expected = (y + size) / (1 + bounded_exp(-psi))
        return value, y - expected, expected / (1 + bounded_exp(psi))

    def first_dispersion(self, outcome: Outcome, eta: Array) -> Dispersion:
        """The best size."""
        from scipy.optimize import minimize_scalar

        def loss(log_size: float) -> float:
            return -self.terms(outcome, eta, Dispersion(np.exp(log_size)))[0]

        return Dispersion(np.exp(minimize_scalar(loss, bounds=_LOG_SIZES, method="bounded").x))

    def unit_variance(self, outcome: Outcome) -> float:
        eta = outcome.offset + self.null_intercept(outcome)
        size = self.first_dispersion(outcome, eta).scale
        return float(1 / np.mean(1 / (bounded_exp(-eta) + 1 / size)))

    def log_size_prior(self, size: Array) -> Array | float:
        """1/√size is exponential with mean 1."""
        return -(np.log(4 * size) / 2 + size**-0.5)

    def dispersion_test(self, outcome: Outcome, variance: Array) -> None:
        return None

    def moments(
        self, fitted: Array, variance: Array, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        mean = bounded_exp(fitted)
        return mean, mean + mean**2 / dispersion.scale

    def _at_most(self, count: Array, mean: Array, dispersion: Dispersion) -> Array:
        from scipy.special import betainc

        return betainc(dispersion.scale, count + 1, dispersion.scale / (dispersion.scale + mean))

    def draw(self, eta: Array, dispersion: Dispersion, rng: Generator) -> Array:
        frailty = rng.gamma(dispersion.scale, 1 / dispersion.scale, eta.shape)
        return super().draw(eta + np.log(frailty + 1e-300), dispersion, rng)


FAMILY = NegativeBinomial()

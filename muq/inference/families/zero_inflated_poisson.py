"""Counts of which a share are 0 whatever their terms (Lambert 1992)."""

from types import MappingProxyType

import numpy as np
from numpy.random import Generator

from muq.inference.families.family import OVERDISPERSION, Dispersion, Outcome
from muq.inference.families.poisson import Poisson
from muq.inference.numerics.arrays import Array


class ZeroInflatedPoisson(Poisson):
    """It adds the zeros to whichever family of counts comes next among a class's bases."""

    name, model = "zero-inflated-poisson", "zero-inflated Poisson regression"
    shape, row_cost = "zero_share", 0.004
    simulation_keys: tuple[str, ...] = ("zero_share",)
    wider = MappingProxyType({OVERDISPERSION: "zero-inflated-negative-binomial"})
    assumption = (
        "Every row has the same chance of an excess zero. In the others the log of the mean count "
        "is a weighted sum of some of the terms. Counts are independent."
    )

    def row_terms(self, outcome: Outcome, eta: Array, dispersion: Dispersion) -> tuple[Array, ...]:
        """(F19) The information is given whether the count is 0, and is kept positive."""
        value, score, information = super().row_terms(outcome, eta, dispersion)
        zero, share = outcome.y == 0, dispersion.shape
        counted = (1 - share) * np.exp(np.maximum(zero * value, -600))
        whole = counted + share * zero
        own = counted / whole
        information = own * np.maximum(information - (1 - own) * score**2, 0.1 * information)
        return ~zero * value + np.log(whole), own * score, information

    def first_dispersion(self, outcome: Outcome, eta: Array) -> Dispersion:
        share = 0.01 + np.mean(outcome.y == 0) / 2
        return super().first_dispersion(outcome, eta)._replace(shape=share)

    def dispersion_test(self, outcome: Outcome, variance: Array) -> None:
        return None

    def moments(
        self, fitted: Array, variance: Array, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        (mean, own), share = super().moments(fitted, variance, dispersion), dispersion.shape
        return (1 - share) * mean, (1 - share) * (own + share * mean**2)

    def _at_most(self, count: Array, mean: Array, dispersion: Dispersion) -> Array:
        share = dispersion.shape
        return share + (1 - share) * super()._at_most(count, mean, dispersion)

    def draw(self, eta: Array, dispersion: Dispersion, rng: Generator) -> Array:
        return super().draw(eta, dispersion, rng) * (rng.random(eta.shape) >= dispersion.shape)


FAMILY = ZeroInflatedPoisson()

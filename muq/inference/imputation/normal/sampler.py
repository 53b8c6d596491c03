"""The normal model's chains, as the driver takes them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.imputation.normal.chain import NormalChain, NormalModel
from muq.inference.imputation.normal.covariates import NormalCovariates
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import Draws


@dataclass(frozen=True, eq=False)
class NormalSampler(NormalModel):
    zellner: bool = False  # the table is complete, and Σ stays at its sample covariance

    first_round = 256

    @property
    def traced(self) -> list[str]:
        return []

    def held_at(self, model: Array, rng: Generator) -> NormalChain:
        """A chain whose model does not change."""
        return NormalChain(self, rng, model=model)

    def start(self, model: Array, rng: Generator) -> NormalChain:
        return NormalChain(
            self, rng, model=self.prior.constraints.start(model), search=True, zellner=self.zellner
        )

    def draws(self, kept: dict[str, Array], beta_mean: Array) -> Draws:
        beta, (alpha, sigma) = kept["parameters"][:, :-2], kept["parameters"][:, -2:].T
        covariates = NormalCovariates(np.arange(len(beta)), kept["mean"], kept["covariance"])
        return Draws(self.data, beta, alpha, sigma, beta_mean, None if self.zellner else covariates)

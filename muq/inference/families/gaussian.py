"""A response that is its linear predictor plus normal noise of deviation σ."""

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array
from muq.inference.families.family import Family


class Gaussian(Family):
    name, model, has_units = "gaussian", "linear model", True
    assumption = (
        "The response is a weighted sum of some of the terms, plus noise. In variable selection "
        "that noise is normal, independent between rows and of constant variance."
    )

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        return fitted, variance + dispersion**2

    def limits(
        self, fitted: Array, variance: Array, dispersion: Array, deviates: Array, tails: list[float]
    ) -> Array:
        return np.quantile(fitted + np.sqrt(variance + dispersion**2) * deviates, tails, axis=0)

    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        return eta + dispersion * rng.standard_normal(eta.shape)


GAUSSIAN = Gaussian()

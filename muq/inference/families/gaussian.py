"""A response that is its linear predictor plus normal noise of deviation σ."""

import numpy as np

from muq.inference.arrays import Array


class Gaussian:
    name = "gaussian"
    has_units = True

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        return fitted, variance + dispersion**2

    def sample(self, fitted: Array, variance: Array, dispersion: Array, deviates: Array) -> Array:
        return fitted + np.sqrt(variance + dispersion**2) * deviates


GAUSSIAN = Gaussian()

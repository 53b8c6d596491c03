"""A response that is not Gaussian, run forwards, for the joint-distribution test.

The test needs a proper prior that does not depend on y, so here σ is fixed and α is N(0, σ²).
Survival is censored at its 35th event: the partial likelihood is then that of the ranks, exactly.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.inference.families.kernels import models
from muq.inference.families.kernels.glm_state import NOW
from muq.inference.imputation.flexible.generalised_chain import GeneralisedChain
from muq.inference.model.regression import Regression

SIGMA = 0.7
LARGEST_COUNT = 1e5  # a table with a larger one is drawn again, which changes no posterior
_EVENTS = 35


class OtherResponse:
    def __init__(self, data: Regression, rng: Generator) -> None:
        self.data, self.rng, self.timed = data, rng, data.times is not None
        self.alpha = 0.0 if self.timed else SIGMA * rng.standard_normal()
        self.size = rng.exponential() ** -2 if data.family.has_size else 1.0
        self.y: np.ndarray | None = None

    def draw(self, signal: np.ndarray) -> np.ndarray:
        """The same at every call."""
        if self.y is None:
            offset = 0.0 if self.data.offset is None else self.data.offset
            self.y = self.data.family.draw(
                self.alpha + SIGMA * signal + offset, self.size, self.rng
            )
            if self.timed:
                end = np.sort(self.y)[_EVENTS - 1]
                times, self.y = np.minimum(self.y, end), 1.0 * (self.y <= end)
                self.data = replace(self.data, y=self.y, times=times)
        return self.y

    def place(self, chain: GeneralisedChain, beta: np.ndarray) -> None:
        """The curvature is measured first, so that it knows nothing of the truth."""
        c = len(beta)
        chain.sigma = chain.model.scalars[models.SIGMA] = SIGMA
        chain.glm.fixed[c, c] += 1.0
        chain.measure()
        chain.glm.vectors[NOW, : c + 1] = *beta, self.alpha / SIGMA
        chain.response.like.size[0] = self.size

    def statistics(self, parameters: np.ndarray) -> list[dict[str, float]]:
        """At the truth, and at these parameters."""
        return [
            {"intercept": alpha, "squared intercept": alpha**2, "size": np.arctan(np.log(size))}
            for alpha, size in ((self.alpha, self.size), parameters[-2:] * [not self.timed, 1])
        ]

"""A chain of the flexible sampler for a response that is not Gaussian."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array, batches
from muq.inference.families.fitting import prior_precisions
from muq.inference.families.kernels.glm_state import NOW
from muq.inference.families.kernels.models import SIGMA, Space
from muq.inference.families.survival import RiskSets
from muq.inference.flexible.chain import Chain
from muq.inference.flexible.target import Target

_MEASUREMENTS = 10  # of the curvature, in each stage of the warm-up


class GeneralisedChain(Chain):
    """Its proposals use a curvature that the warm-up measures, and that then stays as it is."""

    def __init__(self, target: Target, space: Space, rng: Generator, **options: Any) -> None:
        super().__init__(target, space, rng, **options)
        data, c = target.data, target.data.n_columns
        family, outcome = data.generalised, data.outcome(data.has_response)
        self.sigma = self.model.scalars[SIGMA] = math.sqrt(family.unit_variance(outcome))
        self.glm.fixed[:, : c + 1], self.glm.unit[:, : c + 1] = prior_precisions(
            family, options["covariance"], data.n_always
        )
        intercept = family.null_intercept(outcome)
        self.response.like.size[0] = family.best_size(outcome, outcome.offset + intercept)
        if data.times is None:
            self.glm.vectors[NOW, c] = intercept / self.sigma
        else:
            sets = RiskSets(outcome)
            self.times = len(sets.times) - 1 - sets.kept

    def measure(self, share: float = 1.0) -> None:
        """Move the curvature so far towards that at the present state."""
        data, columns, like = self.target.data, self.glm.columns, self.response.like
        c, rows = data.n_columns, np.flatnonzero(like.weight)
        design = columns[np.ix_(np.append(np.arange(c), c + 1), rows)].T
        eta = like.offset[rows] + self.sigma * design @ self.glm.vectors[NOW, : c + 1]
        outcome = data.outcome(rows)._replace(y=like.y[rows])
        found = self.sigma**2 * data.generalised.information(outcome, design, eta, like.size[0])
        # Rounding must not make it indefinite, as it could where every row is separated.
        found += self.glm.fixed[:, : c + 1] + np.diag(1e-10 * np.abs(found.diagonal()) + 1e-6)
        self.glm.curvature[:, : c + 1] += share * (found - self.glm.curvature[:, : c + 1])

    def _discard(self, sweeps: int) -> None:
        for k, part in enumerate(batches(sweeps, 1, max(1, sweeps // _MEASUREMENTS))):
            self.measure(1.0 if self.mode.warming else 1 / (k + 1))
            self.run(part.stop - part.start)

    def hold(self, parameters: Array) -> None:
        """Keep β, α and the size at these values from now on."""
        self.glm.vectors[NOW, : len(parameters) - 1] = parameters[:-1] / self.sigma
        self.response.like.size[0], self.mode = parameters[-1], self.mode._replace(held=True)

"""Bayes factors with the flexible model, whose chains can move among named models too."""

from dataclasses import dataclass

import numpy as np

from muq.inference.imputation.flexible import gaussian_evidence, generalised_evidence
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.bayes_factors import Evidence, LogMarginal
from muq.inference.sampling.stepping_stones import Goal

_GOAL = Goal(0.05)
# The best listed model's error is common to all of them, so it spoils no comparison between two.
_LISTED_GOAL = Goal(0.1, share=0.02)
_BUDGET_MICROSECONDS = 2e6  # for all of them; twice as much for named models
_FEWEST_SWEEPS = 400


@dataclass(frozen=True, eq=False)
class FlexibleEvidence(Evidence):
    """Each marginal likelihood is relative to that of the null model."""

    sampler: FlexibleSampler

    def _rough(self, posterior: Posterior) -> list[int]:
        """The named models that the chains seldom reach, in the order in which they were named."""
        if self.named is None or posterior.log_ratio_mcse is None:
            return []
        rough = (posterior.log_ratio_mcse > 2 * _GOAL.error) | (posterior.probability < 1e-300)
        ranks = map(posterior.models.tolist().index, self.named.tolist())
        return [m for m in ranks if m and rough[m]]

    def _against_null(self, posterior: Posterior, rank: int) -> LogMarginal:
        sampler, model = self.sampler, posterior.models[rank]
        if not model.any():
            return LogMarginal(0.0, 0.0)
        goal, budget = _LISTED_GOAL, _BUDGET_MICROSECONDS
        if self.named is not None:
            count = 1 + posterior.models[self._rough(posterior)].any(axis=1).sum()
            goal, budget = _GOAL, 2 * budget / count
        way = gaussian_evidence if sampler.data.family.linear else generalised_evidence
        sweeps = max(budget / sampler.sweep_cost, _FEWEST_SWEEPS)
        found = way.log_bayes_factor(sampler, model, goal, sweeps, self.settings, self.rng)
        return LogMarginal(found.log_ratio, found.mcse)

    def of_best(self, posterior: Posterior) -> LogMarginal:
        return self._against_null(posterior, 0)

    def of_others(self, posterior: Posterior, best: LogMarginal) -> dict[int, LogMarginal]:
        return {m: self._against_null(posterior, m) for m in self._rough(posterior)}

    def tolerance(self, posterior: Posterior) -> Array:
        """An error of 0.5 in a log Bayes factor of 100 changes no reading of it."""
        assert posterior.log_bayes_factor is not None
        matters = (posterior.probability > 0.02) | (self.named is not None)
        return np.where(matters, np.maximum(0.2, 0.05 * np.abs(posterior.log_bayes_factor)), np.inf)

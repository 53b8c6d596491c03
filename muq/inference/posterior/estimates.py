"""What the methods return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muq.exceptions import CodedWarning
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import Draws


@dataclass(eq=False)
class Posterior:
    """The posterior over models. An exact number has a Monte Carlo standard error of 0."""

    inclusion: Array  # (term)
    inclusion_mcse: Array
    models: Array  # (model, term), the most probable first
    probability: Array  # (model)
    size: Array  # the probability of 0, 1, …, p terms
    algorithm: str
    probability_mcse: Array | None = None  # this and the next three need `Settings.detail`
    log_bayes_factor: Array | None = None  # against the model with no candidate term
    log_bayes_factor_mcse: Array | None = None
    draws: Draws | None = None
    effective_draws: float = np.nan
    sweeps: int = 0
    r_hat: Array | None = None  # (term), for Markov chains over models
    ess: Array | None = None
    log_ratio_mcse: Array | None = None  # (model): of log(probability / the best one's)
    warnings: list[CodedWarning] = field(default_factory=list)
    imputation_model: Any = None  # a flexible one, with every pilot that the run took

    @property
    def interrupted(self) -> bool:
        return any(one.code == "interrupted" for one in self.warnings)

    @property
    def median_model(self) -> Array:
        """The terms that are more likely in than out."""
        return self.inclusion > 0.5

    @property
    def highest_model(self) -> Array:
        return self.models[0]

    @classmethod
    def of_list(
        cls, models: Array, probability: Array, inclusion_mcse: Array, algorithm: str
    ) -> "Posterior":
        """Summarise the probabilities of the given models."""
        order = np.argsort(-probability, kind="stable")
        size = np.bincount(models.sum(axis=1), probability, models.shape[1] + 1)
        inclusion = np.minimum(probability @ models, 1.0)
        return cls(inclusion, inclusion_mcse, models[order], probability[order], size, algorithm)


@dataclass(frozen=True, eq=False)
class PointFit:
    """One chosen model. Coefficients are in the data's own units, with the intercept first."""

    included: Array  # (term)
    estimates: Array
    errors: Array
    dof: Array  # of the t distribution behind each interval

    @classmethod
    def of(
        cls, included: Array, columns: Array, estimates: Array, *errors_and_dof: Array
    ) -> "PointFit":
        """From values for the flagged columns and then the intercept. The others are exactly 0."""
        table = np.full((3, len(columns) + 1), np.nan)
        table[0] = 0.0
        if errors_and_dof:
            table[1:] = [[0.0], [1.0]]
        for line, values in zip(table, (estimates, *errors_and_dof), strict=False):
            line[np.append(True, columns)] = np.roll(values, 1)
        return cls(included, *table)


@dataclass(frozen=True)
class ErrorEstimate:
    """The evidence for one distribution of the errors against another."""

    log_bayes_factor: float
    mcse: float
    effective_draws: float = np.nan
    warnings: list[CodedWarning] = field(default_factory=list)
    imputation_model: Any = None  # as in `Posterior`

"""The posterior over models together with their Bayes factors, for any sampler.

The chains' visits give the ratios among the listed models. An `Evidence` gives the marginal
likelihood of the best of them, of those whose ratios are too rough, and of the null model.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from muq.exceptions import CodedWarning
from muq.inference.numerics.arrays import Array, softmax
from muq.inference.posterior.draws import Draws, pool_draws
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.chains import Pilots, Sampler
from muq.inference.sampling.driver import interrupted, sample_models
from muq.inference.sampling.settings import Settings

_ROUGH = 0.1  # the error of a log Bayes factor, and four times that of a probability


class LogMarginal(NamedTuple):
    """A model's log marginal likelihood, up to a constant that all models share."""

    value: float
    mcse: float
    draws: Draws | None = None


@dataclass(frozen=True, eq=False)
class Evidence(ABC):
    sampler: Sampler
    named: Array | None  # (model, term) flags, or None for all subsets
    settings: Settings
    rng: Generator

    @property
    def averaged_over(self) -> Pilots | None:
        """The pilots, of which `sampler` is the first, if there can be more than one."""
        return None

    def of_named(self, models: Array) -> list[LogMarginal] | None:
        """With their draws; None if it is better to let chains move among them."""
        return None

    @abstractmethod
    def of_best(self, posterior: Posterior) -> LogMarginal: ...

    @abstractmethod
    def of_others(self, posterior: Posterior, best: LogMarginal) -> dict[int, LogMarginal]:
        """By their rank: those to use in place of what the visits say."""

    def of_null(self, listed: LogMarginal | None) -> LogMarginal:
        return LogMarginal(0.0, 0.0)

    def tolerance(self, posterior: Posterior) -> Array | float:
        """The errors of the log Bayes factors that need no warning."""
        return _ROUGH


def _from_visits(posterior: Posterior, evidence: Evidence, log_prior: Array) -> list[LogMarginal]:
    assert posterior.log_ratio_mcse is not None
    best = evidence.of_best(posterior)
    ratios = np.log(np.maximum(posterior.probability, 1e-300)) - log_prior
    values, errors = best.value + ratios - ratios[0], np.hypot(best.mcse, posterior.log_ratio_mcse)
    own = evidence.of_others(posterior, best)
    found = [own.get(m, LogMarginal(values[m], errors[m])) for m in range(len(values))]
    # Chains that all sit in one named model cannot tell that another is as good.
    implied = softmax(log_prior + [one.value for one in found])
    if evidence.named is not None and any(
        implied[m] > posterior.probability[m] + 0.05 for m in own
    ):
        text = (
            "The chains hardly moved between these models, and the Bayes factors disagree with "
            "the probabilities. Rely on the Bayes factors, within their errors."
        )
        posterior.warnings.append(CodedWarning("models-not-mixing", text))
    return found


def _from_marginals(
    models: Array, found: list[LogMarginal], log_prior: Array
) -> tuple[Posterior, list[LogMarginal]]:
    """The errors follow by the delta method."""
    value, error = np.array([one[:2] for one in found]).T
    probability = softmax(value + log_prior)
    slopes = np.diag(probability) - np.outer(probability, probability)
    effects = np.minimum(error, 1e3)[:, None] * slopes  # (bridged model, model)
    mcse, order = np.linalg.norm(effects @ models, axis=0), np.argsort(-probability, kind="stable")
    posterior = Posterior.of_list(models, probability, mcse, "bridge sampling")
    posterior.probability_mcse = np.linalg.norm(effects, axis=0)[order]
    if draws := [one.draws for one in found if one.draws]:
        posterior.draws = pool_draws(draws, probability)
    if not posterior.probability_mcse.max() <= _ROUGH / 4:
        text = "The probabilities are rough: see their Monte Carlo errors."
        posterior.warnings.append(CodedWarning("rough-probabilities", text))
    return posterior, [found[m] for m in order]


def weigh_models(evidence: Evidence) -> Posterior:
    sampler, named, settings = evidence.sampler, evidence.named, evidence.settings
    log_prior = sampler.prior.over_models(sampler.data.n_terms).of
    bridged = None if named is None else evidence.of_named(named)
    if named is not None and bridged:
        posterior, found = _from_marginals(named, bridged, log_prior(named))
    else:
        posterior = sample_models(sampler, settings, evidence.rng, named, evidence.averaged_over)
    if posterior.interrupted or not (settings.bayes_factors and (bridged or settings.detail)):
        return posterior
    is_null = ~posterior.models.any(axis=1)
    try:
        if not bridged:
            found = _from_visits(posterior, evidence, log_prior(posterior.models))
        null = evidence.of_null(found[is_null.argmax()] if is_null.any() else None)
    except KeyboardInterrupt:
        if not settings.interruptible:
            raise
        posterior.warnings.append(interrupted("once the probabilities had been found"))
        return posterior
    value, error = np.array([one[:2] for one in found]).T
    posterior.log_bayes_factor = np.where(is_null, 0.0, value - null.value)
    posterior.log_bayes_factor_mcse = error = np.where(is_null, 0.0, np.hypot(error, null.mcse))
    if not (error <= evidence.tolerance(posterior)).all():
        size = f"of up to {error.max():.2f}" if error.max() < np.inf else "too large to estimate"
        text = f"Some log Bayes factors are rough, with Monte Carlo errors {size}."
        if not bridged:
            text += " The inclusion probabilities do not depend on them."
        posterior.warnings.append(CodedWarning("rough-bayes-factors", text))
    return posterior

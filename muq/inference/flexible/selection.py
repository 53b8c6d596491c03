"""The method `joint` with the flexible model: over all subsets, or among named models."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array, softmax
from muq.inference.diagnostics import summarise_chains
from muq.inference.driver import run_chains, sample_models
from muq.inference.flexible import evidence, gaussian_evidence
from muq.inference.flexible.sampler import FlexibleSampler
from muq.inference.flexible.stones import Goal, Ratio
from muq.inference.posterior import Posterior
from muq.inference.priors import Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings

_GOAL = Goal(0.05)
# The best listed model's error is common to all of them, so it spoils no comparison between two.
_LISTED_GOAL = Goal(0.05, share=0.02)
_BUDGET_MICROSECONDS = 2e6  # for all of them; twice as much for named models
_FEWEST_SWEEPS = 400


def against_null(
    sampler: FlexibleSampler,
    model: Array,
    budget: float,
    settings: Settings,
    rng: Generator,
    goal: Goal = _GOAL,
) -> Ratio:
    """A model's log Bayes factor, for about `budget` microseconds of work."""
    if not model.any():
        return Ratio(0.0, 0.0, math.nan)
    find = (
        gaussian_evidence.log_bayes_factor if sampler.data.gaussian else evidence.log_bayes_factor
    )
    return find(
        sampler, model, goal, max(budget / sampler.sweep_cost, _FEWEST_SWEEPS), settings, rng
    )


def _among_all(sampler: FlexibleSampler, settings: Settings, rng: Generator) -> Posterior:
    posterior = sample_models(sampler, settings, rng)
    if settings.detail and settings.bayes_factors:
        models, is_null = posterior.models, ~posterior.models.any(axis=1)
        log_b = np.log(posterior.probability) - sampler.prior.over_models(models.shape[1]).of(
            models
        )
        best = against_null(sampler, models[0], _BUDGET_MICROSECONDS, settings, rng, _LISTED_GOAL)
        assert posterior.log_ratio_mcse is not None
        posterior.log_bayes_factor = np.where(is_null, 0.0, best.log_ratio + log_b - log_b[0])
        posterior.log_bayes_factor_mcse = np.where(
            is_null, 0.0, np.hypot(best.mcse, posterior.log_ratio_mcse)
        )
    return posterior


def _among_named(
    sampler: FlexibleSampler, models: Array, settings: Settings, rng: Generator
) -> Posterior:
    """The chains move between the models. Those that they seldom reach get stones of their own."""
    found, p = run_chains(replace(sampler, models=models), settings, rng), models.shape[1]
    chances = found.run.series("probability")[:, :, p:]
    probability, log_prior = (
        found.summary.mean[p:],
        sampler.prior.over_models(models.shape[1]).of(models),
    )
    order = np.argsort(-probability, kind="stable")
    posterior = Posterior.of_list(models, probability, found.error[:p], "sampling")
    posterior.probability_mcse, posterior.warnings = found.error[p:][order], found.warnings
    posterior.r_hat, posterior.ess = found.summary.r_hat[:p], found.summary.ess[:p]
    posterior.effective_draws, posterior.sweeps = found.ess, chances[..., 0].size
    if not settings.detail:
        return posterior
    posterior.draws = found.run.draws()
    if settings.bayes_factors:
        floor = np.maximum(probability, 1e-300)
        relative = chances / floor
        ratio_error = summarise_chains(relative - relative[:, :, order[:1]]).mcse
        rough = ((ratio_error > 2 * _GOAL.error) | (probability < floor)) & (
            order[0] != range(len(order))
        )
        budget = 2 * _BUDGET_MICROSECONDS / (1 + (rough & models.any(axis=1)).sum())
        best = against_null(sampler, models[order[0]], budget, settings, rng)
        log_b = np.log(floor) - log_prior
        log_b, error = best.log_ratio + log_b - log_b[order[0]], np.hypot(best.mcse, ratio_error)
        for m in np.flatnonzero(rough | ~models.any(axis=1)):
            own = against_null(sampler, models[m], budget, settings, rng)
            log_b[m], error[m] = own.log_ratio, own.mcse
        posterior.log_bayes_factor, posterior.log_bayes_factor_mcse = log_b[order], error[order]
        # Chains that all sit in one model cannot tell that another is as good.
        if (rough & (softmax(log_b + log_prior) > probability + 0.05)).any():
            posterior.warnings.append(
                "The chains hardly moved between these models, and the Bayes factors disagree with "
                "the probabilities. Rely on the Bayes factors, within their errors."
            )
    return posterior


def joint(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    sampler = FlexibleSampler.build(data, prior)
    if models is None:
        posterior = _among_all(sampler, settings, rng)
    else:
        posterior = _among_named(sampler, models, settings, rng)
    log_b, errors = posterior.log_bayes_factor, posterior.log_bayes_factor_mcse
    if log_b is not None and errors is not None:
        # An error of 0.5 in a log Bayes factor of 100 changes no reading of it.
        limit = np.maximum(0.2, 0.05 * np.abs(log_b))
        matters = (posterior.probability > 0.02) | (models is not None)
        posterior.warn_of_rough_bayes_factors(np.where(matters, limit, np.inf), spared=True)
    return posterior

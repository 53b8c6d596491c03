"""Bayes factors of single models with missing data, by bridge sampling.

Given ν = (μ, Σ) the missing cells integrate out exactly, which leaves θ = (β, α, log σ). The
bridge (Meng and Wong 1996) joins the model's posterior of (ν, θ) to the product of ν given the
observed covariates and a t distribution for θ. It needs the two only to overlap, whereas
importance sampling needs the second to cover the first, and fails when y says much about ν.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.imputation.normal.chain import NormalChain
from muq.inference.imputation.normal.sampler import NormalSampler
from muq.inference.numerics.arrays import Array, batches, schur
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.bayes_factors import Evidence, LogMarginal
from muq.inference.sampling.marginals import (
    Proposal,
    log_flat_marginal,
    log_g_prior,
    log_normal,
    optimal_bridge,
)
from muq.inference.sampling.settings import Settings

_CLOSE_ERROR = 0.025  # aimed at for named models and the three best
_LOOSE_ERROR = 0.06  # for the other listed models
_SLOW_SWEEP = 300.0  # microseconds; with slower ones, only the best model is bridged
_MOST_BRIDGES = 20
_MOST_MICROSECONDS = 6e6  # for any one model
_LISTED_MICROSECONDS = 1e6  # for the best listed model; twice as much for all the others


class _Integrand:
    """Likelihood × prior of θ for one model."""

    def __init__(self, target: NormalSampler, model: Array) -> None:
        self.target, data = target, target.data
        own = data.n_always + np.flatnonzero(data.columns_of(model))
        self.rule = target.prior.g_rule(data)
        self.columns = np.concatenate([np.arange(data.n_always), own])

    def batches(self, count: int) -> list[slice]:
        n, q = self.target.data.x.shape
        return batches(count, n + 2 * q * q)

    def theta(self, parameters: Array) -> Array:
        return np.column_stack(
            [parameters[:, self.columns], parameters[:, -2], np.log(parameters[:, -1])]
        )

    def __call__(self, theta: Array, mean: Array, covariance: Array) -> Array:
        target, columns, n_always = self.target, self.columns, self.target.data.n_always
        beta = np.zeros(mean.shape)
        beta[:, columns] = theta[:, :-2]
        noise = np.exp(2 * theta[:, -1:])
        residuals, variances = target.layout.residuals(mean, covariance, beta, theta[:, -2])
        sigma = schur(covariance[:, columns[:, None], columns], n_always)
        log_prior = log_g_prior(theta[:, n_always:-2], sigma, noise, self.rule)
        return log_normal(residuals, noise + variances).sum(axis=1) + log_prior


def _bridge(
    target: NormalSampler,
    model: Array,
    goal: float,
    settings: Settings,
    rng: Generator,
    budget: float | None,
) -> LogMarginal:
    """Estimate a model's log marginal to an error of `goal`.

    A `budget` of microseconds can only lower the usual limit on the draws. A named model has none,
    and gives draws of its parameters too.
    """
    data, integrand = target.data, _Integrand(target, model)
    exact, keep = not len(integrand.columns), budget is None and settings.detail
    null = float(
        log_flat_marginal(np.column_stack([np.ones(data.n_observed), data.y[data.has_response]]))
    )
    if exact and not keep:
        return LogMarginal(null, 0.0)
    posterior, blind = target.held_at(model, rng), NormalChain(target, rng)
    posterior.warm_up(settings.burn_in)
    blind.warm_up(settings.burn_in)
    count = max(250, 30 * len(integrand.columns))
    pilot = [
        integrand.theta(posterior.run(p.stop - p.start, keep_every=1).parameters)
        for p in integrand.batches(count)
    ]
    proposal = Proposal.fit(np.concatenate(pilot), df=20)

    sides: tuple[list[Array], list[Array]] = ([], [])
    estimate, error, done, most = null, 0.0, 0, _MOST_MICROSECONDS / (4 * target.sweep_cost)
    if budget is not None:
        most = min(most, budget / (4 * target.sweep_cost + 0.04 * len(data.y)))
    while not exact:
        for part in integrand.batches(count):
            settings.progress(f"finding Bayes factors, {done + part.start:,} draws")
            for chain, side in zip((posterior, blind), sides, strict=True):
                record = chain.run(part.stop - part.start, keep_every=1)
                theta = (
                    integrand.theta(record.parameters)
                    if chain is posterior
                    else proposal.draw(len(record.mean), rng)
                )
                side.append(
                    integrand(theta, record.mean, record.covariance) - proposal.log_density(theta)
                )
        done += count
        estimate, error = optimal_bridge(*map(np.concatenate, sides))
        if error <= goal or done >= most:
            break
        count = int(min(done * max(1.2 * (error / goal) ** 2 - 1, 0.3), 4 * done, most - done + 1))
    if not keep:
        return LogMarginal(estimate, error)
    stretch = posterior.advance(target.draws_to_keep // 2, 1)
    beta_mean = stretch.coefficient_sum / len(stretch.kept["parameters"])
    return LogMarginal(estimate, error, target.draws(stretch.kept, beta_mean))


@dataclass(frozen=True, eq=False)
class NormalEvidence(Evidence):
    sampler: NormalSampler

    def _each(self, models: Array, goals: Array, budget: float | None) -> list[LogMarginal]:
        def bridge(task: tuple[Array, float, Generator]) -> LogMarginal:
            return _bridge(self.sampler, task[0], task[1], self.settings, task[2], budget)

        tasks = zip(models, goals, self.rng.spawn(len(models)), strict=True)
        return list(self.settings.map(bridge, tasks))

    def of_named(self, models: Array) -> list[LogMarginal]:
        return self._each(models, np.full(len(models), _CLOSE_ERROR), None)

    def of_best(self, posterior: Posterior) -> LogMarginal:
        return self._listed(posterior.models[0])

    def _listed(self, model: Array) -> LogMarginal:
        return _bridge(
            self.sampler, model, _CLOSE_ERROR, self.settings, self.rng, _LISTED_MICROSECONDS
        )

    def of_others(self, posterior: Posterior, best: LogMarginal) -> dict[int, LogMarginal]:
        assert posterior.log_ratio_mcse is not None
        by_visits = posterior.log_ratio_mcse[:_MOST_BRIDGES]
        goals = np.where(np.arange(len(by_visits)) < 3, _CLOSE_ERROR, _LOOSE_ERROR)
        rough = np.flatnonzero(by_visits > np.maximum(goals, best.mcse))
        # If the best model, which the chains know well, is hard to bridge, so are the others.
        if not len(rough) or self.sampler.sweep_cost >= _SLOW_SWEEP or best.mcse > 2 * _CLOSE_ERROR:
            return {}
        found = self._each(
            posterior.models[rough], goals[rough], 2 * _LISTED_MICROSECONDS / len(rough)
        )
        return {
            int(m): one
            for m, one in zip(rough, found, strict=True)
            if one.mcse < np.hypot(best.mcse, by_visits[m])
        }

    def of_null(self, listed: LogMarginal | None) -> LogMarginal:
        """It is exact, unless some terms are in every model."""
        data = self.sampler.data
        return listed if listed and data.n_always else self._listed(np.zeros(data.n_terms, bool))

"""Bayes factors of single models with missing data, by bridge sampling.

Given ν = (μ, Σ) the missing cells integrate out exactly, which leaves θ = (β, α, log σ). The
bridge (Meng and Wong 1996) joins the model's posterior of (ν, θ) to the product of ν given the
observed covariates and a t distribution for θ. It needs the two only to overlap, whereas
importance sampling needs the second to cover the first, and fails when y says much about ν.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array, batches, schur
from muq.inference.draws import Draws
from muq.inference.marginals import (
    Proposal,
    log_flat_marginal,
    log_g_prior,
    log_normal,
    optimal_bridge,
)
from muq.inference.normal.chain import Chain, Target
from muq.inference.normal.sampler import NormalSampler
from muq.inference.settings import Settings

_BUDGET_MICROSECONDS = 6e6


@dataclass(frozen=True, eq=False)
class Evidence:
    """The log marginal likelihood of a model, given the observed covariates."""

    log_marginal: float
    mcse: float
    draws: Draws | None


class _Integrand:
    """Likelihood × prior of θ for one model."""

    def __init__(self, target: Target, model: Array) -> None:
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


def model_evidence(
    target: NormalSampler,
    model: Array,
    goal: float,
    settings: Settings,
    rng: Generator,
    *,
    keep: bool = False,
    budget: float | None = None,
) -> Evidence:
    """Estimate a model's log marginal to an error of `goal`; with `keep`, return draws too.

    A `budget` of microseconds can only lower the usual limit on the draws.
    """
    data, integrand = target.data, _Integrand(target, model)
    exact = not len(integrand.columns)
    null = float(
        log_flat_marginal(np.column_stack([np.ones(data.n_observed), data.y[data.has_response]]))
    )
    if exact and not keep:
        return Evidence(null, 0.0, None)
    posterior, blind = Chain(target, rng, model=model), Chain(target, rng)
    posterior.warm_up(settings.burn_in)
    blind.warm_up(settings.burn_in)
    count = max(250, 30 * len(integrand.columns))
    pilot = [
        integrand.theta(posterior.run(p.stop - p.start, keep_every=1).parameters)
        for p in integrand.batches(count)
    ]
    proposal = Proposal.fit(np.concatenate(pilot), df=20)

    sides: tuple[list[Array], list[Array]] = ([], [])
    estimate, error, done, most = null, 0.0, 0, _BUDGET_MICROSECONDS / (4 * target.sweep_cost)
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
        return Evidence(estimate, error, None)
    stretch = posterior.advance(target.draws_to_keep // 2, 1)
    beta_mean = stretch.coefficient_sum / len(stretch.kept["parameters"])
    return Evidence(estimate, error, target.draws(stretch.kept, beta_mean))

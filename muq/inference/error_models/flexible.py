"""The Bayes factor between two distributions for the errors, with the flexible model."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.error_models.distributions import ErrorModel
from muq.inference.error_models.normal import BUDGET_MICROSECONDS, ErrorPair, judged
from muq.inference.imputation.flexible.chain import FlexibleChain
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, batches
from muq.inference.posterior.estimates import ErrorEstimate
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal, log_ratio


def _between(start: ErrorModel, end: ErrorModel, place: float) -> ErrorModel:
    if place in (0, 1):
        return end if place else start
    if 2 in (start.psi.ndim, end.psi.ndim):
        if start.df or end.df:  # correlated errors are normal, so go by way of plain ones
            plain = ErrorModel(np.ones(len(start.psi)))
            leg = (start, plain, 2 * place) if place < 0.5 else (plain, end, 2 * place - 1)
            return _between(*leg)
        first, last = (np.diag(one.psi) if one.psi.ndim == 1 else one.psi for one in (start, end))
        return ErrorModel((1 - place) * first + place * last)
    # Near the normal end an outlier makes the path steep, so the steps lie closer there.
    before, after = (one.df**-0.5 if one.df else 0.0 for one in (start, end))
    tails = ((1 - place) * before + place * after) ** 2
    return ErrorModel(start.psi ** (1 - place) * end.psi**place, 1 / tails if tails else None)


def _set(chain: FlexibleChain, errors: ErrorModel) -> None:
    chain.set_errors(errors.psi, errors.df)


@dataclass(eq=False)
class _BetweenErrors:
    """σ means something else on each step, so it is measured against that step's own fit."""

    sampler: FlexibleSampler
    pair: ErrorPair
    residuals: Array  # of a pilot run

    def __post_init__(self) -> None:
        self.step = functools.lru_cache(maxsize=8)(self._step)

    def _step(self, place: float) -> tuple[ErrorModel, float]:
        errors = _between(self.pair[1], self.pair[0], place)
        return errors, errors.fitted_scale(self.residuals)

    def start(self, place: float, rng: Generator) -> FlexibleChain:
        chain = self.sampler.held_at(np.zeros(0, bool), rng)
        _set(chain, self.step(place)[0])
        return chain.warm_up(50)

    def log_densities(self, chain: FlexibleChain, place: float, sweeps: int, at: Array) -> Array:
        (own, scale), counted = self.step(place), self.sampler.observed.counted
        _set(chain, own)
        result = np.empty((sweeps, len(at)))
        for part in batches(sweeps, len(counted)):
            record = chain.run(part.stop - part.start, keep_every=1, residuals=True)
            residuals, sigma = record.residuals[:, counted], record.parameters[:, -1] / scale
            for j, (errors, other) in enumerate(map(self.step, at)):
                result[part, j] = errors.log_density(residuals, sigma * other)
        return result


def joint(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    sampler = FlexibleSampler.build(data, prior)
    counted, goal = sampler.observed.counted, 4 * settings.target_error
    pair = pair[0].on(counted), pair[1].on(counted)
    pilot = sampler.held_at(np.zeros(0, bool), rng)
    _set(pilot, min(pair, key=lambda errors: errors.df or math.inf))
    residuals = pilot.warm_up(settings.burn_in).run(50, keep_every=5, residuals=True).residuals
    n = len(residuals[0])
    correlated = 1e-3 * n * n * (data.n_columns + 6) * any(one.psi.ndim == 2 for one in pair)
    usual = BUDGET_MICROSECONDS / (sampler.sweep_cost + 0.1 * n + correlated)
    budget = settings.max_sweeps or usual
    path = _BetweenErrors(sampler, pair, residuals[:, counted])
    found = log_ratio(path, Goal(goal), budget, settings, rng)
    return judged(found.log_ratio, found.mcse, found.effective_draws, goal, budget, usual)

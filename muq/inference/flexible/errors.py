"""The Bayes factor between two distributions for the errors, with the flexible model."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array, batches
from muq.inference.error_models.comparison import BUDGET_MICROSECONDS, ErrorPair, judged
from muq.inference.error_models.distributions import ErrorModel
from muq.inference.flexible.chain import Chain
from muq.inference.flexible.sampler import FlexibleSampler
from muq.inference.flexible.stones import Goal, log_ratio
from muq.inference.posterior import ErrorEstimate
from muq.inference.priors import Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings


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
    # Near the normal end an outlier makes the path steep, so the stones lie closer there.
    before, after = (one.df**-0.5 if one.df else 0.0 for one in (start, end))
    tails = ((1 - place) * before + place * after) ** 2
    return ErrorModel(start.psi ** (1 - place) * end.psi**place, 1 / tails if tails else None)


@dataclass(eq=False)
class _BetweenErrors:
    """σ means something else on each stone, so it is measured against that stone's own fit."""

    sampler: FlexibleSampler
    pair: ErrorPair
    residuals: Array  # of a pilot run

    def __post_init__(self) -> None:
        self.stone = functools.lru_cache(maxsize=8)(self._stone)

    def _stone(self, place: float) -> tuple[ErrorModel, float]:
        errors = _between(self.pair[1], self.pair[0], place)
        return errors, errors.fitted_scale(self.residuals)

    def start(self, place: float, rng: Generator) -> Chain:
        chain = self.sampler.held_at(np.zeros(0, bool), rng)
        chain.set_errors(self.stone(place)[0])
        return chain.warm_up(50)

    def log_densities(self, chain: Chain, place: float, sweeps: int, at: Array) -> Array:
        (own, scale), counted = self.stone(place), self.sampler.target.counted
        chain.set_errors(own)
        result = np.empty((sweeps, len(at)))
        for part in batches(sweeps, len(counted)):
            record = chain.run(part.stop - part.start, keep_every=1, residuals=True)
            residuals, sigma = record.residuals[:, counted], record.parameters[:, -1] / scale
            for j, (errors, other) in enumerate(map(self.stone, at)):
                result[part, j] = errors.log_density(residuals, sigma * other)
        return result


def joint(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    sampler = FlexibleSampler.build(data, prior)
    counted, goal = sampler.target.counted, 4 * settings.target_error
    pair = pair[0].on(counted), pair[1].on(counted)
    pilot = sampler.held_at(np.zeros(0, bool), rng)
    pilot.set_errors(min(pair, key=lambda errors: errors.df or math.inf))
    residuals = pilot.warm_up(settings.burn_in).run(50, keep_every=5, residuals=True).residuals
    n = len(residuals[0])
    correlated = 1e-3 * n * n * (data.n_columns + 6) * any(one.psi.ndim == 2 for one in pair)
    budget = settings.max_sweeps or BUDGET_MICROSECONDS / (
        sampler.sweep_cost + 0.1 * n + correlated
    )
    path = _BetweenErrors(sampler, pair, residuals[:, counted])
    found = log_ratio(path, Goal(goal), budget, settings, rng)
    return judged(found.log_ratio, found.mcse, found.effective_draws, goal)

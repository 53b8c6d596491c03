"""The Bayes factor between two distributions for the errors, with the flexible model."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from muq.inference.error_models.distributions import ErrorModel
from muq.inference.error_models.normal import BUDGET_MICROSECONDS, ErrorPair, judged
from muq.inference.imputation.flexible.chain import FlexibleChain
from muq.inference.imputation.flexible.pilots import PilotSamplers
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, batches
from muq.inference.posterior.estimates import ErrorEstimate
from muq.inference.sampling.diagnostics import depends_on_imputation_model
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal, Ratio, log_ratio

_MOST_PILOTS = 16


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


def _log_bayes_factor(
    sampler: FlexibleSampler,
    goal: Goal,
    pair: ErrorPair,
    sweeps: float,
    settings: Settings,
    rng: Generator,
) -> Ratio:
    """Estimate the log Bayes factor for one pilot, in about so many `sweeps` at most."""
    chain = sampler.held_at(np.zeros(0, bool), rng)
    _set(chain, min(pair, key=lambda errors: errors.df or math.inf))  # the longer tails
    record = chain.warm_up(settings.burn_in).run(50, keep_every=5, residuals=True)
    path = _BetweenErrors(sampler, pair, record.residuals[:, sampler.observed.counted])
    return log_ratio(path, goal, sweeps, settings, rng)


def _affordable_sweeps(sampler: FlexibleSampler, pair: ErrorPair) -> float:
    n_rows = len(sampler.data.y)
    microseconds = sampler.sweep_cost + 0.1 * n_rows
    if any(errors.psi.ndim == 2 for errors in pair):
        microseconds += 1e-3 * n_rows**2 * (sampler.data.n_columns + 6)
    return BUDGET_MICROSECONDS / microseconds


def joint(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    """Average the log Bayes factor over pilots, taking more of them while they disagree."""
    pilots = PilotSamplers(data, prior, rng)
    counted = pilots.samplers[0].observed.counted
    pair = pair[0].on(counted), pair[1].on(counted)
    goal = 4 * settings.target_error
    usual = _affordable_sweeps(pilots.samplers[0], pair)
    budget = settings.max_sweeps or usual
    estimate = functools.partial(
        _log_bayes_factor, pair=pair, sweeps=budget / pilots.count, settings=settings, rng=rng
    )
    average = pilots.average(estimate, Goal(goal), pilots.count, _MOST_PILOTS)
    ratio = average.ratio
    result = judged(ratio.log_ratio, ratio.mcse, ratio.effective_draws, goal, budget, usual)
    if average.disagree and ratio.mcse > goal:
        values = average.values
        ranges = f"the log Bayes factor ranges from {values.min():.2f} to {values.max():.2f}"
        warning = depends_on_imputation_model(ranges, len(values), ratio.mcse, [], None)
        result = replace(result, warnings=[warning])
    return replace(result, imputation_model=pilots.model)

"""The flexible model's chains, as the driver takes them."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.families.kernels.models import Space
from muq.inference.imputation.flexible.basis import OFFSET, RESPONSE, STRATUM, WEIGHT, Basis
from muq.inference.imputation.flexible.chain import FlexibleChain, Scales
from muq.inference.imputation.flexible.collapsing import (
    collapsible,
    errors_look_normal,
)
from muq.inference.imputation.flexible.generalised_chain import new_chain
from muq.inference.imputation.flexible.observed import ObservedData
from muq.inference.imputation.flexible.packing import PackedModel
from muq.inference.imputation.flexible.pilot import regression_space, settle
from muq.inference.imputation.flexible.sweep_cost import share_out_passes
from muq.inference.imputation.flexible.trial import Trial, search_time, try_out
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.model.space import with_even_odds
from muq.inference.model.variance import Directions, variance_directions
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import Draws, NewRows

# The autocorrelation time that a run can afford: so much work, but within these numbers of sweeps.
_AFFORDABLE_SWEEPS, _AFFORDABLE_MICROSECONDS = (25, 100), 1e4
# Times that work, before columns are collapsed. Their own shapes can be trusted if y's errors can.
_WITH_NORMAL_ERRORS = 10
_MOST_STRATA = 30  # that inform the imputations
_MOST_INTERCEPTS = 8e6  # over all the draws that are kept


def _target(data: Regression, prior: Prior, rows: NewRows | None = None) -> ObservedData:
    sources, y = data.recipe.values, data.y
    new, offset, _, clusters = rows or (None,) * 4
    n_missing = np.isnan(sources).sum(axis=0).astype(float)
    if new is not None:
        n_missing += 0.5 * np.isnan(new).any(axis=0)
        sources, y = np.concatenate([sources, new]), np.append(y, np.full(len(new), np.nan))
    known = {
        RESPONSE: data.family.imputable or not np.isnan(y).any(),
        OFFSET: data.offset is not None and (new is None or offset is not None),
        WEIGHT: data.weights is not None and new is None,
        STRATUM: data.strata is not None and new is None and data.strata.max() < _MOST_STRATA,
    }
    names = prior.collapsed and prior.collapsed & collapsible(data, prior)
    collapsed = [j for j, one in enumerate(data.recipe.sources) if one.name in names]
    basis = Basis.build(data, prior, n_missing, [j for j in known if known[j]], collapsed)
    return ObservedData(data, basis, sources, y, offset, clusters)


@dataclass(frozen=True, eq=False)
class FlexibleSampler:
    packed: PackedModel
    prior: Prior
    space: Space
    covariance: Array
    sweep_cost: float
    passes: int  # over the terms in each sweep
    directions: Directions | None = None
    trends: Array | None = None  # see `Draws`
    models: Array | None = None  # the only ones to visit
    trial: Trial | None = None

    first_round = 512

    @property
    def draws_to_keep(self) -> int:
        return int(np.clip(_MOST_INTERCEPTS / (self.data.n_clusters + 1), 1000, 8000))

    @classmethod
    def build(cls, data: Regression, prior: Prior, new: NewRows | None = None) -> "FlexibleSampler":
        """`new` rows are imputed too, and inform nothing."""
        found = _settled(data, prior)
        if new is None:
            return found
        packed, _ = settle(_target(data, found.prior, new), prior)
        own = _sampler(packed, found.covariance, found.prior)
        return replace(own, directions=found.directions)

    @property
    def observed(self) -> ObservedData:
        return self.packed.observed

    @property
    def data(self) -> Regression:
        return self.observed.data

    @property
    def traced(self) -> list[str]:
        variables, needed = self.observed.basis.variables, self.observed.needed
        return [variables[v].model.name for v in np.flatnonzero(needed.any(axis=1))]

    def held_at(self, model: Array, rng: Generator, **options: Any) -> FlexibleChain:
        """A chain whose model does not change, unless the `options` say so."""
        return new_chain(
            self.packed, self.space, rng, covariance=self.covariance, model=model,
            directions=self.directions and self.directions.columns, **options,
        )  # fmt: skip

    def start(self, model: Array, rng: Generator) -> FlexibleChain:
        if self.models is None:
            model = self.prior.constraints.start(model)
        else:
            model = self.models[(self.models != model).sum(axis=1).argmin()]
        return self.held_at(model, rng, passes=self.passes, models=self.models)

    def draws(self, kept: dict[str, Array], beta_mean: Array) -> Draws:
        beta, (alpha, sigma) = kept["parameters"][:, :-2], kept["parameters"][:, -2:].T
        helpers = self.data.x.shape[1] - self.data.n_columns
        beta, beta_mean = np.pad(beta, ((0, 0), (0, helpers))), np.pad(beta_mean, (0, helpers))
        dispersion = kept["hazards"] if kept["hazards"].size else sigma
        data, more, scales = self.data, {}, Scales.of(self.data, kept["scales"])
        if data.family.shape:
            more["shape"] = scales.dispersion[:, 1]
        if data.family.shape and "precisions" in kept:
            more["precisions"] = kept["precisions"].mean(axis=0)[np.flatnonzero(data.has_response)]
        if data.n_clusters:
            unit = sigma if data.family.linear else 1.0
            more |= {
                "intercepts": kept["intercepts"],
                "deviation": unit * scales.ratio[:, 0] ** 0.5,
            }
        if data.variance and self.directions:
            more["slopes"], more["variance"] = (scales.variance @ one for one in self.directions)
        return Draws(data, beta, alpha, dispersion, beta_mean, None, trends=self.trends, **more)


def _sampler(packed: PackedModel, covariance: Array, prior: Prior) -> FlexibleSampler:
    tuning, sweep_cost = share_out_passes(packed)
    space = regression_space(packed.observed, prior)
    packed = packed.with_tuning(tuning)
    return FlexibleSampler(packed, prior, space, covariance, sweep_cost, tuning.search_passes)


def _trends(data: Regression, tables: Array) -> Array:
    c = data.n_columns
    x = np.concatenate(tables[:, data.has_response, :c]) * data.scale[:c] + data.centre[:c]
    trends, means = np.zeros((c + 1, c + 1)), x.mean(axis=0)
    for b, (_, straight) in enumerate(data.blocks):
        line, own = x[:, straight] - means[straight], np.flatnonzero(data.block_of == b)
        slopes = trends[own + 1, straight + 1] = line @ x[:, own] / (line @ line)
        trends[own + 1, 0] = means[own] - slopes * means[straight]
    return trends


def _on_completed_tables(sampler: FlexibleSampler) -> FlexibleSampler:
    """Settle the variance's directions and the curves' trends, on imputations that see y."""
    data, rng = sampler.data, np.random.default_rng(0)
    for _ in range(2 if data.variance else bool(data.blocks)):
        tables = data.x[None]
        if sampler.traced:
            chain = sampler.held_at(np.ones(data.n_terms, bool), rng).warm_up(20)
            tables = chain.complete(int(np.clip(1e6 // data.x.size, 2, 10)), 3).x
        directions = variance_directions(data, tables)
        sampler = replace(sampler, directions=directions, trends=_trends(data, tables))
    return sampler


def _affordable(sampler: FlexibleSampler, times: float = 1) -> float:
    return float(
        np.clip(times * _AFFORDABLE_MICROSECONDS / sampler.sweep_cost, *_AFFORDABLE_SWEEPS)
    )


def _simplified_if_slow(data: Regression, prior: Prior, spared: frozenset[str]) -> FlexibleSampler:
    """Slow columns get a simpler model, if that halves the longest autocorrelation time."""
    simplified, longest = prior.simplified or frozenset(), np.inf
    while True:
        own = replace(prior, simplified=simplified)
        try:
            sampler = _on_completed_tables(_sampler(*settle(_target(data, own), own), own))
        except CannotAnalyse:
            # A few values that many rows repeat can lead the pilot to shapes that overflow.
            lacking = compress(data.recipe.sources, np.isnan(data.recipe.values).sum(axis=0))
            others = {source.name for source in lacking} - {*simplified, *dict(prior.kinds)}
            if prior.simplified is not None or not others:
                raise
            simplified |= others
            continue
        if prior.simplified is not None or not sampler.traced:
            return sampler
        limit = _affordable(sampler)
        trial = try_out(sampler.held_at, data, limit)
        times = trial.autocorrelation_times
        if longest == np.inf or times.max() < longest / 2:
            longest, best = times.max(), replace(sampler, trial=trial)
        slow = set(compress(sampler.traced, times > limit / 2))
        slow -= {*simplified, *spared, *dict(prior.kinds), data.names[-1]}
        if times.max() <= limit or not slow:
            return best
        simplified |= slow


@lru_cache(maxsize=2)  # a table's fit, checks and predictions; and its complete rows'
def _settled(data: Regression, prior: Prior) -> FlexibleSampler:
    """Columns that most rows lack are collapsed if they do not mix, and that halves their time.

    It takes all that can be: one that kept its shape would mimic the errors of y in their place.
    """
    names = collapsible(data, prior)
    sampler = _simplified_if_slow(data, prior, names)
    if prior.collapsed or not (sampler.trial and names):
        return sampler
    limit = _affordable(sampler, _WITH_NORMAL_ERRORS if errors_look_normal(data) else 1)
    times = sampler.trial.autocorrelation_times
    if (longest := times[np.isin(sampler.traced, list(names))].max()) <= limit:
        among = replace(sampler, space=with_even_odds(sampler.space))
        longest = search_time(partial(among.held_at, passes=among.passes), data)
    if longest <= limit:
        return sampler
    other = _simplified_if_slow(data, replace(prior, collapsed=names), names)
    helps = other.trial and other.trial.autocorrelation_times.max() < longest / 2
    return other if helps else sampler

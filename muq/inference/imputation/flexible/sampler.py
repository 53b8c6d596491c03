"""The flexible model's chains, as the driver takes them."""

import functools
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.random import Generator

from muq.inference.families.kernels.models import Space
from muq.inference.imputation.flexible.basis import OFFSET, RESPONSE, WEIGHT, Basis
from muq.inference.imputation.flexible.chain import FlexibleChain
from muq.inference.imputation.flexible.generalised_chain import new_chain
from muq.inference.imputation.flexible.observed import Observed
from muq.inference.imputation.flexible.pilot import regression_space, settle
from muq.inference.imputation.flexible.structure import Structure
from muq.inference.imputation.flexible.trial import Trial, try_out
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.draws import Draws
from muq.inference.sampling import cost

# The autocorrelation time that a run can afford: so much work, but within these numbers of sweeps.
_AFFORDABLE_SWEEPS, _AFFORDABLE_MICROSECONDS = (25, 100), 1e4


def _target(data: Regression, prior: Prior, new: Array | None, offset: Array | None) -> Observed:
    sources, y = data.recipe.values, data.y
    n_missing = np.isnan(sources).sum(axis=0).astype(float)
    if new is not None:
        n_missing += 0.5 * np.isnan(new).any(axis=0)
        sources, y = np.concatenate([sources, new]), np.append(y, np.full(len(new), np.nan))
    known = {
        RESPONSE: data.family.imputable or not np.isnan(y).any(),
        OFFSET: data.offset is not None and (new is None or offset is not None),
        WEIGHT: data.weights is not None and new is None,
    }
    basis = Basis.build(data, prior, n_missing, [j for j in known if known[j]])
    return Observed(data, basis, sources, y, offset)


def _cost(structure: Structure) -> tuple[float, int]:
    """Of a sweep, and its passes over the terms: more of them where imputing costs more."""
    target, data = structure.target, structure.target.data
    shape = data.family, len(target.y), data.n_columns, data.n_terms
    each, own = cost.pass_over_terms(*shape), 0.0
    if target.missing.any():
        rows, conditionals = structure.rows, structure.conditionals
        listed = np.diff(rows.listed_start).reshape(-1, 2)
        bounded = (rows.low < rows.high).sum(axis=0)
        own = cost.flexible_sweep(
            data.family,
            cells=target.needed.sum(axis=0) @ target.row_rates,
            rows=target.row_rates[target.needed.any(axis=0)].sum(),
            moved=structure.moves.joint_rate.sum(axis=1) @ listed[:, 1],
            entries=len(structure.entries.centre),
            conditionals=(conditionals.n_entries, listed.sum(axis=1), bounded, conditionals.rate),
        )
    passes = int(min(1 + (0.2 if data.family.conjugate else 0.7) * own / each, 16))
    return own + cost.regression_sweep(*shape) + (passes - 1) * each, passes


@dataclass(frozen=True, eq=False)
class FlexibleSampler:
    structure: Structure
    prior: Prior
    space: Space
    covariance: Array
    sweep_cost: float
    passes: int  # over the terms in each sweep
    models: Array | None = None  # the only ones to visit
    trial: Trial | None = None

    draws_to_keep = 8000
    first_round = 512

    @classmethod
    def build(
        cls, data: Regression, prior: Prior, new: Array | None = None, offset: Array | None = None
    ) -> "FlexibleSampler":
        """`new` rows (row, source), with their `offset`, are imputed too, and inform nothing."""
        found = _settled(data, prior)
        if new is None:
            return found
        structure, _ = settle(_target(data, found.prior, new, offset), prior)
        return _sampler(structure, found.covariance, found.prior)

    @property
    def target(self) -> Observed:
        return self.structure.target

    @property
    def data(self) -> Regression:
        return self.target.data

    @property
    def traced(self) -> list[str]:
        variables, needed = self.target.basis.variables, self.target.needed
        return [variables[v].model.name for v in np.flatnonzero(needed.any(axis=1))]

    def held_at(self, model: Array, rng: Generator) -> FlexibleChain:
        """A chain whose model does not change."""
        return new_chain(self.structure, self.space, rng, covariance=self.covariance, model=model)

    def start(self, model: Array, rng: Generator) -> FlexibleChain:
        if self.models is None:
            model = self.prior.constraints.start(model)
        else:
            model = self.models[(self.models != model).sum(axis=1).argmin()]
        return new_chain(
            self.structure, self.space, rng, covariance=self.covariance, model=model,
            passes=self.passes, models=self.models,
        )  # fmt: skip

    def draws(self, kept: dict[str, Array], beta_mean: Array) -> Draws:
        beta, (alpha, sigma) = kept["parameters"][:, :-2], kept["parameters"][:, -2:].T
        helpers = self.data.x.shape[1] - self.data.n_columns
        beta, beta_mean = np.pad(beta, ((0, 0), (0, helpers))), np.pad(beta_mean, (0, helpers))
        dispersion = kept["hazards"] if kept["hazards"].size else sigma
        return Draws(self.data, beta, alpha, dispersion, beta_mean)


def _sampler(structure: Structure, covariance: Array, prior: Prior) -> FlexibleSampler:
    space = regression_space(structure.target, prior)
    return FlexibleSampler(structure, prior, space, covariance, *_cost(structure))


@functools.lru_cache(maxsize=2)  # a table's fit, checks and predictions; and its complete rows'
def _settled(data: Regression, prior: Prior) -> FlexibleSampler:
    """Slow columns get a simpler model, if that halves the longest autocorrelation time."""
    simplified, tried = prior.simplified or frozenset(), list[tuple[float, FlexibleSampler]]()
    while True:
        own = replace(prior, simplified=simplified)
        sampler = _sampler(*settle(_target(data, own, None, None), own), own)
        if prior.simplified is not None or not sampler.traced:
            return sampler
        limit = float(np.clip(_AFFORDABLE_MICROSECONDS / sampler.sweep_cost, *_AFFORDABLE_SWEEPS))
        trial = try_out(sampler.held_at, data, limit)
        times = trial.autocorrelation_times
        if not tried or times.max() < tried[-1][0] / 2:
            tried.append((times.max(), replace(sampler, trial=trial)))
        slow = set(compress(sampler.traced, times > limit / 2))
        slow -= {*simplified, *dict(prior.kinds), data.names[-1]}
        if times.max() <= limit or not slow:
            return tried[-1][1]
        simplified |= slow

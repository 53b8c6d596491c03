"""A model's Bayes factor against the null, for a response that is not Gaussian.

Each of the two marginal likelihoods is bridged to the likelihood at one central value of its
parameters. The missing cells are integrated out of those two likelihoods by stepping-stone sampling
along the line between the two values. Random intercepts count as such cells. A complete table of
independent rows needs no such path.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from muq.inference.families.family import Dispersion
from muq.inference.families.generalised import ALWAYS_G, Generalised
from muq.inference.imputation.flexible.generalised_chain import GeneralisedChain
from muq.inference.imputation.flexible.kernels.sweep import FlexibleRecord
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.model import g_rules
from muq.inference.numerics.arrays import Array, schur
from muq.inference.sampling.marginals import (
    Proposal,
    log_g_prior,
    log_gamma_density,
    optimal_bridge,
)
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal, Ratio, log_ratio

_DRAWS = 2000  # on each side of a bridge, at most


class Anchor(NamedTuple):
    parameters: Array  # β, α, the size, the share of zeros, ρ, and each block's 1/τ²
    log_ratio: float  # of the marginal likelihood to the likelihood there
    mcse: float


def _chain(sampler: FlexibleSampler, model: Array, rng: Generator) -> GeneralisedChain:
    return cast(GeneralisedChain, sampler.held_at(model, rng))


def _family(sampler: FlexibleSampler) -> Generalised:
    return cast(Generalised, sampler.data.family)


def _log_prior(sampler: FlexibleSampler, own: Array, sigma: float, parameters: Array) -> Array:
    """On the scales that `anchor` bridges them on. The candidates' columns are `own`."""
    data, covariance = sampler.data, sampler.covariance
    a, c = data.n_always, data.n_columns
    (size, share, ratio), precisions = parameters[:, c + 1 : c + 4].T, parameters[:, c + 4 :]
    given = data.with_blocks(covariance, precisions) if data.blocks else covariance
    given = schur(given, a)[..., own[:, None], own]
    value = log_g_prior(parameters[:, a + own], given, sigma**2, sampler.prior.g_rule(data))
    value += log_g_prior(parameters[:, :a], covariance[:a, :a], sigma**2, g_rules.fixed(ALWAYS_G))
    value += log_gamma_density(precisions) @ np.isin(
        range(len(data.blocks)), data.block_of[a + own]
    )
    if data.family.shape:
        value += np.log(share * (1 - share))
    if data.n_clusters:
        value += np.log(np.sqrt(ratio) / (1 + ratio) / np.pi)
    return value + _family(sampler).log_size_prior(size)


def anchor(sampler: FlexibleSampler, model: Array, sweeps: float, rng: Generator) -> Anchor:
    """The bridge joins the posterior to a t distribution, with cells imputed at its centre."""
    data, c = sampler.data, sampler.data.n_columns
    own, family = np.flatnonzero(data.columns_of(model)), data.family
    free = [*range(data.n_always), *data.n_always + own]
    held = [family.has_intercept, family.has_size, family.shape, data.n_clusters]
    held += [model[t] for t, _ in data.blocks]
    free += [j for j, flag in enumerate(held, c) if flag]

    def recorded(record: FlexibleRecord) -> Array:
        return np.hstack([record.parameters[:, :-1], record.scales[:, : len(held) - 1]])

    def packed(parameters: Array) -> Array:
        """With logarithms of the positive ones, and the share's log odds."""
        points = parameters.copy()
        points[:, c + 2] /= 1 - points[:, c + 2]
        points[:, c + 1 :] = np.log(points[:, c + 1 :] + 1e-300)
        return points[:, free]

    def unpacked(points: Array) -> Array:
        parameters = np.zeros((len(points), c + len(held)))
        parameters[:, free] = points
        parameters[:, c + 1 :] = np.exp(parameters[:, c + 1 :].clip(-30, 30))
        parameters[:, c + 2] *= bool(family.shape) / (1 + parameters[:, c + 2])
        return parameters

    if not free:
        return Anchor(unpacked(np.empty((1, 0)))[0], 0.0, 0.0)

    chain = _chain(sampler, model, rng)
    count = int(max(min(sweeps / 3, 150 * len(free) + 150, _DRAWS), 10 * len(free) + 100))
    proposal = Proposal.fit(packed(recorded(chain.warm_up(50).run(count, keep_every=1))), df=20)
    centre, drawn = unpacked(proposal.centre[None]), unpacked(proposal.draw(count, rng))
    probes = np.stack([np.repeat(centre, count, axis=0), drawn], axis=1)
    posterior = chain.run(count, keep_every=1, probes=probes[:, :1].copy())
    chain.hold(centre[0])
    chain.run(10)
    sides = [
        logs[:, 1]
        - logs[:, 0]
        + _log_prior(sampler, own, chain.sigma, parameters)
        - proposal.log_density(packed(parameters))
        for parameters, logs in (
            (recorded(posterior), posterior.log_likelihoods),
            (drawn, chain.run(count, keep_every=1, probes=probes).log_likelihoods),
        )
    ]
    return Anchor(centre[0], *optimal_bridge(*sides))


@dataclass(frozen=True, eq=False)
class _Line:
    sampler: FlexibleSampler
    model: Array
    ends: tuple[Array, Array]

    def _at(self, place: float) -> Array:
        (first, last), scales = self.ends, self.sampler.data.n_columns + np.array([1, 3])
        between = (1 - place) * first + place * last
        between[scales] = first[scales] ** (1 - place) * last[scales] ** place
        return between

    def start(self, place: float, rng: Generator) -> GeneralisedChain:
        chain = _chain(self.sampler, self.model, rng)
        chain.hold(self._at(place))
        chain.warm_up(50)
        return chain

    def log_densities(self, chain: GeneralisedChain, place: float, sweeps: int, at: Array) -> Array:
        chain.hold(self._at(place))
        probes = np.tile(list(map(self._at, at)), (sweeps, 1, 1))
        return chain.run(sweeps, keep_every=1, probes=probes).log_likelihoods[:, :-1]


def log_marginal(sampler: FlexibleSampler, model: Array, rng: Generator) -> float:
    """Of a complete table, up to a factor that depends on its response alone."""
    data, found = sampler.data, anchor(sampler, model, 1500, rng)
    outcome, beta, c = data.outcome(data.has_response), found.parameters, data.n_columns
    eta = outcome.offset + data.x[data.has_response, :c] @ beta[:c] + beta[c]
    return (
        found.log_ratio + _family(sampler).terms(outcome, eta, Dispersion(*beta[c + 1 : c + 3]))[0]
    )


def log_bayes_factor(
    sampler: FlexibleSampler,
    model: Array,
    goal: Goal,
    sweeps: float,
    settings: Settings,
    rng: Generator,
) -> Ratio:
    settings.progress("finding Bayes factors")
    null, own = (anchor(sampler, flags, sweeps / 3, rng) for flags in (model & False, model))
    path = _Line(sampler, model, (null.parameters, own.parameters))
    found = log_ratio(path, goal, sweeps, settings, rng)
    return Ratio(
        found.log_ratio + own.log_ratio - null.log_ratio,
        math.hypot(found.mcse, own.mcse, null.mcse),
        found.effective_draws,
    )

"""A model's Bayes factor against the null, for a Gaussian response."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.enumeration.fits import Fits
from muq.inference.families.kernels.models import G
from muq.inference.imputation.flexible.chain import FlexibleChain
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.model import g_rules
from muq.inference.model.g_rules import GRule
from muq.inference.model.space import with_rule
from muq.inference.numerics.arrays import Array, logsumexp, schur
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal, Ratio, log_ratio


@dataclass(frozen=True, eq=False)
class _FromNull:
    """From the null model to one with these terms, by letting g′ grow from 0.

    The steps are evenly spread in Fisher's z of the correlation that the shrunken fit claims.
    """

    sampler: FlexibleSampler
    model: Array
    correlation: float

    def _rule(self, place: float) -> GRule:
        space, data = self.sampler.space, self.sampler.data
        if place == 1:
            rule = self.sampler.prior.g_rule(data)
            return GRule(rule.nodes, rule.given(data.columns_of(self.model).sum()))
        n = data.n_observed
        g = float(space.g_nodes[0]) if len(space.g_nodes) == 1 else 1.0
        top = math.atanh(self.correlation * n * g / (1 + n * g))
        shrinkage = math.tanh(place * top) / self.correlation
        return g_rules.fixed(shrinkage / (n * (1 - shrinkage)))

    def _move(self, chain: FlexibleChain, place: float) -> FlexibleChain:
        rule = self._rule(place or 1)
        chain.model.included[:] = self.model * bool(place)
        chain.model.scalars[G] = rule.nodes[0] if len(rule.nodes) == 1 else 1.0
        chain.space = with_rule(chain.space, rule)
        return chain

    def start(self, place: float, rng: Generator) -> FlexibleChain:
        return self._move(self.sampler.held_at(self.model, rng), place).warm_up(50)

    def log_densities(self, chain: FlexibleChain, place: float, sweeps: int, at: Array) -> Array:
        data, rules = self.sampler.data, [self._rule(one) for one in at]
        cross = self._move(chain, place).run(sweeps, keep_every=1, cross=True).cross
        own = np.flatnonzero(data.columns_of(self.model))
        with_y = np.append(own, -1)
        fits = Fits(
            schur(cross, data.n_always)[:, with_y[:, None], with_y],
            schur(self.sampler.covariance, data.n_always)[own[:, None], own],
            np.ones((sweeps, len(own)), bool),
            self.sampler.space.dof,
            GRule(
                np.concatenate([r.nodes for r in rules]),
                np.concatenate([r.log_weights for r in rules]),
            ),
        )
        parts = np.split(fits.log_by_node, np.cumsum([len(r.nodes) for r in rules])[:-1], axis=1)
        return np.column_stack([logsumexp(part, axis=1) for part in parts])


def log_bayes_factor(
    sampler: FlexibleSampler,
    model: Array,
    goal: Goal,
    sweeps: float,
    settings: Settings,
    rng: Generator,
) -> Ratio:
    pilot = sampler.held_at(model, rng).warm_up(20).run(20, keep_every=1, cross=True)
    total = schur(pilot.cross, sampler.data.n_always)[:, -1, -1].mean() / sampler.space.dof
    explained = 1 - (pilot.parameters[:, -1] ** 2).mean() / total
    path = _FromNull(sampler, model, math.sqrt(min(max(explained, 0.01), 1 - 1e-9)))
    return log_ratio(path, goal, sweeps, settings, rng)

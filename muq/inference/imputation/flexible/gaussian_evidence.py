"""A model's Bayes factor against the null, for a Gaussian response."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from muq.inference.enumeration.fits import Fits
from muq.inference.families.kernels.models import G
from muq.inference.imputation.flexible.chain import FlexibleChain, Scales
from muq.inference.imputation.flexible.sampler import FlexibleSampler
from muq.inference.model import g_rules
from muq.inference.model.g_rules import GRule
from muq.inference.model.space import with_rule
from muq.inference.numerics.arrays import Array, logsumexp, schur
from muq.inference.sampling.diagnostics import summarise_chains
from muq.inference.sampling.marginals import log_gamma_density
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal, Ratio, log_ratio

_SCALE_SWEEPS = 800


@dataclass(frozen=True, eq=False)
class _FromNull:
    """From the null model to one with these terms, by letting g′ grow from 0.

    The steps are evenly spread in Fisher's z of the correlation that the shrunken fit claims.
    """

    sampler: FlexibleSampler
    model: Array
    correlation: float
    precisions: Array  # 1/τ² of each block, which is held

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
        chain = self.sampler.held_at(self.model, rng)
        chain.hold_blocks(self.precisions)
        return self._move(chain, place).warm_up(50)

    def log_densities(self, chain: FlexibleChain, place: float, sweeps: int, at: Array) -> Array:
        data, rules = self.sampler.data, [self._rule(one) for one in at]
        cross = self._move(chain, place).run(sweeps, keep_every=1, cross=True).cross
        own = np.flatnonzero(data.columns_of(self.model))
        with_y, covariance = np.append(own, -1), chain.response.covariance[:, : data.n_columns]
        fits = Fits(
            schur(cross, data.n_always)[:, with_y[:, None], with_y],
            schur(covariance, data.n_always)[own[:, None], own],
            np.ones((sweeps, len(own)), bool),
            self.sampler.space.dof,
            GRule(
                np.concatenate([r.nodes for r in rules]),
                np.concatenate([r.log_weights for r in rules]),
            ),
        )
        parts = np.split(fits.log_by_node, np.cumsum([len(r.nodes) for r in rules])[:-1], axis=1)
        return np.column_stack([logsumexp(part, axis=1) for part in parts])


def _central_scales(chain: FlexibleChain, model: Array) -> tuple[Array, float, float]:
    """Each block's 1/τ², and the log of its prior over its posterior density, with the error.

    A free τ would undo the path, by growing as g′ shrinks. So the Bayes factor is found at one
    value, and then corrected as by Chib (1995).
    """
    data, terms = chain.observed.data, [term for term, _ in chain.observed.data.blocks]
    if not (held := model[terms]).any():
        return np.ones(len(terms)), 0.0, 0.0
    drawn = Scales.of(data, chain.run(_SCALE_SWEEPS, keep_every=1).scales).blocks
    centre, shapes = np.median(drawn[:, 0], axis=0), 0.5 + 0.5 * np.diff(data.starts)[terms]
    logs = (log_gamma_density(centre, shapes, drawn[:, 1]) - log_gamma_density(centre)) @ held
    ratios = summarise_chains(np.exp(logs - logs.max())[None, :, None])
    return centre, -logs.max() - math.log(ratios.mean[0]), ratios.mcse[0] / ratios.mean[0]


def log_bayes_factor(
    sampler: FlexibleSampler,
    model: Array,
    goal: Goal,
    sweeps: float,
    settings: Settings,
    rng: Generator,
) -> Ratio:
    chain = sampler.held_at(model, rng).warm_up(20)
    pilot = chain.run(20, keep_every=1, cross=True)
    precisions, correction, error = _central_scales(chain, model)
    total = schur(pilot.cross, sampler.data.n_always)[:, -1, -1].mean() / sampler.space.dof
    explained = 1 - (pilot.parameters[:, -1] ** 2).mean() / total
    path = _FromNull(sampler, model, math.sqrt(min(max(explained, 0.01), 1 - 1e-9)), precisions)
    found = log_ratio(path, goal, sweeps, settings, rng)
    return Ratio(found.log_ratio + correction, math.hypot(found.mcse, error), found.effective_draws)

"""Simultaneously Impute And Select (Yang, Belin and Boscardin 2005).

A coefficient is N(0, τ²) or N(0, 100τ²) at even odds, where τ is its least squares standard error
in the model with every term: a semi-automatic choice of George and McCulloch (1993).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array
from muq.inference.competitors.backward import pool
from muq.inference.competitors.imputing import imputations, proper
from muq.inference.driver import sample_models
from muq.inference.families.kernels.models import SIGMA
from muq.inference.normal.chain import Chain
from muq.inference.normal.kernels.gibbs import Record
from muq.inference.normal.kernels.spike_and_slab import Spikes, run_spike_and_slab
from muq.inference.normal.sampler import NormalSampler
from muq.inference.posterior import Posterior
from muq.inference.priors import Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings

SLAB = 10.0  # its deviation over the spike's


class _Chain(Chain):
    spikes: Spikes

    def _sweep(self, record: Record, sweeps: int, stride: int) -> Any:
        return run_spike_and_slab(
            self.mode, self.target.layout.patterns, self.spikes, self.sums, self.cells,
            self.normal, self.model, record, sweeps, stride, self.rng.bit_generator,
        )  # fmt: skip


@dataclass(frozen=True, eq=False, kw_only=True)
class SpikeSampler(NormalSampler):
    spikes: Spikes

    def start(self, model: Array, rng: Generator) -> Chain:
        chain = _Chain(self, rng, model=model, search=True)
        chain.spikes, chain.model.scalars[SIGMA] = self.spikes, 1.0
        return chain


def select(
    data: Regression, prior: Prior, models: None, settings: Settings, rng: Generator
) -> Posterior:
    prior = proper(replace(prior, covariates="jeffreys"), data)
    pooled = pool(data, imputations(data, prior, replace(settings, tables=10), rng))
    variances = np.diag(pooled.covariances.mean(axis=0))[:-1].copy()
    spikes = Spikes(data.starts, variances, prior.over_models(data.n_terms).log_odds, SLAB**2)
    return sample_models(SpikeSampler(data, prior, spikes=spikes), settings, rng)

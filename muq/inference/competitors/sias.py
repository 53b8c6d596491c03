"""Simultaneously Impute And Select (Yang, Belin and Boscardin 2005).

A coefficient is N(0, τ²) or N(0, 100τ²) at even odds, where τ is its least squares standard error
in the model with every term: a semi-automatic choice of George and McCulloch (1993).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.inference.competitors.backward import pool
from muq.inference.competitors.imputing import imputations, proper
from muq.inference.families.kernels.models import SIGMA
from muq.inference.imputation.normal.chain import NormalChain
from muq.inference.imputation.normal.kernels.gibbs import NormalRecord
from muq.inference.imputation.normal.kernels.spike_and_slab import Spikes, run_spike_and_slab
from muq.inference.imputation.normal.sampler import NormalSampler
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.driver import sample_models
from muq.inference.sampling.settings import Settings

SLAB = 10.0  # its deviation over the spike's


class _Chain(NormalChain):
    spikes: Spikes

    def _sweep(self, record: NormalRecord, sweeps: int, stride: int) -> Any:
        return run_spike_and_slab(
            self.updates, self.target.layout.patterns, self.spikes, self.sums, self.cells,
            self.normal, self.model, record, sweeps, stride, self.rng.bit_generator,
        )  # fmt: skip


@dataclass(frozen=True, eq=False, kw_only=True)
class SpikeSampler(NormalSampler):
    spikes: Spikes

    def start(self, model: Array, rng: Generator) -> NormalChain:
        chain = _Chain(self, rng, model=model, search=True)
        chain.spikes, chain.model.scalars[SIGMA] = self.spikes, 1.0
        return chain


def select(
    data: Regression, prior: Prior, models: None, settings: Settings, rng: Generator
) -> Posterior:
    prior = proper(replace(prior, covariates="jeffreys"), data)
    tables = imputations(data, prior, replace(settings, tables=10), rng)
    pooled = pool(data, tables, [data.outcome(data.has_response)] * len(tables))
    variances = np.diag(pooled.covariances.mean(axis=0))[:-1].copy()
    spikes = Spikes(data.starts, variances, prior.over_models(data.n_terms).log_odds, SLAB**2)
    return sample_models(SpikeSampler(data, prior, spikes=spikes), settings, rng)

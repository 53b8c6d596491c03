"""Ordinary multiple imputation, for the methods that start from it."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array
from muq.inference.families import GAUSSIAN
from muq.inference.joint import settled
from muq.inference.normal.chain import Chain, Target
from muq.inference.priors import NORMAL, Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings

_THINNING = 10


def proper(prior: Prior, data: Regression) -> Prior:
    """With hardly more complete rows than columns, Σ would collapse without the ridge."""
    few = data.complete_rows.sum() <= data.x.shape[1] + 2
    return replace(prior, covariates="ridge") if few else prior


def imputations(data: Regression, prior: Prior, settings: Settings, rng: Generator) -> Array:
    """The model's columns (table, row with a response, column); one table if it has no holes.

    The normal model has the response among its variables, and with a survival time, its event and
    its martingale residual.
    """
    rows, c = data.has_response, data.n_columns
    if data.complete_rows[rows].all():
        return data.x[None, rows, :c]
    sweeps = _THINNING * settings.tables
    if data.wide or (prior.imputation != NORMAL and settled(data, prior).imputation != NORMAL):
        from muq.inference.flexible.sampler import FlexibleSampler

        sampler, every = FlexibleSampler.build(data, prior), np.ones(data.n_terms, bool)
        walker = (sampler.start if data.wide else sampler.held_at)(every, rng)
        cells = walker.warm_up(settings.burn_in).run(sweeps, keep_every=_THINNING, cells=True).cells
        return np.array([data.standardised(sampler.target.completed(one)) for one in cells])[
            :, rows, :c
        ]
    helpers = np.column_stack([data.y, *[data.response_scores] * (data.times is not None)])
    helpers = helpers[:, np.nanstd(helpers, axis=0) > 0]
    helpers = (helpers - np.nanmean(helpers, axis=0)) / np.nanstd(helpers, axis=0)
    wider = replace(data, x=np.column_stack([data.x, helpers]), y=helpers[:, -1], family=GAUSSIAN)
    target = Target(wider, Prior(covariates=proper(prior, data).covariates))
    record = (
        Chain(target, rng).warm_up(settings.burn_in).run(sweeps, keep_every=_THINNING, cells=True)
    )
    return target.layout.completed(record.cells)[:, rows, :c]

"""Ordinary multiple imputation, for the methods that start from it."""

from dataclasses import replace

from numpy.random import Generator

from muq.inference.imputation.completing import imputing_chain
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.sampling.settings import Settings

_THINNING = 10


def proper(prior: Prior, data: Regression) -> Prior:
    """With hardly more complete rows than columns, Σ would collapse without the ridge."""
    few = data.complete_rows.sum() <= data.x.shape[1] + 2
    return replace(prior, covariates="ridge") if few else prior


def imputations(data: Regression, prior: Prior, settings: Settings, rng: Generator) -> Array:
    """The model's columns (table, row with a response, column); one table if none is missing."""
    rows, c = data.has_response, data.n_columns
    if data.complete_rows[rows].all():
        return data.x[None, rows, :c]
    chain = imputing_chain(data, proper(prior, data), rng, settings.burn_in, response="variable")
    return chain.complete(settings.tables, _THINNING).x[:, rows, :c]

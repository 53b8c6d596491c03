"""Ordinary multiple imputation, for the methods that start from it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.inference.families.family import Outcome
from muq.inference.imputation.completing import imputing_chain
from muq.inference.model.priors import FLEXIBLE, NORMAL, Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.sampling.settings import Settings

_THINNING = 10


def proper(prior: Prior, data: Regression) -> Prior:
    """With hardly more complete rows than columns, Σ would collapse without the ridge."""
    few = data.complete_rows.sum() <= data.x.shape[1] + 2
    return replace(prior, covariates="ridge") if few else prior


def has_auxiliaries(data: Regression) -> bool:
    return data.x.shape[1] > data.n_columns


def imputations(data: Regression, prior: Prior, settings: Settings, rng: Generator) -> Array:
    """Return the model's columns (dataset, row with a response, column), imputed.

    There is one dataset if no value is missing in those rows.
    """
    rows, c = data.has_response, data.n_columns
    if data.complete_rows[rows].all():
        return data.x[None, rows, :c]
    chain = imputing_chain(data, proper(prior, data), rng, settings.burn_in, response="variable")
    return chain.complete(settings.tables, _THINNING).x[:, rows, :c]


def imputed_datasets(
    data: Regression, prior: Prior, settings: Settings, rng: Generator
) -> tuple[Array, list[Outcome]]:
    """Return the model's columns (dataset, row, column) and each dataset's response, imputed.

    Without auxiliary variables, an imputed response only adds noise, so its row is left out (von
    Hippel 2007). With them it carries their information, and leaving it out would keep the bias
    of the complete cases.
    """
    if data.has_response.all() or not (has_auxiliaries(data) and data.family.imputable):
        x = imputations(data, prior, settings, rng)
        return x, [data.outcome(data.has_response)] * len(x)
    if not data.family.linear:  # the normal model would impute a binary response as a real number
        prior = replace(prior, imputation=FLEXIBLE)
    chain = imputing_chain(data, proper(prior, data), rng, settings.burn_in, response="variable")
    completed = chain.complete(settings.tables, _THINNING)
    responses = completed.x[:, :, -1] if prior.imputation == NORMAL else completed.y
    rows = ~np.isnan(responses[0])  # the flexible model skips those that no variable predicts
    outcome = data.outcome(rows)
    return completed.x[:, rows, : data.n_columns], [outcome._replace(y=y[rows]) for y in responses]


def independent_normal_imputations(
    data: Regression, prior: Prior, count: int, settings: Settings, rng: Generator
) -> Iterator[tuple[Array, Array]]:
    """Yield the sources and the response in their own units, each from a chain of its own.

    The response is one of the jointly normal variables, so it may depend on the auxiliary ones.
    """
    prior = proper(prior, data)
    for stream in rng.spawn(count):
        chain = imputing_chain(data, prior, stream, 2 * settings.burn_in, response="variable")
        completed = chain.complete(1)
        yield completed.sources[0], completed.x[0, :, -1] * data.scale[-1] + data.centre[-1]

"""The methods of selection that work on completed tables: `deletion`, `imputed` and `its`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.arrays import Array, batches
from muq.inference.diagnostics import collapse_warnings
from muq.inference.driver import Sampler, sample_models
from muq.inference.enumeration.averaging import average_tables
from muq.inference.enumeration.fits import log_bayes_factors
from muq.inference.enumeration.subsets import MOST_POOLED_TERMS, MOST_TERMS, enumeration_work
from muq.inference.enumeration.tables import CompletedTables, complete_table
from muq.inference.normal.chain import Chain, Target
from muq.inference.normal.covariates import NormalCovariates
from muq.inference.normal.sampler import NormalSampler
from muq.inference.pooling import pool_tables
from muq.inference.posterior import Posterior
from muq.inference.priors import Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings

_QUICK_WORK = 2**27  # Bayes factors that take a second or two
_SAMPLED_TABLES = 40


def _enumerates(data: Regression, prior: Prior, n_tables: int, settings: Settings) -> bool:
    work = math.inf if data.wide else enumeration_work(data, prior, n_tables)
    if settings.search == "enumerate" and math.isinf(work):
        raise CannotAnalyse(
            f"These {data.n_terms} terms of {data.n_columns} columns are too many to enumerate "
            "(at most "
            f"{MOST_TERMS} terms for a complete table with a fixed g, otherwise "
            f"{MOST_POOLED_TERMS}). "
            "Use the method `joint` with search 'auto', which samples the models."
        )
    return settings.search == "enumerate" or (settings.search == "auto" and work <= _QUICK_WORK)


def deletion(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Zellner's Bayes factors, with g = n·g′, on the complete rows: the oracle, if all are."""
    data = data.listwise()
    tables = complete_table(data)
    if not data.gaussian:
        if settings.search == "enumerate":
            raise CannotAnalyse(
                f"The models of the family '{data.family.name}' have no closed form, so they "
                "cannot be enumerated. Leave the search at 'auto'."
            )
        from muq.inference.flexible import selection

        return selection.joint(data, prior, models, settings, rng)
    if models is not None or _enumerates(data, prior, 1, settings):
        return average_tables(tables, prior, models, settings, rng)
    sampler: Sampler = NormalSampler(data, prior, zellner=True)
    if data.weights is not None:
        from muq.inference.flexible.sampler import FlexibleSampler

        sampler = FlexibleSampler.build(data, prior)  # which has nothing to impute
    posterior = sample_models(sampler, settings, rng)
    if settings.detail:
        posterior.log_bayes_factor = log_bayes_factors(tables, prior, posterior.models)[0]
        posterior.log_bayes_factor_mcse = np.zeros(len(posterior.models))
    return posterior


def impute_tables(
    data: Regression, prior: Prior, settings: Settings, rng: Generator, *, with_y: bool
) -> CompletedTables:
    """Draw completed tables from the normal imputation model.

    Without y they follow (x_mis, μ, Σ | x_obs), as the imputed Bayes factor needs. With y among
    the normal variables they are ordinary multiple imputations, for Zellner's prior.
    """
    q = data.x.shape[1]
    chain = Chain(Target(data.with_response_imputed() if with_y else data, prior), rng)
    chain.warm_up(settings.burn_in)
    averages = np.empty((settings.draws, data.n_columns + 1))
    cross = np.empty((*averages.shape, data.n_columns + 1))
    mean, covariance = np.empty((settings.draws, q)), np.empty((settings.draws, q, q))
    for part in batches(settings.draws, len(data.x) + 4 * q * q):
        settings.progress(f"imputing, draw {part.start} of {settings.draws}")
        record = chain.run(part.stop - part.start, keep_every=1, tables=True)
        cross[part], averages[part] = record.cross, record.averages
        mean[part], covariance[part] = record.mean[:, :q], record.covariance[:, :q, :q]

    def covariates(table: Array) -> NormalCovariates:
        used, index = np.unique(table, return_inverse=True)
        return NormalCovariates(index, mean[used], covariance[used])

    return CompletedTables(data, cross, averages, None if with_y else covariance, covariates)


def imputed(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """The paper's estimator: Bayes factors averaged over imputations that do not see y."""
    if models is None:
        _enumerates(data, prior, settings.draws, replace(settings, search="enumerate"))
    tables = impute_tables(data, prior, settings, rng, with_y=False)
    posterior = average_tables(tables, prior, models, settings, rng)
    posterior.warnings += collapse_warnings(posterior.effective_draws, settings.draws)
    return posterior


def its(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Impute Then Select: Zellner's posterior probabilities averaged over completed tables."""
    if models is not None or _enumerates(data, prior, settings.draws, settings):
        tables = impute_tables(data, prior, settings, rng, with_y=True)
        return average_tables(tables, prior, models, settings, rng)
    return _its_sampled(data, prior, settings, rng)


def _its_sampled(data: Regression, prior: Prior, settings: Settings, rng: Generator) -> Posterior:
    """With too many models to enumerate on each table, analyse a few well-spaced tables in full."""
    count, q = min(settings.draws, _SAMPLED_TABLES), data.x.shape[1]
    target = Target(data.with_response_imputed(), prior)
    chain = Chain(target, rng)
    chain.warm_up(settings.burn_in)
    record = chain.run(10 * count, keep_every=10, cells=True)
    tables = [
        replace(data, x=x[:, :q])
        for cells in record.cells
        for x in target.layout.completed(cells[None])
    ]
    return pool_tables(data, tables, prior, None, settings, rng, blind=False)


def of_given_tables(
    data: Regression,
    tables: Sequence[Regression],
    prior: Prior,
    models: Array | None,
    settings: Settings,
    rng: Generator,
    *,
    blind: bool,
) -> Posterior:
    """`imputed` if they were completed `blind` to y, or else `its`; each with Zellner's prior."""
    first = tables[0]
    if not (
        data.gaussian and (models is not None or _enumerates(first, prior, len(tables), settings))
    ):
        return pool_tables(data, tables, prior, models, settings, rng, blind=blind)
    each = list(map(complete_table, tables))
    cross, averages = (
        np.concatenate([getattr(one, name) for one in each]) for name in ("cross", "averages")
    )
    stack = CompletedTables(first, cross, averages, cross / first.n_observed if blind else None)
    posterior = average_tables(stack, prior, models, settings, rng)
    posterior.draws = posterior.draws and replace(posterior.draws, data=data)
    return posterior

"""The methods of selection that work on completed tables: `deletion`, `imputed` and `its`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.enumeration.averaging import average_tables
from muq.inference.enumeration.fits import log_bayes_factors
from muq.inference.enumeration.subsets import MOST_POOLED_TERMS, MOST_TERMS, enumeration_work
from muq.inference.enumeration.tables import CompletedTables, complete_table
from muq.inference.estimators.pooling import pool_tables
from muq.inference.imputation.completing import flexible_sampler, imputing_chain
from muq.inference.imputation.normal.chain import NormalChain
from muq.inference.imputation.normal.covariates import NormalCovariates
from muq.inference.imputation.normal.sampler import NormalSampler
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, batches
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.bayes_factors import Evidence, LogMarginal, weigh_models
from muq.inference.sampling.chains import Sampler
from muq.inference.sampling.diagnostics import collapse_warnings
from muq.inference.sampling.settings import Settings

_QUICK_WORK = 2**27  # Bayes factors that take a second or two
_SAMPLED_TABLES = 40
_MOST_STORED = 1e9  # numbers over all completed tables, which take 8 GB


def _enumerates(data: Regression, prior: Prior, n_tables: int, settings: Settings) -> bool:
    work = math.inf if data.wide else enumeration_work(data, prior, n_tables)
    if settings.search == "enumerate" and math.isinf(work):
        raise CannotAnalyse(
            f"These {data.n_terms} terms of {data.n_columns} columns are too many to enumerate (at "
            f"most {MOST_TERMS} terms for a complete table with a fixed g, otherwise "
            f"{MOST_POOLED_TERMS}). Use the method `joint` with search 'auto', which samples the "
            "models."
        )
    return settings.search == "enumerate" or (settings.search == "auto" and work <= _QUICK_WORK)


def by_flexible_sampler(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Sample the posterior of any family with the flexible model. Nothing need be missing."""
    from muq.inference.imputation.flexible.evidence import FlexibleEvidence
    from muq.inference.imputation.flexible.pilots import PilotSamplers

    pilots = PilotSamplers(data, prior, rng, models)
    posterior = weigh_models(FlexibleEvidence(pilots.samplers[0], models, settings, rng, pilots))
    posterior.imputation_model = pilots.model
    return posterior


class _ClosedForm(Evidence):
    def of_best(self, posterior: Posterior) -> LogMarginal:
        return LogMarginal(0.0, 0.0)  # the next step replaces it

    def of_others(self, posterior: Posterior, best: LogMarginal) -> dict[int, LogMarginal]:
        table, prior = complete_table(self.sampler.data), self.sampler.prior
        (exact,) = log_bayes_factors(table, prior, posterior.models)
        return {m: LogMarginal(value, 0.0) for m, value in enumerate(exact)}


def deletion(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Zellner's Bayes factors, with g = n·g′, on the complete rows: the oracle, if all are."""
    data = data.listwise()
    prior = replace(prior, imputation_model=None)  # any such model is that of all rows
    tables = complete_table(data)
    if not data.conjugate:
        if settings.search == "enumerate":
            which = "with these clusters, curves or errors"
            which = which if data.family.linear else f"of the family '{data.family.name}'"
            raise CannotAnalyse(
                f"The models {which} have no closed form, so they cannot be enumerated. Leave the "
                "search at 'auto'."
            )
        posterior = by_flexible_sampler(data, prior, models, settings, rng)
        return replace(posterior, imputation_model=None)
    if models is not None or _enumerates(data, prior, 1, settings):
        return average_tables(tables, prior, models, settings, rng)
    sampler: Sampler = NormalSampler(data, prior, zellner=True)
    if data.weights is not None:
        sampler = flexible_sampler(data, prior, rng)
    return weigh_models(_ClosedForm(sampler, None, settings, rng))


def impute_tables(
    data: Regression, prior: Prior, settings: Settings, rng: Generator, *, with_y: bool
) -> CompletedTables:
    """Draw completed tables from the normal imputation model.

    Without y they follow (x_mis, μ, Σ | x_obs), as the imputed Bayes factor needs. With y among
    the normal variables they are ordinary multiple imputations, for Zellner's prior.
    """
    q = data.x.shape[1]
    most_draws = int(_MOST_STORED / ((data.n_columns + 1) ** 2 + q**2))
    if settings.draws > most_draws:
        raise CannotAnalyse(
            f"draws is {settings.draws:,}, and with {q} columns at most {most_draws:,} fit in "
            "memory. Give fewer."
        )
    chain = NormalChain(NormalSampler(data.with_response_imputed() if with_y else data, prior), rng)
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
    # With too many models to enumerate on each table, analyse a few well-spaced tables in full.
    chain = imputing_chain(data, prior, rng, settings.burn_in, response="variable")
    completed = chain.complete(min(settings.draws, _SAMPLED_TABLES), thinning=10)
    each = [replace(data, x=x[:, :-1]) for x in completed.x]
    return pool_tables(data, each, deletion, prior, None, settings, rng, blind=False)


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
        data.conjugate and (models is not None or _enumerates(first, prior, len(tables), settings))
    ):
        return pool_tables(data, tables, deletion, prior, models, settings, rng, blind=blind)
    each = list(map(complete_table, tables))
    cross, averages = (
        np.concatenate([getattr(one, name) for one in each]) for name in ("cross", "averages")
    )
    stack = CompletedTables(first, cross, averages, cross / first.n_observed if blind else None)
    posterior = average_tables(stack, prior, models, settings, rng)
    posterior.draws = posterior.draws and replace(posterior.draws, data=data)
    return posterior

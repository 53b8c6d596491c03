"""Analyse completed tables one by one, and pool the results.

If the imputations saw the response, probabilities are averaged. If they were blind to it, Bayes
factors are, which weights each table by its marginal likelihood.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.inference.enumeration.averaging import log_ratio_of_means
from muq.inference.enumeration.fits import log_bayes_factors
from muq.inference.enumeration.tables import complete_table
from muq.inference.imputation.completing import flexible_sampler
from muq.inference.methods import Estimator
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, distinct_rows, softmax
from muq.inference.posterior.draws import pool_draws
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.diagnostics import effective_draws, mean_error, weighted_mean_error
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stepping_stones import Goal


def _log_marginals(table: Regression, prior: Prior, models: Array, rng: Generator) -> Array:
    """Of the null and then of these models, up to a factor that the tables share.

    With Gaussian curves or errors, that factor is each table's own.
    """
    if table.conjugate:
        stack = complete_table(table)
        return stack.log_null + np.append(0, log_bayes_factors(stack, prior, models)[0])
    from muq.inference.imputation.flexible.gaussian_evidence import log_bayes_factor
    from muq.inference.imputation.flexible.generalised_evidence import log_marginal

    sampler = flexible_sampler(table.listwise(), prior, rng)
    if not table.family.linear:
        return np.array([log_marginal(sampler, one, rng) for one in (models[0] & False, *models)])
    effort = Goal(0.2), 800, Settings(), rng
    found = (log_bayes_factor(sampler, m, *effort).log_ratio if m.any() else 0.0 for m in models)
    return np.array([0.0, *found])


def pool_tables(
    data: Regression,
    tables: Sequence[Regression],
    analyse: Estimator,
    prior: Prior,
    models: Array | None,
    settings: Settings,
    rng: Generator,
    *,
    blind: bool,
) -> Posterior:
    """The `tables` are `data`, in its units, with the missing cells filled."""
    count = len(tables)
    parts: list[Posterior] = []
    error = min(0.5, settings.target_error * (2 if blind else count**0.5))
    each = replace(
        settings,
        top=20 * settings.top,
        target_error=error,
        bayes_factors=False,
        progress=Settings.progress,
    )
    for table in tables:
        settings.progress(f"analysing table {len(parts) + 1} of {count}")
        parts.append(analyse(table, prior, models, each, rng))
    listed = np.concatenate([part.models for part in parts])
    first, which = distinct_rows(listed)
    by_table = np.zeros((count, len(first)))
    origin = np.repeat(np.arange(count), [len(part.models) for part in parts])
    by_table[origin, which] = np.concatenate([part.probability for part in parts])
    weights = np.full(count, 1 / count)
    if blind:
        log_prior = prior.over_models(data.n_terms).of
        weights = softmax(
            np.array(
                [
                    _log_marginals(table, prior, part.models[:1], rng)[1]
                    + log_prior(part.highest_model)
                    - np.log(part.probability[0])
                    for table, part in zip(tables, parts, strict=True)
                ]
            )
        )
    best = np.argsort(-(weights @ by_table), kind="stable")[
        : settings.top if models is None else None
    ]
    inclusion = np.array([part.inclusion for part in parts])
    own_error = np.linalg.norm(weights[:, None] * [part.inclusion_mcse for part in parts], axis=0)
    posterior = Posterior(
        weights @ inclusion,
        np.maximum(weighted_mean_error(weights, inclusion), own_error * blind),
        listed[first[best]],
        weights @ by_table[:, best],
        weights @ np.array([part.size for part in parts]),
        f"{parts[0].algorithm} on {count} tables",
        probability_mcse=weighted_mean_error(weights, by_table[:, best]),
        effective_draws=effective_draws(weights) if blind else np.nan,
        warnings=[warning for part in parts for warning in part.warnings][:1],
    )
    if settings.detail:
        posterior.draws = pool_draws(
            [part.draws.rescaled(data) for part in parts if part.draws], weights
        )
    if settings.detail and settings.bayes_factors:
        logs = np.array([_log_marginals(table, prior, posterior.models, rng) for table in tables])
        log_b = logs[:, 1:] - logs[:, :1]
        posterior.log_bayes_factor, posterior.log_bayes_factor_mcse = (
            log_ratio_of_means(logs[:, 1:], logs[:, :1])
            if blind
            else (log_b.mean(axis=0), mean_error(log_b))
        )
    return posterior

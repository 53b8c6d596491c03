"""The posterior over models from a stack of completed tables.

The imputed Bayes factor averages Bayes factors over the tables. Impute Then Select averages
posterior probabilities, which is the same sum with each table scaled by its own total.
Complete data are a stack of one.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.inference.enumeration.coefficients import draw_coefficients
from muq.inference.enumeration.fits import log_bayes_factors
from muq.inference.enumeration.subsets import decode, enumerate_tables, thin
from muq.inference.enumeration.tables import CompletedTables
from muq.inference.model.priors import Prior
from muq.inference.numerics.arrays import Array, logsumexp, softmax
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.diagnostics import effective_draws, mean_error, weighted_mean_error
from muq.inference.sampling.settings import Settings

_MIXTURE_TABLES = 200
_MIXTURE_MODELS = 4096


def average_tables(
    tables: CompletedTables, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Over all models, or over the given (model, term) flags."""
    p = tables.data.n_terms
    log_prior = prior.over_models(p).of
    probabilities_averaged = tables.zellner and len(tables) > 1
    log_weight = np.zeros(len(tables)) if tables.zellner else tables.log_null
    at_once = models is None and settings.detail and len(tables) == 1  # to spare a second pass
    if models is None:
        found = enumerate_tables(
            tables, prior, log_weight, settings, sample=(1 + _MIXTURE_MODELS) * at_once, rng=rng
        )
        log_evidence = found.log_total - log_weight
        if probabilities_averaged:
            found = enumerate_tables(tables, prior, -log_evidence, settings)
        weights = softmax(found.log_total)
        listed_codes = prior.constraints.allows(found.top_codes)
        posterior = Posterior(
            np.minimum(weights @ found.inclusion, 1.0),
            weighted_mean_error(weights, found.inclusion),
            decode(found.top_codes[listed_codes], p),
            found.top_probability[listed_codes],
            found.size,
            "enumeration",
        )
    else:
        scores = log_bayes_factors(tables, prior, models) + log_prior(models)
        log_evidence = logsumexp(scores, axis=1)
        weights = softmax(log_weight if probabilities_averaged else log_weight + log_evidence)
        error = weighted_mean_error(weights, softmax(scores) @ models)
        posterior = Posterior.of_list(models, weights @ softmax(scores), error, "the given models")
    if not tables.zellner:
        posterior.effective_draws = effective_draws(weights)
    if settings.detail:
        log_b = log_bayes_factors(tables, prior, posterior.models)
        by_table = np.exp(log_b + log_prior(posterior.models) - log_evidence[:, None])
        posterior.probability_mcse = weighted_mean_error(weights, by_table)
        posterior.log_bayes_factor, posterior.log_bayes_factor_mcse = (
            (log_b.mean(axis=0), mean_error(log_b))
            if tables.zellner
            else log_ratio_of_means(log_weight[:, None] + log_b, log_weight[:, None])
        )
        listed = None if models is None else (posterior.models, by_table)
        if at_once:
            listed = decode(found.sample_codes, p), found.sample_weights[None]
        table, flags, shares = _mixture(tables, prior, weights, listed, settings, rng)
        posterior.draws = draw_coefficients(tables, prior, table, flags, shares, rng)
    return posterior


def log_ratio_of_means(log_above: Array, log_below: Array) -> tuple[Array, Array]:
    """log(mean exp(log_above) / mean exp(log_below)) over the draws in axis 0, and its error."""
    shares = softmax(log_above.T).T - softmax(log_below.T).T
    return logsumexp(log_above, axis=0) - logsumexp(log_below, axis=0), mean_error(
        len(shares) * shares
    )


def _mixture(
    tables: CompletedTables,
    prior: Prior,
    weights: Array,
    listed: tuple[Array, Array] | None,
    settings: Settings,
    rng: Generator,
) -> list[Array]:
    """Tables, models and weights of a few thousand pairs that stand in for all of them."""
    settings.progress("drawing coefficients")
    settings = replace(settings, top=1, progress=Settings.progress)
    pairs = []
    for table, weight in zip(*thin(weights, _MIXTURE_TABLES, rng), strict=True):
        if listed:
            models, shares = listed[0], listed[1][table]
        else:
            count = 1 + int(_MIXTURE_MODELS * weight)
            found = enumerate_tables(
                tables.pick(table), prior, np.zeros(1), settings, sample=count, rng=rng
            )
            models, shares = decode(found.sample_codes, tables.data.n_terms), found.sample_weights
        pairs.append((np.full(len(models), table), models, weight * shares))
    return [np.concatenate(arrays) for arrays in zip(*pairs, strict=True)]

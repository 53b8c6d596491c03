"""The methods of selection that analyse complete or completed datasets.

A completed dataset is the data with one imputation in place of each missing value.

- `deletion` analyses the complete rows.
- `imputed` averages Bayes factors over imputations that ignore the response y.
- `its`, Impute Then Select, averages posterior probabilities over imputations that condition on y.
- `from_given_imputations` does either of the last two with the user's own imputations.

`models` holds the (model, term) flags of the models to compare, or is None for all subsets of the
terms. The coefficients have the prior β ~ N(0, g′σ²Σ⁻¹). With Σ at a dataset's sample covariance,
that is Zellner's g-prior with g = n·g′. A regression is *conjugate* if its Bayes factors on
complete data have a closed form. All models are then enumerated if they are few enough, and
otherwise a Markov chain samples them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.enumeration.averaging import average_datasets
from muq.inference.enumeration.datasets import CompletedDatasets, statistics_of_complete_data
from muq.inference.enumeration.fits import log_bayes_factors
from muq.inference.enumeration.subsets import MOST_POOLED_TERMS, MOST_TERMS, enumeration_work
from muq.inference.estimators.pooling import analyse_and_pool
from muq.inference.imputation.completing import (
    flexible_sampler,
    imputing_chain,
    with_response_as_variable,
)
from muq.inference.imputation.normal.burn_in import short_burn_in_warnings
from muq.inference.imputation.normal.chain import NormalChain, NormalModel
from muq.inference.imputation.normal.covariates import NormalCovariates
from muq.inference.imputation.normal.sampler import NormalSampler
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, batches
from muq.inference.posterior.estimates import Posterior
from muq.inference.sampling.bayes_factors import Evidence, LogMarginal, weigh_models
from muq.inference.sampling.chains import Sampler
from muq.inference.sampling.settings import Settings
from muq.inference.sampling.stopping_messages import few_effective_draws_warnings

_QUICK_WORK = 2**27  # so many Bayes factors take a second or two to enumerate
_MOST_STORED_NUMBERS = 1e9  # over all completed datasets, which then take 8 GB
# If `its` cannot enumerate, each dataset costs a run of the sampler. So it takes few datasets, and
# spaces them this many sweeps apart to make them nearly independent.
_MOST_SAMPLED_DATASETS = 40
_THINNING = 10


def _work_to_enumerate(data: Regression, prior: Prior, n_datasets: int) -> float:
    """Return the number of Bayes factors in an enumeration, or infinity if there can be none."""
    if data.wide:  # with so few rows, the largest models are singular
        return math.inf
    return enumeration_work(data, prior, n_datasets)


def _require_enumerable(data: Regression, prior: Prior, n_datasets: int) -> None:
    """Raise `CannotAnalyse` if the models of so many datasets cannot be enumerated."""
    if math.isinf(_work_to_enumerate(data, prior, n_datasets)):
        raise CannotAnalyse(
            f"These {data.n_terms} terms of {data.n_columns} columns are too many to enumerate (at "
            f"most {MOST_TERMS} terms for complete data with a fixed g, otherwise "
            f"{MOST_POOLED_TERMS}). Use the method `joint` with search 'auto', which samples the "
            "models."
        )


def _evaluates_every_model(
    data: Regression, prior: Prior, models: Array | None, n_datasets: int, settings: Settings
) -> bool:
    """Return whether to compute every model's closed form, rather than to sample the models."""
    if models is not None:
        return True
    if settings.search == "enumerate":
        _require_enumerable(data, prior, n_datasets)
        return True
    return settings.search == "auto" and _work_to_enumerate(data, prior, n_datasets) <= _QUICK_WORK


def by_flexible_sampler(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Sample the posterior with the flexible imputation model, for any family of responses.

    No value need be missing, so this also serves complete data that are not conjugate.
    """
    # These are slow to import.
    from muq.inference.imputation.flexible.evidence import FlexibleEvidence
    from muq.inference.imputation.flexible.pilots import PilotSamplers

    pilots = PilotSamplers(data, prior, rng, models)
    posterior = weigh_models(FlexibleEvidence(pilots.samplers[0], models, settings, rng, pilots))
    posterior.imputation_model = pilots.model
    return posterior


class _ClosedFormEvidence(Evidence):
    """Exact Bayes factors for the best models that a sampler has found on complete data."""

    def of_best(self, posterior: Posterior) -> LogMarginal:
        """Return a placeholder, since `of_others` covers the best model too."""
        return LogMarginal(0.0, 0.0)

    def of_others(self, posterior: Posterior, best: LogMarginal) -> dict[int, LogMarginal]:
        """Return the log Bayes factor of every listed model, by its rank."""
        dataset = statistics_of_complete_data(self.sampler.data)
        (exact,) = log_bayes_factors(dataset, self.sampler.prior, posterior.models)
        return {rank: LogMarginal(value, 0.0) for rank, value in enumerate(exact)}


def _no_closed_form(data: Regression) -> CannotAnalyse:
    """Return the error for a request to enumerate the models of data that are not conjugate."""
    if data.family.linear:
        which = "with these clusters, curves or errors"
    else:
        which = f"of the family '{data.family.name}'"
    return CannotAnalyse(
        f"The models {which} have no closed form, so they cannot be enumerated. Leave the "
        "search at 'auto'."
    )


def deletion(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Return the posterior under Zellner's prior on the complete rows: listwise deletion.

    On a simulation's data before any value is removed, this is the method `oracle`.
    """
    data = data.listwise()
    prior = replace(prior, imputation_model=None)  # any such model was fitted to all the rows
    dataset = statistics_of_complete_data(data)  # for any family, this refuses collinear columns
    if not data.conjugate:
        if settings.search == "enumerate":
            raise _no_closed_form(data)
        posterior = by_flexible_sampler(data, prior, models, settings, rng)
        return replace(posterior, imputation_model=None)
    if _evaluates_every_model(data, prior, models, 1, settings):
        return average_datasets(dataset, prior, models, settings, rng)
    sampler: Sampler
    if data.weights is None:
        sampler = NormalSampler(data, prior, zellner=True)
    else:  # only the flexible sampler weights the rows
        sampler = flexible_sampler(data, prior, rng)
    return weigh_models(_ClosedFormEvidence(sampler, None, settings, rng))


def impute_tables(
    data: Regression, prior: Prior, settings: Settings, rng: Generator, *, with_y: bool
) -> CompletedDatasets:
    """Draw `settings.draws` completed datasets from the normal model, x ~ N(μ, Σ), one a sweep.

    Without y, the missing values, μ and Σ are drawn given the observed covariates, and each dataset
    keeps its Σ for the prior of β, as the imputed Bayes factor needs. `with_y` puts y among the
    normal variables instead. That gives ordinary multiple imputations, which get Zellner's prior.
    """
    n, q = data.x.shape  # q counts the auxiliary columns too, and `data.n_columns` does not
    n_draws = settings.draws
    n_columns_and_y = data.n_columns + 1
    most_draws = int(_MOST_STORED_NUMBERS / (n_columns_and_y**2 + q**2))
    if n_draws > most_draws:
        raise CannotAnalyse(
            f"draws is {n_draws:,}, and with {q} columns at most {most_draws:,} fit in "
            "memory. Give fewer."
        )
    imputed_data = with_response_as_variable(data) if with_y else data
    chain = NormalChain(NormalModel(imputed_data, prior), rng).warm_up(settings.burn_in)

    averages = np.empty((n_draws, n_columns_and_y))
    cross = np.empty((n_draws, n_columns_and_y, n_columns_and_y))
    mean = np.empty((n_draws, q))
    covariance = np.empty((n_draws, q, q))
    for batch in batches(n_draws, n + 4 * q * q):  # bounds the time and the memory of one run
        settings.progress(f"imputing, draw {batch.start} of {n_draws}")
        record = chain.run(batch.stop - batch.start, keep_every=1, cross=True)
        cross[batch] = record.cross
        averages[batch] = record.averages
        mean[batch] = record.mean[:, :q]  # without y, if that is among the normal variables
        covariance[batch] = record.covariance[:, :q, :q]

    def covariates(dataset_of_draw: Array) -> NormalCovariates:
        used_datasets, index = np.unique(dataset_of_draw, return_inverse=True)
        return NormalCovariates(index, mean[used_datasets], covariance[used_datasets])

    prior_covariance = None if with_y else covariance
    return CompletedDatasets(data, cross, averages, prior_covariance, covariates)


def imputed(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Average the Bayes factors over imputations that ignore y (García-Donato et al. 2025).

    This is importance sampling from the missing values' prior. If y predicts them well, a few
    imputations carry all the weight, and the result has a warning.
    """
    if models is None:
        _require_enumerable(data, prior, settings.draws)
    datasets = impute_tables(data, prior, settings, rng, with_y=False)
    posterior = average_datasets(datasets, prior, models, settings, rng)
    posterior.warnings += few_effective_draws_warnings(posterior.effective_draws, settings.draws)
    posterior.warnings += short_burn_in_warnings(data, settings.burn_in)
    return posterior


def its(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Impute Then Select: average Zellner's posterior probabilities over multiple imputations."""
    if _evaluates_every_model(data, prior, models, settings.draws, settings):
        datasets = impute_tables(data, prior, settings, rng, with_y=True)
        posterior = average_datasets(datasets, prior, models, settings, rng)
    else:
        chain = imputing_chain(data, prior, rng, settings.burn_in, response="variable")
        completed = chain.complete(min(settings.draws, _MOST_SAMPLED_DATASETS), thinning=_THINNING)
        regressions = [replace(data, x=x[:, :-1]) for x in completed.x]  # the last column is y
        posterior = analyse_and_pool(
            data, regressions, deletion, prior, None, settings, rng, ignoring_y=False
        )
    posterior.warnings += short_burn_in_warnings(data, settings.burn_in)
    return posterior


def from_given_imputations(
    data: Regression,
    tables: Sequence[Regression],
    prior: Prior,
    models: Array | None,
    settings: Settings,
    rng: Generator,
    *,
    ignoring_y: bool,
) -> Posterior:
    """Return the posterior from completed datasets that the user made, with Zellner's prior.

    Parameters
    ----------
    data
        The incomplete data.
    tables
        The completed datasets, standardised in the same way as `data`.
    ignoring_y
        Whether the imputations ignored y. If so, Bayes factors are averaged, as in `imputed`.
        Otherwise posterior probabilities are, as in `its`.
    """
    first = tables[0]
    if not (data.conjugate and _evaluates_every_model(first, prior, models, len(tables), settings)):
        return analyse_and_pool(
            data, tables, deletion, prior, models, settings, rng, ignoring_y=ignoring_y
        )
    statistics = [statistics_of_complete_data(dataset) for dataset in tables]
    cross = np.concatenate([dataset.cross for dataset in statistics])
    averages = np.concatenate([dataset.averages for dataset in statistics])
    # Σ is the sample covariance either way. If Σ is passed, `average_datasets` averages Bayes
    # factors. If it is None, that function averages posterior probabilities.
    covariance = cross / first.n_observed if ignoring_y else None
    datasets = CompletedDatasets(first, cross, averages, covariance)
    posterior = average_datasets(datasets, prior, models, settings, rng)
    if posterior.draws:
        posterior.draws = replace(posterior.draws, data=data)
    return posterior

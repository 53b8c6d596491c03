"""The method `joint`: the posterior from chains whose imputations see y."""

from numpy.random import Generator

from muq.inference.error_models import normal
from muq.inference.error_models.normal import ErrorPair
from muq.inference.estimators.completed import by_flexible_sampler, deletion
from muq.inference.imputation.normal.evidence import NormalEvidence
from muq.inference.imputation.normal.sampler import NormalSampler
from muq.inference.model.priors import NORMAL, Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.estimates import ErrorEstimate, Posterior
from muq.inference.sampling.bayes_factors import weigh_models
from muq.inference.sampling.settings import Settings


def complete_rows_suffice(data: Regression) -> bool:
    """Return whether the flexible model adds nothing to the complete rows."""
    helped = data.x.shape[1] > data.n_columns and not data.has_response.all()
    return bool(data.complete_rows[data.has_response].all()) and not helped


def select(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    if prior.imputation == NORMAL:
        return weigh_models(NormalEvidence(NormalSampler(data, prior), models, settings, rng))
    estimator = deletion if complete_rows_suffice(data) else by_flexible_sampler
    return estimator(data, prior, models, settings, rng)


def compare_errors(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    if prior.imputation == NORMAL:
        return normal.joint(data, prior, pair, settings, rng)
    from muq.inference.error_models import flexible

    estimator = normal.deletion if complete_rows_suffice(data) else flexible.joint
    return estimator(data, prior, pair, settings, rng)

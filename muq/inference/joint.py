"""The method `joint`, with whichever imputation model its prior names."""

from dataclasses import replace

from numpy.random import Generator

from muq.inference.arrays import Array
from muq.inference.checks.normality import doubts
from muq.inference.error_models import comparison
from muq.inference.error_models.comparison import ErrorPair
from muq.inference.normal import joint as normal
from muq.inference.normal.estimators import deletion
from muq.inference.posterior import ErrorEstimate, Posterior
from muq.inference.priors import AUTO, FLEXIBLE, NORMAL, Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings


def settled(data: Regression, prior: Prior, new: Array | None = None) -> Prior:
    """With `auto` replaced by the model that it chooses, for these `new` rows too if given."""
    if not data.gaussian or data.wide:
        return replace(prior, imputation=FLEXIBLE)
    if prior.imputation != AUTO:
        return prior
    return replace(prior, imputation=FLEXIBLE if doubts(data, new) else NORMAL)


def _rows_suffice(data: Regression) -> bool:
    """Whether the flexible model has nothing to add to the complete rows: it is then Zellner's."""
    helped = data.x.shape[1] > data.n_columns and not data.has_response.all()
    return bool(data.complete_rows[data.has_response].all()) and not helped


def select(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    prior = settled(data, prior)
    if prior.imputation == NORMAL:
        return normal.joint(data, prior, models, settings, rng)
    if _rows_suffice(data):
        return deletion(data, prior, models, settings, rng)
    from muq.inference.flexible import selection

    return selection.joint(data, prior, models, settings, rng)


def compare_errors(
    data: Regression, prior: Prior, pair: ErrorPair, settings: Settings, rng: Generator
) -> ErrorEstimate:
    prior = settled(data, prior)
    if prior.imputation == NORMAL:
        return comparison.joint(data, prior, pair, settings, rng)
    if _rows_suffice(data):
        return comparison.deletion(data, prior, pair, settings, rng)
    from muq.inference.flexible import errors

    return errors.joint(data, prior, pair, settings, rng)

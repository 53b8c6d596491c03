"""The method `joint`: the paper's posterior, from chains whose imputations see y."""

import numpy as np
from numpy.random import Generator

from muq.inference.arrays import Array, softmax
from muq.inference.draws import Draws, pool_draws
from muq.inference.driver import sample_models
from muq.inference.normal.bridge import Evidence, model_evidence
from muq.inference.normal.sampler import NormalSampler
from muq.inference.posterior import Posterior
from muq.inference.priors import Prior
from muq.inference.regression import Regression
from muq.inference.settings import Settings

_CLOSE_ERROR = 0.025  # aimed at for named models and the three best
_LOOSE_ERROR = 0.06  # for the other listed models
_BRIDGE_MICROSECONDS = 300.0  # with slower sweeps, only the best model is bridged
_MOST_BRIDGES = 20
_BUDGET_MICROSECONDS = 1e6  # for the best listed model; twice as much for all the others
_WARNING_ERROR = 0.1


def joint(
    data: Regression, prior: Prior, models: Array | None, settings: Settings, rng: Generator
) -> Posterior:
    """Over all models, or over the given (model, term) flags."""
    target = NormalSampler(data, prior)
    if models is not None:
        posterior = _compare(target, models, settings, rng)
    else:
        posterior = sample_models(target, settings, rng)
        if settings.detail and settings.bayes_factors:
            _add_bayes_factors(posterior, target, settings, rng)
    posterior.warn_of_rough_bayes_factors(_WARNING_ERROR, spared=models is None)
    return posterior


def _evidences(
    target: NormalSampler,
    models: Array,
    goals: Array,
    settings: Settings,
    rng: Generator,
    keep: bool = False,
    budget: float | None = None,
) -> list[Evidence]:
    streams = rng.spawn(len(models))

    def estimate(m: int) -> Evidence:
        return model_evidence(
            target, models[m], goals[m], settings, streams[m], keep=keep, budget=budget
        )

    return list(settings.map(estimate, range(len(models))))


def _against_null(
    posterior: Posterior,
    log_marginal: Array,
    error: Array,
    target: NormalSampler,
    settings: Settings,
    rng: Generator,
) -> None:
    is_null = ~posterior.models.any(axis=1)
    if is_null.any() and target.data.n_always:
        null = Evidence(log_marginal[is_null][0], error[is_null][0], None)
    else:
        null = model_evidence(
            target,
            np.zeros(target.data.n_terms, bool),
            _CLOSE_ERROR,
            settings,
            rng,
            budget=_BUDGET_MICROSECONDS,
        )
    posterior.log_bayes_factor = np.where(is_null, 0.0, log_marginal - null.log_marginal)
    posterior.log_bayes_factor_mcse = np.where(is_null, 0.0, np.hypot(error, null.mcse))


def _add_bayes_factors(
    posterior: Posterior, target: NormalSampler, settings: Settings, rng: Generator
) -> None:
    """Bridge the best model, and reach the others by their ratios of visits where those will do."""
    models, ratio_error = posterior.models, posterior.log_ratio_mcse
    assert ratio_error is not None
    best = model_evidence(
        target, models[0], _CLOSE_ERROR, settings, rng, budget=_BUDGET_MICROSECONDS
    )
    log_ratio = np.log(posterior.probability) - target.prior.over_models(models.shape[1]).of(models)
    log_marginal, error = (
        best.log_marginal + log_ratio - log_ratio[0],
        np.hypot(best.mcse, ratio_error),
    )
    goals = np.where(np.arange(len(models)) < 3, _CLOSE_ERROR, _LOOSE_ERROR)
    own = np.flatnonzero(ratio_error[:_MOST_BRIDGES] > np.maximum(goals, best.mcse)[:_MOST_BRIDGES])
    # If the best model, which the chains know well, is hard to bridge, the others are no easier.
    if len(own) and target.sweep_cost < _BRIDGE_MICROSECONDS and best.mcse <= 2 * _CLOSE_ERROR:
        for m, found in zip(
            own,
            _evidences(
                target,
                models[own],
                goals[own],
                settings,
                rng,
                budget=2 * _BUDGET_MICROSECONDS / len(own),
            ),
            strict=True,
        ):
            if found.mcse < error[m]:
                log_marginal[m], error[m] = found.log_marginal, found.mcse
    _against_null(posterior, log_marginal, error, target, settings, rng)


def _compare(target: NormalSampler, models: Array, settings: Settings, rng: Generator) -> Posterior:
    """Bridge each model; their probabilities follow, with errors by the delta method."""
    found = _evidences(
        target, models, np.full(len(models), _CLOSE_ERROR), settings, rng, settings.detail
    )
    log_marginal, error = np.array([(one.log_marginal, one.mcse) for one in found]).T
    probability = softmax(log_marginal + target.prior.over_models(models.shape[1]).of(models))
    slopes = np.diag(probability) - np.outer(probability, probability)
    effects = np.minimum(error, 1e3)[:, None] * slopes  # (bridged model, model)
    posterior = Posterior.of_list(
        models, probability, np.linalg.norm(effects @ models, axis=0), "bridge sampling"
    )
    order = np.argsort(-probability, kind="stable")
    posterior.probability_mcse = np.linalg.norm(effects, axis=0)[order]
    if settings.bayes_factors:
        _against_null(posterior, log_marginal[order], error[order], target, settings, rng)
    elif not posterior.probability_mcse.max() <= _WARNING_ERROR / 4:
        posterior.warnings.append("The probabilities are rough: see their Monte Carlo errors.")
    if settings.detail:
        draws: list[Draws] = [one.draws for one in found if one.draws]
        posterior.draws = pool_draws(draws, probability)
    return posterior

"""The lasso on stacked imputations, with folds that keep a row's copies together."""

import warnings

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse
from muq.inference.competitors.imputing import imputed_datasets
from muq.inference.model.priors import Prior
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array
from muq.inference.posterior.estimates import PointFit
from muq.inference.sampling.settings import Settings

_FOLDS, _PENALTIES = 5, 40


def _path(x: Array, y: Array, penalties: Array, binary: bool) -> Array:
    """The coefficients and the intercept (penalty, column + 1). A penalty is per row."""
    from sklearn.linear_model import lasso_path

    def solve(target: Array, weights: Array, at: Array, start: Array | None = None) -> Array:
        centre, level = (np.average(one, axis=0, weights=weights) for one in (x, target))
        root = np.sqrt(weights)
        beta = lasso_path(
            (x - centre) * root[:, None],
            (target - level) * root,
            alphas=at,
            coef_init=start,
            tol=1e-7,
        )[1].T
        return np.column_stack([beta, level - beta @ centre])

    if not binary:
        return solve(y, np.ones(len(y)), penalties)
    found = [np.zeros(x.shape[1] + 1)]
    for penalty in penalties:  # by reweighted least squares, each from the last
        beta = found[-1]
        for _ in range(25):
            eta = x @ beta[:-1] + beta[-1]
            chance = (0.5 + 0.5 * np.tanh(eta / 2)).clip(1e-5, 1 - 1e-5)
            weights, last = chance * (1 - chance), beta
            (beta,) = solve(eta + (y - chance) / weights, weights, penalty[None], beta[:-1].copy())
            if np.abs(beta - last).max() < 1e-3:
                break
        found.append(beta)
    return np.array(found[1:])


def select(
    data: Regression, prior: Prior, models: None, settings: Settings, rng: Generator
) -> PointFit:
    """The penalty is the largest within one standard error of the best, or by `rule` the best."""
    from sklearn.exceptions import ConvergenceWarning

    binary, linear = (data.family.link == link for link in ("logit", "identity"))
    if (
        data.n_always
        or prior.certain
        or not (linear or binary)
        or data.outcome(slice(None)).offset.any()
    ):
        raise CannotAnalyse(
            "The lasso takes a Gaussian or binomial response with no offset, and selects among all "
            "terms. Use another method."
        )
    tables, outcomes = imputed_datasets(data, prior, settings, rng)
    responses = np.array([outcome.y for outcome in outcomes])
    n_rows = responses.shape[1]

    def stacked(rows: Array) -> tuple[Array, Array]:
        return np.concatenate(tables[:, rows]), responses[:, rows].ravel()

    x, response = stacked(np.arange(n_rows))
    largest = np.abs((response - response.mean()) @ x).max() / len(x)
    penalties = largest * np.geomspace(1.0001, 0.03 if data.wide else 0.003, _PENALTIES)
    folds, losses = rng.permutation(n_rows) % _FOLDS, []
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for k in range(_FOLDS):
            path, (new, seen) = _path(*stacked(folds != k), penalties, binary), stacked(folds == k)
            eta = path[:, :-1] @ new.T + path[:, -1:]
            losses.append(
                (np.logaddexp(0, eta) - seen * eta if binary else (seen - eta) ** 2).mean(axis=1)
            )
        loss = np.mean(losses, axis=0)
        slack = (
            np.std(losses, axis=0, ddof=1)[loss.argmin()] / _FOLDS**0.5 * (settings.rule == "1se")
        )
        chosen = int(np.argmax(loss <= loss.min() + slack))
        beta = _path(x, response, penalties[: chosen + 1], binary)[-1]
    every = np.ones(data.n_columns, bool)
    change, shift = data.to_own_units(every)
    included = np.add.reduceat(beta[:-1] != 0, data.starts[:-1]) > 0
    return PointFit.of(included, every, change @ beta + shift)

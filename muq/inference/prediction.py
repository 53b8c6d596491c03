"""Model-averaged coefficients and predictions, in the data's own units."""

import numpy as np
from numpy.random import Generator

from muq.exceptions import MuqError
from muq.inference.arrays import Array, batches
from muq.inference.chain import Chain, Target
from muq.inference.patterns import Layout
from muq.inference.posterior import Draws
from muq.inference.priors import Prior

_NORMAL_DRAWS = 400
_MOST_DRAWS = 4000


def tails(level: float) -> list[float]:
    """The quantiles that bound a central interval."""
    if not 0 < level < 1:
        raise MuqError(f"The level is {level}. Give a number between 0 and 1, such as 0.95.")
    return [(1 - level) / 2, (1 + level) / 2]


def coefficients(draws: Draws, level: float) -> Array:
    """Mean, deviation and interval limits as (intercept and model columns, 4)."""
    data, c = draws.data, draws.data.n_columns
    factor = data.scale[-1] / data.scale[:c]
    beta, beta_mean = draws.beta[:, :c] * factor, draws.beta_mean[:c] * factor
    at_centre = data.centre[-1] + data.scale[-1] * draws.alpha
    values = np.column_stack([at_centre - beta @ data.centre[:c], beta])
    mean = [at_centre.mean() - beta_mean @ data.centre[:c], *beta_mean]
    return np.column_stack([mean, values.std(axis=0), *np.quantile(values, tails(level), axis=0)])


def predict(draws: Draws, x: Array, prior: Prior, level: float, rng: Generator) -> Array:
    """Mean, deviation and interval limits (row, 4) of a new response at each row of `x`.

    Missing cells are integrated out given the row's other cells. New rows do not update the fit.
    """
    data, q = draws.data, draws.beta.shape[1]
    x = (x[:, :q] - data.centre[:q]) / data.scale[:q]
    used = np.arange(0, len(draws.beta), -(-len(draws.beta) // _MOST_DRAWS))
    beta, alpha, noise = draws.beta[used], draws.alpha[used], draws.sigma[used, None] ** 2
    if draws.mean is not None and draws.covariance is not None and draws.normal_index is not None:
        index, mean, covariance = draws.normal_index[used], draws.mean, draws.covariance
    elif np.isnan(x).any():
        chain = Chain(Target(data, prior), rng)
        chain.warm_up(100)
        record = chain.run(_NORMAL_DRAWS, keep_every=1)
        index, mean, covariance = used % _NORMAL_DRAWS, record.mean, record.covariance
    else:
        index, mean, covariance = 0 * used, np.zeros((1, q)), np.zeros((1, q, q))
    # All rows share one evenly spread set of deviates, so a prediction depends on its row alone.
    deviates = rng.permutation(np.sort(rng.standard_normal(101 * len(used)))[50::101])[:, None]
    result = np.empty((len(x), 4))
    for rows in batches(len(x), len(used)):
        layout = Layout.build(x[rows], np.zeros(rows.stop - rows.start))
        parts = [
            layout.residuals(mean[index[part]], covariance[index[part]], beta[part], alpha[part])
            for part in batches(len(used), q * q)
        ]
        residuals, variances = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        fitted, variances = -residuals, variances + noise
        # The exact mean of β corrects that of its draws, wherever the cells are observed.
        result[rows, 0] = fitted.mean(axis=0) + np.nan_to_num(x[rows]) @ (
            draws.beta_mean - beta.mean(axis=0)
        )
        result[rows, 1] = np.sqrt(fitted.var(axis=0) + variances.mean(axis=0))
        result[rows, 2:] = np.quantile(
            fitted + np.sqrt(variances) * deviates, tails(level), axis=0
        ).T
    return result * data.scale[-1] + data.centre[-1] * np.array([1, 0, 1, 1])

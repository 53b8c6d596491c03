"""Model-averaged coefficients and predictions, in the data's own units."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.random import Generator

from muq.exceptions import MuqError
from muq.inference.families.family import Dispersion
from muq.inference.model.sources import names_in
from muq.inference.numerics.arrays import Array, batches
from muq.inference.posterior.draws import Draws, NewRows

SUMMARIES = ["mean", "sd", "lower", "upper"]
_PLACES = 41  # on a curve, at even steps and again at quantiles
_MOST_DRAWS, _FEWEST_DRAWS = 4000, 40


def tails(level: float) -> list[float]:
    """The quantiles that bound a central interval."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise MuqError(f"The level is {level}. Give a number between 0 and 1, such as 0.95.")
    return [(1 - level) / 2, (1 + level) / 2]


def in_own_units(draws: Draws) -> tuple[Array, Array]:
    """The draws of the intercept and the model columns' coefficients, and their means."""
    data, c = draws.data, draws.data.n_columns
    factor = data.scale[-1] / data.scale[:c]
    beta, beta_mean = draws.beta[:, :c] * factor, draws.beta_mean[:c] * factor
    at_centre = data.centre[-1] + data.scale[-1] * draws.alpha
    values = np.column_stack([at_centre - beta @ data.centre[:c], beta])
    return values, np.append(at_centre.mean() - beta_mean @ data.centre[:c], beta_mean)


def as_reported(draws: Draws) -> tuple[Array, Array]:
    """The same, with the straight part of each curve as its least-squares line over all rows.

    The basis makes it that over the observed cells, which would depend on the missingness.
    """
    values, mean = in_own_units(draws)
    if draws.trends is None:
        return values, mean
    return values + values @ draws.trends, mean + mean @ draws.trends


def coefficients(draws: Draws, level: float) -> Array:
    """Mean, deviation and interval limits as (intercept and model columns, 4)."""
    values, mean = as_reported(draws)
    return np.column_stack([mean, values.std(axis=0), *np.quantile(values, tails(level), axis=0)])


def curves(draws: Draws, level: float) -> dict[str, Array]:
    """For each number that makes several columns, and none with another: their part of η.

    As (place, 5): the number's value, and the `SUMMARIES` about the mean over its observed cells.
    """
    data, found = draws.data, {}
    made_of = [set(names_in(one)) for one in data.recipe.columns[: data.n_columns]]
    for j, source in enumerate(data.recipe.sources):
        own = [c for c, names in enumerate(made_of) if source.name in names]
        if source.levels or len(own) < 2 or any(len(made_of[c]) > 1 for c in own):
            continue
        seen, shares = data.recipe.cells(j), np.linspace(0, 1, _PLACES)
        places = np.nanquantile(seen, shares)
        places = np.union1d(places, np.linspace(places[0], places[-1], _PLACES))
        x = data.standardised(np.tile(places[:, None], len(data.recipe.sources)))[:, own]
        x *= data.scale[-1]
        values = draws.beta[:, own] @ x.T
        limits = np.quantile(values, tails(level), axis=0)
        mean = x @ draws.beta_mean[own]
        found[source.name] = np.column_stack([places, mean, values.std(axis=0), *limits])
    return found


def ratios(draws: Draws, level: float) -> Array:
    """exp of each column's coefficient (column, 6): median and limits, averaged and if it is in."""
    beta, shares = as_reported(draws)[0][:, 1:].T, [0.5, *tails(level)]
    given = [
        np.quantile(line[line != 0], shares)
        if np.count_nonzero(line) >= _FEWEST_DRAWS
        else np.full(3, np.nan)
        for line in beta
    ]
    with np.errstate(over="ignore"):
        return np.exp(np.column_stack([np.quantile(beta, shares, axis=1).T, given]))


def intraclass_correlations(draws: Draws) -> Array:
    """By draw, for a row with the mean of each column and of the offset."""
    assert draws.deviation is not None
    data = draws.data
    eta = draws.alpha + data.outcome(data.has_response).offset.mean()
    own = data.family.latent_variance(eta, Dispersion(draws.dispersion, draws.shape))
    return draws.deviation**2 / (draws.deviation**2 + own)


def _deviates(count: int, rng: Generator) -> Array:
    """(draw, 1), evenly spread. All rows share them, so a prediction depends on its row alone."""
    return rng.permutation(np.sort(rng.standard_normal(101 * count))[50::101])[:, None]


def predict(
    draws: Draws, new: NewRows, level: float, rng: Generator, times: Sequence[float] = ()
) -> Array:
    """Mean, deviation and interval limits (row, 4) of what the family predicts.

    With `times`, each row is repeated for each.
    `draws.covariates` integrates out the missing cells. New rows do not update the fit.
    """
    data, family, c = draws.data, draws.data.family, draws.data.n_columns
    sources, offset, strata, clusters = new
    x = data.standardised(sources)
    used = np.arange(0, len(draws.beta), -(-len(draws.beta) // _MOST_DRAWS))
    scales = family.scales(data.outcome(data.has_response), draws.dispersion[used], times)
    shape = np.zeros((len(used), 1)) if draws.shape is None else draws.shape[used, None]
    lines, error = draws.lines(used), draws.beta_mean - draws.beta[used].mean(axis=0)

    def as_observed(rows: slice) -> tuple[Array, Array]:
        fitted = lines @ x[rows, :c].T
        fitted[0] += draws.alpha[used, None]
        return fitted, np.zeros((len(used), 1))

    linear_predictor = (
        draws.covariates.integrate(draws, used, sources, rng) if draws.covariates else as_observed
    )
    deviates, intercepts = _deviates(len(used), rng), None
    if draws.intercepts is not None and draws.deviation is not None:
        unseen = draws.deviation[used, None] * _deviates(len(used), rng)
        intercepts = np.hstack([draws.intercepts[used], unseen - unseen.mean()])
    result = np.empty((len(x), len(scales), 4))
    for rows in batches(len(x), len(used)):
        (fitted, *log_variance), variance = linear_predictor(rows)
        if offset is not None:
            fitted = fitted + offset[rows] / data.scale[-1]
        if intercepts is not None and clusters is not None:
            fitted = fitted + intercepts[:, clusters[rows].clip(max=intercepts.shape[1] - 1)]
        # The exact mean of β corrects that of its draws, wherever the cells are observed.
        correction = np.nan_to_num(x[rows]) @ error
        for k, scale in enumerate(scales):
            own = scale if strata is None else scale[:, strata[rows]]
            dispersion = Dispersion(own * np.exp(sum(log_variance) / 2), shape)
            means, variances = family.moments(fitted + correction, variance, dispersion)
            result[rows, k, 0] = means.mean(axis=0)
            result[rows, k, 1] = np.sqrt(means.var(axis=0) + variances.mean(axis=0))
            limits = family.limits(fitted, variance, dispersion, deviates, tails(level))
            result[rows, k, 2:] = limits.T
    return result.reshape(-1, 4) * data.scale[-1] + data.centre[-1] * np.array([1, 0, 1, 1])

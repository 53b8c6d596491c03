"""The directions in which the errors' log variance may change (F17)."""

from typing import NamedTuple

import numpy as np

from muq.inference.model.regression import FITTED, Regression
from muq.inference.numerics.arrays import Array


class Directions(NamedTuple):
    """Each is a combination of the columns with variance 1, and they are uncorrelated."""

    columns: Array  # (direction, column), standardised
    named: Array  # (direction, one of `Regression.variance`), in own units


def _fitted_slopes(data: Regression, x: Array) -> Array:
    """By generalised least squares with every term (Carroll and Ruppert 1982)."""
    outcome, count = data.outcome(data.has_response), len(x) // data.n_observed
    y, known = np.tile(outcome.y, count), np.tile(outcome.trials, count)
    design, slope = np.column_stack([x, np.ones(len(x))]), 0.0
    ridge, weights = count * np.diag(np.append(data.penalties + 1e-6, 0)), known
    for _ in range(12):
        beta = np.linalg.solve((design.T * weights) @ design + ridge, design.T @ (weights * y))
        squares, fitted = known * (y - design @ beta) ** 2, x @ beta[:-1]
        fitted = (fitted / (fitted.std() + 1e-12)).clip(-5, 5)
        shares = squares * np.exp(-slope * fitted)
        slope += np.clip(np.average(fitted, weights=shares) - fitted.mean(), -0.5, 0.5)
        weights = known * np.exp(-slope * fitted)
    return beta[:-1]


def variance_directions(data: Regression, tables: Array) -> Directions:
    """From completed tables (table, row, column)."""
    c, wanted = data.n_columns, np.array(data.variance, np.int64)
    if not data.variance:
        return Directions(np.empty((0, c)), np.empty((0, 0)))
    x, named = np.concatenate(tables[:, data.has_response, :c]), np.eye(c)[wanted]
    x = x - x.mean(axis=0)
    if FITTED in data.variance:
        named[wanted == FITTED] = _fitted_slopes(data, x)
    sizes, axes = np.linalg.eigh(named @ (x.T @ x / len(x)) @ named.T)
    kept = sizes > 1e-8 * sizes[-1]
    basis = (axes[:, kept] / np.sqrt(sizes[kept])).T
    return Directions(basis @ named, basis / data.scale[wanted])

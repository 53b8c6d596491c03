"""A response that is its linear predictor plus normal noise of deviation σ."""

import math

import numpy as np
from numpy.random import Generator

from muq.exceptions import CodedWarning
from muq.inference.families.family import (
    CHECK_LEVEL,
    Family,
    Outcome,
    Sample,
    Simulation,
    curvature_warning,
)
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import (
    Fit,
    critical,
    from_correlation,
    skewness,
    skewness_deviate,
)

_LEAST_CORRELATION = 0.15


def _worst(correlations: Array, dof: int) -> int | None:
    j = int(np.abs(correlations).argmax())
    plain = abs(from_correlation(correlations, dof)[j]) > critical(CHECK_LEVEL, len(correlations))
    return j if plain and abs(correlations[j]) > _LEAST_CORRELATION else None


def _of_residuals(sample: Sample, errors: bool) -> list[CodedWarning]:
    fit, name, names = Fit(sample.x, sample.outcome.y), sample.response, sample.names
    columns, residuals = np.column_stack([sample.x, fit.fitted]), fit.studentised
    j = _worst(fit.partial_correlations(columns**2), fit.dof - 1)
    found = [] if j is None else [curvature_warning(name, [*names, None][j])]
    if not errors:
        return found
    if (j := _worst(fit.spread_correlations(columns), fit.dof)) is not None:
        place = f"'{names[j]}'" if j < len(names) else "its mean"
        text = (
            f"The variance of '{name}' changes with {place}, and the model takes it as constant, "
            "so probabilities and intervals can mislead. Try a transformation of it."
        )
        found.append(CodedWarning("unequal-variance", text, [[*names, name][j]]))
    if abs(skewness(residuals)) > 1 and abs(skewness_deviate(residuals)) > critical(CHECK_LEVEL, 1):
        text = (
            f"The errors of '{name}' are strongly skewed (skewness {skewness(residuals):.1f}), and "
            "the model takes them as normal. "
        )
        suits = skewness(residuals) > 0 and sample.own_y.min() > 0 and not name.startswith("log")
        text += "Try its logarithm." if suits else "Look for wrong cells, or a term that is absent."
        found.append(CodedWarning("skewed-errors", text, [name]))
    return found


class Gaussian(Family):
    name, model, link, kernel = "gaussian", "linear model", "identity", "gaussian"
    weights, conjugate, simulation_keys = "precisions", True, ("errors", "r_squared")
    assumption = (
        "The response is a weighted sum of some of the terms, plus noise. In variable selection "
        "that noise is normal, independent between rows and of constant variance."
    )

    def maximum_likelihood(self, outcome: Outcome, x: Array) -> tuple[Array, Array]:
        design = np.column_stack([x, np.ones(len(x))])
        inverse = np.linalg.inv(design.T @ design)
        beta = inverse @ (design.T @ outcome.y)
        return beta, inverse * ((outcome.y - design @ beta) ** 2).sum() / (len(x) - len(beta))

    def r_squared(self, sample: Sample, cross: Array, columns: Array) -> Array:
        explained = [
            cross[-1, own] @ np.linalg.lstsq(cross[np.ix_(own, own)], cross[own, -1])[0]
            for own in map(np.flatnonzero, columns)
        ]
        return np.array(explained) / cross[-1, -1]

    def unsuited(self, values: Array, name: str) -> list[CodedWarning]:
        two = np.unique(values)
        if len(two) != 2:
            return []
        text = (
            f"The response '{name}' has only two values, and the model is linear with normal "
            "errors. The family 'binomial' (--family binomial) fits it."
        )
        shares = two[0] >= 0 and two[1] <= 1 and np.ptp(two) < 1  # which it would take as such
        return [
            CodedWarning(
                "binary-response", text, [name], None if shares else {"family": "binomial"}
            )
        ]

    def misfits(self, sample: Sample, *, errors: bool) -> list[CodedWarning]:
        y, name, found = sample.own_y, sample.response, list[CodedWarning]()
        values = np.unique(y.round(6))
        if len(values) < 3:
            return found
        if (values % 1 == 0).all() and values[0] == 0 and y.mean() < 10 and skewness(y) > 0.5:
            text = (
                f"The response '{name}' looks like a count. The model is linear with normal "
                "errors; the family 'poisson' (--family poisson) or 'negative-binomial' fits "
                "counts."
            )
            found.append(CodedWarning("count-response", text, [name], {"family": "poisson"}))
        return found if len(y) < len(sample.names) + 15 else found + _of_residuals(sample, errors)

    def moments(self, fitted: Array, variance: Array, dispersion: Array) -> tuple[Array, Array]:
        return fitted, variance + dispersion**2

    def limits(
        self, fitted: Array, variance: Array, dispersion: Array, deviates: Array, tails: list[float]
    ) -> Array:
        return np.quantile(fitted + np.sqrt(variance + dispersion**2) * deviates, tails, axis=0)

    def draw(self, eta: Array, dispersion: float, rng: Generator) -> Array:
        return eta + dispersion * rng.standard_normal(eta.shape)

    def simulate(self, design: Simulation, rows: slice, rng: Generator) -> list[Array]:
        eta, df = design.eta[rows], design.df
        if df is None:
            noise = rng.standard_normal(len(eta))
        else:
            noise = rng.standard_t(df, len(eta)) * math.sqrt(1 - 2 / df if df > 2 else 1)
        return [eta + np.sqrt(design.variances[rows]) * noise]


FAMILY = Gaussian()

"""A response that is its linear predictor plus an error of scale σ: normal, or Student-t."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from muq.exceptions import CannotAnalyse, CodedWarning
from muq.inference.families.family import OUTLIERS, Dispersion, Family, Outcome, Sample, Simulation
from muq.inference.numerics.arrays import Array
from muq.inference.numerics.classical import skewness


class Gaussian(Family):
    name, model, link, kernel = "gaussian", "linear model", "identity", "gaussian"
    weights, linear, simulation_keys = "precisions", True, ("errors", "r_squared")
    assumption = (
        "The response is a weighted sum of some of the terms, plus noise. In variable selection "
        "that noise is normal and independent between rows."
    )

    def widened(self, misfit: str) -> Family | None:
        return STUDENT if misfit == OUTLIERS and not self.shape else None

    def row_terms(self, outcome: Outcome, eta: Array, dispersion: Dispersion) -> tuple[Array, ...]:
        precision, residual = outcome.trials / dispersion.scale**2, outcome.y - eta
        score = precision * residual
        return (np.log(precision / (2 * math.pi)) - score * residual) / 2, score, precision

    def maximum_likelihood(self, outcome: Outcome, x: Array) -> tuple[Array, Array]:
        roots = np.sqrt(outcome.trials)
        design, y = np.column_stack([x, np.ones(len(x))]) * roots[:, None], outcome.y * roots
        inverse = np.linalg.inv(design.T @ design)
        beta = inverse @ (design.T @ y)
        return beta, inverse * ((y - design @ beta) ** 2).sum() / (len(x) - len(beta))

    def r_squared(self, sample: Sample, cross: Array, columns: Array) -> Array:
        explained = [
            cross[-1, own] @ np.linalg.lstsq(cross[np.ix_(own, own)], cross[own, -1])[0]
            for own in map(np.flatnonzero, columns)
        ]
        return np.array(explained) / cross[-1, -1]

    def latent_variance(self, eta: Array, dispersion: Dispersion) -> Array:
        return self.moments(eta, 0 * eta, dispersion)[1]

    def unsuited(self, values: Array, name: str) -> list[CodedWarning]:
        distinct, remedy = np.unique(values), None
        if len(distinct) == 2:
            text = (
                f"The response '{name}' has only two values, and the model is linear. The family "
                "'binomial' (--family binomial) fits it."
            )
            if distinct[0] < 0 or distinct[1] > 1 or np.ptp(distinct) == 1:  # else they are shares
                remedy = {"family": "binomial"}
            return [CodedWarning("binary-response", text, [name], remedy)]
        whole = len(distinct) > 2 and (distinct.round(6) % 1 == 0).all() and distinct[0] == 0
        if not (whole and values.mean() < 10 and skewness(values) > 0.5):
            return []
        family = "negative-binomial" if values.var() > 1.2 * values.mean() else "poisson"
        text = (
            f"The response '{name}' looks like a count, and the model is linear. The family "
            f"'{family}' (--family {family}) fits counts."
        )
        return [CodedWarning("count-response", text, [name], {"family": family})]

    def moments(
        self, fitted: Array, variance: Array, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        return fitted, variance + dispersion.scale**2

    def limits(
        self,
        fitted: Array,
        variance: Array,
        dispersion: Dispersion,
        deviates: Array,
        tails: list[float],
    ) -> Array:
        spread = np.sqrt(variance + dispersion.scale**2)
        return np.quantile(fitted + spread * deviates, tails, axis=0)

    def draw(self, eta: Array, dispersion: Dispersion, rng: Generator) -> Array:
        return eta + dispersion.scale * rng.standard_normal(eta.shape)

    def simulate(self, design: Simulation, rows: slice, rng: Generator) -> list[Array]:
        eta, df = design.eta[rows], design.df
        if df is None:
            noise = rng.standard_normal(len(eta))
        else:
            noise = rng.standard_t(df, len(eta)) * math.sqrt(1 - 2 / df if df > 2 else 1)
        return [eta + np.sqrt(design.variances[rows]) * noise]


class Student(Gaussian):
    """The Gaussian family with errors="student": normal errors, each with a latent precision."""

    model, shape, shape_limits = "linear model with Student-t errors", "df", (2.0, 200.0)
    assumption = (
        "The response is a weighted sum of some of the terms, plus noise that is symmetric, "
        "independent between rows, and has the tails of Student's t."
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return FAMILY.widened, (OUTLIERS,)

    def span(self, y: Array, times: Array | None, name: str) -> tuple[float, float]:
        """If two thirds were equal, the likelihood would grow without bound as σ falls."""
        if np.ptp(y) and np.unique(y, return_counts=True)[1].max() > len(y) / 2:
            raise CannotAnalyse(
                f"Most values of '{name}' are equal, so Student-t errors would discount all the "
                "others. Use normal errors, or another family."
            )
        return super().span(y, times, name)

    def first_dispersion(self, outcome: Outcome, eta: Array) -> Dispersion:
        return Dispersion(1.0, 6.0)

    def row_terms(self, outcome: Outcome, eta: Array, dispersion: Dispersion) -> tuple[Array, ...]:
        precision, residual = outcome.trials / dispersion.scale**2, outcome.y - eta
        df, square = dispersion.shape, precision * residual**2
        constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2)
        value = np.log(precision / (df * math.pi)) - (df + 1) * np.log1p(square / df)
        score = precision * residual * (df + 1) / (df + square)
        return constant + value / 2, score, precision * (df + 1) / (df + 3)

    def moments(
        self, fitted: Array, variance: Array, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        """At the median df, since the mean variance over all of them is infinite."""
        df = np.median(dispersion.shape)
        return fitted, variance + dispersion.scale**2 * df / (df - 2)

    def limits(
        self,
        fitted: Array,
        variance: Array,
        dispersion: Dispersion,
        deviates: Array,
        tails: list[float],
    ) -> Array:
        from scipy.special import ndtr, stdtrit

        deviates = stdtrit(dispersion.shape, ndtr(deviates))
        return super().limits(fitted, variance, dispersion, deviates, tails)

    def draw(self, eta: Array, dispersion: Dispersion, rng: Generator) -> Array:
        return eta + dispersion.scale * rng.standard_t(dispersion.shape, eta.shape)


FAMILY, STUDENT = Gaussian(), Student()

"""Tests of a fitted model's residuals: for skewness, long tails and overdispersion."""

import math

import numpy as np

from muq.inference.checks.fractional import WorkingModel
from muq.inference.numerics.classical import critical

LEVEL = 0.005  # of the tests for each kind of misfit
_LEAST_DISPERSION = 1.2


def strong_skewness(fit: WorkingModel) -> float:
    """That of the errors, or 0 if it is slight."""
    weights = fit.weights / fit.n
    centred = fit.residuals - fit.residuals @ weights
    moment = float(centred**2 * centred @ weights / (centred**2 @ weights + 1e-100) ** 1.5)
    return moment if abs(moment) >= 0.8 else 0.0


def lopsided_skewness(fit: WorkingModel, least: float = 0.15) -> float:
    """The same, or 0 unless their bulk is lopsided too. Outliers alone leave it even.

    That is Kelly's measure, from the deciles: 0.46 for an exponential distribution.
    """
    if not (moment := strong_skewness(fit)):
        return 0.0
    low, middle, high = np.quantile(
        fit.residuals, [0.1, 0.5, 0.9], weights=fit.weights, method="inverted_cdf"
    )
    # Of normal errors, this measure has the standard error 1.04/√n.
    lopsided = np.sign(moment) * (high + low - 2 * middle) / max(high - low, 1e-100)
    return moment if lopsided > max(least, 1.04 * critical(2 * LEVEL, 1) / fit.n**0.5) else 0.0


def long_tails(fit: WorkingModel) -> bool:
    """With few rows for each column, a t model would fit some exactly and discount the rest."""
    squares = fit.residuals**2
    kurtosis = fit.n * (squares**2 @ fit.weights) / max(squares @ fit.weights, 1e-100) ** 2
    return fit.n > 4 * len(fit.design) and kurtosis > 3.3 + 2.5 * math.sqrt(24 / fit.n)


def overdispersion(fit: WorkingModel) -> tuple[float, bool]:
    """The ratio of the variance to the family's, and whether it is too large."""
    _, score, variance = fit.terms
    if not (test := fit.family.dispersion_test(fit.copies, variance)):
        return math.nan, False
    excess = (score**2 * fit.n / (fit.n - len(fit.design)) - test[0]) @ fit.weights
    ratio = 1 + excess / max(variance @ fit.weights, 1e-9)
    plain = excess > critical(LEVEL, 1) * (test[1] @ fit.weights) ** 0.5
    return ratio, plain and ratio > _LEAST_DISPERSION

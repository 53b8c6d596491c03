"""Quick classical tests on a least squares fit. Each gives standard normal deviates."""

import math
from statistics import NormalDist

import numpy as np

from muq.inference.numerics.arrays import Array


def critical(level: float, count: int) -> float:
    """The size that the largest of `count` deviates passes by chance with at most this `level`."""
    return NormalDist().inv_cdf(1 - level / (2 * max(count, 1)))


def from_t(t: Array, dof: float) -> Array:
    """Wallace's (1959) approximation."""
    return np.sign(t) * (8 * dof + 1) / (8 * dof + 3) * np.sqrt(dof * np.log1p(t * t / dof))


def from_correlation(correlation: Array, dof: float) -> Array:
    return from_t(correlation * np.sqrt(dof / np.maximum(1 - correlation**2, 1e-12)), dof)


def from_chi_square(square: float, dof: int) -> float:
    """Wilson and Hilferty's (1931) cube root."""
    return float(((square / dof) ** (1 / 3) - 1 + 2 / 9 / dof) * math.sqrt(4.5 * dof))


def skewness(values: Array) -> float:
    centred = values - values.mean()
    return float((centred**3).mean() / max(centred.var(), 1e-100) ** 1.5)


def skewness_deviate(values: Array) -> float:
    """D'Agostino (1970), for 8 values or more."""
    n = len(values)
    scaled = skewness(values) * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    kurtosis = (
        3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    )
    w = math.sqrt(2 * kurtosis - 2) - 1
    return math.asinh(scaled * math.sqrt((w - 1) / 2)) / math.sqrt(math.log(w) / 2)


def kurtosis_deviate(values: Array) -> float:
    """Anscombe and Glynn (1983), for about 20 values or more."""
    n, centred = len(values), values - values.mean()
    excess = (centred**4).mean() / max(centred.var(), 1e-100) ** 2 - 3 * (n - 1) / (n + 1)
    x = excess / math.sqrt(24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5)))
    skew = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skew * (2 / skew + math.sqrt(1 + 4 / skew**2))
    ratio = (1 - 2 / a) / max(1 + x * math.sqrt(2 / (a - 4)), 1e-9)
    return (1 - 2 / (9 * a) - ratio ** (1 / 3)) / math.sqrt(2 / (9 * a))


class Fit:
    """Least squares of y on a constant and x (row, column), whatever the rank of x."""

    def __init__(self, x: Array, y: Array) -> None:
        design = np.column_stack([np.ones(len(y)), x])
        sizes, directions = np.linalg.eigh(design.T @ design)
        kept = sizes > 1e-10 * sizes[-1]
        self.basis = design @ (directions[:, kept] / np.sqrt(sizes[kept]))
        self.dof = len(y) - int(kept.sum())
        self.residuals = self.rest(y)
        self.fitted = y - self.residuals

    def rest(self, values: Array) -> Array:
        return values - self.basis @ (self.basis.T @ values)

    @property
    def studentised(self) -> Array:
        """The residuals, evened out for their leverage."""
        return self.residuals / np.sqrt(np.maximum(1 - (self.basis**2).sum(axis=1), 1e-6))

    def partial_correlations(self, extra: Array) -> Array:
        """Of y with each further column; 0 for one that x has already."""
        rest = self.rest(extra)
        sizes = np.linalg.norm(rest, axis=0)
        sizes[sizes <= 1e-6 * np.linalg.norm(extra, axis=0)] = np.inf
        return self.residuals @ rest / (sizes * max(float(np.linalg.norm(self.residuals)), 1e-100))

    def spread_correlations(self, columns: Array) -> Array:
        """Of each column with the root of the residuals' size, which is nearly symmetric."""
        sizes = np.sqrt(np.abs(self.studentised))
        return Fit(np.empty((len(sizes), 0)), sizes).partial_correlations(columns)


def schwarz_log_bayes_factor(larger: Fit, smaller: Fit) -> float:
    """Return Schwarz's (1978) approximation, for two nested fits to the same rows."""
    n_rows = len(larger.residuals)
    with_terms = max(float(larger.residuals @ larger.residuals), 1e-300)
    without_terms = max(float(smaller.residuals @ smaller.residuals), 1e-300)
    n_added = smaller.dof - larger.dof
    return 0.5 * (n_rows * math.log(without_terms / with_terms) - n_added * math.log(n_rows))

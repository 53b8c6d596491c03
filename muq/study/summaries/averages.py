"""The ways in which a measure sums up its replicates (Morris, White and Crowther 2019).

Each gives a value with its Monte Carlo error from running moments. It also gives pseudo-values,
one for each replicate, whose mean is the value: their differences compare methods in pairs.
"""

import numpy as np

from muq.inference.numerics.arrays import Array
from muq.study.summaries.moments import Moments, mean_ignoring_nan, missing_where


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _excess(above: Array, below: Array) -> Array:
    """Pseudo-values of the per cent by which one mean exceeds another."""
    scale = _positive(mean_ignoring_nan(below, 0))
    ratio = mean_ignoring_nan(above, 0) / scale
    influence = np.where(np.isinf(ratio), above, (above - ratio * below) / scale)
    return 100 * (ratio - 1 + influence)


class Mean:
    is_linear = True  # the value is the plain mean of the replicates

    def summary(self, *parts: Moments) -> tuple[Array, Array]:
        return parts[0].mean, parts[0].mcse

    def pseudo(self, *parts: Array) -> Array:
        return parts[0]


class Share(Mean):
    def summary(self, *parts: Moments) -> tuple[Array, Array]:
        share = parts[0].mean.clip(0, 1)
        return share, np.sqrt(
            share * (1 - share) / np.where(parts[0].count > 1, parts[0].count, np.nan)
        )


class CoversMean(Share):
    """The share of intervals that hold the mean estimate.

    The parts are that flag, the estimate and the two limits. A comparison on fewer replicates has
    another mean estimate, so the pseudo-values do not use the flag.
    """

    def pseudo(self, *parts: Array) -> Array:
        _, estimates, lower, upper = parts
        mean = mean_ignoring_nan(estimates, 0)
        return missing_where((lower <= mean) & (mean <= upper), estimates)


class Absolute(Mean):
    """Of the mean."""

    is_linear = False

    def summary(self, *parts: Moments) -> tuple[Array, Array]:
        return np.abs(parts[0].mean), parts[0].mcse

    def pseudo(self, *parts: Array) -> Array:
        return np.where(mean_ignoring_nan(parts[0], 0) < 0, -parts[0], parts[0])


class Root(Mean):
    """Of the mean of squares."""

    is_linear = False

    def summary(self, *parts: Moments) -> tuple[Array, Array]:
        return parts[0].power(0.5)

    def pseudo(self, *parts: Array) -> Array:
        root = np.sqrt(mean_ignoring_nan(parts[0], 0))
        # An infinite root keeps its infinite replicates, which division would turn into NaN.
        return root / 2 + parts[0] / np.where((root > 0) & (root < np.inf), 2 * root, 1)


class Variance(Mean):
    is_linear = False

    def summary(self, *parts: Moments) -> tuple[Array, Array]:
        variance = parts[0].sd ** 2
        return variance, variance * np.sqrt(2 / _positive(parts[0].count - 1))

    def pseudo(self, *parts: Array) -> Array:
        found = Moments().add(parts[0])
        correction = found.count / _positive(found.count - 1)
        squares = (parts[0] - found.mean) ** 2 * correction
        return np.where(np.isfinite(found.mean), squares, np.nan)


class Deviation(Mean):
    is_linear = False

    def summary(self, *parts: Moments) -> tuple[Array, Array]:
        return parts[0].sd, parts[0].sd / np.sqrt(2 * _positive(parts[0].count - 1))

    def pseudo(self, *parts: Array) -> Array:
        return Root().pseudo(Variance().pseudo(parts[0]))


class Excess(Mean):
    """Of the root of the first part over the deviation of the second, in per cent."""

    is_linear = False

    def summary(self, *parts: Moments) -> tuple[Array, Array]:
        (above, first), (below, second) = Root().summary(parts[0]), Deviation().summary(parts[1])
        ratio = above / _positive(below)
        return 100 * (ratio - 1), 100 * np.hypot(first, ratio * second) / _positive(below)

    def pseudo(self, *parts: Array) -> Array:
        return _excess(Root().pseudo(parts[0]), Deviation().pseudo(parts[1]))


class Gain(Mean):
    """In precision, of the first part over the second, in per cent. The third is their gap."""

    is_linear = False

    def summary(self, *parts: Moments) -> tuple[Array, Array]:
        own, other, gap = (one.sd**2 for one in parts)
        ratio, squared = (
            other / _positive(own),
            (own + other - gap) ** 2 / _positive(4 * own * other),
        )
        rest = np.maximum(1 - squared, 0) / _positive(parts[0].count - 1)
        return 100 * (ratio - 1), 200 * ratio * np.sqrt(rest)

    def pseudo(self, *parts: Array) -> Array:
        return _excess(Variance().pseudo(parts[1]), Variance().pseudo(parts[0]))

"""Means over replicates, some of which have failed."""

from typing import Any

import numpy as np

from muq.inference.numerics.arrays import Array


def missing_where(values: Array, *others: Array | float) -> Array:
    """Return `values` with NaN wherever one of the `others` is NaN. Infinity is not missing."""
    for other in others:
        values = np.where(np.isnan(other), np.nan, values)
    return values


@np.errstate(over="ignore", invalid="ignore")
def mean_ignoring_nan(values: Array, axis: int | tuple[int, ...]) -> Array:
    """NaN, without a warning, where there is nothing to average."""
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


class Moments:
    """A running count, mean and sum of squares over the first axis, ignoring NaN.

    With an infinite value the mean is infinite, and there is no deviation.
    """

    def __init__(self) -> None:
        self.count: Any = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0
        self._infinite: Any = 0.0

    @np.errstate(over="ignore", invalid="ignore")
    def add(self, values: Array) -> "Moments":
        endless = np.isinf(values)
        self._infinite = self._infinite + np.where(endless, values, 0).sum(axis=0)
        values = np.where(endless, 0.0, values)
        count, mean = (~np.isnan(values)).sum(axis=0), np.nan_to_num(mean_ignoring_nan(values, 0))
        share, gap = count / np.maximum(self.count + count, 1), mean - self._mean
        self._squares = (
            self._squares + np.nansum((values - mean) ** 2, axis=0) + gap**2 * self.count * share
        )
        self._mean, self.count = self._mean + share * gap, self.count + count
        return self

    @property
    def mean(self) -> Any:
        return np.where(self.count, self._mean + self._infinite, np.nan)

    @property
    def sd(self) -> Any:
        return np.sqrt(
            self._squares
            / np.where((self.count > 1) & (self._infinite == 0), self.count - 1, np.nan)
        )

    @property
    def mcse(self) -> Any:
        return self.sd / np.sqrt(np.maximum(self.count, 1))

    @np.errstate(over="ignore", invalid="ignore")
    def power(self, power: float) -> tuple[Array, Array]:
        """The mean to this power, and its error by the delta method."""
        base = np.where(self.mean > 0, self.mean, np.nan)
        rest = self.mean if power > 0 else np.nan
        slope = np.where(self.mean > 0, np.abs(power * base ** (power - 1)), rest)
        return np.where(self.mean > 0, base**power, rest), slope * self.mcse

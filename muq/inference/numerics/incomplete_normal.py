"""A multivariate normal distribution fitted to incomplete rows, with no random number."""

from dataclasses import dataclass

import numpy as np

from muq.inference.numerics.arrays import Array

_MOST_STEPS = 50
_TOLERANCE = 1e-3  # in a covariance of standardised columns
_RIDGE = 1e-4  # keeps the covariance regular where columns follow from each other


@dataclass(frozen=True, eq=False)
class IncompleteNormal:
    """N(mean, precision⁻¹), for standardised columns."""

    mean: Array
    precision: Array

    def predict(self, table: Array) -> tuple[Array, Array, Array]:
        """Predict the missing values of `table` (row, column) from the rest of their row.

        Returns the table with conditional means in place of NaN, each value's conditional
        variance, and the sum over the rows of the conditional covariance matrices.
        """
        missing = np.isnan(table)
        centred = np.where(missing, 0.0, table - self.mean)
        gradients = centred @ self.precision
        variances = np.zeros(table.shape)
        covariance_sum = np.zeros(self.precision.shape)
        counts = missing.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)[:, None]
            columns = np.nonzero(missing[rows[:, 0]])[1].reshape(-1, count)
            block = columns[:, :, None], columns[:, None, :]
            covariances = np.linalg.inv(self.precision[block])
            centred[rows, columns] = -np.einsum("rij,rj->ri", covariances, gradients[rows, columns])
            variances[rows, columns] = np.linalg.diagonal(covariances)
            np.add.at(covariance_sum, block, covariances)
        return centred + self.mean, variances, covariance_sum

    @classmethod
    def fit(cls, table: Array) -> "IncompleteNormal":
        """Estimate the mean and the precision by EM (Dempster, Laird and Rubin 1977)."""
        n_rows, n_columns = table.shape
        covariance = np.eye(n_columns)
        normal = cls(np.nanmean(table, axis=0), covariance)
        for _ in range(_MOST_STEPS):
            filled, _, covariance_sum = normal.predict(table)
            mean = filled.mean(axis=0)
            previous = covariance
            covariance = ((filled - mean).T @ (filled - mean) + covariance_sum) / n_rows
            normal = cls(mean, np.linalg.inv(covariance + _RIDGE * np.eye(n_columns)))
            if np.abs(covariance - previous).max() < _TOLERANCE:
                break
        return normal

"""Group the incomplete rows by their pattern, for the kernels."""

from dataclasses import dataclass

import numpy as np

from muq.inference.arrays import Array, aligned_zeros, distinct_rows
from muq.inference.kernels.rows import Cells, Patterns, integrate_cells
from muq.inference.kernels.simd import BLOCK


def padded_width(q: int) -> int:
    """The length of a row that holds q covariates, y and a constant."""
    return -(-(q + 2) // BLOCK) * BLOCK


def _starts(lengths: Array) -> Array:
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


@dataclass(frozen=True, eq=False)
class Layout:
    """A table as the kernels want it."""

    patterns: Patterns
    table: Array  # every row, in the original order and the kernels' format
    missing: Array  # (row, covariate)
    has_response: Array
    incomplete: Array  # the original number of each row of `patterns.rows`

    @classmethod
    def build(cls, x: Array, y: Array) -> "Layout":
        n, q = x.shape
        missing, has_response = np.isnan(x), ~np.isnan(y)
        table = np.zeros((n, padded_width(q)))
        table[:, :q] = np.where(missing, 0.0, x)
        table[:, q] = np.where(has_response, y, 0.0)
        table[:, q + 1] = 1.0
        incomplete = np.flatnonzero(missing.any(axis=1))
        keys = np.column_stack([~has_response[incomplete], missing[incomplete]])
        first, which = distinct_rows(keys)
        incomplete = incomplete[np.argsort(which, kind="stable")]
        counts, sizes = np.bincount(which), keys[first, 1:].sum(axis=1)
        rows = aligned_zeros(len(incomplete), table.shape[1])
        rows[:] = table[incomplete]
        patterns = Patterns(
            rows,
            _starts(counts),
            np.array(np.nonzero(keys[first, 1:])[1], dtype=np.int64),
            _starts(sizes),
            _starts(counts * sizes),
            _starts(sizes * (sizes + 1) // 2),
            int((~keys[first, 0]).sum()),
        )
        return cls(patterns, table, missing, has_response, incomplete)

    def new_cells(self) -> Cells:
        patterns = self.patterns
        return Cells(
            np.zeros(patterns.cell_start[-1]),
            np.zeros(patterns.factor_start[-1]),
            np.zeros(len(patterns.columns)),
            np.zeros(len(patterns.row_start) - 1),
            np.zeros(len(patterns.rows)),
        )

    def completed(self, cells: Array) -> Array:
        """The covariates (draw, row, column) with the drawn `cells` (draw, cell) filled in."""
        rows, columns = np.nonzero(self.missing[self.incomplete])
        tables = np.repeat(self.table[None, :, : self.missing.shape[1]], len(cells), axis=0)
        tables[:, self.incomplete[rows], columns] = cells
        return tables

    def residuals(
        self, mean: Array, covariance: Array, beta: Array, alpha: Array
    ) -> tuple[Array, Array]:
        """y − E[α + β′x | observed cells] and Var[β′x | observed cells], both (draw, row with y)."""
        count, q = beta.shape
        contrasts = np.zeros((count, 1, self.table.shape[1]))
        contrasts[:, 0, :q], contrasts[:, 0, q], contrasts[:, 0, q + 1] = -beta, 1.0, -alpha
        residuals = contrasts[:, 0] @ self.table.T
        variances = np.zeros_like(residuals)
        if len(self.incomplete):
            precisions = np.zeros((count, q, self.table.shape[1]))
            precisions[:, :, :q] = np.linalg.inv(covariance)
            precisions[:, :, q + 1] = -np.einsum("dij,dj->di", precisions[:, :, :q], mean)
            counts = np.diff(self.patterns.row_start)
            by_row, by_pattern = np.empty((count, counts.sum())), np.empty((count, len(counts)))
            integrate_cells(
                self.patterns, precisions, contrasts, self.new_cells(), by_row, by_pattern
            )
            residuals[:, self.incomplete] = by_row
            variances[:, self.incomplete] = np.repeat(by_pattern, counts, axis=1)
        if self.has_response.all():
            return residuals, variances
        return residuals[:, self.has_response], variances[:, self.has_response]

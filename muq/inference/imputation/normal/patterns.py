"""Group the incomplete rows by their pattern, for the kernels."""

from dataclasses import dataclass

import numpy as np

from muq.exceptions import CannotAnalyse
from muq.inference.imputation.normal.kernels.rows import Cells, Patterns, integrate_cells
from muq.inference.kernels.simd import BLOCK
from muq.inference.model.space import padded_width
from muq.inference.numerics.arrays import Array, aligned_zeros, distinct_rows

_MOST_FACTOR_ENTRIES = 100_000_000  # each chain holds this many doubles


def _starts(lengths: Array) -> Array:
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


@dataclass(frozen=True, eq=False)
class PatternLayout:
    """A table as the kernels want it."""

    patterns: Patterns
    table: Array  # every row, in the original order and the kernels' format
    missing: Array  # (row, covariate)
    has_response: Array
    incomplete: Array  # the numbers of the incomplete rows
    places: Array  # where each of them lies in `patterns.rows`
    cell_places: Array  # where their missing cells, row by row, lie in a flat (slot, lane) array
    n_factors: int

    @classmethod
    def build(cls, x: Array, y: Array, shifts: Array | None = None) -> "PatternLayout":
        """The regression adds each column's entry of `shifts` to its missing cells."""
        n, q = x.shape
        missing, has_response = np.isnan(x), ~np.isnan(y)
        table = np.zeros((n, padded_width(q)))
        table[:, :q] = np.where(missing, 0.0, x)
        table[:, q] = np.where(has_response, y, 0.0)
        table[:, q + 1] = 1.0
        sizes = missing.sum(axis=1)
        incomplete = np.flatnonzero(sizes)
        # Only rows of one kind share a block: those with y come first, by their missing cells.
        kinds = (sizes + (q + 1) * ~has_response)[incomplete]
        pattern = distinct_rows(missing[incomplete])[1] if q else incomplete
        order = np.lexsort((pattern, kinds))
        incomplete, kinds, counts = incomplete[order], kinds[order], np.bincount(kinds)
        n_blocks = -(-counts // BLOCK)
        places = np.arange(len(order)) + (BLOCK * _starts(n_blocks) - _starts(counts))[kinds]
        block_kinds = np.repeat(np.arange(len(counts)), n_blocks)
        block_sizes = block_kinds % (q + 1)
        slot_start = _starts(block_sizes)

        rows = aligned_zeros(BLOCK * len(block_kinds), table.shape[1])
        rows[places] = table[incomplete]
        row, column = np.nonzero(missing[incomplete])
        slots = (
            np.arange(len(row))
            + (slot_start[places // BLOCK] - _starts(sizes[incomplete])[:-1])[row]
        )
        cell_places = BLOCK * slots + places[row] % BLOCK
        # An unused lane misses the first columns. Unsigned indices spare Numba a test for wrapping.
        columns = np.repeat(
            np.arange(slot_start[-1]) - np.repeat(slot_start[:-1], block_sizes), BLOCK
        ).astype(np.uint32)
        columns[cell_places] = column
        by_lane = np.full((len(block_kinds), BLOCK), -1)
        by_lane.flat[places] = pattern[order]
        fresh = np.diff(by_lane, axis=0, prepend=-2).any(axis=1)
        factor_starts = _starts((block_sizes * (block_sizes + 1) // 2)[fresh])
        if factor_starts[-1] * BLOCK > _MOST_FACTOR_ENTRIES:
            raise CannotAnalyse(
                "The missing cells form too many large patterns to hold in memory. Leave out the "
                "most incomplete columns, or use a sample of the rows."
            )
        by_cell = aligned_zeros(0 if shifts is None else slot_start[-1], BLOCK)
        if shifts is not None:
            by_cell.flat[cell_places] = shifts[column]
        patterns = Patterns(
            rows,
            (by_lane >= 0).sum(axis=1),
            columns.reshape(-1, BLOCK),
            slot_start,
            factor_starts[np.cumsum(fresh) - 1],
            int((block_kinds <= q).sum()),
            by_cell,
        )
        return cls(
            patterns,
            table,
            missing,
            has_response,
            incomplete,
            places,
            cell_places,
            int(factor_starts[-1]),
        )

    def new_cells(self) -> Cells:
        values, loadings, noise = aligned_zeros(3, *self.patterns.columns.shape)
        variance, residual = aligned_zeros(2, len(self.patterns.n_rows), BLOCK)
        factors = aligned_zeros(self.n_factors, BLOCK)
        halfway = aligned_zeros(BLOCK, self.table.shape[1])
        return Cells(values, factors, loadings, variance, residual, noise, halfway)

    def completed(self, cells: Array) -> Array:
        """The covariates (draw, row, column) with `cells` (draw, slot × lane) filled in."""
        rows, columns = np.nonzero(self.missing[self.incomplete])
        tables = np.repeat(self.table[None, :, : self.missing.shape[1]], len(cells), axis=0)
        tables[:, self.incomplete[rows], columns] = cells[:, self.cell_places]
        return tables

    def residuals(
        self, mean: Array, covariance: Array, beta: Array, alpha: Array
    ) -> tuple[Array, Array]:
        """y − E[α + β′x | observed cells] and Var[β′x | the same], as (draw, row with y)."""
        count, q = beta.shape
        contrasts = np.zeros((count, 1, self.table.shape[1]))
        contrasts[:, 0, :q], contrasts[:, 0, q], contrasts[:, 0, q + 1] = -beta, 1.0, -alpha
        residuals = contrasts[:, 0] @ self.table.T
        variances = np.zeros_like(residuals)
        if len(self.incomplete):
            precisions = np.zeros((count, q, self.table.shape[1]))
            precisions[:, :, :q] = np.linalg.inv(covariance)
            precisions[:, :, q + 1] = -np.einsum("dij,dj->di", precisions[:, :, :q], mean)
            found = np.empty((2, count, len(self.patterns.rows)))
            integrate_cells(self.patterns, precisions, contrasts, self.new_cells(), *found)
            residuals[:, self.incomplete], variances[:, self.incomplete] = found[:, :, self.places]
        if self.has_response.all():
            return residuals, variances
        return residuals[:, self.has_response], variances[:, self.has_response]

"""The missing cells, BLOCK rows at a time.

With Ω = Σ⁻¹ and Ω_mm = LL′ on a pattern's missing columns, a row's missing cells are
L⁻ᵀ(u + z) with z standard normal and u = L⁻¹(Ωμ − Ω_mo x_o). Everything below works on these
whitened coordinates: with w = L⁻¹β_m, the fitted value β′x has mean β_o′x_o + w′u and variance
w′w.

Rows are sorted by pattern and cut into blocks whose rows miss equally many cells, one row to a
lane. So rare patterns are factorised side by side, and a common one once for all its blocks.
A row holds its q covariates, then y, then a constant 1, with 0 for a missing entry. Blocks are
filled up with rows of zeros, whose cells stay 0.
"""

from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.kernels.compiler import by_reference
from muq.inference.kernels.jit import Kernel, helper, inlined
from muq.inference.kernels.linalg import add_row, dot, set_row
from muq.inference.kernels.simd import BLOCK, block, sqrt, store
from muq.inference.kernels.variates import standard_normal
from muq.inference.numerics.arrays import Array


@by_reference
class Patterns(NamedTuple):
    """The incomplete rows. A slot is the i-th missing cell of each row of a block."""

    rows: Array  # (block × lane, padded column)
    n_rows: Array  # (block): the lanes in use
    columns: Array  # (slot, lane)
    slot_start: Array  # (block + 1)
    factor_start: Array  # (block): equal to the one before if the patterns are
    n_with_response: int  # this many blocks come first and have y observed
    shifts: Array  # (slot, lane): what the regression adds to each cell; of length 0 for nothing


@by_reference
class Cells(NamedTuple):
    """One chain's view of the missing cells. The last axis is the lane."""

    values: Array  # by slot: u after `condition`, the drawn value after `draw_cells`
    factors: Array  # L, packed by rows, with its diagonal inverted
    loadings: Array  # by slot: w
    variance: Array  # by block: w′w
    residual: Array  # by block: y less its mean given the observed cells
    noise: Array  # by slot: z
    halfway: Array  # (lane, padded column): scratch


@inlined
def _forward(factors: Array, at: int, size: int, values: Array, first: int) -> None:
    """values ← L⁻¹ values"""
    for i in range(size):
        value = block(values, first + i)
        for j in range(i):
            value = value - block(factors, at + j) * block(values, first + j)
        store(values, first + i, value * block(factors, at + i))
        at += i + 1


@inlined
def _backward(factors: Array, at: int, size: int, values: Array, first: int) -> None:
    """values ← L⁻ᵀ values"""
    for i in range(size - 1, -1, -1):
        value = block(values, first + i)
        for j in range(i + 1, size):
            value = value - block(factors, at + j * (j + 1) // 2 + i) * block(values, first + j)
        store(values, first + i, value * block(factors, at + i * (i + 3) // 2))


@inlined
def _factorise(
    precision: Array, columns: Array, first: int, size: int, factors: Array, at: int
) -> None:
    entry = at
    for i in range(first, first + size):
        for j in range(first, i + 1):
            for lane in range(BLOCK):
                factors[entry, lane] = precision[columns[i, lane], columns[j, lane]]
            entry += 1
    for i in range(size):
        row = at + i * (i + 1) // 2
        _forward(factors, at, i, factors, row)
        pivot = block(factors, row + i)
        for j in range(i):
            pivot = pivot - block(factors, row + j) * block(factors, row + j)
        store(factors, row + i, 1.0 / sqrt(pivot))


@helper
def condition(patterns: Patterns, precision: Array, cells: Cells) -> None:
    """Find L and u. `precision` holds Ω, and −Ωμ in the column of the constant."""
    values, columns = cells.values, patterns.columns
    for b in range(len(patterns.n_rows)):
        first, at = patterns.slot_start[b], patterns.factor_start[b]
        size = patterns.slot_start[b + 1] - first
        for slot in range(first, first + size):
            for lane in range(patterns.n_rows[b]):
                values[slot, lane] = -dot(
                    precision, columns[slot, lane], patterns.rows, b * BLOCK + lane
                )
        if b == 0 or at != patterns.factor_start[b - 1]:
            _factorise(precision, columns, first, size, cells.factors, at)
        _forward(cells.factors, at, size, values, first)


@helper
def find_residuals(patterns: Patterns, contrast: Array, cells: Cells) -> None:
    """Find w, w′w and the residuals. `contrast` is the row (−β, 1, −α)."""
    loadings = cells.loadings
    for b in range(patterns.n_with_response):
        first, stop = patterns.slot_start[b], patterns.slot_start[b + 1]
        for slot in range(first, stop):
            for lane in range(BLOCK):
                loadings[slot, lane] = -contrast[0, patterns.columns[slot, lane]]
        for lane in range(BLOCK):
            cells.residual[b, lane] = dot(contrast, 0, patterns.rows, b * BLOCK + lane)
        residual = block(cells.residual, b)
        for slot in range(first, stop if len(patterns.shifts) else first):
            residual = residual - block(loadings, slot) * block(patterns.shifts, slot)
        _forward(cells.factors, patterns.factor_start[b], stop - first, loadings, first)
        variance = 0.0 * residual
        for slot in range(first, stop):
            variance = variance + block(loadings, slot) * block(loadings, slot)
            residual = residual - block(loadings, slot) * block(cells.values, slot)
        store(cells.variance, b, variance)
        store(cells.residual, b, residual)


@helper
def draw_cells(patterns: Patterns, sigma: float, cells: Cells, rng: BitGenerator) -> None:
    """Draw the missing cells: given y too if `sigma`, the errors' deviation, is positive."""
    values, loadings, noise = cells.values, cells.loadings, cells.noise
    for b in range(len(patterns.n_rows)):
        for slot in range(patterns.slot_start[b], patterns.slot_start[b + 1]):
            for lane in range(patterns.n_rows[b]):
                noise[slot, lane] = standard_normal(rng)
    for b in range(len(patterns.n_rows)):
        first, stop = patterns.slot_start[b], patterns.slot_start[b + 1]
        step = 0.0 * block(noise, first)
        if sigma > 0.0 and b < patterns.n_with_response:
            # Seeing y moves and narrows the distribution along w and nowhere else.
            along = step
            for slot in range(first, stop):
                along = along + block(loadings, slot) * block(noise, slot)
            spread = sqrt(sigma * sigma + block(cells.variance, b))
            step = (block(cells.residual, b) / spread - along / (spread + sigma)) / spread
        for slot in range(first, stop):
            store(
                values,
                slot,
                block(values, slot) + block(noise, slot) + step * block(loadings, slot),
            )
        _backward(cells.factors, patterns.factor_start[b], stop - first, values, first)


@helper
def add_cross_products(
    patterns: Patterns, start: int, stop: int, cells: Cells, half: Array
) -> None:
    """Add H to `half`, where H + H′ is what these blocks' drawn cells add to rows′rows.

    With M the drawn cells and O the observed ones, H = M′(O + M/2).
    """
    values, columns, halfway = cells.values, patterns.columns, cells.halfway
    for b in range(start, stop):
        for lane in range(BLOCK):
            set_row(halfway, lane, 1.0, patterns.rows, b * BLOCK + lane)
        for slot in range(patterns.slot_start[b], patterns.slot_start[b + 1]):
            for lane in range(BLOCK):
                halfway[lane, columns[slot, lane]] = 0.5 * values[slot, lane]
        for lane in range(patterns.n_rows[b]):
            for slot in range(patterns.slot_start[b], patterns.slot_start[b + 1]):
                add_row(half, columns[slot, lane], values[slot, lane], halfway, lane)


@Kernel
def integrate_cells(
    patterns: Patterns,
    precisions: Array,
    contrasts: Array,
    cells: Cells,
    residuals: Array,
    variances: Array,
) -> None:
    """For each draw of the parameters, fill `residuals` and `variances` (draw, block × lane)."""
    for draw in range(len(precisions)):
        condition(patterns, precisions[draw], cells)
        find_residuals(patterns, contrasts[draw], cells)
        for b in range(len(patterns.n_rows)):
            store(residuals[draw], b, block(cells.residual, b))
            store(variances[draw], b, block(cells.variance, b))

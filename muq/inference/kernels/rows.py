"""The missing cells, pattern by pattern.

With Ω = Σ⁻¹ and Ω_mm = LL′ on a pattern's missing columns, a row's missing cells are
L⁻ᵀ(u + z) with z standard normal and u = L⁻¹(Ωμ − Ω_mo x_o). Everything below works on these
whitened coordinates: with w = L⁻¹β_m, the fitted value β′x has mean β_o′x_o + w′u and variance
w′w.

A row holds its q covariates, then y, then a constant 1; a missing entry is 0.
"""

import math
from typing import NamedTuple

from numpy.random import BitGenerator

from muq.inference.arrays import Array
from muq.inference.jit import Kernel, helper, inlined
from muq.inference.kernels.linalg import add_row, dot
from muq.inference.kernels.variates import standard_normal


class Patterns(NamedTuple):
    """The incomplete rows, sorted by pattern. `*_start[k]` is where pattern k begins."""

    rows: Array  # (row, padded column)
    row_start: Array
    columns: Array  # each pattern's missing columns
    column_start: Array
    cell_start: Array
    factor_start: Array
    n_with_response: int  # this many patterns come first and have y observed


class Cells(NamedTuple):
    """One chain's view of the missing cells."""

    values: Array  # (cell): u after `condition`, the drawn value after `draw_cells`
    factors: Array  # each pattern's L, packed by rows, with its diagonal inverted
    loadings: Array  # each pattern's w
    variance: Array  # (pattern): w′w
    residual: Array  # (row): y less its mean given the observed cells


@inlined
def _forward(factors: Array, at: int, size: int, values: Array, first: int) -> None:
    """values ← L⁻¹ values"""
    for i in range(size):
        value = values[first + i]
        for j in range(i):
            value -= factors[at + j] * values[first + j]
        values[first + i] = value * factors[at + i]
        at += i + 1


@inlined
def _backward(factors: Array, at: int, size: int, values: Array, first: int) -> None:
    """values ← L⁻ᵀ values"""
    at += size * (size + 1) // 2
    for i in range(size - 1, -1, -1):
        at -= i + 1
        value = values[first + i] * factors[at + i]
        values[first + i] = value
        for j in range(i):
            values[first + j] -= factors[at + j] * value


@helper
def condition(patterns: Patterns, precision: Array, cells: Cells) -> None:
    """Find L and u. `precision` holds Ω, and −Ωμ in the column of the constant."""
    factors, values, columns = cells.factors, cells.values, patterns.columns
    for k in range(len(patterns.row_start) - 1):
        first = patterns.column_start[k]
        size, at = patterns.column_start[k + 1] - first, patterns.factor_start[k]
        for i in range(size):
            column, row_at = columns[first + i], at + i * (i + 1) // 2
            for j in range(i):
                factors[row_at + j] = precision[column, columns[first + j]]
            _forward(factors, at, i, factors, row_at)
            pivot = precision[column, column]
            for j in range(i):
                pivot -= factors[row_at + j] * factors[row_at + j]
            factors[row_at + i] = 1.0 / math.sqrt(pivot)
        cell = patterns.cell_start[k]
        for row in range(patterns.row_start[k], patterns.row_start[k + 1]):
            for i in range(size):
                values[cell + i] = -dot(precision, columns[first + i], patterns.rows, row)
            _forward(factors, at, size, values, cell)
            cell += size


@helper
def find_residuals(patterns: Patterns, contrast: Array, cells: Cells) -> None:
    """Find w, w′w and the residuals. `contrast` is the row (−β, 1, −α)."""
    for k in range(patterns.n_with_response):
        first = patterns.column_start[k]
        size = patterns.column_start[k + 1] - first
        for i in range(size):
            cells.loadings[first + i] = -contrast[0, patterns.columns[first + i]]
        _forward(cells.factors, patterns.factor_start[k], size, cells.loadings, first)
        variance = 0.0
        for i in range(size):
            variance += cells.loadings[first + i] * cells.loadings[first + i]
        cells.variance[k] = variance
        cell = patterns.cell_start[k]
        for row in range(patterns.row_start[k], patterns.row_start[k + 1]):
            residual = dot(contrast, 0, patterns.rows, row)
            for i in range(size):
                residual -= cells.loadings[first + i] * cells.values[cell + i]
            cells.residual[row] = residual
            cell += size


@helper
def draw_cells(patterns: Patterns, sigma: float, cells: Cells, rng: BitGenerator) -> None:
    """Draw the missing cells: given y too if `sigma`, the errors' deviation, is positive."""
    values, loadings = cells.values, cells.loadings
    for k in range(len(patterns.row_start) - 1):
        first = patterns.column_start[k]
        size, cell = patterns.column_start[k + 1] - first, patterns.cell_start[k]
        sees_y = sigma > 0.0 and k < patterns.n_with_response
        gain = shrink = 0.0
        if sees_y:
            spread = math.sqrt(sigma * sigma + cells.variance[k])
            gain, shrink = 1.0 / (spread * spread), 1.0 / (spread * (spread + sigma))
        for row in range(patterns.row_start[k], patterns.row_start[k + 1]):
            along = 0.0
            for i in range(size):
                noise = standard_normal(rng)
                values[cell + i] += noise
                along += loadings[first + i] * noise
            if sees_y:
                # Seeing y moves and narrows the distribution along w and nowhere else.
                step = gain * cells.residual[row] - shrink * along
                for i in range(size):
                    values[cell + i] += step * loadings[first + i]
            _backward(cells.factors, patterns.factor_start[k], size, values, cell)
            cell += size


@helper
def add_cross_products(
    patterns: Patterns, start: int, stop: int, cells: Cells, half: Array
) -> None:
    """Add H to `half`, where H + H′ is what these patterns' drawn cells add to rows′rows."""
    values, columns = cells.values, patterns.columns
    for k in range(start, stop):
        first = patterns.column_start[k]
        size = patterns.column_start[k + 1] - first
        cell = patterns.cell_start[k]
        for row in range(patterns.row_start[k], patterns.row_start[k + 1]):
            for i in range(size):
                add_row(half, columns[first + i], values[cell + i], patterns.rows, row)
            cell += size
        for i in range(size):
            for j in range(i + 1):
                product = 0.0
                cell = patterns.cell_start[k]
                while cell < patterns.cell_start[k + 1]:
                    product += values[cell + i] * values[cell + j]
                    cell += size
                half[columns[first + i], columns[first + j]] += product if j < i else 0.5 * product


@Kernel
def integrate_cells(
    patterns: Patterns,
    precisions: Array,
    contrasts: Array,
    cells: Cells,
    residuals: Array,
    variances: Array,
) -> None:
    """For each draw of the parameters, fill `residuals` (draw, row), `variances` (draw, pattern)."""
    for draw in range(len(precisions)):
        condition(patterns, precisions[draw], cells)
        find_residuals(patterns, contrasts[draw], cells)
        for row in range(len(cells.residual)):
            residuals[draw, row] = cells.residual[row]
        for k in range(len(cells.variance)):
            variances[draw, k] = cells.variance[k]

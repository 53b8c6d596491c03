"""The rows that the chains of one analysis share, as the kernels want them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muq.inference.arrays import Array, aligned_zeros
from muq.inference.flexible.kernels import state as s
from muq.inference.flexible.nodes import observe
from muq.inference.flexible.structure import RESPONSE, Structure, response_variable
from muq.inference.kernels.simd import BLOCK
from muq.inference.regression import Regression


def _whole_blocks(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


def padded(values: Array, width: int) -> Array:
    """(…, row) padded with zeros."""
    result = aligned_zeros(*values.shape[:-1], width)
    result[..., : values.shape[-1]] = values
    return result


@dataclass(frozen=True, eq=False)
class Target:
    """Rows beyond those of `data` inform nothing."""

    data: Regression
    structure: Structure
    sources: Array  # (row, source)
    y: Array
    new_offset: Array | None = None  # of the rows beyond those of `data`

    @cached_property
    def cells(self) -> Array:
        """(variable, row)"""
        y = self.y if self.data.times is None else response_variable(self.data)
        return np.array([y if j == RESPONSE else self.sources[:, j] for j in self.order])

    @property
    def order(self) -> list[int]:
        return self.structure.order

    @property
    def offset(self) -> Array:
        if self.data.offset is None:
            return np.zeros(len(self.y))
        return np.append(self.data.offset, [] if self.new_offset is None else self.new_offset)

    @property
    def width(self) -> int:
        return _whole_blocks(len(self.y))

    @cached_property
    def counted(self) -> Array:
        """The rows of the regression: those with a y, observed or imputed."""
        return ~np.isnan(self.y) | (RESPONSE in self.order)

    @cached_property
    def observed(self) -> Array:
        """(4, node, row), as `nodes.observe` gives it."""
        parts = map(observe, self.structure.column_nodes, self.structure.models, self.cells)
        return padded(np.concatenate(list(parts)).transpose(1, 0, 2), self.width)

    @cached_property
    def rows(self) -> s.Rows:
        n, missing = len(self.data.y), np.isnan(self.cells)
        return s.Rows(
            self.observed[2],
            self.observed[3],
            padded(np.ones(n), self.width),
            _whole_blocks(n),
            np.cumsum([0, *missing.sum(axis=1)], dtype=np.int64),
            np.nonzero(missing)[1].astype(np.uint32),
        )

    @cached_property
    def terms(self) -> s.Terms:
        if self.data.shift is None:
            return self.structure.terms
        source, amount = self.data.shift
        shift = amount * np.isnan(self.sources[:, source])
        return self.structure.terms._replace(shifted=self.order.index(source), shift=shift)

    def completed(self, cells: Array) -> Array:
        """The sources (row, source) with one draw of the `cells` filled in."""
        values, sources = self.cells.copy(), self.sources.copy()
        values[np.isnan(values)] = cells
        for j, line in zip(self.order, values, strict=True):
            if j != RESPONSE:
                sources[:, j] = line
        if self.data.shift:
            sources[:, self.data.shift[0]] += self.terms.shift
        return sources

    def sweep_cost(self, optional: float) -> float:
        """About how many microseconds a sweep takes, if a mean has so many optional entries."""
        nodes, n, c = self.structure.nodes, len(self.y), self.data.n_columns
        size = nodes.n_linear + optional + 5
        bounded = (self.rows.low < self.rows.high).sum()
        later = len(size) - self.structure.variables.node_start[1:]
        per_cell = 0.08 + 0.01 * later + 0.03 * (later > 0)
        regressions = 8 + 4e-4 * size**3 + n * (0.012 + 0.001 * size + 8e-5 * size**2)
        cells = np.diff(self.rows.cell_start) @ per_cell
        own = (8e-5 * n + 0.05) * c * c
        if not self.data.gaussian:
            each = 0.004 + 1e-4 * min(c, 30) + 0.004 * (self.data.times is not None)
            own = (1.5 * self.data.n_terms + 8) * (0.3 + 0.004 * c + each * n) + 0.5 * cells
        return float(5 + regressions @ nodes.rate + 0.04 * bounded + cells + own)

"""The rows that the chains of one analysis share, as the kernels want them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muq.inference.imputation.flexible.conditionals import observe
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.structure import RESPONSE, Structure
from muq.inference.kernels.simd import BLOCK
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, aligned_zeros
from muq.inference.sampling import cost


def _whole_blocks(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


def padded(values: Array, width: int) -> Array:
    """(…, row) padded with zeros."""
    result = aligned_zeros(*values.shape[:-1], width)
    result[..., : values.shape[-1]] = values
    return result


@dataclass(frozen=True, eq=False)
class Observed:
    """Rows beyond those of `data` inform nothing."""

    data: Regression
    structure: Structure
    sources: Array  # (row, source)
    y: Array
    new_offset: Array | None = None  # of the rows beyond those of `data`

    @cached_property
    def cells(self) -> Array:
        """(variable, row)"""
        data, lines = self.data, self.sources.T[self.order]
        if RESPONSE in self.order:
            outcome = data.outcome(slice(None))._replace(y=self.y)
            lines[self.order.index(RESPONSE)] = data.family.as_covariate(outcome)[0]
        return lines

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
    def latents(self) -> Array:
        """(4, conditional, row), as `conditionals.observe` gives it."""
        parts = map(observe, self.structure.column_conditionals, self.structure.models, self.cells)
        return padded(np.concatenate(list(parts)).transpose(1, 0, 2), self.width)

    @cached_property
    def rows(self) -> s.Rows:
        n, missing = len(self.data.y), np.isnan(self.cells)
        return s.Rows(
            self.latents[2],
            self.latents[3],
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

    def completed(self, cells: Array) -> tuple[Array, Array]:
        """The sources (row, source) and y, with one draw of the `cells` filled in."""
        values, sources, y = self.cells.copy(), self.sources.copy(), self.y
        values[np.isnan(values)] = cells
        for j, line in zip(self.order, values, strict=True):
            if j == RESPONSE:
                y = np.where(np.isnan(y), line, y)
            else:
                sources[:, j] = line
        if self.data.shift:
            sources[:, self.data.shift[0]] += self.terms.shift
        return sources, y

    def sweep_cost(self, optional: float) -> float:
        """If a mean has so many optional entries."""
        data, conditionals = self.data, self.structure.conditionals
        later = len(conditionals.kind) - self.structure.variables.conditional_start[1:]
        return cost.flexible_sweep(
            data.family,
            (len(self.y), data.n_columns, data.n_terms),
            (conditionals.n_linear + optional, conditionals.rate),
            (np.diff(self.rows.cell_start), later),
            (self.rows.low < self.rows.high).sum(),
        )
